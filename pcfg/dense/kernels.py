"""The dense inside and outside passes, for the spans of one width."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from grammars.support.compiled import inline, kernel
from grammars.weights import Array


class Table(NamedTuple):
    """Scaled inside values, or their outside values."""

    spans: Array  # [start, width, symbol]
    ending: Array  # [word, left, head]: the rules whose right symbol is narrow and covers that word
    beginning: Array  # [word, wide right, head]: the rules whose left symbol is narrow and covers that word


class Room(NamedTuple):
    """Room for the work on one width. For the two parts of a span, row n is the split after n + 1 words."""

    factor: Array  # [split]: the scales of the two parts, over that of the span
    left: Array  # [split, wide symbol]
    right: Array  # [split, wide symbol], times the factor
    pairs: Array  # [span, wide left, wide right]
    flat_pairs: Array  # a view of that, as [span, pair]
    heads: Array  # [span, wide symbol]


def room_for(length: int, wide: int, spans: int) -> Room:
    left, right = np.empty((2, length, wide))
    pairs = np.empty((spans, wide, wide))
    return Room(np.empty(length), left, right, pairs, pairs.reshape(spans, wide * wide), np.empty((spans, wide)))


@kernel
def inside_width(
    wide_rules: Array, inside: Table, scale: Array, width: int, room: Room, narrow_sums: Array
) -> tuple[float, float]:
    """The inside algorithm.

    Result: the spans of this width are stored, each scaled so that its largest value is 1. Returns the least factor of
    a split, and the least value stored that is not zero. Precondition: narrower spans are stored.
    Cost: O(wide³ + width × wide² + symbols × wide) a span.
    """
    spans, ending, beginning = inside
    count = len(spans) - width + 1
    wide = wide_rules.shape[1]
    factor, pairs = room.factor, room.pairs
    left, right = room.left[: width - 1], room.right[: width - 1]
    sisters = spans.shape[2] if width == 2 else wide  # a narrow symbol covers only one word
    least_log_factor = 0.0
    for start in range(count):
        least_log_factor = min(least_log_factor, _choose_scale(scale, start, width))
        _gather_parts(spans, scale, start, width, factor, left, right)
        np.dot(left.T, right, pairs[start])
        sums = narrow_sums[start]
        for head in range(wide):
            sums[head] = 0.0
        _add_narrow_rules(sums, ending[start + width - 1], spans[start, width - 1], sisters, factor[width - 2])
        _add_narrow_rules(sums, beginning[start], right[0], wide, 1.0)
    wide_sums = room.heads[:count]
    np.dot(room.flat_pairs[:count], wide_rules, wide_sums)
    return math.exp(least_log_factor), _store_spans(spans, scale, width, wide_sums, narrow_sums)


@kernel
def outside_width(
    wide_rules: Array,
    inside: Table,
    scale: Array,
    width: int,
    room: Room,
    first_row: int,
    on_parts: Array,
    outside: Table,
    is_counting: bool,
) -> None:
    """The outside algorithm, as the reverse of `inside_width`. `on_parts` is room like `room.left`, twice over.

    Result: the outside values of this width are passed down to the spans' parts, and left in `room.heads` from
    `first_row` on. If it `is_counting`, those rows of `room.pairs` have the inside values, at each span's scale.
    Precondition: wider spans have passed theirs down. Cost: about twice that of `inside_width`.
    """
    spans, ending, beginning = inside
    on_spans, on_ending, on_beginning = outside
    count = len(spans) - width + 1
    wide = wide_rules.shape[1]
    rows = slice(first_row, first_row + count)
    factor, pairs = room.factor, room.pairs[rows]
    left, right = room.left[: width - 1], room.right[: width - 1]
    on_left, on_right = on_parts[0][: width - 1], on_parts[1][: width - 1]
    sisters = spans.shape[2] if width == 2 else wide
    on_heads = room.heads[rows]
    _load_spans(spans, on_spans, width, on_heads)
    np.dot(on_heads, wide_rules.T, room.flat_pairs[rows])
    for start in range(count):
        if scale[start, width] == -np.inf:  # its outside values are zero, and so are those of its pairs
            continue
        _gather_parts(spans, scale, start, width, factor, left, right)
        pair, on_head = pairs[start], on_heads[start]
        np.dot(right, pair.T, on_left)
        np.dot(left, pair, on_right)
        if is_counting:  # keeping them from the inside pass would take wide² values a span
            np.dot(left.T, right, pair)

        last = start + width - 1
        but_last, on_but_last = spans[start, width - 1], on_spans[start, width - 1]
        last_factor = factor[width - 2]
        _pass_down_narrow_rules(on_head, ending[last], but_last, sisters, last_factor, on_ending[last], on_but_last)
        _pass_down_narrow_rules(on_head, beginning[start], right[0], wide, 1.0, on_beginning[start], on_right[0])
        _scatter_parts(on_spans, start, width, factor, on_left, on_right)


@inline
def _choose_scale(scale: Array, start: int, width: int) -> float:
    """Gives the span the largest scale of its splits. Returns how far the least one is under that."""
    largest = -np.inf
    least = np.inf
    for cut in range(1, width):
        split_scale = scale[start, cut] + scale[start + cut, width - cut]
        if split_scale > -np.inf:
            largest = max(largest, split_scale)
            least = min(least, split_scale)
    scale[start, width] = largest if largest > -np.inf else 0.0
    return least - largest


@inline
def _gather_parts(spans: Array, scale: Array, start: int, width: int, factor: Array, left: Array, right: Array) -> None:
    """Fills `factor`, `left` and `right` for one span, as in `Room`."""
    for split in range(width - 1):
        cut = split + 1
        own_factor = math.exp(scale[start, cut] + scale[start + cut, width - cut] - scale[start, width])
        factor[split] = own_factor
        left_part, right_part = spans[start, cut], spans[start + cut, width - cut]
        for symbol in range(left.shape[1]):
            left[split, symbol] = left_part[symbol]
            right[split, symbol] = own_factor * right_part[symbol]


@inline
def _scatter_parts(on_spans: Array, start: int, width: int, factor: Array, on_left: Array, on_right: Array) -> None:
    """The reverse of `_gather_parts`."""
    for split in range(width - 1):
        cut = split + 1
        _add_scaled(on_spans[start, cut], on_left[split], 1.0)
        _add_scaled(on_spans[start + cut, width - cut], on_right[split], factor[split])


@inline
def _add_scaled(target: Array, source: Array, factor: float) -> None:
    for index in range(len(source)):
        target[index] += factor * source[index]


@inline
def _add_narrow_rules(sums: Array, rules: Array, sisters: Array, count: int, factor: float) -> None:
    """Adds rules[sister, head] times the value of each of the first `count` sisters, times the factor."""
    for sister in range(count):
        _add_scaled(sums, rules[sister], factor * sisters[sister])


@inline
def _pass_down_narrow_rules(
    on_heads: Array, rules: Array, sisters: Array, count: int, factor: float, on_rules: Array, on_sisters: Array
) -> None:
    """The reverse of `_add_narrow_rules`."""
    for sister in range(count):
        total = 0.0
        for head in range(len(on_heads)):
            total += rules[sister, head] * on_heads[head]
        on_sisters[sister] += factor * total
        _add_scaled(on_rules[sister], on_heads, factor * sisters[sister])


@inline
def _store_spans(spans: Array, scale: Array, width: int, sums: Array, narrow_sums: Array) -> float:
    """Stores the total of each span's two sums, and rescales it. Returns the least value that is not zero."""
    least = 1.0
    for start in range(len(sums)):
        peak = 0.0
        for head in range(sums.shape[1]):
            sums[start, head] += narrow_sums[start, head]
            peak = max(peak, sums[start, head])
        if peak == 0:
            scale[start, width] = -np.inf
            continue
        scale[start, width] += math.log(peak)
        for head in range(sums.shape[1]):
            value = sums[start, head] / peak
            spans[start, width, head] = value
            least = min(least, value if sums[start, head] > 0 else 1.0)
    return least


@inline
def _load_spans(spans: Array, on_spans: Array, width: int, on_heads: Array) -> None:
    """Copies the outside values of one width. A symbol with no inside value passes nothing down."""
    for start in range(len(on_heads)):
        for head in range(on_heads.shape[1]):
            on_heads[start, head] = on_spans[start, width, head] if spans[start, width, head] > 0 else 0.0
