"""The forward and backward algorithms on dense rows, over any acyclic input, in each semiring.

A node's rows share a scale, a whole power of e, so a million symbols cost no digits. Backward rows are scaled so that
forward times backward is the posterior.

Scaled sums lose up to FLOOR of a row to underflow. What that mass could have grown to is bounded by the backward
values, which the same floor keeps from underflowing themselves. If they all stay under CEILING, under 1e-150 of the
total was lost. Otherwise the backward pass says so, and the sum is redone in logs.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fst.core.constraint import DEAD
from fst.dense.arithmetic import (
    Scratch,
    add_multiple,
    add_product,
    dot,
    fill,
    multiply,
    peak_of,
    times_matrix,
)
from fst.dense.layout import MIXED, Lanes, Route, arc_at, arcs_from, lanes_at, log_stop_at, next_lane, node_at
from fst.dense.tables import Tables
from grammars.algebra.semiring import (
    LOG,
    MAX,
    REAL,
    from_log,
    plus,
    plus_each,
    rescaled,
    splat,
    times,
    times_each,
    to_log,
    zero,
)
from grammars.support.compiled import inline, kernel, signed, unsigned
from grammars.support.vectors import LANES, load, store, zero_under
from grammars.vocabulary import EPSILON
from grammars.weights import Array

FLOOR, CEILING = 1e-250, 1e60
NEGLIGIBLE = 1e-200  # a posterior under this may be the floor's doing, and is taken as 0
DRIFT = 30.0  # how many nats a row may stray from its scale
MOST_RAISE = 90.0  # of a scaled row at once, since that raises what it has lost too
LEVEL, REST = range(2)  # the log total is a whole number and the rest

_NONE = np.empty(0)


class Rows(NamedTuple):
    """`values` holds the forward rows, until the backward pass replaces them. An unreached node's scale is -inf."""

    values: Array
    scale: Array
    total: Array


class Tallies(NamedTuple):
    """Posteriors in the pass's semiring, each flat and only if it has room.

    With `input_arcs`, an emitting model's visit stands at the node that its word leaves; without, where it arrives.
    """

    visits: Array = _NONE  # [node, state]
    input_arcs: Array = _NONE
    input_stops: Array = _NONE
    arc_visits: Array = _NONE  # [input arc, state]
    pairs: Array = _NONE  # laid out like the moves, or [node, state, next state]
    model_arcs: Array = _NONE
    model_stops: Array = _NONE
    amount: Array = _NONE


@inline
def arc_factor(semiring: int, log_factor: float) -> float:
    return 1.0 if semiring == REAL and log_factor == 0 else from_log(semiring, log_factor)


@inline
def _floor(semiring: int) -> float:
    return FLOOR if semiring == REAL else -np.inf


@inline
def corner_at(matrices: Array, node: int, width: int) -> int:
    return node * width * width if len(matrices) > width * width else 0


@inline
def rescale(semiring: int, rows: Rows, node: int, at: int, size: int) -> None:
    peak = peak_of(rows.values, at, size)
    has_strayed = not 1e-13 < peak < 1e13 if semiring == REAL else abs(peak) > DRIFT
    if has_strayed and peak != zero(semiring):
        shift = np.rint(max(np.log(peak), -MOST_RAISE) if semiring == REAL else peak)
        multiply(semiring, rows.values, at, size, from_log(semiring, -shift))
        rows.scale[node] += shift


@inline
def _arrive(semiring: int, rows: Rows, node: int, target: int, at: int, size: int, log_weight: float) -> float:
    """Give the target's rows a scale that suits this arc, and return the arc's factor between the two scales."""
    scale = rows.scale
    if rescaled(log_weight, scale[node], scale[target]) > DRIFT:
        level = scale[node] + np.rint(log_weight)
        if scale[target] == -np.inf:
            fill(rows.values, at, size, zero(semiring))
        else:
            multiply(semiring, rows.values, at, size, from_log(semiring, scale[target] - level))
        scale[target] = level
    return arc_factor(semiring, rescaled(log_weight, scale[node], scale[target]))


@inline
def _move(semiring: int, tables: Tables, values: Array, here: int, node: int, scratch: Scratch) -> None:
    """`scratch.moved` becomes the row at `here` times the moves."""
    width, moved = len(tables.stop), scratch.moved
    if not len(tables.first):
        times_matrix(
            semiring,
            values,
            here,
            tables.moves,
            corner_at(tables.moves, node, width),
            moved,
            scratch.live,
            _floor(semiring),
        )
        return
    fill(moved, 0, width, zero(semiring))
    for state in range(unsigned(width)):
        value = values[unsigned(here) + state]
        if value > _floor(semiring):
            for move in range(unsigned(tables.first[state]), unsigned(tables.first[state + unsigned(1)])):
                to = unsigned(tables.target[move])
                moved[to] = plus(semiring, moved[to], times(semiring, value, tables.moves[move]))


@inline
def _read(
    semiring: int,
    tables: Tables,
    lanes: Lanes,
    values: Array,
    moved: Array,
    here: int,
    there: int,
    symbol: int,
    lane: int,
    row: int,
    factor: float,
) -> None:
    """Add the row at `here`, after the symbol, to the lanes from `there` on."""
    width = len(tables.stop)
    if not len(tables.moves):
        for arc in range(unsigned(tables.first[symbol]), unsigned(tables.first[symbol + 1])):
            to = lanes.following[row, lanes.kind[arc]] if lane == MIXED else lane
            if to != DEAD:
                value = times(
                    semiring, values[unsigned(here + tables.source[arc])], times(semiring, factor, tables.weight[arc])
                )
                place = unsigned(there + to * width + tables.target[arc])
                values[place] = plus(semiring, values[place], value)
    elif lane != MIXED:
        add_product(semiring, values, there + lane * width, moved, 0, tables.emissions, symbol * width, width, factor)
    else:
        for state in range(len(lanes.kind)):
            to = lanes.following[row, unsigned(lanes.kind[state])]
            if to != DEAD:
                value = times(
                    semiring, moved[state], times(semiring, factor, tables.emissions[unsigned(symbol * width + state)])
                )
                place = unsigned(there + to * width + state)
                values[place] = plus(semiring, values[place], value)


@inline
def _add_to_total(semiring: int, total: Array, scale: float, log_value: float) -> None:
    if log_value > -np.inf:
        level = max(total[LEVEL], scale + np.rint(log_value))
        total[REST] = plus(
            max(semiring, LOG), rescaled(total[REST], total[LEVEL], level), rescaled(log_value, scale, level)
        )
        total[LEVEL] = level


@inline
def _forward(
    semiring: int, tables: Tables, route: Route, lanes: Lanes, rows: Rows, scratch: Scratch, low: int, high: int
) -> None:
    """The forward algorithm (Viterbi's in the MAX semiring), over the nodes of ranks `low` to `high`.

    Result: their rows are complete and pushed along their arcs, and their stops are added to `rows.total`.
    Precondition: the start's rows are set, and earlier ranks are done. Cost: O(lanes × (nodes × moves + arcs × reads)).
    """
    values, width = rows.values, len(tables.stop)
    for rank in range(low, high):
        node = node_at(route, rank)
        if rows.scale[node] == -np.inf:
            continue
        (first, count), (begin, end) = lanes_at(lanes, node), arcs_from(route, node)
        rescale(semiring, rows, node, first * width, count * width)
        for lane in range(count):
            here, log_stop = (first + lane) * width, log_stop_at(route, lanes, node, lane)
            if log_stop > -np.inf:
                _add_to_total(
                    semiring,
                    rows.total,
                    rows.scale[node],
                    log_stop + to_log(semiring, dot(semiring, values, here, tables.stop, 0, width)),
                )
            if len(tables.moves) and begin < end:
                _move(semiring, tables, values, here, node, scratch)
            for place in range(begin, end):
                arc, target, log_weight = arc_at(route, place)
                if log_weight == -np.inf:
                    continue
                (there, size), symbol = lanes_at(lanes, target), route.label[arc]
                factor = _arrive(semiring, rows, node, target, there * width, size * width, log_weight)
                to, row = next_lane(lanes, node, lane, arc, symbol == EPSILON)
                if to != DEAD and symbol == EPSILON:
                    add_multiple(semiring, values, (there + to) * width, values, here, width, factor)
                elif to != DEAD:
                    _read(semiring, tables, lanes, values, scratch.moved, here, there * width, symbol, to, row, factor)


@inline
def _tally(semiring: int, tally: Array, place: int, value: float) -> None:
    if len(tally) and (semiring != REAL or value > NEGLIGIBLE):
        tally[place] = plus(semiring, tally[place], value)


@inline
def tally_products(
    semiring: int, tally: Array, to: int, left: Array, at: int, right: Array, factor: float, is_first: bool
) -> None:
    for state in range(0, len(right) if len(tally) else 0, LANES):
        term = times_each(semiring, times_each(semiring, load(left, at + state), splat(factor)), load(right, state))
        term = zero_under(term, splat(NEGLIGIBLE)) if semiring == REAL else term
        store(tally, to + state, term if is_first else plus_each(semiring, load(tally, to + state), term))


@inline
def _tally_amount(semiring: int, tallies: Tallies, amount: int, value: float) -> None:
    if amount:
        _tally(semiring, tallies.amount, 0, times(semiring, value, from_log(semiring, np.log(amount))))


@inline
def _back_over_emission(
    semiring: int,
    tables: Tables,
    lanes: Lanes,
    values: Array,
    scratch: Scratch,
    tallies: Tallies,
    arc: int,
    there: int,
    symbol: int,
    lane: int,
    row: int,
    factor: float,
) -> None:
    """Add what follows this arc's word to `scratch.ahead`."""
    width, onward, one = len(tables.stop), scratch.onward, from_log(semiring, 0.0)
    if lane != MIXED and not len(tallies.input_arcs):
        add_product(
            semiring, scratch.ahead, 0, values, there + lane * width, tables.emissions, symbol * width, width, factor
        )
        return
    fill(onward, 0, width, zero(semiring))
    if lane != MIXED:
        add_product(semiring, onward, 0, values, there + lane * width, tables.emissions, symbol * width, width, factor)
    for state in range(len(lanes.kind) if lane == MIXED else 0):
        to = lanes.following[row, unsigned(lanes.kind[state])]
        if to != DEAD:
            emission = times(semiring, factor, tables.emissions[unsigned(symbol * width + state)])
            onward[state] = times(semiring, emission, values[unsigned(there + to * width + state)])
    add_multiple(semiring, scratch.ahead, 0, onward, 0, width, one)
    if len(tallies.input_arcs):
        _tally(semiring, tallies.input_arcs, arc, dot(semiring, scratch.moved, 0, onward, 0, width))
        tally_products(semiring, tallies.arc_visits, arc * width, scratch.moved, 0, onward, one, False)
        for state in range(len(lanes.kind) if len(tallies.amount) else 0):
            _tally_amount(
                semiring,
                tallies,
                lanes.amount[row, lanes.kind[state]],
                times(semiring, scratch.moved[state], onward[state]),
            )


@inline
def _back_over_arcs(
    semiring: int,
    tables: Tables,
    lanes: Lanes,
    values: Array,
    scratch: Scratch,
    tallies: Tallies,
    node: int,
    arc: int,
    here: int,
    there: int,
    symbol: int,
    lane: int,
    row: int,
    factor: float,
) -> None:
    """Add what follows this arc's word to `scratch.after`, along an automaton's arcs."""
    width = len(tables.stop)
    for own in range(unsigned(tables.first[symbol]), unsigned(tables.first[symbol + 1])):
        to = lanes.following[row, lanes.kind[own]] if lane == MIXED else lane
        if to == DEAD:
            continue
        source, target = tables.source[own], tables.target[own]
        value = times(
            semiring, times(semiring, factor, tables.weight[own]), values[unsigned(there + to * width + target)]
        )
        scratch.after[unsigned(source)] = plus(semiring, scratch.after[unsigned(source)], value)
        if len(tallies.input_arcs):
            value = times(semiring, value, values[here + source])
            _tally(semiring, tallies.input_arcs, arc, value)
            _tally(semiring, tallies.arc_visits, arc * width + target, value)
            _tally(semiring, tallies.pairs, corner_at(tallies.pairs, node, width) + source * width + target, value)
            _tally(semiring, tallies.model_arcs, signed(own), value)
            if len(tallies.amount):
                _tally_amount(semiring, tallies, lanes.amount[row, lanes.kind[own]], value)


@inline
def _back_over_moves(
    semiring: int, tables: Tables, values: Array, scratch: Scratch, tallies: Tallies, node: int, here: int
) -> None:
    width = len(tables.stop)
    corner = corner_at(tables.moves, node, width)
    times_matrix(semiring, scratch.ahead, 0, tables.moves_back, corner, scratch.onward, scratch.live, zero(semiring))
    add_multiple(semiring, scratch.after, 0, scratch.onward, 0, width, from_log(semiring, 0.0))
    for state in range(width if len(tallies.pairs) else 0):
        if values[here + state] != zero(semiring):
            to = corner_at(tallies.pairs, node, width) + state * width
            tally_products(
                semiring,
                tallies.pairs,
                to,
                tables.moves,
                corner + state * width,
                scratch.ahead,
                values[here + state],
                False,
            )


@inline
def _back_over_listed_moves(
    semiring: int, tables: Tables, values: Array, scratch: Scratch, tallies: Tallies, here: int
) -> None:
    after, ahead = scratch.after, scratch.ahead
    for state in range(unsigned(len(tables.stop))):
        total = after[state]
        for move in range(unsigned(tables.first[state]), unsigned(tables.first[state + unsigned(1)])):
            value = times(semiring, tables.moves[move], ahead[unsigned(tables.target[move])])
            total = plus(semiring, total, value)
            if len(tallies.pairs):
                _tally(semiring, tallies.pairs, signed(move), times(semiring, values[unsigned(here) + state], value))
        after[state] = total


@inline
def _back_from_stop(
    semiring: int,
    tables: Tables,
    lanes: Lanes,
    rows: Rows,
    scratch: Scratch,
    tallies: Tallies,
    node: int,
    lane: int,
    here: int,
    log_stop: float,
) -> None:
    width, factor = (
        len(tables.stop),
        from_log(semiring, rescaled(log_stop - rows.total[REST], rows.scale[node], rows.total[LEVEL])),
    )
    add_multiple(semiring, scratch.after, 0, tables.stop, 0, width, min(factor, 1e290) if semiring == REAL else factor)
    if len(tallies.input_stops):
        value = dot(semiring, rows.values, here, scratch.after, 0, width)
        _tally(semiring, tallies.input_stops, node, value)
        tally_products(
            semiring, tallies.model_stops, 0, rows.values, here, scratch.after, from_log(semiring, 0.0), False
        )
        if len(tallies.amount):
            _tally_amount(semiring, tallies, lanes.final_amount[lanes.state[node] + lane], value)


@inline
def _backward(
    semiring: int,
    tables: Tables,
    route: Route,
    lanes: Lanes,
    rows: Rows,
    scratch: Scratch,
    tallies: Tallies,
    low: int,
    high: int,
) -> bool:
    """The backward algorithm, over the nodes of ranks `high` down to `low`.

    Result: their backward rows replace the forward ones, and `tallies` has their posteriors. False if scaled sums
    cannot vouch for themselves.
    Precondition: later ranks are done, and so is the forward pass if anything is tallied. Cost: as for `_forward`.
    """
    values, width, one = rows.values, len(tables.stop), from_log(semiring, 0.0)
    emits, by_arc = len(tables.moves) > 0, len(tallies.input_arcs) > 0
    for rank in range(high - 1, low - 1, -1):
        node = node_at(route, rank)
        if rows.scale[node] == -np.inf:
            continue
        (first, count), (begin, end) = lanes_at(lanes, node), arcs_from(route, node)
        for lane in range(count):
            here, log_stop = (first + lane) * width, log_stop_at(route, lanes, node, lane)
            fill(scratch.after, 0, width, zero(semiring))
            fill(scratch.ahead, 0, width, zero(semiring))
            if log_stop > -np.inf:
                _back_from_stop(semiring, tables, lanes, rows, scratch, tallies, node, lane, here, log_stop)
            if emits and by_arc and begin < end:
                _move(semiring, tables, values, here, node, scratch)
            for place in range(begin, end):
                arc, target, log_weight = arc_at(route, place)
                symbol = route.label[arc]
                to, row = next_lane(lanes, node, lane, arc, symbol == EPSILON)
                if log_weight == -np.inf or to == DEAD:
                    continue
                there = lanes_at(lanes, target)[0] * width
                factor = arc_factor(semiring, rescaled(log_weight, rows.scale[node], rows.scale[target]))
                if symbol == EPSILON:
                    add_multiple(semiring, scratch.after, 0, values, there + to * width, width, factor)
                    if by_arc:
                        _tally(
                            semiring,
                            tallies.input_arcs,
                            arc,
                            times(semiring, factor, dot(semiring, values, here, values, there + to * width, width)),
                        )
                elif emits:
                    _back_over_emission(
                        semiring, tables, lanes, values, scratch, tallies, arc, there, symbol, to, row, factor
                    )
                else:
                    _back_over_arcs(
                        semiring,
                        tables,
                        lanes,
                        values,
                        scratch,
                        tallies,
                        node,
                        arc,
                        here,
                        there,
                        symbol,
                        to,
                        row,
                        factor,
                    )
            if emits and begin < end and len(tables.first):
                _back_over_listed_moves(semiring, tables, values, scratch, tallies, here)
            elif emits and begin < end:
                _back_over_moves(semiring, tables, values, scratch, tallies, node, here)
            if not (emits and by_arc):
                tally_products(semiring, tallies.visits, node * width, values, here, scratch.after, one, lane == 0)
            elif begin < end:
                tally_products(semiring, tallies.visits, node * width, scratch.moved, 0, scratch.ahead, one, lane == 0)
            if semiring == REAL and not peak_of(scratch.after, 0, width) < CEILING:
                return False
            fill(values, here, width, _floor(semiring))
            add_multiple(semiring, values, here, scratch.after, 0, width, one)
    return True


def _specialized(semiring: int) -> tuple[Any, Any]:
    """With the semiring a constant, each inner loop compiles to its own few instructions."""

    @kernel
    def forward(tables: Tables, route: Route, lanes: Lanes, rows: Rows, scratch: Scratch, low: int, high: int) -> None:
        _forward(signed(semiring), tables, route, lanes, rows, scratch, low, high)

    @kernel
    def backward(
        tables: Tables, route: Route, lanes: Lanes, rows: Rows, scratch: Scratch, tallies: Tallies, low: int, high: int
    ) -> bool:
        return _backward(signed(semiring), tables, route, lanes, rows, scratch, tallies, low, high)

    return forward, backward


FORWARD, BACKWARD = zip(*map(_specialized, (REAL, LOG, MAX)))
