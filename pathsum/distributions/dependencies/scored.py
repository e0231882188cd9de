"""The trees of a matrix of scores. Labels are summed or maximised out before a kernel sees an arc."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.dependencies import Dependencies
from grammars.support.lazy import cached_property
from grammars.support.progress import report_progress
from grammars.weights import Array
from pathsum.dependency_tree import tree_fields
from pathsum.distributions.dependencies.trees import Fields, Trees
from pathsum.events.on_arcs import Box, narrowed
from pcfg.dependency import solve
from pcfg.dependency.counting import count_trees

Arcs = tuple[tuple[int, int], ...]  # the (head, label) of each word
Bans = tuple[tuple[int, int, int], ...]  # (head, dependent, label)


class ScoredTrees(Trees):
    def __init__(self, model: Dependencies, scores: Array | None = None) -> None:
        self.model, self.labels = model, model.labels
        self.kind = solve.Kind(model.projective, model.single_root)
        self._scores = np.atleast_3d(model.scores) if scores is None else scores
        self._lengths, self._words = np.array([len(model)]), np.arange(1, len(model) + 1)

    @property
    def allowed(self) -> Array:
        return self._scores > -np.inf

    def within(self, box: Box) -> ScoredTrees:
        return ScoredTrees(self.model, np.where(narrowed(self.allowed, box), self._scores, -np.inf))

    @cached_property
    def _summed(self) -> Array:
        return np.logaddexp.reduce(self._scores, axis=2)

    @cached_property
    def _maximal(self) -> Array:
        return self._scores.max(axis=2)

    def _behind(self, merged: Array) -> Array:
        """Each label's score less its arc's."""
        return self._scores - np.where(merged > -np.inf, merged, 0)[..., None]

    def total(self, semiring: int) -> float:
        if semiring == MAX:
            return self._best[0]
        return float(solve.log_totals(self._summed[None], self._lengths, self.kind)[0])

    def arcs(self, semiring: int) -> Array:
        if semiring == MAX:
            return solve.max_marginals(self._maximal, self.kind)[..., None] + self._behind(self._maximal)
        marginals = np.zeros((1, *self._summed.shape))
        solve.log_totals(self._summed[None], self._lengths, self.kind, marginals)
        return marginals[0, ..., None] * np.exp(self._behind(self._summed))

    def count(self) -> int:
        return count_trees(self.allowed.sum(axis=2), *self.kind)

    @cached_property
    def _best(self) -> tuple[float, Arcs]:
        return self._best_with((), ())

    def _best_with(self, fixed: Arcs, bans: Bans) -> tuple[float, Arcs]:
        """The best tree whose first words have the fixed arcs, and that has none of the banned ones."""
        scores, rest = self._maximal.copy(), {word: self._scores[:, word].copy() for _, word, _ in bans}
        for head, word, label in bans:
            rest[word][head, label] = -np.inf
            scores[head, word] = rest[word][head].max()
        if fixed:
            (heads, labels), words = np.array(fixed).T, self._words[: len(fixed)]
            scores[:, words] = -np.inf
            scores[heads, words] = self._scores[heads, words, labels]
        (log_weight,), (heads,) = solve.best_trees(scores[None], self._lengths, self.kind)
        labels = self._scores[heads, self._words].argmax(axis=1)
        for word, column in rest.items():
            labels[word - 1] = column[heads[word - 1]].argmax()
        return float(log_weight), fixed + tuple(zip(heads.tolist(), labels.tolist()))[len(fixed) :]

    def ranked(self, most: int | None) -> Iterator[Fields]:
        """Lawler's method: the trees that are left are split by the first word at which they leave the one found."""
        tie = itertools.count()
        heap: list[tuple[float, int, Arcs, int, Bans]] = [(-self._best[0], next(tie), self._best[1], 0, ())]
        for found in itertools.count(1):
            if not heap:
                return
            cost, _, arcs, first, bans = heapq.heappop(heap)
            yield self._fields(arcs, -cost)
            report_progress("trees ranked", found, most)
            for place in range(first, len(arcs)):
                banned = (*(bans if place == first else ()), (arcs[place][0], place + 1, arcs[place][1]))
                log_weight, other = self._best_with(arcs[:place], banned)
                if log_weight > -np.inf:
                    heapq.heappush(heap, (-log_weight, next(tie), other, place, banned))
            if most is not None and len(heap) > 2 * most:
                heap = heapq.nsmallest(most, heap)

    def _fields(self, arcs: Arcs, log_weight: float) -> Fields:
        labels = None if self.labels is None else [self.labels[label] for _, label in arcs]
        return tree_fields([head for head, _ in arcs], self.model.words, log_weight, labels)

    def samples(self, count: int, generator: np.random.Generator) -> list[Fields]:
        drawn, behind = [], self._behind(self._summed)
        for heads in solve.drawn_trees(self._summed, self.kind, count, generator):
            options = behind[heads, self._words]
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
        return np.ones(len(self._words)), np.append(np.zeros(len(self._words)), 1)

    def word_states(self) -> Array:
        return self.arcs(LOG).sum(axis=0)[1:]

    def why_impossible(self) -> str:
        steps = np.asarray(self.allowed.any(axis=2))
        if len(lost := np.flatnonzero(~_reached(steps, 0))):
            return f"no tree is possible: no chain of allowed arcs leads from the root to {self._named(lost[0])}"
        if self.kind.single_root:
            root = max(np.flatnonzero(steps[0]).tolist(), key=lambda word: _reached(steps, word).sum())
            if len(lost := np.flatnonzero(~_reached(steps, root))[1:]):
                return (
                    f"no tree has a single root: {self._named(root)} reaches the most words, but not "
                    f"{self._named(lost[0])}; single_root=False allows several"
                )
        # The projective tree with the fewest forbidden arcs shows a word that needs one.
        heads = solve.best_trees(steps[None] - 1.0, self._lengths, self.kind)[1][0]
        word = self._named(self._words[~steps[heads, self._words]][0])
        return f"no tree is projective: {word} cannot be reached with the rest unless arcs cross; give projective=False"

    def _named(self, word: int) -> str:
        return f"word {word}" + (f" ({self.model.words[word - 1]!r})" if self.model.words else "")


def _reached(steps: Array, start: int) -> Array:
    reached = fresh = np.arange(len(steps)) == start
    while fresh.any():
        fresh = steps[fresh].any(axis=0) & ~reached
        reached = reached | fresh
    return reached
