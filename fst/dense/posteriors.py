"""The posteriors that a backward pass can collect."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.dense.tables import NO_FLOATS
from grammars.algebra.semiring import REAL, from_log, plus, plus_each, splat, times, times_each
from grammars.support.compiled import inline, unsigned
from grammars.support.vectors import LANES, load, store, zero_under
from grammars.weights import Array

NEGLIGIBLE = 1e-200  # a scaled posterior under this may come from the floor of the rows, and is taken as 0

# The bits of `Posteriors.wanted`, which say which of its tables to fill.
NOTHING = 0
STATES = 1
INPUT_ARCS = 2
STOPS = 4  # both `input_stops` and `model_stops`
TRANSITIONS = 8  # of an automaton, only with INPUT_ARCS
ARC_STATES = 16  # this and the next two only with INPUT_ARCS
MODEL_ARCS = 32
AMOUNT = 64  # and with STOPS


class Posteriors(NamedTuple):
    """Flat tables in the pass's semiring, with rows of the full width.

    With INPUT_ARCS, an emitting state is counted at the node that its word leaves. Without, at the node it arrives at.
    """

    wanted: int
    states: Array = NO_FLOATS  # [node, state]
    input_arcs: Array = NO_FLOATS
    input_stops: Array = NO_FLOATS  # [node]
    model_stops: Array = NO_FLOATS  # [state]
    transitions: Array = NO_FLOATS  # [state, next state], or as the tables list them
    arc_states: Array = NO_FLOATS  # [input arc, state]
    model_arcs: Array = NO_FLOATS  # an automaton's, in the order of the tables
    amount: Array = NO_FLOATS  # one number: the mean of what the constraint counts
    transition_stride: int = 0  # node n's transitions are counted at n times this, so with 0 they are added up


NO_POSTERIORS = Posteriors(NOTHING)


@inline
def collect(semiring: int, table: Array, place: int, value: float) -> None:
    if semiring != REAL or value > NEGLIGIBLE:
        table[unsigned(place)] = plus(semiring, table[unsigned(place)], value)


@inline
def collect_amount(semiring: int, table: Array, amount: int, value: float) -> None:
    """`value` is the posterior of a step on which the constraint counts this amount."""
    if amount > 0:
        collect(semiring, table, 0, times(semiring, value, from_log(semiring, np.log(amount))))


@inline
def collect_products(
    semiring: int, table: Array, to: int, left: Array, at: int, right: Array, factor: float, replaces: bool
) -> None:
    """Adds the product of two rows and a factor to a row of the table, or else `replaces` that row with it."""
    for state in range(0, len(right), LANES):
        weighted = times_each(semiring, load(left, at + state), splat(factor))
        term = times_each(semiring, weighted, load(right, state))
        if semiring == REAL:
            term = zero_under(term, splat(NEGLIGIBLE))
        if not replaces:
            term = plus_each(semiring, load(table, to + state), term)
        store(table, to + state, term)
