"""Dense backward rows, as the options from which `fst.traversal` draws and ranks paths."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.core.constraint import DEAD
from fst.dense.layout import (
    MIXED,
    Acceptor,
    DenseConstraint,
    arc_at,
    arcs_from,
    follow_constraint,
    log_stop_at,
    rows_at,
)
from fst.dense.rows import InputStep, Rows, arc_factor, constraint_state_after, stop_factor
from fst.dense.tables import AUTOMATON, LISTED, Tables
from fst.traversal.options import END, Options, list_options
from grammars.algebra.searching import first_from
from grammars.algebra.semiring import LOG, times, zero
from grammars.support.compiled import implements, inline, unsigned
from grammars.vocabulary import EPSILON
from grammars.weights import Array

START = -2  # the place at which the first state is chosen

# A place is a node and a cell of its rows, in the two halves of a number. A mark is an input arc and the model's step,
# which is a state or an automaton's arc. Both halves of a mark count from 1, with 0 for none.
HALF = 32
LOW_HALF = 2**HALF - 1


class DenseView(NamedTuple):
    semiring: int
    tables: Tables
    acceptor: Acceptor
    constraint: DenseConstraint
    rows: Rows
    start_node: int
    start_rows: Array


@implements(list_options, DenseView)
def _list_options(view: DenseView, place: int, options: Options) -> int:
    semiring, tables, acceptor, constraint, rows, start_node, start_rows = view
    if place == START:
        width = len(tables.stop)
        here = rows_at(constraint, start_node)[0] * width
        count = 0
        for cell in range(len(start_rows)):
            score = times(semiring, start_rows[cell], rows.values[here + cell])
            count = _offer(options, count, score, (start_node << HALF) + cell, cell % width + 1)
    else:
        count = _offer_ways_on(semiring, tables, acceptor, constraint, rows, place >> HALF, place & LOW_HALF, options)
    if semiring == LOG:
        _exponentiate(options.score, count)
    return count


@inline
def _offer(options: Options, count: int, score: float, target: int, mark: int) -> int:
    """Adds an option after the first `count`, and returns their new number."""
    at = unsigned(count)
    options.score[at] = score
    options.target[at] = target
    options.mark[at] = mark
    return count + 1


@inline
def _exponentiate(scores: Array, count: int) -> None:
    peak = -np.inf
    for option in range(count):
        peak = max(peak, scores[option])
    for option in range(count):
        scores[option] = np.exp(scores[option] - peak)


@inline
def _offer_ways_on(
    semiring: int,
    tables: Tables,
    acceptor: Acceptor,
    constraint: DenseConstraint,
    rows: Rows,
    node: int,
    cell: int,
    options: Options,
) -> int:
    """Offers stopping, and then each way to take each of the node's arcs."""
    values, scale, total = rows
    width = len(tables.stop)
    constraint_state = 0
    if cell >= width:  # which spares a slow division where there is no event
        constraint_state = cell // width
    state = cell - constraint_state * width

    count = 0
    log_stop = log_stop_at(acceptor, constraint, node, constraint_state)
    if log_stop > -np.inf and tables.stop[state] != zero(semiring):
        factor = stop_factor(semiring, log_stop, scale[node], total)
        count = _offer(options, count, times(semiring, factor, tables.stop[state]), END, 0)

    begin, end = arcs_from(acceptor, node)
    for place in range(begin, end):
        arc, target, log_weight = arc_at(acceptor, place)
        label = acceptor.label[arc]
        next_state, following_row = follow_constraint(constraint, node, constraint_state, arc, label)
        if log_weight == -np.inf or next_state == DEAD:
            continue
        there = rows_at(constraint, target)[0] * width
        factor = arc_factor(semiring, log_weight, scale[node], scale[target])
        step = InputStep(arc, label, there, next_state, following_row, factor)
        if label == EPSILON:
            next_cell = next_state * width + state
            score = times(semiring, factor, values[there + next_cell])
            count = _offer(options, count, score, (target << HALF) + next_cell, (arc + 1) << HALF)
        elif tables.form == AUTOMATON:
            count = _offer_arcs(semiring, tables, constraint, values, state, step, target, options, count)
        else:
            count = _offer_transitions(semiring, tables, constraint, values, node, state, step, target, options, count)
    return count


@inline
def _offer_transitions(
    semiring: int,
    tables: Tables,
    constraint: DenseConstraint,
    values: Array,
    node: int,
    state: int,
    step: InputStep,
    target: int,
    options: Options,
    count: int,
) -> int:
    """Offers each transition from the state, with the step's word emitted where it leads."""
    width = len(tables.stop)
    is_listed = tables.form == LISTED
    if is_listed:
        begin = tables.first[state]
        end = tables.first[state + 1]
    else:
        begin = node * tables.matrix_stride + state * width
        end = begin + width
        if step.next_constraint_state == MIXED:  # the padding has no kinds
            end = begin + len(constraint.model_kind)

    for entry in range(begin, end):
        entered = tables.target[entry] if is_listed else entry - begin
        next_state = constraint_state_after(constraint, step, entered)
        if next_state != DEAD:
            emission = tables.emissions[unsigned(step.label * width + entered)]
            weight = times(semiring, step.factor, times(semiring, tables.transitions[unsigned(entry)], emission))
            next_cell = next_state * width + entered
            score = times(semiring, weight, values[unsigned(step.there + next_cell)])
            count = _offer(options, count, score, (target << HALF) + next_cell, ((step.arc + 1) << HALF) + entered + 1)
    return count


@inline
def _offer_arcs(
    semiring: int,
    tables: Tables,
    constraint: DenseConstraint,
    values: Array,
    state: int,
    step: InputStep,
    target: int,
    options: Options,
    count: int,
) -> int:
    """Offers each of the automaton's arcs that leaves the state and reads the step's word."""
    width = len(tables.stop)
    end = tables.first[step.label + 1]
    arc = first_from(tables.source, tables.first[step.label], end, state)
    while arc < end and tables.source[arc] == state:
        next_state = constraint_state_after(constraint, step, arc)
        if next_state != DEAD:
            weight = times(semiring, step.factor, tables.transitions[arc])
            next_cell = next_state * width + tables.target[arc]
            score = times(semiring, weight, values[step.there + next_cell])
            count = _offer(options, count, score, (target << HALF) + next_cell, ((step.arc + 1) << HALF) + arc + 1)
        arc += 1
    return count
