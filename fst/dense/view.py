"""Dense backward rows as `fst.walks` sees them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.core.constraint import DEAD
from fst.dense.layout import MIXED, Lanes, Route, arc_at, arcs_from, lanes_at, log_stop_at, next_lane
from fst.dense.passes import LEVEL, REST, Rows, arc_factor, corner_at
from fst.dense.tables import Tables
from fst.traversal.options import END, Options, list_options
from grammars.algebra.searching import first_from
from grammars.algebra.semiring import LOG, REAL, from_log, rescaled, times, zero
from grammars.support.compiled import implements, inline, unsigned
from grammars.vocabulary import EPSILON
from grammars.weights import Array

START = -2  # the place at which the first state is chosen
HALF = 32  # a place is a node and a cell of its rows, and a mark an input arc and the model's step, in two halves
LOW_HALF = 2**HALF - 1


class DenseView(NamedTuple):
    """The model's step in a mark is a state or an automaton's arc. Both halves count from 1, with 0 for none."""

    semiring: int
    tables: Tables
    route: Route
    lanes: Lanes
    rows: Rows
    start_node: int
    start_rows: Array


@inline
def _offer(options: Options, count: int, score: float, target: int, mark: int) -> int:
    at = unsigned(count)
    options.score[at], options.target[at], options.mark[at] = score, target, mark
    return count + 1


@inline
def _starts(view: DenseView, options: Options) -> int:
    width, count = len(view.tables.stop), 0
    here = lanes_at(view.lanes, view.start_node)[0] * width
    for cell in range(len(view.start_rows)):
        score = times(view.semiring, view.start_rows[cell], view.rows.values[here + cell])
        count = _offer(options, count, score, (view.start_node << HALF) + cell, cell % width + 1)
    return count


@inline
def _ways_on(view: DenseView, node: int, cell: int, options: Options) -> int:
    semiring, tables, route, lanes, rows = view.semiring, view.tables, view.route, view.lanes, view.rows
    values, width, count = rows.values, len(tables.stop), 0
    lane, state = divmod(cell, width) if cell >= width else (0, cell)
    log_stop = log_stop_at(route, lanes, node, lane)
    if log_stop > -np.inf and tables.stop[state] != zero(semiring):
        factor = from_log(semiring, rescaled(log_stop - rows.total[REST], rows.scale[node], rows.total[LEVEL]))
        count = _offer(options, count, times(semiring, factor, tables.stop[state]), END, 0)
    begin, end = arcs_from(route, node)
    for place in range(begin, end):
        arc, target, log_weight = arc_at(route, place)
        symbol = route.label[arc]
        to, row = next_lane(lanes, node, lane, arc, symbol == EPSILON)
        if log_weight == -np.inf or to == DEAD:
            continue
        factor = arc_factor(semiring, rescaled(log_weight, rows.scale[node], rows.scale[target]))
        there, base, mark = lanes_at(lanes, target)[0] * width, target << HALF, (arc + 1) << HALF
        if symbol == EPSILON:
            count = _offer(
                options,
                count,
                times(semiring, factor, values[there + to * width + state]),
                base + to * width + state,
                mark,
            )
        elif len(tables.moves):
            is_listed = len(tables.first) > 0
            low = tables.first[state] if is_listed else corner_at(tables.moves, node, width) + state * width
            high = tables.first[state + 1] if is_listed else low + (len(lanes.kind) if to == MIXED else width)
            for move in range(low, high):
                own = tables.target[move] if is_listed else move - low
                lane_after = lanes.following[row, lanes.kind[own]] if to == MIXED else to
                if lane_after != DEAD:
                    weight = times(
                        semiring, tables.moves[unsigned(move)], tables.emissions[unsigned(symbol * width + own)]
                    )
                    score = times(
                        semiring, times(semiring, factor, weight), values[unsigned(there + lane_after * width + own)]
                    )
                    count = _offer(options, count, score, base + lane_after * width + own, mark + own + 1)
        else:
            own, last = (
                first_from(tables.source, tables.first[symbol], tables.first[symbol + 1], state),
                tables.first[symbol + 1],
            )
            while own < last and tables.source[own] == state:
                lane_after = lanes.following[row, lanes.kind[own]] if to == MIXED else to
                if lane_after != DEAD:
                    after = lane_after * width + tables.target[own]
                    score = times(semiring, times(semiring, factor, tables.weight[own]), values[there + after])
                    count = _offer(options, count, score, base + after, mark + own + 1)
                own += 1
    return count


@implements(list_options, DenseView)
def _list_options(view: DenseView, place: int, options: Options) -> int:
    count = _starts(view, options) if place == START else _ways_on(view, place >> HALF, place & LOW_HALF, options)
    if view.semiring == LOG:
        peak = -np.inf
        for option in range(count):
            peak = max(peak, options.score[option])
        for option in range(count):
            options.score[option] = from_log(REAL, options.score[option] - peak)
    return count
