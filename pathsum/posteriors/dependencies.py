"""The posterior over dependency trees."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NoReturn, cast

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.dependencies import Dependencies
from grammars.dependency_grammar import DependencyGrammar
from grammars.errors import PathsumError, unknown_name
from grammars.lattice import Lattice
from grammars.limits import Beam, Limits
from grammars.weights import Array, numbered, whole_number
from pathsum.decoding.attachments import most_correct_arcs
from pathsum.decoding.tree_strings import best_strings_of_charts, best_strings_of_trees
from pathsum.dependency_tree import DependencyTree
from pathsum.distributions.dependencies.charted import ChartedTrees
from pathsum.distributions.dependencies.mixture import DependencyDistribution
from pathsum.distributions.dependencies.scored import ScoredTrees
from pathsum.evidence import Evidence
from pathsum.posteriors.base import Posterior
from pathsum.questions.bounds import just_under
from pathsum.questions.pruning import ROUNDING
from pathsum.structures import Reading, joined
from pathsum.table import Axis, Table, entropies
from pcfg.dependency.counting import count_trees


def dependency_posterior(
    model: Dependencies | DependencyGrammar, evidence: Evidence, limits: Limits, beam: Beam | None, length: int | None
) -> DependencyPosterior:
    if isinstance(model, Dependencies):
        if not evidence.is_absent or length is not None:
            raise PathsumError("a Dependencies takes no input: its scores are those of one sentence, named by words=")
        limits.check("max_length", len(model), f"the sentence has {len(model):,} words")
        words = Evidence(list(model.words or range(1, len(model) + 1)))
        return DependencyPosterior(DependencyDistribution(model, words, limits, ScoredTrees(model)))
    if length is not None:
        if not evidence.is_absent:
            raise PathsumError("length= stands for any input of that length, so it cannot go with an input")
        size = whole_number(length, "length") * (len(model.symbols) + 1) // 2
        limits.check("max_length", size, f"{length:,} slots of {len(model.symbols):,} words make a chart of {size:,}")
        evidence = Evidence(Lattice.from_slots([dict.fromkeys(model.symbols, 1)] * length))
    if evidence.has_gaps:
        evidence = evidence.with_gaps_filled(model.symbols, limits)
    trees = ChartedTrees(model, evidence, limits, beam)
    return DependencyPosterior(DependencyDistribution(model, evidence, limits, trees))


class DependencyPosterior(Posterior[DependencyTree]):
    """Tables are indexed [head, dependent], and by label if arcs have labels. Words count from 1, and 0 is the root.
    Over a lattice, word n of a table or an event is the lattice's nth arc.
    """

    _distribution: DependencyDistribution

    def position_entropy(self) -> Table:
        """[dependent]: the entropy of the word's head, given that the word is there."""
        heads = self._distribution.arcs(LOG).sum(axis=2).T
        return entropies([Axis("dependent", range(len(heads)))], heads.nonzero(), heads[heads > 0])

    def confidences(self, tree: DependencyTree | None = None) -> list[float]:
        """The posterior of each word's arc, with its label if it has one, in the best tree or in this one."""
        tree, arcs = self.best() if tree is None else tree, self._distribution.arcs(LOG)
        words, labels = self._distribution.evidence.lattice.words, self._distribution.trees.labels
        if (
            not isinstance(tree, DependencyTree)
            or tuple(words[arc] for arc in tree.word_arcs or () if arc < len(words)) != tree.symbols
            or not set(tree.labels or [None]) <= {None, *(labels or ())}
        ):
            raise PathsumError("expected a tree of this posterior's own input, such as one of its nbest")
        numbers = [0, *(arc + 1 for arc in tree.word_arcs or ())]
        chosen = arcs[[numbers[head] for head in tree.heads], numbers[1:]]
        if labels and tree.labels:
            return chosen[range(len(chosen)), list(map(labels.index, tree.labels))].tolist()
        return np.minimum(chosen.sum(axis=1), 1).tolist()

    def cross_entropy(self, other: Posterior[Any]) -> float:
        """The expected -log probability, under `other`, of a tree drawn from this posterior."""
        finite = super().cross_entropy(other)
        assert isinstance(other, DependencyPosterior)
        return math.inf if other is not self and self._has_trees_beyond(other._distribution) else finite

    def _has_trees_beyond(self, other: DependencyDistribution) -> bool:
        """Whether the other forbids an arc or a kind of tree that has weight here, however little."""
        mine, theirs = self._distribution.trees, other.trees
        if self._distribution.evidence.is_absent:
            return False
        used, allowed = self._distribution.arcs(MAX) > -np.inf, theirs.allowed
        their_label = numbered(theirs.labels or [None])
        for number, label in enumerate(mine.labels or [None]):
            forbidden = ~allowed[..., their_label[label]] if label in their_label else True
            if (used[..., number] & forbidden).any():
                return True
        both = [first or second for first, second in zip(mine.kind, theirs.kind)]
        return both != list(mine.kind) and any(
            piece.count() > count_trees(piece.allowed.sum(axis=2), *both) for piece in self._distribution.possible()
        )

    def _decoded(self, method: str, options: dict[str, Any]) -> DependencyTree:
        if method != "mbr":
            raise PathsumError(f"the {method} decoder goes position by position, which a tree does not; use 'mbr'")
        if options:
            raise PathsumError("every dependency tree has one arc for each word, so mbr takes no cost=")
        return most_correct_arcs(self._distribution)

    def _best_strings(self, on: str | None) -> Iterator[Reading]:
        dist = self._distribution
        if on not in (None, "symbols"):
            raise PathsumError(f"a dependency tree has no {on}; its strings are the words, on='symbols'")
        if dist.evidence.is_string:
            return iter([Reading(tuple(dist.evidence.words), 1.0, joined(dist.evidence.words))])
        trees = cast(ChartedTrees, dist.trees)
        if dist.evidence.is_absent:
            halves = best_strings_of_trees(trees.chart)
        else:
            charts = [cast(ChartedTrees, piece).chart for piece in dist.possible(LOG)]
            halves = best_strings_of_charts(charts, dist.log_total)
        strings = ((trees.whole_words(found.symbols), found.prob) for found in halves)
        return (Reading(tuple(words), prob, joined(words)) for words, prob in strings)

    def _pruned(
        self, threshold: float | None, beam: float | None, coarse: Mapping[Any, Hashable] | None
    ) -> DependencyDistribution:
        dist = self._distribution
        if threshold is not None:
            kept = dist.arcs(LOG) >= threshold * (1 - ROUNDING)
        else:
            maxima = dist.arcs(MAX) if coarse is None else _merged(dist.arcs(MAX), dist.trees.labels or (), coarse)
            kept = maxima >= just_under(dist.total(MAX) - (beam or 0))
        # The pruned arcs are forbidden in the result, which is how `cross_entropy` learns of them.
        return dist.conditioned(dist.keeping(kept), lambda _: False)

    def _only_for_others(self, *_: object) -> NoReturn:
        raise PathsumError("a dependency tree has arcs, and no states, spans or rules; see marginals and max_marginals")

    log_forward = log_backward = edge_marginals = max_edge_marginals = to_transducer = _only_for_others
    log_inside = log_outside = rule_counts = rule_marginals = max_rule_marginals = _only_for_others


def _merged(maxima: Array, labels: tuple[Hashable, ...], coarse: Mapping[Any, Hashable]) -> Array:
    """Each label gets the max-marginal of its group."""
    for name in coarse.keys() - set(labels):
        raise unknown_name("label", name, labels)
    merged = maxima.copy()
    for group in set(coarse.values()):
        members = [labels.index(name) for name in coarse if coarse[name] == group]
        merged[..., members] = maxima[..., members].max(axis=2, keepdims=True)
    return merged
