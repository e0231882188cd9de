"""The forward algorithm on dense rows, over any acyclic input, in each semiring."""

from __future__ import annotations

from typing import Any

import numpy as np

from fst.core.constraint import DEAD
from fst.dense.arithmetic import add_multiple, add_product, dot, fill, multiply
from fst.dense.layout import (
    MIXED,
    Acceptor,
    DenseConstraint,
    arc_at,
    arcs_from,
    follow_constraint,
    log_stop_at,
    node_at,
    rows_at,
)
from fst.dense.rows import (
    DRIFT,
    InputStep,
    Rows,
    add_to_total,
    arc_factor,
    constraint_state_after,
    rescale,
    take_transitions,
)
from fst.dense.tables import AUTOMATON, Tables
from grammars.algebra.semiring import LOG, MAX, REAL, from_log, plus, rescaled, times, to_log, zero
from grammars.support.compiled import inline, kernel, signed, unsigned
from grammars.vocabulary import EPSILON
from grammars.weights import Array


@inline
def _forward(
    semiring: int,
    tables: Tables,
    acceptor: Acceptor,
    constraint: DenseConstraint,
    rows: Rows,
    predicted: Array,
    live: Array,
    low: int,
    high: int,
) -> None:
    """The forward algorithm (Viterbi's in the MAX semiring), over the nodes of ranks `low` to `high`.

    `predicted` is room for a row times the transitions, and `live` for a row's states.
    Result: their rows are complete and pushed along their arcs, and their stops are added to `rows.total`.
    Precondition: the start's rows are set, and earlier ranks are done.
    Cost: O(constraint states × (nodes × transitions + arcs × states)).
    """
    values, scale, total = rows
    width = len(tables.stop)
    for rank in range(low, high):
        node = node_at(acceptor, rank)
        if scale[node] == -np.inf:
            continue
        first_row, row_count = rows_at(constraint, node)
        begin, end = arcs_from(acceptor, node)
        scale[node] += rescale(semiring, values, first_row * width, row_count * width)
        for constraint_state in range(row_count):
            here = (first_row + constraint_state) * width
            log_stop = log_stop_at(acceptor, constraint, node, constraint_state)
            if log_stop > -np.inf:
                stopping = dot(semiring, values, here, tables.stop, 0, width)
                add_to_total(semiring, total, scale[node], log_stop + to_log(semiring, stopping))
            if tables.form != AUTOMATON and begin < end:
                take_transitions(semiring, tables, values, here, node, predicted, live)

            for place in range(begin, end):
                arc, target, log_weight = arc_at(acceptor, place)
                if log_weight == -np.inf:
                    continue
                target_row, target_row_count = rows_at(constraint, target)
                there = target_row * width
                _fit_scale(semiring, values, there, target_row_count * width, scale, node, target, log_weight)
                label = acceptor.label[arc]
                next_state, following_row = follow_constraint(constraint, node, constraint_state, arc, label)
                if next_state == DEAD:
                    continue
                factor = arc_factor(semiring, log_weight, scale[node], scale[target])
                step = InputStep(arc, label, there, next_state, following_row, factor)
                if label == EPSILON:
                    add_multiple(semiring, values, there + next_state * width, values, here, width, factor)
                elif tables.form == AUTOMATON:
                    _follow_arcs(semiring, tables, constraint, values, here, step)
                else:
                    _emit(semiring, tables.emissions, constraint, values, predicted, step)


@inline
def _fit_scale(
    semiring: int, values: Array, there: int, size: int, scale: Array, node: int, target: int, log_weight: float
) -> None:
    """Raises the scale of the target's rows if an arc of this weight needs it. A first arrival clears the rows."""
    if rescaled(log_weight, scale[node], scale[target]) > DRIFT:
        level = scale[node] + np.rint(log_weight)
        if scale[target] == -np.inf:
            fill(values, there, size, zero(semiring))
        else:
            multiply(semiring, values, there, size, from_log(semiring, scale[target] - level))
        scale[target] = level


@inline
def _emit(
    semiring: int, emissions: Array, constraint: DenseConstraint, values: Array, predicted: Array, step: InputStep
) -> None:
    """Adds the predicted row, times the emissions of the step's word, to the rows that the step leads to."""
    width = len(predicted)
    emission = step.label * width
    if step.next_constraint_state != MIXED:
        to = step.there + step.next_constraint_state * width
        add_product(semiring, values, to, predicted, 0, emissions, emission, width, step.factor)
        return
    for state in range(len(constraint.model_kind)):
        next_state = constraint_state_after(constraint, step, state)
        if next_state != DEAD:
            weight = times(semiring, step.factor, emissions[unsigned(emission + state)])
            cell = unsigned(step.there + next_state * width + state)
            values[cell] = plus(semiring, values[cell], times(semiring, predicted[state], weight))


@inline
def _follow_arcs(
    semiring: int, tables: Tables, constraint: DenseConstraint, values: Array, here: int, step: InputStep
) -> None:
    """Pushes the row at `here` along the automaton's arcs that read the step's word."""
    width = len(tables.stop)
    begin = unsigned(tables.first[step.label])
    end = unsigned(tables.first[step.label + 1])
    if step.next_constraint_state != MIXED:
        to = step.there + step.next_constraint_state * width
        for arc in range(begin, end):
            _follow_arc(semiring, tables, arc, values, here, to, step.factor)
        return
    for arc in range(begin, end):
        next_state = constraint_state_after(constraint, step, signed(arc))
        if next_state != DEAD:
            to = step.there + next_state * width
            _follow_arc(semiring, tables, arc, values, here, to, step.factor)


@inline
def _follow_arc(semiring: int, tables: Tables, arc: int, values: Array, here: int, to: int, factor: float) -> None:
    weight = times(semiring, factor, tables.transitions[arc])
    value = times(semiring, values[unsigned(here + tables.source[arc])], weight)
    cell = unsigned(to + tables.target[arc])
    values[cell] = plus(semiring, values[cell], value)


def _specialized(semiring: int) -> Any:
    """With the semiring a constant, each inner loop compiles to its own few instructions."""

    @kernel
    def forward(
        tables: Tables,
        acceptor: Acceptor,
        constraint: DenseConstraint,
        rows: Rows,
        predicted: Array,
        live: Array,
        low: int,
        high: int,
    ) -> None:
        _forward(signed(semiring), tables, acceptor, constraint, rows, predicted, live, low, high)

    return forward


FORWARD = {semiring: _specialized(semiring) for semiring in (REAL, LOG, MAX)}
