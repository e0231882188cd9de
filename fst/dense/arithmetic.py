"""Arithmetic on rows of weights in a semiring, a vector at a time.

A row is `width` numbers of a flat array, and each array among the arguments is followed by the place of its row.
"""

from __future__ import annotations

from grammars.algebra.semiring import MAX, plus, plus_across, plus_each, splat, times, times_each, zero
from grammars.support.compiled import inline, signed, unsigned
from grammars.support.vectors import LANES, larger, load, store
from grammars.weights import Array


@inline
def fill(row: Array, at: int, width: int, value: float) -> None:
    for state in range(0, width, LANES):
        store(row, at + state, splat(value))


@inline
def multiply(semiring: int, row: Array, at: int, width: int, factor: float) -> None:
    for state in range(0, width, LANES):
        store(row, at + state, times_each(semiring, load(row, at + state), splat(factor)))


@inline
def add_multiple(semiring: int, into: Array, to: int, row: Array, at: int, width: int, factor: float) -> None:
    for state in range(0, width, LANES):
        term = times_each(semiring, load(row, at + state), splat(factor))
        store(into, to + state, plus_each(semiring, load(into, to + state), term))


@inline
def add_product(
    semiring: int, into: Array, to: int, left: Array, at: int, right: Array, beside: int, width: int, factor: float
) -> None:
    for state in range(0, width, LANES):
        weighted = times_each(semiring, load(right, beside + state), splat(factor))
        term = times_each(semiring, load(left, at + state), weighted)
        store(into, to + state, plus_each(semiring, load(into, to + state), term))


@inline
def dot(semiring: int, left: Array, at: int, right: Array, beside: int, width: int) -> float:
    total = splat(zero(semiring))
    for state in range(0, width, LANES):
        term = times_each(semiring, load(left, at + state), load(right, beside + state))
        total = plus_each(semiring, total, term)
    return plus_across(semiring, total)


@inline
def peak_of(row: Array, at: int, width: int) -> float:
    peak = load(row, at)
    for state in range(LANES, width, LANES):
        peak = larger(peak, load(row, at + state))
    return plus_across(MAX, peak)


@inline
def times_matrix(
    semiring: int, row: Array, at: int, matrix: Array, corner: int, result: Array, live: Array, floor: float
) -> None:
    """`result` becomes the row times the square matrix that begins at `corner`. `live` is room for a row's states.

    Only the states above `floor` are read. The sums stay in registers: five vectors at a time, then two, then one.
    """
    width = len(result)
    live_count = unsigned(0)
    for state in range(unsigned(width)):
        live[live_count] = state
        live_count += unsigned(row[unsigned(at) + state] > floor)  # a branch here could not be predicted

    column = 0
    while column < width:
        vectors = _vectors_at_once(width - column, 2)
        a = b = c = d = e = splat(zero(semiring))
        for number in range(live_count):
            value = splat(row[unsigned(at) + live[number]])
            place = corner + signed(live[number]) * width + column
            a = plus_each(semiring, a, times_each(semiring, value, load(matrix, place)))
            if vectors > 1:
                b = plus_each(semiring, b, times_each(semiring, value, load(matrix, place + LANES)))
            if vectors > 2:
                c = plus_each(semiring, c, times_each(semiring, value, load(matrix, place + 2 * LANES)))
                d = plus_each(semiring, d, times_each(semiring, value, load(matrix, place + 3 * LANES)))
                e = plus_each(semiring, e, times_each(semiring, value, load(matrix, place + 4 * LANES)))
        _store_some(result, column, vectors, a, b, c, d, e)
        column += vectors * LANES


@inline
def times_list(
    semiring: int, row: Array, at: int, first: Array, column: Array, weight: Array, result: Array, floor: float
) -> None:
    """`result` becomes the row times a matrix in compressed rows. Only the states above `floor` are read."""
    width = len(result)
    fill(result, 0, width, zero(semiring))
    for state in range(unsigned(width)):
        value = row[unsigned(at) + state]
        if value > floor:
            for entry in range(unsigned(first[state]), unsigned(first[state + unsigned(1)])):
                to = unsigned(column[entry])
                result[to] = plus(semiring, result[to], times(semiring, value, weight[entry]))


@inline
def rows_times_matrix(
    rows: Array, at: int, count: int, matrix: Array, size: int, width: int, result: Array, to: int
) -> None:
    """The same in plain numbers, for `count` rows of which only the first `size` states are read.

    Two rows go together, so that each vector of the matrix is used twice. The sums stay in registers: five vectors of
    each row at a time, then three, then one.
    """
    for number in range(0, count, 2):
        upper_row = number * width
        lower_row = min(number + 1, count - 1) * width
        column = 0
        while column < width:
            vectors = _vectors_at_once(width - column, 3)
            a = b = c = d = e = v = w = x = y = z = splat(0.0)
            for state in range(size):
                upper = splat(rows[unsigned(at + upper_row + state)])
                lower = splat(rows[unsigned(at + lower_row + state)])
                place = state * width + column
                weights = load(matrix, place)
                a, v = a + upper * weights, v + lower * weights
                if vectors > 1:
                    weights = load(matrix, place + LANES)
                    b, w = b + upper * weights, w + lower * weights
                    weights = load(matrix, place + 2 * LANES)
                    c, x = c + upper * weights, x + lower * weights
                if vectors > 3:
                    weights = load(matrix, place + 3 * LANES)
                    d, y = d + upper * weights, y + lower * weights
                    weights = load(matrix, place + 4 * LANES)
                    e, z = e + upper * weights, z + lower * weights
            _store_some(result, to + upper_row + column, vectors, a, b, c, d, e)
            _store_some(result, to + lower_row + column, vectors, v, w, x, y, z)
            column += vectors * LANES


@inline
def _vectors_at_once(columns_left: int, middle: int) -> int:
    """The most that fit, of five, `middle` and one."""
    if columns_left >= 5 * LANES:
        return 5
    return middle if columns_left >= middle * LANES else 1


@inline
def _store_some(result: Array, to: int, vectors: int, a: Array, b: Array, c: Array, d: Array, e: Array) -> None:
    store(result, to, a)
    if vectors > 1:
        store(result, to + LANES, b)
    if vectors > 2:
        store(result, to + 2 * LANES, c)
    if vectors > 3:
        store(result, to + 3 * LANES, d)
        store(result, to + 4 * LANES, e)
