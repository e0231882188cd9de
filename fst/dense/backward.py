"""The backward algorithm on dense rows, which collects posteriors as it goes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fst.core.constraint import DEAD
from fst.dense.arithmetic import add_multiple, add_product, dot, fill, peak_of, times_list, times_matrix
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
from fst.dense.posteriors import (
    AMOUNT,
    ARC_STATES,
    INPUT_ARCS,
    MODEL_ARCS,
    STATES,
    STOPS,
    TRANSITIONS,
    Posteriors,
    collect,
    collect_amount,
    collect_products,
)
from fst.dense.rows import (
    CEILING,
    InputStep,
    Rows,
    arc_factor,
    constraint_state_after,
    floor_of,
    stop_factor,
    take_transitions,
)
from fst.dense.tables import AUTOMATON, LISTED, Tables
from grammars.algebra.semiring import LOG, MAX, REAL, from_log, plus, times, zero
from grammars.support.compiled import inline, kernel, signed, unsigned
from grammars.vocabulary import EPSILON
from grammars.weights import Array


class Scratch(NamedTuple):
    """Room for the rows from which one backward row is made."""

    backward: Array  # that row itself
    ahead: Array  # the weight of all that follows a transition into each state
    term: Array  # what is about to be added to one of those two
    predicted: Array  # the forward row times the transitions
    live: Array  # the states that a product reads

    @classmethod
    def of(cls, width: int) -> Scratch:
        return cls(np.empty(width), np.empty(width), np.empty(width), np.empty(width), np.empty(width, np.uint64))


@inline
def _backward(
    semiring: int,
    tables: Tables,
    acceptor: Acceptor,
    constraint: DenseConstraint,
    rows: Rows,
    scratch: Scratch,
    found: Posteriors,
    low: int,
    high: int,
) -> bool:
    """The backward algorithm, over the nodes of ranks `high` down to `low`.

    Result: their backward rows replace the forward ones, and `found` has their posteriors. Returns False if scaled
    sums may have lost mass.
    Precondition: later ranks are done, and so is the forward pass if anything is wanted.
    Cost: that of the forward algorithm.
    """
    values, scale, total = rows
    backward, ahead, term, predicted, live = scratch
    width = len(backward)
    one = from_log(semiring, 0.0)
    emits = tables.form != AUTOMATON
    is_by_arc = found.wanted & INPUT_ARCS != 0
    for rank in range(high - 1, low - 1, -1):
        node = node_at(acceptor, rank)
        if scale[node] == -np.inf:
            continue
        first_row, row_count = rows_at(constraint, node)
        begin, end = arcs_from(acceptor, node)
        has_transitions = emits and begin < end
        for constraint_state in range(row_count):
            here = (first_row + constraint_state) * width
            fill(backward, 0, width, zero(semiring))
            fill(ahead, 0, width, zero(semiring))
            log_stop = log_stop_at(acceptor, constraint, node, constraint_state)
            if log_stop > -np.inf:
                factor = stop_factor(semiring, log_stop, scale[node], total)
                add_multiple(semiring, backward, 0, tables.stop, 0, width, factor)
                if found.wanted & STOPS:
                    _collect_stop(semiring, constraint, found, values, here, backward, node, constraint_state)
            if has_transitions and is_by_arc:
                take_transitions(semiring, tables, values, here, node, predicted, live)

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
                    after = there + next_state * width
                    add_multiple(semiring, backward, 0, values, after, width, factor)
                    if is_by_arc:
                        through = dot(semiring, values, here, values, after, width)
                        collect(semiring, found.input_arcs, arc, times(semiring, factor, through))
                elif not emits:
                    _back_over_arcs(semiring, tables, constraint, found, values, here, backward, node, step)
                elif not is_by_arc:
                    _back_over_emission(semiring, tables.emissions, constraint, values, ahead, step)
                else:
                    fill(term, 0, width, zero(semiring))
                    _back_over_emission(semiring, tables.emissions, constraint, values, term, step)
                    add_multiple(semiring, ahead, 0, term, 0, width, one)
                    _collect_emission(semiring, constraint, found, predicted, term, step)

            if has_transitions:
                _back_over_transitions(semiring, tables, ahead, node, term, live)
                add_multiple(semiring, backward, 0, term, 0, width, one)
                if found.wanted & TRANSITIONS:
                    _collect_transitions(semiring, tables, found, values, here, ahead, node)
            if found.wanted & STATES:
                is_first = constraint_state == 0
                if not (emits and is_by_arc):
                    collect_products(semiring, found.states, node * width, values, here, backward, one, is_first)
                elif has_transitions:
                    collect_products(semiring, found.states, node * width, predicted, 0, ahead, one, is_first)
            if semiring == REAL and not peak_of(backward, 0, width) < CEILING:
                return False
            fill(values, here, width, floor_of(semiring))
            add_multiple(semiring, values, here, backward, 0, width, one)
    return True


@inline
def _back_over_emission(
    semiring: int, emissions: Array, constraint: DenseConstraint, values: Array, into: Array, step: InputStep
) -> None:
    """Adds, for each state, the weight of emitting the step's word there and of all that follows."""
    width = len(into)
    emission = step.label * width
    if step.next_constraint_state != MIXED:
        after = step.there + step.next_constraint_state * width
        add_product(semiring, into, 0, values, after, emissions, emission, width, step.factor)
        return
    for state in range(len(constraint.model_kind)):
        next_state = constraint_state_after(constraint, step, state)
        if next_state != DEAD:
            weight = times(semiring, step.factor, emissions[unsigned(emission + state)])
            value = times(semiring, weight, values[unsigned(step.there + next_state * width + state)])
            into[state] = plus(semiring, into[state], value)


@inline
def _back_over_transitions(semiring: int, tables: Tables, ahead: Array, node: int, result: Array, live: Array) -> None:
    """`result` becomes the transitions times `ahead`."""
    floor = zero(semiring)
    if tables.form == LISTED:
        times_list(semiring, ahead, 0, tables.first_incoming, tables.source, tables.transposed, result, floor)
    else:
        times_matrix(semiring, ahead, 0, tables.transposed, node * tables.matrix_stride, result, live, floor)


@inline
def _back_over_arcs(
    semiring: int,
    tables: Tables,
    constraint: DenseConstraint,
    found: Posteriors,
    values: Array,
    here: int,
    backward: Array,
    node: int,
    step: InputStep,
) -> None:
    """Adds what follows the automaton's arcs that read the step's word to `backward`, and collects their posteriors."""
    width = len(backward)
    # A state's arcs are adjacent, so its sum is kept in a register, and does not wait for memory.
    source = -1
    total = 0.0
    for arc in range(unsigned(tables.first[step.label]), unsigned(tables.first[step.label + 1])):
        next_state = constraint_state_after(constraint, step, signed(arc))
        if next_state == DEAD:
            continue
        if tables.source[arc] != source:
            source = tables.source[arc]
            total = backward[unsigned(source)]
        target = tables.target[arc]
        weight = times(semiring, step.factor, tables.transitions[arc])
        following = times(semiring, weight, values[unsigned(step.there + next_state * width + target)])
        total = plus(semiring, total, following)
        backward[unsigned(source)] = total
        if not found.wanted & INPUT_ARCS:
            continue

        posterior = times(semiring, following, values[unsigned(here + source)])
        collect(semiring, found.input_arcs, step.arc, posterior)
        if found.wanted & ARC_STATES:
            collect(semiring, found.arc_states, step.arc * width + target, posterior)
        if found.wanted & TRANSITIONS:
            collect(semiring, found.transitions, node * found.transition_stride + source * width + target, posterior)
        if found.wanted & MODEL_ARCS:
            collect(semiring, found.model_arcs, signed(arc), posterior)
        if found.wanted & AMOUNT:
            amount = constraint.amount[step.following_row, constraint.model_kind[arc]]
            collect_amount(semiring, found.amount, amount, posterior)


@inline
def _collect_stop(
    semiring: int,
    constraint: DenseConstraint,
    found: Posteriors,
    values: Array,
    here: int,
    stopping: Array,
    node: int,
    constraint_state: int,
) -> None:
    posterior = dot(semiring, values, here, stopping, 0, len(stopping))
    collect(semiring, found.input_stops, node, posterior)
    collect_products(semiring, found.model_stops, 0, values, here, stopping, from_log(semiring, 0.0), False)
    if found.wanted & AMOUNT:
        amount = constraint.final_amount[constraint.first_state[node] + constraint_state]
        collect_amount(semiring, found.amount, amount, posterior)


@inline
def _collect_emission(
    semiring: int, constraint: DenseConstraint, found: Posteriors, predicted: Array, following: Array, step: InputStep
) -> None:
    """`predicted` times `following` is the posterior of emitting the step's word in each state."""
    width = len(predicted)
    collect(semiring, found.input_arcs, step.arc, dot(semiring, predicted, 0, following, 0, width))
    if found.wanted & ARC_STATES:
        one = from_log(semiring, 0.0)
        collect_products(semiring, found.arc_states, step.arc * width, predicted, 0, following, one, False)
    if found.wanted & AMOUNT:
        for state in range(len(constraint.model_kind)):
            amount = constraint.amount[step.following_row, constraint.model_kind[state]]
            collect_amount(semiring, found.amount, amount, times(semiring, predicted[state], following[state]))


@inline
def _collect_transitions(
    semiring: int, tables: Tables, found: Posteriors, values: Array, here: int, ahead: Array, node: int
) -> None:
    width = len(ahead)
    for state in range(width):
        forward = values[unsigned(here + state)]
        if forward == zero(semiring):
            continue
        if tables.form == LISTED:
            for entry in range(unsigned(tables.first[state]), unsigned(tables.first[state + 1])):
                following = times(semiring, tables.transitions[entry], ahead[unsigned(tables.target[entry])])
                collect(semiring, found.transitions, signed(entry), times(semiring, forward, following))
        else:
            to = node * found.transition_stride + state * width
            at = node * tables.matrix_stride + state * width
            collect_products(semiring, found.transitions, to, tables.transitions, at, ahead, forward, False)


def _specialized(semiring: int) -> Any:
    """With the semiring a constant, each inner loop compiles to its own few instructions."""

    @kernel
    def backward(
        tables: Tables,
        acceptor: Acceptor,
        constraint: DenseConstraint,
        rows: Rows,
        scratch: Scratch,
        found: Posteriors,
        low: int,
        high: int,
    ) -> bool:
        return _backward(signed(semiring), tables, acceptor, constraint, rows, scratch, found, low, high)

    return backward


BACKWARD = {semiring: _specialized(semiring) for semiring in (REAL, LOG, MAX)}
