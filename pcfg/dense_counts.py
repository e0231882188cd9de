"""The dense chart of `pcfg.dense`, compiled, for weights that change at every call and a question that never does:
the total and the count of each rule. Weights and their slopes share one layout, so neither is ever rearranged.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import SMALLEST
from grammars.support.compiled import inline, kernel
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array, log
from pcfg.dense import Matrices


class Blocks(NamedTuple):
    """Views of one flat array, named as in `Matrices`."""

    root: Array
    wide: Array
    narrow_right: Array
    narrow_left: Array
    lexicon: Array


class Layout:
    """`place` is each rule's in the flat array, which has `size` entries."""

    def __init__(self, matrices: Matrices) -> None:
        symbols, _, heads = matrices.binary.shape
        self._shapes = [getattr(matrices, name).shape for name in Blocks._fields]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes])
        self.size = int(self._ends[-1])
        own, binary = self.blocks(np.arange(self.size)), np.empty(matrices.binary.shape, np.int64)
        binary[:heads, :heads] = own.wide.reshape(heads, heads, heads)
        binary[:, heads:] = own.narrow_right.reshape(-1, symbols, heads).transpose(1, 0, 2)
        binary[heads:, :heads] = own.narrow_left.reshape(-1, heads, heads)
        self.place = np.concatenate([own.root, binary.ravel(), own.lexicon.ravel()])[matrices.rule_place]

    def blocks(self, flat: Array) -> Blocks:
        return Blocks(*(part.reshape(shape) for part, shape in zip(np.split(flat, self._ends[:-1]), self._shapes)))


class _Table(NamedTuple):
    """Inside values, each span's divided by exp(scale); or the slopes of the log total by those."""

    spans: Array  # [start, width, symbol]
    ending: Array  # [word, left, head]: the rules whose right symbol is narrow, and covers that word
    beginning: Array  # [word, right, head], likewise


def total_and_slopes(
    layout: Layout, weights: Blocks, least: float, words: Array, sloping: bool
) -> tuple[float, Array | None]:
    """The log total, or NaN if mass would be lost; and its slope by each weight. No nonzero weight is under `least`."""
    length, size, heads = len(words), len(weights.root), weights.wide.shape[1]
    first = np.append(0, np.cumsum(np.arange(length - 1, 0, -1)))  # of each width from 2, among the spans
    cells = first[-1] * heads * (heads + 1) + 2 * length * ((length + 1) * size + heads * (size + heads))
    require_bytes(8.0 * cells, "the chart", "split the input")
    spans, scale = np.zeros((length, length + 1, size)), np.full((length, length + 1), -np.inf)
    lexical = weights.lexicon[words]
    if not (peak := lexical.max(axis=1)).all():
        return -math.inf, None
    spans[:, 1], scale[:, 1] = lexical / peak[:, None], log(peak)
    narrow = np.ascontiguousarray(spans[:, 1, heads:])
    ending, beginning = ((narrow @ block).reshape(length, -1, heads) for block in weights[2:4])
    inner, pairs = _Table(spans, ending, beginning), np.empty((first[-1], heads * heads))
    lowest = float(spans[:, 1].min(initial=1, where=lexical > 0))
    for width in range(2, length + 1):
        report_progress("widths of the chart", width, length)
        stored, factor = _inside(weights.wide, inner, scale, width, pairs[first[width - 2] : first[width - 1]])
        if not lowest**2 * least * factor > SMALLEST:
            return math.nan, None
        lowest = min(lowest, stored)
    if not lowest * least > SMALLEST:
        return math.nan, None
    top = spans[0, length] @ weights.root
    total = float(log(top) + scale[0, length])
    if not sloping or total == -math.inf:
        return total, None

    outer, around = _Table(*map(np.zeros_like, inner)), np.empty((first[-1], heads))
    outer.spans[0, length] = weights.root / top
    for width in range(length, 1, -1):
        report_progress("widths of the chart", length - width, length)
        _outside(weights.wide, inner, scale, width, outer, around[first[width - 2] : first[width - 1]])
    slopes = layout.blocks(flat := np.empty(layout.size))
    slopes.root[:], slopes.lexicon[:] = spans[0, length] / top, 0
    np.dot(pairs.T, around, slopes.wide)
    for block, slope, by_word in zip(weights[2:4], slopes[2:4], outer[1:]):
        np.dot(narrow.T, by_word.reshape(length, -1), slope)
        outer.spans[:, 1, heads:] += by_word.reshape(length, -1) @ block.T
    np.add.at(slopes.lexicon, words, outer.spans[:, 1] * (lexical > 0) / peak[:, None])
    return total, flat


@inline
def _add_scaled(into: Array, values: Array, factor: float, count: int) -> None:
    for place in range(count):
        into[place] += factor * values[place]


@inline
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@inline
def _parts(
    spans: Array, scale: Array, start: int, width: int, level: float, factors: Array, left: Array, right: Array
) -> None:
    """Each split's scale over `level`, and its wide symbols on the left and, times that, on the right."""
    for cut in range(1, width):
        factor = factors[cut - 1] = np.exp(scale[start, cut] + scale[start + cut, width - cut] - level)
        for symbol in range(left.shape[1]):
            left[cut - 1, symbol] = spans[start, cut, symbol]
            right[cut - 1, symbol] = factor * spans[start + cut, width - cut, symbol]


@kernel
def _inside(wide: Array, inner: _Table, scale: Array, width: int, pairs: Array) -> tuple[float, float]:
    """The inside algorithm for one width. Result: its spans, their scales and the `pairs` of wide symbols under each,
    at its own scale; and the least value stored and the least factor of a split.
    Precondition: narrower spans are filled. Cost: O(heads³ + width × heads² + symbols × heads) a span.
    """
    spans, heads, count = inner.spans, wide.shape[1], len(pairs)
    left, right, factors = np.empty((width - 1, heads)), np.empty((width - 1, heads)), np.empty(width - 1)
    narrow, stored, least_factor = np.zeros((count, heads)), 1.0, 1.0
    for start in range(count):
        level, lowest = -np.inf, np.inf
        for cut in range(1, width):
            split = scale[start, cut] + scale[start + cut, width - cut]
            if split > -np.inf:
                level, lowest = max(level, split), min(lowest, split)
        level = scale[start, width] = level if level > -np.inf else 0.0
        least_factor = min(least_factor, np.exp(lowest - level))
        _parts(spans, scale, start, width, level, factors, left, right)
        np.dot(left.T, right, pairs[start].reshape(heads, heads))
        for symbol in range(heads if width > 2 else spans.shape[2]):
            value = factors[-1] * spans[start, width - 1, symbol]
            _add_scaled(narrow[start], inner.ending[start + width - 1, symbol], value, heads)
        for symbol in range(heads):
            _add_scaled(narrow[start], inner.beginning[start, symbol], right[0, symbol], heads)
    sums = np.dot(pairs, wide)
    for start in range(count):
        _add_scaled(sums[start], narrow[start], 1.0, heads)
        peak = sums[start].max()
        scale[start, width] = scale[start, width] + np.log(peak) if peak > 0 else -np.inf
        inverse = 1 / peak if peak > SMALLEST else 0.0
        for head in range(heads):
            spans[start, width, head] = sums[start, head] * inverse
            if sums[start, head] > 0:
                stored = min(stored, spans[start, width, head])
        for pair in range(heads * heads):
            pairs[start, pair] *= inverse
    return stored, least_factor


@kernel
def _outside(wide: Array, inner: _Table, scale: Array, width: int, outer: _Table, around: Array) -> None:
    """`_inside` in reverse mode. Result: this width's slopes are copied to `around`, and handed down to its parts.
    Precondition: wider spans have handed theirs down. Cost: as for `_inside`.
    """
    spans, heads, count = inner.spans, wide.shape[1], len(around)
    left, right, factors = np.empty((width - 1, heads)), np.empty((width - 1, heads)), np.empty(width - 1)
    for start in range(count):
        for head in range(heads):
            around[start, head] = outer.spans[start, width, head] if spans[start, width, head] > 0 else 0.0
    on_pairs = np.dot(around, wide.T)
    for start in range(count):
        if scale[start, width] == -np.inf:
            continue
        _parts(spans, scale, start, width, scale[start, width], factors, left, right)
        on_pair, last = on_pairs[start].reshape(heads, heads), start + width - 1
        on_left, on_right = np.dot(right, on_pair.T), np.dot(left, on_pair)
        for symbol in range(heads):
            on_right[0, symbol] += _dot(inner.beginning[start, symbol], around[start])
            _add_scaled(outer.beginning[start, symbol], around[start], right[0, symbol], heads)
        for symbol in range(heads if width > 2 else spans.shape[2]):
            outer.spans[start, width - 1, symbol] += factors[-1] * _dot(inner.ending[last, symbol], around[start])
            _add_scaled(outer.ending[last, symbol], around[start], factors[-1] * spans[start, width - 1, symbol], heads)
        for cut in range(1, width):
            _add_scaled(outer.spans[start, cut], on_left[cut - 1], 1.0, heads)
            _add_scaled(outer.spans[start + cut, width - cut], on_right[cut - 1], factors[cut - 1], heads)
