"""Rows of weights in a semiring, a vector at a time. A row is `width` numbers of a flat array, from some place on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import MAX, plus_across, plus_each, splat, times_each, zero
from grammars.support.compiled import inline, signed, unsigned
from grammars.support.vectors import LANES, larger, load, store
from grammars.weights import Array


class Scratch(NamedTuple):
    moved: Array  # a row times the moves
    onward: Array  # what follows one input arc
    ahead: Array  # what follows the moves
    after: Array  # what follows a row
    live: Array

    @classmethod
    def of(cls, width: int) -> Scratch:
        return cls(np.empty(width), np.empty(width), np.empty(width), np.empty(width), np.empty(width + 1, np.uint64))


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
        term = times_each(
            semiring, load(left, at + state), times_each(semiring, load(right, beside + state), splat(factor))
        )
        store(into, to + state, plus_each(semiring, load(into, to + state), term))


@inline
def dot(semiring: int, left: Array, at: int, right: Array, beside: int, width: int) -> float:
    total = splat(zero(semiring))
    for state in range(0, width, LANES):
        total = plus_each(semiring, total, times_each(semiring, load(left, at + state), load(right, beside + state)))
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
    """Only the row's states above `floor` are read, and the sums stay in registers: five vectors at a time, then two,
    then one.
    """
    width, count = len(result), unsigned(0)
    for state in range(unsigned(width)):
        live[count] = state
        count += unsigned(row[unsigned(at) + state] > floor)
    column = 0
    while column < width:
        a = b = c = d = e = splat(zero(semiring))
        vectors = 5 if width - column >= 5 * LANES else 2 if width - column >= 2 * LANES else 1
        for number in range(count):
            value, place = splat(row[unsigned(at) + live[number]]), corner + signed(live[number]) * width + column
            a = plus_each(semiring, a, times_each(semiring, value, load(matrix, place)))
            if vectors > 1:
                b = plus_each(semiring, b, times_each(semiring, value, load(matrix, place + LANES)))
            if vectors > 2:
                c = plus_each(semiring, c, times_each(semiring, value, load(matrix, place + 2 * LANES)))
                d = plus_each(semiring, d, times_each(semiring, value, load(matrix, place + 3 * LANES)))
                e = plus_each(semiring, e, times_each(semiring, value, load(matrix, place + 4 * LANES)))
        store(result, column, a)
        if vectors > 1:
            store(result, column + LANES, b)
        if vectors > 2:
            store(result, column + 2 * LANES, c)
            store(result, column + 3 * LANES, d)
            store(result, column + 4 * LANES, e)
        column += vectors * LANES


@inline
def rows_times_matrix(
    rows: Array, at: int, count: int, matrix: Array, size: int, width: int, result: Array, to: int
) -> None:
    """Plain sums of products, for `count` rows of `size` states. Two rows go together, so that each vector of the
    matrix is used twice, and the sums stay in registers: five vectors of each at a time, then three, then one.
    """
    for number in range(0, count, 2):
        one, other, column = number * width, min(number + 1, count - 1) * width, 0
        while column < width:
            a = b = c = d = e = v = w = x = y = z = splat(0.0)
            vectors = 5 if width - column >= 5 * LANES else 3 if width - column >= 3 * LANES else 1
            for state in range(size):
                upper, lower = splat(rows[unsigned(at + one + state)]), splat(rows[unsigned(at + other + state)])
                place = state * width + column
                moves = load(matrix, place)
                a, v = a + upper * moves, v + lower * moves
                if vectors > 1:
                    moves = load(matrix, place + LANES)
                    b, w = b + upper * moves, w + lower * moves
                    moves = load(matrix, place + 2 * LANES)
                    c, x = c + upper * moves, x + lower * moves
                if vectors > 3:
                    moves = load(matrix, place + 3 * LANES)
                    d, y = d + upper * moves, y + lower * moves
                    moves = load(matrix, place + 4 * LANES)
                    e, z = e + upper * moves, z + lower * moves
            _store_some(result, to + one + column, vectors, a, b, c, d, e)
            _store_some(result, to + other + column, vectors, v, w, x, y, z)
            column += vectors * LANES


@inline
def _store_some(result: Array, to: int, vectors: int, a: Array, b: Array, c: Array, d: Array, e: Array) -> None:
    store(result, to, a)
    if vectors > 1:
        store(result, to + LANES, b)
        store(result, to + 2 * LANES, c)
    if vectors > 3:
        store(result, to + 3 * LANES, d)
        store(result, to + 4 * LANES, e)
