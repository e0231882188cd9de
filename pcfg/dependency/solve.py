"""Totals, marginals, best trees and draws, from arrays to arrays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array
from pcfg.dependency import kernels
from pcfg.dependency.counting import count_trees

STEPS_A_SLICE = 20_000_000  # between reports of progress


class TreeKind(NamedTuple):
    """Which trees there are."""

    projective: bool
    single_root: bool

    def count_trees(self, ways: Array) -> int:
        """The exact number of these trees, if the arc [head, dependent] may be had in ways[head, dependent] ways."""
        return count_trees(ways, self.projective, self.single_root)


class ArcScores:
    """A padded batch of scores[sentence, head, dependent], in which position 0 is the root and `lengths` count words.

    Padding, loops and arcs into the root are ignored, and no other score may be NaN or +inf. A sentence of no words has
    one tree, of weight 1. Sums are scaled where that loses no mass, and are otherwise redone in logs.
    """

    def __init__(self, scores: Array, lengths: Array, kind: TreeKind) -> None:
        self._scores = _read_only(scores, float)
        self._lengths = _read_only(lengths, np.int64)
        self._kind = kind
        self._size = size = int(self._lengths.max(initial=0)) + 1
        require_bytes(8 * size**2 * (size.bit_length() + 8), f"a sentence of {size - 1:,} words", "split it")

    @classmethod
    def of_sentence(cls, scores: Array, kind: TreeKind) -> ArcScores:
        """A batch of one, from scores[head, dependent] with no padding."""
        return cls(scores[None], np.array([len(scores) - 1]), kind)

    def _slices(self, job: str) -> Iterator[slice]:
        sentences = len(self._lengths)
        step = max(1, STEPS_A_SLICE // self._size**3)
        for begin in range(0, sentences, step):
            report_progress(job, begin, sentences)
            yield slice(begin, begin + step)

    def _sums(self, semiring: int, floor: float, wants_marginals: bool, result: Array) -> Array:
        totals = np.empty(len(self._lengths))
        room = kernels.room_for_sums(self._size)
        for part in self._slices("sentences summed"):
            batch = self._scores[part], self._lengths[part], *self._kind
            kernels.sums(semiring, *batch, floor, wants_marginals, room, totals[part], result[part])
        return totals

    def log_totals(self) -> Array:
        """The log weight of each sentence's trees."""
        return self._sums(LOG, kernels.MASKED, wants_marginals=False, result=np.empty((0, 0, 0)))

    def fill_marginals(self, marginals: Array) -> Array:
        """Writes each arc's posterior into these zeros, which are shaped like the scores. Returns the log totals."""
        return self._sums(LOG, kernels.MASKED, wants_marginals=True, result=marginals)

    def max_marginals(self) -> Array:
        """The log weight of the best tree with each arc, shaped like the scores."""
        near = np.full(self._scores.shape, -np.inf)
        best = self._sums(MAX, kernels.MASKED, wants_marginals=True, result=near)
        is_far = near <= best[:, None, None] + kernels.MASKED / 2  # its best tree may have an arc that was left out
        far = np.full(self._scores.shape, -np.inf)
        if (is_far & (self._scores > -np.inf)).any():
            self._sums(MAX, -np.inf, wants_marginals=True, result=far)
        return np.where(is_far, far, near)

    def best(self) -> tuple[Array, Array]:
        """Each best tree's log weight, and heads[sentence, word - 1], which has -1 for padding and for no tree."""
        sentences, positions, _ = self._scores.shape
        log_weights = np.empty(sentences)
        heads = np.empty((sentences, positions - 1), np.int64)
        room = kernels.room_for_best(self._size)
        for part in self._slices("sentences parsed"):
            batch = self._scores[part], self._lengths[part], *self._kind
            kernels.best_trees(*batch, room, log_weights[part], heads[part])
        return log_weights, heads

    def samples(self, sentence: int, count: int, generator: np.random.Generator) -> Array:
        """Draws trees of one sentence, as heads[draw, word - 1]. Precondition: a tree is possible."""
        words = int(self._lengths[sentence])
        require_bytes(8 * count * words, f"drawing {count:,} trees", "draw fewer at a time")
        scores = self._scores[sentence, : words + 1, : words + 1]
        if self._kind.single_root and not self._kind.projective and words:
            return _draw_root_first(scores, count, generator)
        return _draw(scores, self._kind, count, generator)


def _read_only(array: Array, dtype: type) -> Array:
    """Gives every array one type, so that a kernel is compiled once."""
    view: Array = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


def _draw(scores: Array, kind: TreeKind, count: int, generator: np.random.Generator) -> Array:
    size = len(scores)
    scores = _read_only(scores, float)
    heads = np.empty((count, size - 1), np.int64)
    room = kernels.room_for_sums(size)
    stack = np.empty((2, size), np.int64)
    steps_a_draw = size**2 if kind.projective else size**3
    step = max(1, STEPS_A_SLICE // steps_a_draw)
    for begin in range(0, count, step):
        report_progress("trees drawn", begin, count)
        part = heads[begin : begin + step]
        uniforms = generator.random((len(part), 2 * (size - 1)))
        kernels.draw_trees(scores, *kind, uniforms, room, stack, part)
    return heads


def _draw_root_first(scores: Array, count: int, generator: np.random.Generator) -> Array:
    """Draws trees with one root whose arcs may cross: first the word under the root, and then the rest."""
    marginals = np.zeros((1, *scores.shape))
    ArcScores.of_sentence(scores, TreeKind(projective=False, single_root=True)).fill_marginals(marginals)
    from_root = marginals[0, 0]
    roots = generator.choice(len(scores), count, p=from_root / from_root.sum())
    heads = np.empty((count, len(scores) - 1), np.int64)
    for root in np.unique(roots):
        rooted = scores.copy()
        rooted[0, :] = -np.inf
        rooted[:, root] = -np.inf
        rooted[0, root] = 0
        is_own = roots == root
        heads[is_own] = _draw(rooted, TreeKind(projective=False, single_root=False), int(is_own.sum()), generator)
    return heads
