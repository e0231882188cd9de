"""Projective trees, by Eisner's algorithm.

`weights` is indexed [dependent, head], and position 0 is the root. A chart is three matrices: `half[head, end]` is a
head with all its descendants on one side, as far as `end`; `by_end` is its transpose, so that every sum runs along
rows; and `arc[head, dependent]` is an arc with all that lies under it.
"""

from __future__ import annotations

import numpy as np

from grammars.algebra.semiring import REAL, plus, times, zero
from grammars.support.compiled import helper
from grammars.weights import Array
from pcfg.dependency.rows import add_scaled, any_unsafe, dot, inverse, one, pick


@helper
def inside(semiring: int, weights: Array, single_root: bool) -> Array:
    """The chart, whose total is chart[0, 0, -1]. Cost: O(words³)."""
    size = len(weights)
    chart = np.full((3, size, size), zero(semiring))
    half, by_end, arc = chart[0], chart[1], chart[2]
    for word in range(size):
        half[word, word] = by_end[word, word] = one(semiring)
    for last in range(1, size):
        for first in range(last - 1, -1, -1):
            end = 1 if single_root and first == 0 else last  # a single root has no earlier dependent
            under = dot(semiring, half[first, first:end], half[last, first + 1 : end + 1])
            arc[first, last] = times(semiring, under, weights[last, first])
            arc[last, first] = times(semiring, under, weights[first, last])
            rightward = dot(semiring, arc[first, first + 1 : last + 1], by_end[last, first + 1 : last + 1])
            half[first, last] = by_end[last, first] = rightward
            half[last, first] = by_end[first, last] = dot(semiring, arc[last, first:last], by_end[first, first:last])
    return chart


@helper
def outside(semiring: int, weights: Array, single_root: bool, chart: Array, shares: Array) -> bool:
    """Fills shares[dependent, head] with each arc's part of the total. False if scaled weights left their range.

    Precondition: the total is not zero. Cost: O(words³).
    """
    size = len(weights)
    half, by_end, arc = chart[0], chart[1], chart[2]
    around = np.full((3, size, size), zero(semiring))
    of_half, of_by_end, of_arc = around[0], around[1], around[2]
    of_half[0, size - 1] = inverse(semiring, half[0, size - 1])
    for last in range(size - 1, 0, -1):
        for first in range(last):
            leftward = plus(semiring, of_half[last, first], of_by_end[first, last])
            add_scaled(semiring, of_arc[last, first:last], by_end[first, first:last], leftward)
            add_scaled(semiring, of_by_end[first, first:last], arc[last, first:last], leftward)
            rightward = plus(semiring, of_half[first, last], of_by_end[last, first])
            add_scaled(semiring, of_arc[first, first + 1 : last + 1], by_end[last, first + 1 : last + 1], rightward)
            add_scaled(semiring, of_by_end[last, first + 1 : last + 1], arc[first, first + 1 : last + 1], rightward)
            shares[last, first] = times(semiring, of_arc[first, last], arc[first, last])
            shares[first, last] = times(semiring, of_arc[last, first], arc[last, first])
            under = plus(
                semiring,
                times(semiring, of_arc[first, last], weights[last, first]),
                times(semiring, of_arc[last, first], weights[first, last]),
            )
            end = 1 if single_root and first == 0 else last
            add_scaled(semiring, of_half[first, first:end], half[last, first + 1 : end + 1], under)
            add_scaled(semiring, of_half[last, first + 1 : end + 1], half[first, first:end], under)
            of_half[first, last], of_half[last, first], of_by_end[first, last] = rightward, leftward, under
    return not (semiring == REAL and any_unsafe(around.ravel()))


@helper
def read_tree(semiring: int, chart: Array, single_root: bool, uniforms: Array, heads: Array) -> None:
    """Fills heads[word - 1] from a chart of logs: the best tree, or in mode LOG a draw.

    Precondition: the total is not zero, and there are two uniform numbers for each word. Cost: O(words²).
    """
    half, by_end, arc = chart[0], chart[1], chart[2]
    halves = [(0, len(half) - 1)]
    while halves:
        head, end = halves.pop()
        if head == end:
            continue
        begin, stop = (head + 1, end + 1) if head < end else (end, head)
        spare = uniforms[len(uniforms) - 2 :]
        uniforms = uniforms[: len(uniforms) - 2]
        word = begin + pick(semiring, arc[head, begin:stop], by_end[end, begin:stop], spare[0])
        heads[word - 1] = head
        first, last = min(head, word), max(head, word)
        stop = 1 if single_root and first == 0 else last
        split = first + pick(semiring, half[first, first:stop], half[last, first + 1 : stop + 1], spare[1])
        halves.append((word, end))
        halves.append((first, split))
        halves.append((last, split + 1))
