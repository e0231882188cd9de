"""Projective trees, by Eisner's algorithm.

`weights` is indexed [dependent, head], and position 0 is the root. A chart is three matrices: `half[head, end]` is a
head with all its descendants on one side, as far as `end`; `by_end` is its transpose, so that every sum runs along
rows; and `arc[head, dependent]` is an arc with all that lies under it. Only `size` rows and columns of each are used.
"""

from __future__ import annotations

from grammars.algebra.semiring import REAL, plus, times, zero
from grammars.support.compiled import inline
from grammars.weights import Array
from pcfg.dependency.rows import add_scaled, dot, inverse, is_unsafe, one, pick

HALF, BY_END, ARC = MATRICES = range(3)


@inline
def _matrices(chart: Array) -> tuple[Array, Array, Array]:
    return chart[HALF], chart[BY_END], chart[ARC]


@inline
def _splits_under(first: int, last: int, single_root: bool) -> int:
    """How many ways there are to split the words under an arc. A single root has no earlier dependent."""
    return 1 if single_root and first == 0 else last - first


@inline
def inside(semiring: int, weights: Array, size: int, single_root: bool, chart: Array) -> bool:
    """The inside algorithm.

    Result: the chart is filled, and its total is chart[HALF, 0, size - 1]; returns False if scaled weights left their
    safe range. Cost: O(words³).
    """
    half, by_end, arc = _matrices(chart)
    has_unsafe = False
    for last in range(size):
        half[last, last] = one(semiring)
        by_end[last, last] = one(semiring)
        for first in range(last - 1, -1, -1):
            end = first + _splits_under(first, last, single_root)
            under = dot(semiring, half[first, first:end], half[last, first + 1 :])
            right_arc = times(semiring, under, weights[last, first])
            left_arc = times(semiring, under, weights[first, last])
            arc[first, last] = right_arc
            arc[last, first] = left_arc
            rightward = dot(semiring, arc[first, first + 1 : last + 1], by_end[last, first + 1 :])
            half[first, last] = rightward
            by_end[last, first] = rightward
            leftward = dot(semiring, arc[last, first:last], by_end[first, first:])
            half[last, first] = leftward
            by_end[first, last] = leftward
            if semiring == REAL:
                has_unsafe |= is_unsafe(right_arc) | is_unsafe(left_arc) | is_unsafe(rightward) | is_unsafe(leftward)
    return not has_unsafe


@inline
def outside(
    semiring: int, weights: Array, size: int, single_root: bool, chart: Array, outside_chart: Array, marginals: Array
) -> bool:
    """The outside algorithm, as the reverse of `inside`.

    Result: marginals[dependent, head] is each arc's fraction of the total; returns False if scaled weights left their
    safe range. Precondition: the chart is filled, and its total is not zero. Cost: O(words³).
    """
    half, by_end, arc = _matrices(chart)
    on_half, on_by_end, on_arc = _matrices(outside_chart)
    for row in range(size):
        for column in range(size):
            on_half[row, column] = zero(semiring)
            on_by_end[row, column] = zero(semiring)
            on_arc[row, column] = zero(semiring)
    on_half[0, size - 1] = inverse(semiring, half[0, size - 1])

    has_unsafe = False
    for last in range(size - 1, 0, -1):
        for first in range(last):
            after = first + 1
            leftward = plus(semiring, on_half[last, first], on_by_end[first, last])
            add_scaled(semiring, on_arc[last, first:last], by_end[first, first:], leftward)
            add_scaled(semiring, on_by_end[first, first:last], arc[last, first:], leftward)
            rightward = plus(semiring, on_half[first, last], on_by_end[last, first])
            add_scaled(semiring, on_arc[first, after : last + 1], by_end[last, after:], rightward)
            add_scaled(semiring, on_by_end[last, after : last + 1], arc[first, after:], rightward)

            right_arc = on_arc[first, last]
            left_arc = on_arc[last, first]
            marginals[last, first] = times(semiring, right_arc, arc[first, last])
            marginals[first, last] = times(semiring, left_arc, arc[last, first])
            under_right = times(semiring, right_arc, weights[last, first])
            under_left = times(semiring, left_arc, weights[first, last])
            under = plus(semiring, under_right, under_left)
            end = first + _splits_under(first, last, single_root)
            add_scaled(semiring, on_half[first, first:end], half[last, after:], under)
            add_scaled(semiring, on_half[last, after : end + 1], half[first, first:], under)
            if semiring == REAL:
                has_unsafe |= is_unsafe(leftward) | is_unsafe(rightward) | is_unsafe(under)
                has_unsafe |= is_unsafe(right_arc) | is_unsafe(left_arc)
    return not has_unsafe


@inline
def read_tree(
    semiring: int, chart: Array, size: int, single_root: bool, uniforms: Array, stack: Array, heads: Array
) -> None:
    """The backtrace through a chart of logs: in MAX the best tree, and in LOG a draw.

    Result: heads[word - 1] is filled. Precondition: the total is not zero, there are two uniform numbers for each word,
    and `stack` has two rows of `size`. Cost: O(words²).
    """
    half, by_end, arc = _matrices(chart)
    unused = len(uniforms)
    depth = _push(stack, 0, 0, size - 1)
    while depth > 0:
        depth -= 1
        head = stack[0, depth]
        end = stack[1, depth]
        unused -= 2
        # Choose the head's outermost dependent on this side, and then the split under that arc.
        low, high = (head + 1, end + 1) if head < end else (end, head)
        word = low + pick(semiring, arc[head, low:high], by_end[end, low:], uniforms[unused])
        heads[word - 1] = head
        first, last = (head, word) if head < word else (word, head)
        high = first + _splits_under(first, last, single_root)
        split = first + pick(semiring, half[first, first:high], half[last, first + 1 :], uniforms[unused + 1])
        depth = _push(stack, depth, word, end)
        depth = _push(stack, depth, first, split)
        depth = _push(stack, depth, last, split + 1)


@inline
def _push(stack: Array, depth: int, head: int, end: int) -> int:
    """Puts a half on the stack, unless the head has no descendants in it. Returns the new depth."""
    if head == end:
        return depth
    stack[0, depth] = head
    stack[1, depth] = end
    return depth + 1
