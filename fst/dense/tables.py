"""A small model's weights, in the form in which the dense kernels read them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.support.compiled import inline
from grammars.weights import Array

# The forms of a model. One whose states emit has one more state, from which it starts.
MATRIX = 0  # a step multiplies a row by a matrix of transitions, and then by a row of emissions
LISTED = 1  # the same, with the transitions in a list
AUTOMATON = 2  # a step follows the arcs that read its symbol

# What a kernel is given for an array that it will not read, so that one compiled kernel serves every case.
NO_FLOATS = np.empty(0)
NO_INTEGERS = np.empty(0, np.int64)


class Tables(NamedTuple):
    """The weights in one semiring. Rows are `len(stop)` wide, padded with zero weights, and matrices are flat.

    MATRIX: the step from node n has its `transitions`, and their `transposed`, at n * `matrix_stride`.
    LISTED: state q's `transitions` and their `target` begin at first[q]. The same transitions, by their targets, are in
    `transposed` and `source`, where state q's begin at first_incoming[q].
    AUTOMATON: `transitions`, `source` and `target` are its arcs, by symbol and then source. Symbol s's begin at
    first[s].
    """

    form: int
    stop: Array
    transitions: Array
    transposed: Array = NO_FLOATS
    emissions: Array = NO_FLOATS  # [row, state]
    matrix_stride: int = 0
    first: Array = NO_INTEGERS
    first_incoming: Array = NO_INTEGERS
    source: Array = NO_INTEGERS
    target: Array = NO_INTEGERS


class Weights(NamedTuple):
    """`offset` is what was taken out of every path's log weight, to bring the tables into a float's range."""

    start: Array
    tables: Tables
    offset: float = 0.0


@inline
def emission_at(emissions: Array, row: int, width: int) -> int:
    """Where a row of emissions begins. A symbol that the model lacks has the last row, which weighs nothing."""
    return row * width if row >= 0 else len(emissions) - width
