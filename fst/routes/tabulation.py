"""Every kind of table, written once as a sum over a route's arcs.

The arcs come a window at a time, so that no table needs all of them at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fst.core.cells import Cells, Kind
from fst.core.steps import ArcPosteriors, StopPosteriors
from fst.routes.base import ArcRoute
from grammars.algebra.grouping import classes, grouped, spread
from grammars.algebra.semiring import LOG, MAX
from grammars.support.memory import require_bytes
from grammars.weights import Array, log, max_by

MOST_DENSE_CELLS = 30_000_000  # of a table by state; a larger one lists its cells
BYTES_PER_CELL = 100  # of a list of cells, while it is sorted

Window = tuple[tuple[Array, ...], Array]  # some cells: an array of indices for each axis, and the values


def tabulate(route: ArcRoute, kind: Kind, semiring: int) -> Cells:
    return _TABLES[kind](route, semiring)


# States and edges.


def _states(route: ArcRoute, semiring: int) -> Cells:
    def windows() -> Iterator[Window]:
        for steps, posterior, *_ in route.arc_posteriors(semiring):
            visits = steps.visit >= 0
            yield (steps.visit_position[visits], steps.visit[visits]), posterior[visits]

    models, given = route.problem.models, route.problem.input
    if given.is_absent or not models:
        return _listed(windows(), 2, semiring)
    return _table(windows(), (given.node_count, len(models[-1].reported_states)), semiring)


def _transitions(route: ArcRoute, semiring: int) -> Cells:
    def windows() -> Iterator[Window]:
        for steps, posterior, *_ in route.arc_posteriors(semiring):
            is_transition = steps.successor >= 0
            yield (steps.tag[is_transition], steps.successor[is_transition]), posterior[is_transition]

    models = route.problem.models
    size = len(models[-1].reported_states) if models else route.problem.input.node_count
    return _table(windows(), (size, size), semiring)


def _edges(route: ArcRoute, semiring: int) -> Cells:
    windows = ((indices[:3], values) for indices, values in _edge_windows(route, semiring))
    return _listed(windows, 3, semiring)


def _word_edges(route: ArcRoute, semiring: int) -> Cells:
    return _joined(list(_edge_windows(route, semiring)), 4)


def _edge_windows(route: ArcRoute, semiring: int) -> Iterator[Window]:
    """Cells [position, state, next state, word]."""
    models, given = route.problem.models, route.problem.input
    if models and models[-1].emits:
        yield from _edges_between_words(route, semiring)
        return
    for steps, posterior, *_ in route.arc_posteriors(semiring):
        is_edge = (steps.successor >= 0) & _is_live(posterior, semiring)
        columns = steps.position, steps.tag, steps.successor, given.words_read(steps)
        yield tuple(column[is_edge] for column in columns), posterior[is_edge]


def _edges_between_words(route: ArcRoute, semiring: int) -> Iterator[Window]:
    """Where states emit, an edge stands where its first state's word began.

    Only the emitting step before the transition knows that place. So each transition's posterior is divided among the
    emissions that arrive at its source, in proportion to theirs.
    """

    def arrivals() -> Iterator[Window]:
        for steps, posterior, *_ in route.arc_posteriors(semiring):
            emits = (steps.visit >= 0) & _is_live(posterior, semiring)
            words = route.problem.input.words_read(steps)
            yield (steps.target[emits], steps.position[emits], words[emits]), posterior[emits]

    (node, position, word), arriving = _listed(arrivals(), 3, semiring).listed()
    size = int(node.max(initial=0)) + 1
    first, order = grouped(node, size)
    at_node = _added(node, arriving, size, semiring)[node]
    fraction = arriving - at_node if semiring == MAX else arriving / at_node

    for steps, posterior, *_ in route.arc_posteriors(semiring):
        transitions = np.flatnonzero((steps.successor >= 0) & _is_live(posterior, semiring) & (steps.source < size))
        owner, slot = spread(first, steps.source[transitions])
        step, arrival = transitions[owner], order[slot]
        times = np.add if semiring == MAX else np.multiply
        indices = position[arrival], steps.tag[step], steps.successor[step], word[arrival]
        yield indices, times(fraction[arrival], posterior[step])


# The input.


def _word_states(route: ArcRoute, semiring: int) -> Cells:
    def windows() -> Iterator[Window]:
        for steps, posterior, *_ in route.arc_posteriors(semiring):
            reads_word = (route.problem.input.words_read(steps) >= 0) & (posterior > 0)
            yield (steps.input_arc[reads_word], steps.entered[reads_word]), posterior[reads_word]

    return _listed(windows(), 2, semiring)


def _input_arcs(route: ArcRoute, semiring: int) -> Cells:
    # A step with no input arc has -1, and lands in the spare cell at the end.
    table = _zeros(route.problem.input.arc_count + 1, semiring)
    for steps, posterior, *_ in route.arc_posteriors(semiring):
        _add_at(table, steps.input_arc, posterior, semiring)
    return Cells(table[:-1])


def _input_stops(route: ArcRoute, _: int) -> Cells:
    stops = route.stop_posteriors()
    return Cells(np.bincount(stops.position, stops.posterior, route.problem.input.node_count))


# The models.


def _parameters(route: ArcRoute, semiring: int) -> Cells:
    counts = _counts_on_best_path(route) if semiring == MAX else _expected_counts(route)
    return Cells(np.concatenate(counts))


def _expected_counts(route: ArcRoute) -> list[Array]:
    machines = route.problem.machines
    # A machine that stays still has the arc -1, which lands in the spare cell at the end.
    arc_counts = [np.zeros(len(machine.graph.source) + 1) for machine in machines]
    for steps, posterior, *_ in route.arc_posteriors(LOG):
        for by_arc, arcs in zip(arc_counts, steps.arcs):
            np.add.at(by_arc, arcs, posterior)
    stops = route.stop_posteriors()
    counts = []
    for machine, by_arc, states in zip(machines, arc_counts, stops.states):
        by_state = np.bincount(states, stops.posterior, machine.graph.size)
        counts.append(machine.parameter_counts(by_arc[:-1], by_state))
    return counts


def _counts_on_best_path(route: ArcRoute) -> list[Array]:
    steps = route.best()().steps
    assert steps is not None
    counts = []
    for machine, arcs in zip(steps.machines, steps.arcs):
        graph = machine.graph
        taken = arcs[arcs >= 0]
        is_last_state = np.arange(graph.size) == graph.target[taken[-1]]
        counts.append(machine.parameter_counts(np.bincount(taken, minlength=len(graph.source)), is_last_state))
    return counts


# Expectations.


def _entropy(route: ArcRoute, _: int) -> Cells:
    """The surprisal of each choice of a step or a stop, times how often it is made."""
    entropy = 0.0
    for choices in _steps_and_stops(route):
        is_made = (choices.posterior > 0) & (choices.pushed > 0)
        entropy -= float(choices.posterior[is_made] @ log(choices.pushed[is_made]))
    return Cells.of_number(max(0.0, entropy))


def _counted(route: ArcRoute, _: int) -> Cells:
    expected = 0.0
    for choices in _steps_and_stops(route):
        assert choices.amount is not None
        expected += float(choices.posterior @ choices.amount)
    return Cells.of_number(expected)


def _steps_and_stops(route: ArcRoute) -> Iterator[ArcPosteriors | StopPosteriors]:
    yield from route.arc_posteriors(LOG)
    yield route.stop_posteriors()


_TABLES: dict[Kind, Callable[[ArcRoute, int], Cells]] = {
    Kind.STATES: _states,
    Kind.EDGES: _edges,
    Kind.WORD_EDGES: _word_edges,
    Kind.WORD_STATES: _word_states,
    Kind.TRANSITIONS: _transitions,
    Kind.INPUT_ARCS: _input_arcs,
    Kind.INPUT_STOPS: _input_stops,
    Kind.PARAMETERS: _parameters,
    Kind.ENTROPY: _entropy,
    Kind.COUNTED: _counted,
}


# Adding cells up.


def _table(windows: Iterable[Window], shape: tuple[int, int], semiring: int) -> Cells:
    """An array, unless that would be too large."""
    rows, columns = shape
    if rows * columns > MOST_DENSE_CELLS:
        return _listed(windows, 2, semiring)
    table = _zeros(rows * columns, semiring)
    for (row, column), values in windows:
        _add_at(table, row * columns + column, values, semiring)
    return Cells(table.reshape(shape))


def _listed(windows: Iterable[Window], axes: int, semiring: int) -> Cells:
    """Each window's equal cells are added up, so that memory follows the answer."""
    merged: list[Window] = []
    size = 0
    for indices, values in windows:
        first, cell = classes(*indices)
        merged.append((tuple(index[first] for index in indices), _added(cell, values, len(first), semiring)))
        size += len(first)
        require_bytes(size * BYTES_PER_CELL, "the table", "prune the posterior first, or give a beam")
    return _joined(merged, axes)


def _joined(windows: list[Window], axes: int) -> Cells:
    nothing: Window = tuple(np.empty((axes, 0), np.int64)), np.empty(0)
    indices, values = zip(nothing, *windows)
    return Cells(np.concatenate(values), tuple(map(np.concatenate, zip(*indices))))


def _is_live(values: Array, semiring: int) -> Array:
    return values > (-np.inf if semiring == MAX else 0)


def _zeros(size: int, semiring: int) -> Array:
    return np.full(size, -np.inf) if semiring == MAX else np.zeros(size)


def _add_at(table: Array, places: Array, values: Array, semiring: int) -> None:
    plus = np.maximum if semiring == MAX else np.add
    plus.at(table, places, values)


def _added(group: Array, values: Array, size: int, semiring: int) -> Array:
    return max_by(group, values, size) if semiring == MAX else np.bincount(group, values, size)
