"""The steps of the dense passes that differ from span to span. `sums.py` does the products for a whole width."""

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


class Parts(NamedTuple):
    """Room for the two parts of one span at each split. Row n is for the split after n + 1 words."""

    factor: Array  # the scales of the two parts, over that of the span
    left: Array  # [split, wide symbol]
    right: Array  # [split, wide symbol], times the factor


@inline
def _add_scaled(target: Array, source: Array, factor: float) -> None:
    for index in range(len(source)):
        target[index] += factor * source[index]


@inline
def _gather_parts(spans: Array, scale: Array, start: int, width: int, parts: Parts) -> None:
    for split in range(width - 1):
        cut = split + 1
        factor = math.exp(scale[start, cut] + scale[start + cut, width - cut] - scale[start, width])
        parts.factor[split] = factor
        left, right = spans[start, cut], spans[start + cut, width - cut]
        for symbol in range(parts.left.shape[1]):
            parts.left[split, symbol] = left[symbol]
            parts.right[split, symbol] = factor * right[symbol]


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
        value = factor * sisters[sister]
        total = 0.0
        for head in range(len(on_heads)):
            total += rules[sister, head] * on_heads[head]
            on_rules[sister, head] += value * on_heads[head]
        on_sisters[sister] += factor * total


@kernel
def sum_pairs(inside: Table, scale: Array, width: int, parts: Parts, pairs: Array, narrow_sums: Array) -> float:
    """The inside algorithm's sum over splits, for the spans of one width.

    Result: each span has its largest split's scale, pairs[start, left, right] for the wide symbols, and
    narrow_sums[start, head] for the rules with a narrow one; returns the least factor of any split.
    Precondition: narrower spans are stored. Cost: O(width × wide² + symbols × wide) a span.
    """
    spans, ending, beginning = inside
    wide = pairs.shape[1]
    left, right = parts.left[: width - 1], parts.right[: width - 1]
    sisters = spans.shape[2] if width == 2 else wide  # a narrow symbol covers only one word
    least_log_factor = 0.0
    for start in range(len(spans) - width + 1):
        largest = -np.inf
        least = np.inf
        for cut in range(1, width):
            split_scale = scale[start, cut] + scale[start + cut, width - cut]
            if split_scale > -np.inf:
                largest = max(largest, split_scale)
                least = min(least, split_scale)
        scale[start, width] = largest if largest > -np.inf else 0.0
        least_log_factor = min(least_log_factor, least - largest)

        _gather_parts(spans, scale, start, width, parts)
        np.dot(left.T, right, pairs[start])
        sums = narrow_sums[start]
        for head in range(wide):
            sums[head] = 0.0
        _add_narrow_rules(sums, ending[start + width - 1], spans[start, width - 1], sisters, parts.factor[width - 2])
        _add_narrow_rules(sums, beginning[start], right[0], wide, 1.0)
    return math.exp(least_log_factor)


@kernel
def store_spans(spans: Array, scale: Array, width: int, wide_sums: Array, narrow_sums: Array) -> float:
    """Rescaling, for the spans of one width.

    Result: each has the total of its two sums, scaled so that the largest is 1; returns the least that is not zero.
    Precondition: the sums are at the span's present scale. Cost: O(wide) a span.
    """
    least = 1.0
    for start in range(len(wide_sums)):
        peak = 0.0
        for head in range(wide_sums.shape[1]):
            wide_sums[start, head] += narrow_sums[start, head]
            peak = max(peak, wide_sums[start, head])
        if peak == 0:
            scale[start, width] = -np.inf
            continue
        scale[start, width] += math.log(peak)
        for head in range(wide_sums.shape[1]):
            if wide_sums[start, head] > 0:
                value = wide_sums[start, head] / peak
                spans[start, width, head] = value
                least = min(least, value)
    return least


@kernel
def pass_down(
    inside: Table,
    scale: Array,
    width: int,
    parts: Parts,
    on_parts: Parts,
    on_heads: Array,
    pairs: Array,
    outside: Table,
    is_counting: bool,
) -> None:
    """The outside algorithm for the spans of one width, as the reverse of `sum_pairs`.

    Result: their outside values are added to those of their parts. If it `is_counting`, `pairs` then has the inside
    values of the pairs, at their span's scale. Precondition: on_heads[start, head] and pairs[start, left, right] have
    the spans' outside values. Cost: as for `sum_pairs`.
    """
    spans, ending, beginning = inside
    on_spans, on_ending, on_beginning = outside
    wide = pairs.shape[1]
    left, right = parts.left[: width - 1], parts.right[: width - 1]
    on_left, on_right = on_parts.left[: width - 1], on_parts.right[: width - 1]
    sisters = spans.shape[2] if width == 2 else wide
    for start in range(len(on_heads)):
        if scale[start, width] == -np.inf:  # its outside values are zero, and so are its pairs
            continue
        _gather_parts(spans, scale, start, width, parts)
        pair, on_head = pairs[start], on_heads[start]
        np.dot(right, pair.T, on_left)
        np.dot(left, pair, on_right)
        if is_counting:
            np.dot(left.T, right, pair)

        last = start + width - 1
        but_last, on_but_last = spans[start, width - 1], on_spans[start, width - 1]
        factor = parts.factor[width - 2]
        _pass_down_narrow_rules(on_head, ending[last], but_last, sisters, factor, on_ending[last], on_but_last)
        _pass_down_narrow_rules(on_head, beginning[start], right[0], wide, 1.0, on_beginning[start], on_right[0])
        _scatter_parts(on_spans, start, width, parts.factor, on_left, on_right)


@inline
def _scatter_parts(on_spans: Array, start: int, width: int, factor: Array, on_left: Array, on_right: Array) -> None:
    """The reverse of `_gather_parts`."""
    for split in range(width - 1):
        cut = split + 1
        _add_scaled(on_spans[start, cut], on_left[split], 1.0)
        _add_scaled(on_spans[start + cut, width - cut], on_right[split], factor[split])
