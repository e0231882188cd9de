"""The trees of a matrix of scores. Labels are summed or maximised out before a kernel sees an arc."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.dependencies import Dependencies
from grammars.support.lazy import cached_property
from grammars.support.progress import report_progress
from grammars.weights import Array
from pathsum.dependency_tree import tree_fields
from pathsum.distributions.dependencies.trees import Fields, Trees
from pathsum.events.on_arcs import Box, narrowed
from pcfg import ArcScores, TreeKind

Arcs = tuple[tuple[int, int], ...]  # the (head, label) of each word
Bans = tuple[tuple[int, int, int], ...]  # (head, dependent, label)


class _Subset(NamedTuple):
    """The trees that have the first `fixed` of these `arcs` and none of the `bans`. `arcs` are those of the best."""

    cost: float  # minus the best tree's log weight
    tie: int
    arcs: Arcs
    fixed: int
    bans: Bans


class ScoredTrees(Trees):
    def __init__(self, model: Dependencies, scores: Array | None = None) -> None:
        """`scores[head, dependent, label]` take the place of the model's own."""
        self.model = model
        self.labels = model.labels
        self.kind = TreeKind(model.projective, model.single_root)
        self._scores = np.atleast_3d(model.scores) if scores is None else scores
        self._words = np.arange(1, len(model) + 1)

    @property
    def allowed(self) -> Array:
        return self._scores > -np.inf

    def within(self, box: Box) -> ScoredTrees:
        return ScoredTrees(self.model, np.where(narrowed(self.allowed, box), self._scores, -np.inf))

    @cached_property
    def _summed(self) -> Array:
        """Each arc's score, summed over its labels."""
        return np.logaddexp.reduce(self._scores, axis=2)

    @cached_property
    def _maximal(self) -> Array:
        """Each arc's score with its best label."""
        return self._scores.max(axis=2)

    def _label_scores(self, arc_scores: Array) -> Array:
        """Each label's score less its arc's."""
        return self._scores - np.where(arc_scores > -np.inf, arc_scores, 0)[..., None]

    def _solver(self, arc_scores: Array) -> ArcScores:
        return ArcScores.of_sentence(arc_scores, self.kind)

    def total(self, semiring: int) -> float:
        if semiring == MAX:
            return self._best[0]
        return float(self._solver(self._summed).log_totals()[0])

    def arcs(self, semiring: int) -> Array:
        if semiring == MAX:
            maxima = self._solver(self._maximal).max_marginals()
            return maxima[0, ..., None] + self._label_scores(self._maximal)
        marginals = np.zeros((1, *self._summed.shape))
        self._solver(self._summed).fill_marginals(marginals)
        return marginals[0, ..., None] * np.exp(self._label_scores(self._summed))

    def count(self) -> int:
        return self.kind.count_trees(self.allowed.sum(axis=2))

    @cached_property
    def _best(self) -> tuple[float, Arcs]:
        return self._best_with((), ())

    def _best_with(self, fixed: Arcs, bans: Bans) -> tuple[float, Arcs]:
        """The log weight and arcs of the best tree that begins with the fixed arcs, and has no banned one."""
        scores = self._maximal.copy()
        unbanned = {word: self._scores[:, word].copy() for _, word, _ in bans}  # each as [head, label]
        for head, word, label in bans:
            unbanned[word][head, label] = -np.inf
            scores[head, word] = unbanned[word][head].max()
        if fixed:
            fixed_heads, fixed_labels = np.array(fixed).T
            words = self._words[: len(fixed)]
            scores[:, words] = -np.inf
            scores[fixed_heads, words] = self._scores[fixed_heads, words, fixed_labels]

        log_weights, all_heads = self._solver(scores).best()
        heads = all_heads[0]
        labels = self._scores[heads, self._words].argmax(axis=1)
        for word, options in unbanned.items():
            labels[word - 1] = options[heads[word - 1]].argmax()
        arcs = tuple(zip(heads.tolist(), labels.tolist()))
        return float(log_weights[0]), fixed + arcs[len(fixed) :]

    def ranked(self, most: int | None) -> Iterator[Fields]:
        """Lawler's method: the trees that are left are split by the first word at which they leave the one found."""
        tie = itertools.count()
        log_weight, arcs = self._best
        heap = [_Subset(-log_weight, next(tie), arcs, 0, ())]
        found = 0
        while heap:
            subset = heapq.heappop(heap)
            yield self._fields(subset.arcs, -subset.cost)
            found += 1
            report_progress("trees ranked", found, most)
            for place in range(subset.fixed, len(subset.arcs)):
                head, label = subset.arcs[place]
                earlier_bans = subset.bans if place == subset.fixed else ()  # they are on a word that is now fixed
                bans = (*earlier_bans, (head, place + 1, label))
                log_weight, arcs = self._best_with(subset.arcs[:place], bans)
                if log_weight > -np.inf:
                    heapq.heappush(heap, _Subset(-log_weight, next(tie), arcs, place, bans))
            if most is not None and len(heap) > 2 * most:
                heap = heapq.nsmallest(most, heap)

    def _fields(self, arcs: Arcs, log_weight: float) -> Fields:
        labels = None if self.labels is None else [self.labels[label] for _, label in arcs]
        return tree_fields([head for head, _ in arcs], self.model.words, log_weight, labels)

    def samples(self, count: int, generator: np.random.Generator) -> list[Fields]:
        """Draws the heads first, and then each arc's label by the Gumbel-max trick."""
        label_scores = self._label_scores(self._summed)
        drawn = []
        for heads in self._solver(self._summed).samples(0, count, generator):
            options = label_scores[heads, self._words]
            labels = (options + generator.gumbel(size=options.shape)).argmax(axis=1)
            log_weight = float(self._scores[heads, self._words, labels].sum())
            drawn.append(self._fields(tuple(zip(heads.tolist(), labels.tolist())), log_weight))
        return drawn

    def parameter_counts(self, semiring: int) -> Array:
        if semiring == LOG:
            return self.arcs(LOG).ravel()
        counts = np.zeros(self._scores.shape)
        for word, (head, label) in enumerate(self._best[1], 1):
            counts[head, word, label] = 1
        return counts.ravel()

    def input_counts(self) -> tuple[Array, Array]:
        """Every tree reads every word, and stops after the last."""
        return np.ones(len(self._words)), np.append(np.zeros(len(self._words)), 1)

    def word_states(self) -> Array:
        return self.arcs(LOG).sum(axis=0)[1:]

    def why_impossible(self) -> str:
        has_arc = np.asarray(self.allowed.any(axis=2))
        lost = np.flatnonzero(~_reached(has_arc, 0))
        if len(lost):
            return f"no tree is possible: no chain of allowed arcs leads from the root to {self._named(lost[0])}"
        if self.kind.single_root:
            roots = np.flatnonzero(has_arc[0]).tolist()
            root = max(roots, key=lambda word: _reached(has_arc, word).sum())
            lost = self._words[~_reached(has_arc, root)[1:]]
            if len(lost):
                return (
                    f"no tree has a single root: {self._named(root)} reaches the most words, but not "
                    f"{self._named(lost[0])}; single_root=False allows several"
                )
        # The projective tree with the fewest forbidden arcs shows a word that needs one.
        _, (heads,) = self._solver(np.where(has_arc, 0.0, -1.0)).best()
        word = self._named(self._words[~has_arc[heads, self._words]][0])
        return f"no tree is projective: {word} cannot be reached with the rest unless arcs cross; give projective=False"

    def _named(self, word: int) -> str:
        if self.model.words:
            return f"word {word} ({self.model.words[word - 1]!r})"
        return f"word {word}"


def _reached(has_arc: Array, start: int) -> Array:
    """Which positions a chain of arcs leads to from this one."""
    reached = np.arange(len(has_arc)) == start
    frontier = reached
    while frontier.any():
        frontier = has_arc[frontier].any(axis=0) & ~reached
        reached = reached | frontier
    return reached
