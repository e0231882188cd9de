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
from pathsum.distributions.base import narrowed_from
from pathsum.distributions.dependencies.charted import ChartedTrees, charted_trees
from pathsum.distributions.dependencies.mixture import DependencyDistribution
from pathsum.distributions.dependencies.scored import ScoredTrees
from pathsum.distributions.dependencies.trees import Trees
from pathsum.distributions.trees import InputTrees
from pathsum.evidence import Evidence
from pathsum.posteriors.base import Posterior
from pathsum.questions.bounds import just_under
from pathsum.questions.pruning import ROUNDING
from pathsum.structures import Reading, joined
from pathsum.table import Axis, Table, entropies
from pcfg import TreeKind


def dependency_posterior(
    model: Dependencies | DependencyGrammar, evidence: Evidence, limits: Limits, beam: Beam | None, length: int | None
) -> DependencyPosterior:
    if model.holds_input:
        return DependencyPosterior(_of_scores(cast(Dependencies, model), evidence, limits, length))
    return DependencyPosterior(_of_grammar(cast(DependencyGrammar, model), evidence, limits, beam, length))


def _of_scores(model: Dependencies, evidence: Evidence, limits: Limits, length: int | None) -> DependencyDistribution:
    if not evidence.is_absent or length is not None:
        raise PathsumError("a Dependencies takes no input: its scores are those of one sentence, named by words=")
    limits.check("max_length", len(model), f"the sentence has {len(model):,} words")
    words = Evidence(list(model.words or range(1, len(model) + 1)))
    return DependencyDistribution(model, words, limits, ScoredTrees(model))


def _of_grammar(
    model: DependencyGrammar, evidence: Evidence, limits: Limits, beam: Beam | None, length: int | None
) -> DependencyDistribution:
    if length is not None:
        if not evidence.is_absent:
            raise PathsumError("length= stands for any input of that length, so it cannot go with an input")
        size = whole_number(length, "length") * (len(model.symbols) + 1) // 2
        limits.check("max_length", size, f"{length:,} slots of {len(model.symbols):,} words make a chart of {size:,}")
        evidence = Evidence(Lattice.from_slots([dict.fromkeys(model.symbols, 1)] * length))
    if evidence.has_gaps:
        evidence = evidence.with_gaps_filled(model.symbols, limits)
    return DependencyDistribution(model, evidence, limits, charted_trees(model, evidence, limits, beam))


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
        if tree is None:
            tree = self.best()
        arcs = self._distribution.arcs(LOG)
        if not self._is_of_this_input(tree):
            raise PathsumError("expected a tree of this posterior's own input, such as one of its nbest")
        # The tree counts only its own words, and the table counts every arc of the input.
        position = [0, *(arc + 1 for arc in tree.word_arcs or ())]
        by_label = arcs[[position[head] for head in tree.heads], position[1:]]
        labels = self._distribution.trees.labels
        if labels and tree.labels:
            return by_label[range(len(by_label)), list(map(labels.index, tree.labels))].tolist()
        return np.minimum(by_label.sum(axis=1), 1).tolist()

    def _is_of_this_input(self, tree: object) -> bool:
        if not isinstance(tree, DependencyTree):
            return False
        words = self._distribution.evidence.lattice.words
        own_words = tuple(words[arc] for arc in tree.word_arcs or () if arc < len(words))
        own_labels = {None, *(self._distribution.trees.labels or ())}
        return own_words == tree.symbols and set(tree.labels or ()) <= own_labels

    def cross_entropy(self, other: Posterior[Any]) -> float:
        """The expected -log probability, under `other`, of a tree drawn from this posterior."""
        finite = super().cross_entropy(other)
        assert isinstance(other, DependencyPosterior)
        if other is self or self._distribution.evidence.is_absent:
            return finite
        theirs = other._distribution.trees
        return math.inf if self._has_arcs_beyond(theirs) or self._has_shapes_beyond(theirs) else finite

    def _has_arcs_beyond(self, theirs: Trees) -> bool:
        """Whether they forbid an arc that has weight here, however little."""
        is_used = self._distribution.arcs(MAX) > -np.inf
        allowed = theirs.allowed
        their_number = numbered(theirs.labels or [None])
        for number, label in enumerate(self._distribution.trees.labels or [None]):
            is_forbidden = ~allowed[..., their_number[label]] if label in their_number else True
            if (is_used[..., number] & is_forbidden).any():
                return True
        return False

    def _has_shapes_beyond(self, theirs: Trees) -> bool:
        """Whether some tree here has crossing arcs or several roots, which they forbid."""
        mine = self._distribution.trees.kind
        both = TreeKind(mine.projective or theirs.kind.projective, mine.single_root or theirs.kind.single_root)
        if both == mine:
            return False
        pieces = self._distribution.possible()
        return any(piece.count() > both.count_trees(piece.allowed.sum(axis=2)) for piece in pieces)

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
        trees = cast(ChartedTrees, dist.trees)  # only a grammar takes any input but a string
        if dist.evidence.is_absent:
            halves = best_strings_of_trees(trees.chart)
        else:
            charts = [cast(InputTrees, cast(ChartedTrees, piece).chart) for piece in dist.possible(LOG)]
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
            maxima = dist.arcs(MAX)
            if coarse is not None:
                maxima = _merged(maxima, dist.trees.labels or (), coarse)
            kept = maxima >= just_under(dist.total(MAX) - (beam or 0))
        # The pruned arcs are forbidden in the result, which is how `cross_entropy` learns of them.
        return narrowed_from(dist, dist.keeping(kept), lambda _: False)

    def _only_for_others(self, *_: object) -> NoReturn:
        raise PathsumError("a dependency tree has arcs, and no states, spans or rules; see marginals and max_marginals")

    log_forward = log_backward = edge_marginals = max_edge_marginals = to_transducer = _only_for_others
    log_inside = log_outside = rule_counts = rule_marginals = max_rule_marginals = _only_for_others


def _merged(maxima: Array, labels: tuple[Hashable, ...], coarse: Mapping[Any, Hashable]) -> Array:
    """Each label gets the max-marginal of its group."""
    for name in coarse:
        if name not in labels:
            raise unknown_name("label", name, labels)
    merged = maxima.copy()
    for group in set(coarse.values()):
        members = [labels.index(name) for name in coarse if coarse[name] == group]
        merged[..., members] = maxima[..., members].max(axis=2, keepdims=True)
    return merged
