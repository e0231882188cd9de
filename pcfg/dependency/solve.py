"""Totals, marginals, best trees and draws, from arrays to arrays.

`scores[sentence, head, dependent]` is padded, and `lengths` counts words. Padding, loops and arcs into the root are
never read; no other score may be NaN or +inf. A sentence of no words has one tree, of weight 1.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array
from pcfg.dependency import kernels

STEPS_A_SLICE = 20_000_000


class Kind(NamedTuple):
    """Which trees there are."""

    projective: bool
    single_root: bool


def _fixed(array: Array, dtype: type) -> Array:
    """Every array in one form, so that a kernel is compiled once."""
    view: Array = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


def _slices(lengths: Array, job: str) -> Iterator[slice]:
    size = int(lengths.max(initial=0)) + 1
    require_bytes(8 * size**2 * (size.bit_length() + 8), f"a sentence of {size - 1:,} words", "split it")
    step = max(1, STEPS_A_SLICE // size**3)
    for begin in range(0, len(lengths), step):
        report_progress(job, begin, len(lengths))
        yield slice(begin, begin + step)


def log_totals(scores: Array, lengths: Array, kind: Kind, marginals: Array | None = None) -> Array:
    """`marginals`, if given, is zeros shaped like the scores, and is filled in."""
    arcs = np.empty((0, 0, 0)) if marginals is None else marginals
    return _sums(LOG, scores, lengths, kind, kernels.MASKED, arcs)


def _sums(semiring: int, scores: Array, lengths: Array, kind: Kind, floor: float, arcs: Array) -> Array:
    scores, lengths, totals = _fixed(scores, float), _fixed(lengths, np.int64), np.empty(len(lengths))
    for part in _slices(lengths, "sentences summed"):
        totals[part] = kernels.sums(semiring, scores[part], lengths[part], *kind, floor, arcs[part])
    return totals


def max_marginals(scores: Array, kind: Kind) -> Array:
    """Of one sentence, which has no padding."""
    lengths, (near, far) = np.array([len(scores) - 1]), np.full((2, 1, *scores.shape), -np.inf)
    best = _sums(MAX, scores[None], lengths, kind, kernels.MASKED, near)[0]
    is_far = near <= best + kernels.MASKED / 2  # its best tree may have an arc that was left out
    if (is_far[0] & (scores > -np.inf)).any():
        _sums(MAX, scores[None], lengths, kind, -np.inf, far)
    return np.where(is_far, far, near)[0]


def best_trees(scores: Array, lengths: Array, kind: Kind) -> tuple[Array, Array]:
    """(log weights, heads[sentence, word - 1]). The heads are -1 in the padding, and where no tree is possible."""
    scores, lengths = _fixed(scores, float), _fixed(lengths, np.int64)
    log_weights, heads = np.empty(len(lengths)), np.full((len(lengths), scores.shape[1] - 1), -1)
    for part in _slices(lengths, "sentences parsed"):
        log_weights[part] = kernels.best_trees(scores[part], lengths[part], *kind, heads[part])
    heads[log_weights == -np.inf] = -1
    return log_weights, heads


def drawn_trees(scores: Array, kind: Kind, count: int, generator: np.random.Generator) -> Array:
    """heads[draw, word - 1] for one sentence, which has no padding. Precondition: a tree is possible."""
    words = len(scores) - 1
    require_bytes(8 * count * words, f"drawing {count:,} trees", "draw fewer at a time")
    heads = np.empty((count, words), np.int64)
    if kind.single_root and not kind.projective and words:
        marginals = np.zeros((1, *scores.shape))
        log_totals(scores[None], np.array([words]), kind, marginals)
        roots = generator.choice(words + 1, count, p=marginals[0, 0] / marginals[0, 0].sum())
        for root in np.unique(roots):
            rooted = scores.copy()
            rooted[0], rooted[:, root], rooted[0, root] = -np.inf, -np.inf, 0
            heads[roots == root] = drawn_trees(rooted, Kind(False, False), int((roots == root).sum()), generator)
        return heads
    step = max(1, STEPS_A_SLICE // (words + 1) ** (2 if kind.projective else 3))
    for begin in range(0, count, step):
        report_progress("trees drawn", begin, count)
        uniforms = generator.random((min(step, count - begin), 2 * words))
        heads[begin : begin + step] = kernels.drawn_trees(_fixed(scores, float), *kind, uniforms)
    return heads
