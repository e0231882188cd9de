"""One small model over an acyclic input, as dense rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fst.core.cells import Cells, Kind
from fst.core.constraint import DEAD, Constraint
from fst.core.inputs import Input
from fst.core.problem import Problem
from fst.core.steps import ArcPath, LazyPath
from fst.dense import batch
from fst.dense.arithmetic import Scratch
from fst.dense.layout import Lanes, Route
from fst.dense.long_strings import backward_along_string, forward_along_string
from fst.dense.passes import BACKWARD, FORWARD, LEVEL, REST, Rows, Tallies
from fst.dense.tables import DenseModel, Weights, dense_model
from fst.dense.view import HALF, LOW_HALF, START, DenseView
from fst.routes.base import Need, PathRoute
from fst.routes.textbook_tables import by_user_state
from fst.traversal.k_best import ranked
from fst.traversal.options import Backtrace, Traversal
from fst.traversal.sampling import sampled
from grammars.algebra.graph import relabeled
from grammars.algebra.semiring import LOG, MAX, REAL
from grammars.model import Model
from grammars.support.compiled import kernel
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array

PRODUCTS_IN_A_SLICE = {REAL: 200_000_000, MAX: 200_000_000, LOG: 5_000_000}
MOST_SPARE_CELLS = 4_000_000  # past this, a string's posteriors take the place of its backward rows
LONG_STRING = 1000  # past which the last node has a slice of its own
MOST_LANE_CELLS = 200_000_000


class Pass(NamedTuple):
    """`tallies` are probabilities; from a MAX pass, log weights less the best."""

    semiring: int
    total: float
    rows: Rows
    tallies: Tallies


def suits_dense_rows(problem: Problem) -> bool:
    """Whether it has one small model. The input must be acyclic and not Frames, with no beam."""
    if len(problem.models) != 1 or (dense := dense_model(problem.models[0])) is None:
        return False
    if problem.constraint is None:
        return True
    model = problem.models[0]
    if not model.emits and (_route(model, problem.input).label < 0).any():
        return False  # the event may see states that are carried over epsilons
    states_by_node = np.diff(problem.constraint.automaton.phase_first)[problem.constraint.phase]
    return states_by_node.sum() * dense.size <= MOST_LANE_CELLS


class DenseRoute(PathRoute):
    """It cannot list the composition's arcs."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        model, given, constraint = problem.models[0], problem.input, problem.constraint
        dense = dense_model(model)
        assert dense is not None
        self.model, self.dense, self.given, self.constraint = model, dense, given, constraint
        self.route = _route(model, given)
        self.lanes = Lanes() if constraint is None else _lanes(constraint, model, dense)
        self.nodes, self.start_node = given.node_count, given.start_node
        self._needs_logs = False
        self.lane_count = self.nodes if constraint is None else int(self.lanes.first[-1])

    def answers(self, need: Need | Kind, semiring: int) -> bool:
        if need is Kind.EDGES:
            is_in_step = self.given.is_string or not self.model.emits
            fits = self.nodes * self.dense.size**2 <= MOST_LANE_CELLS * 2
            return is_in_step and fits and self.nodes >= 2 and not self._lists_moves
        if need is Kind.PARAMETERS or need is Kind.ENTROPY:
            return semiring == LOG and (self.dense.emitting_counts is not None or not self.model.emits)
        return need is not Need.ARCS and need is not Kind.WORD_EDGES

    def posteriors(self, kind: Kind, semiring: int) -> Cells:
        match kind:
            case Kind.STATES:
                return Cells(self.visits(semiring))
            case Kind.EDGES:
                return Cells(self.edges(semiring))
            case Kind.WORD_STATES:
                return Cells(self._by_name(LOG, self._arc_visits))
            case Kind.TRANSITIONS:
                return self.transitions()
            case Kind.INPUT_ARCS:
                return Cells(self.input_uses(semiring))
            case Kind.INPUT_STOPS:
                return Cells(self.input_stops())
            case Kind.PARAMETERS:
                return Cells(self.parameter_counts())
            case Kind.ENTROPY:
                return Cells.of_number(self.entropy())
            case Kind.COUNTED:
                return Cells.of_number(self.expected_amount())
        raise AssertionError(kind)

    # Passes.

    def _start_rows(self, weights: Weights, semiring: int) -> Array:
        if self.constraint is None:
            return weights.start
        automaton, lanes, node = self.constraint.automaton, self.lanes, self.start_node
        rows = np.full(
            (lanes.first[node + 1] - lanes.first[node], len(weights.start)), 0.0 if semiring == REAL else -np.inf
        )
        if self.model.emits:
            rows[automaton.start - lanes.state[node]] = weights.start
        else:  # an automaton visits its first state before any word
            lane = automaton.following[self._first_visit]
            states = np.flatnonzero(lane != DEAD)
            rows[lane[states], states] = weights.start[states]
        return rows.ravel()

    @property
    def _first_visit(self) -> tuple[int, Array]:
        """Where the automaton's tables have the step into each first state."""
        assert self.constraint is not None
        automaton = self.constraint.automaton
        return automaton.row[automaton.start] + self.constraint.stay_kind[self.start_node], automaton.state_kind[1:]

    def _slices(self, semiring: int, width: int) -> list[tuple[int, int]]:
        moves = 8 * len(self.dense.weights(semiring).tables.moves) if self._lists_moves else width * width
        by_node = (moves + width * (len(self.route.label) // self.nodes)) * self.lane_count // self.nodes
        step = PRODUCTS_IN_A_SLICE[semiring] // (by_node + 200) + 1
        cuts = (
            [*range(0, self.nodes - 1, step), self.nodes - 1]
            if self.nodes > LONG_STRING
            else range(0, self.nodes, step)
        )
        return list(zip(cuts, [*cuts[1:], self.nodes]))

    @cached_property
    def _is_plain_string(self) -> bool:
        """Whether every step but the last is the same, so that a tighter loop can take them."""
        weights = self.dense.weights(REAL)
        has_one_matrix = len(weights.tables.moves_back) == len(weights.start) ** 2
        return (
            self.given.is_string and self.constraint is None and has_one_matrix and bool((self.route.label >= 0).all())
        )

    def _room(self, width: int) -> Array:
        require_bytes(
            8 * (self.lane_count + self.nodes) * width, "the table of rows", "give a beam, or a shorter input"
        )
        return np.empty((self.lane_count + 1) * width)

    def _forward(self, semiring: int) -> Rows:
        weights = self.dense.weights(semiring)
        width, start = len(weights.start), self._start_rows(weights, semiring)
        rows = Rows(self._room(width), np.full(self.nodes, -np.inf), np.array([-np.inf, -np.inf]))
        at = (self.start_node if self.constraint is None else self.lanes.first[self.start_node]) * width
        rows.values[at : at + len(start)], rows.scale[self.start_node] = start, 0
        scratch = Scratch.of(width)
        for low, high in self._slices(semiring, width):
            if semiring == REAL and high < self.nodes and self._is_plain_string:
                forward_along_string(weights.tables, self.route.label, rows, scratch, low, high)
            else:
                FORWARD[semiring](weights.tables, self.route, self.lanes, rows, scratch, low, high)
            report_progress("positions read", high, self.nodes)
        return rows

    def _backward(self, semiring: int, rows: Rows, tallies: Tallies) -> bool:
        tables = self.dense.weights(semiring).tables
        scratch = Scratch.of(len(tables.stop))
        is_by_state = len(tallies.pairs) <= len(tables.moves) and sum(map(len, tallies)) == len(tallies.visits) + len(
            tallies.pairs
        )
        for low, high in reversed(self._slices(semiring, len(tables.stop))):
            if semiring == REAL and high < self.nodes and self._is_plain_string and is_by_state:
                is_sound = backward_along_string(tables, self.route.label, rows, scratch, tallies, low, high)
            else:
                is_sound = BACKWARD[semiring](tables, self.route, self.lanes, rows, scratch, tallies, low, high)
            if not is_sound:
                return False
            report_progress("positions read backwards", self.nodes - low, self.nodes)
        return True

    def _tallies(self, semiring: int, rows: Rows, wanted: tuple[str, ...]) -> Tallies:
        width, arcs = len(self.dense.weights(semiring).start), len(self.route.label)
        if wanted == ("visits",) and self._is_long_string:
            return Tallies(rows.values[width:])  # each lands on a row that the pass has finished with
        sizes = {
            "visits": self.nodes * width,
            "input_arcs": arcs,
            "input_stops": self.nodes,
            "arc_visits": arcs * width,
            "pairs": len(self.dense.weights(semiring).tables.moves) if self._lists_moves else width * width,
            "pairs by node": self.nodes * width * width,
            "model_arcs": len(self.dense.arcs),
            "model_stops": width,
            "amount": 1,
        }
        require_bytes(8 * sum(sizes[name] for name in wanted), "the table", "ask about a shorter input")
        blank = np.zeros if semiring == REAL else partial(np.full, fill_value=-np.inf)
        return Tallies(**{name.split()[0]: blank(sizes[name]) for name in wanted})

    @property
    def _lists_moves(self) -> bool:
        return self.model.emits and len(self.dense.weights(REAL).tables.first) > 0

    @property
    def _is_long_string(self) -> bool:
        return self.given.is_string and self.constraint is None and self.nodes * self.dense.size > MOST_SPARE_CELLS

    def _pass(self, semiring: int, *wanted: str) -> Pass:
        """Sums are scaled, unless that cannot vouch for itself."""
        attempts = (
            (MAX,) if semiring == MAX else (LOG,) if self._needs_logs or self.dense.reals is None else (REAL, LOG)
        )
        for semiring in attempts:
            rows = self._forward(semiring)
            total = float(rows.total[LEVEL] + rows.total[REST]) + self.dense.weights(semiring).offset
            tallies = self._tallies(semiring, rows, wanted)
            if (
                self._backward(semiring, rows, tallies)
                if total > -math.inf
                else semiring != REAL or self.total(MAX) == -math.inf
            ):
                break
            self._needs_logs = True
        return Pass(semiring, total, rows, Tallies(*map(np.exp, tallies)) if semiring == LOG else tallies)

    @property
    def _by_arc(self) -> tuple[str, ...]:
        """A string's tallies by node say all that there is to say of its arcs."""
        return () if self.given.is_string else ("input_arcs", "input_stops", "model_stops")

    @cached_property
    def _sums(self) -> Pass:
        return self._pass(LOG, "visits", *self._by_arc)

    @cached_property
    def _maxima(self) -> tuple[float, Rows]:
        """The best weight, and backward rows alone."""
        weights = self.dense.logs
        rows = Rows(self._room(len(weights.start)), np.zeros(self.nodes), np.zeros(2))
        self._backward(MAX, rows, Tallies())
        start = self._start_rows(weights, MAX)
        at = (self.start_node if self.constraint is None else self.lanes.first[self.start_node]) * len(weights.start)
        return float((start + rows.values[at : at + len(start)]).max(initial=-np.inf)), rows

    @cached_property
    def _viterbi(self) -> tuple[float, Array] | None:
        """A short string's best path, in one call."""
        is_plain = (
            self.given.is_string
            and self.constraint is None
            and self.nodes * self.dense.size**2 < PRODUCTS_IN_A_SLICE[MAX]
        )
        return batch.best_path(self.model, self.route.label) if is_plain else None

    def total(self, semiring: int) -> float:
        if semiring != MAX:
            return self._sums.total
        return (self._maxima if "_maxima" in vars(self) else self._viterbi or self._maxima)[0]

    def reached(self) -> Array:
        rows = self._forward(MAX)
        reached, width = rows.scale > -np.inf, len(self.dense.logs.start)
        reached[reached] = (rows.values[: self.nodes * width].reshape(-1, width)[reached] > -np.inf).any(axis=1)
        return np.flatnonzero(reached)

    # Tables.

    def _by_state(self, tally: Array) -> Array:
        return tally.reshape(-1, len(self._sums.tallies.visits) // self.nodes)[:, : self.dense.size]

    def _by_name(self, semiring: int, table: Array, axis: int = -1) -> Array:
        """Add up the states that share a name."""
        if self.dense.has_own_names:
            return table
        tags, table = self.dense.tag, np.moveaxis(table, axis, -1)
        if semiring == MAX:
            named = [
                table[..., tags == tag].max(axis=-1, initial=-np.inf) for tag in range(len(self.model.reported_states))
            ]
            return np.moveaxis(np.stack(named, axis=-1), -1, axis)
        return np.moveaxis(table @ np.eye(len(self.model.reported_states))[tags], -1, axis)

    def _visits(self, done: Pass) -> Array:
        """[position, own state]."""
        visits = done.tallies.visits.reshape(self.nodes, -1)[:, : self.dense.size]
        return visits[1:] if self.model.emits and not len(done.tallies.input_arcs) else visits

    def visits(self, semiring: int) -> Array:
        done = self._pass(MAX, "visits", *self._by_arc) if semiring == MAX else self._sums
        visits = self._by_name(semiring, self._visits(done))
        return visits + done.total if semiring == MAX else visits

    def edges(self, semiring: int) -> Array:
        done, size = (
            self._pass(semiring, "pairs by node", *(() if self.model.emits else ("input_arcs",))),
            self.dense.size,
        )
        width = len(self.dense.weights(done.semiring).start)
        pairs = done.tallies.pairs.reshape(self.nodes, width, width)[int(self.model.emits) :, :size, :size]
        pairs = self._by_name(semiring, self._by_name(semiring, pairs), -2)
        return pairs + done.total if semiring == MAX else pairs

    def input_uses(self, semiring: int) -> Array:
        if semiring == MAX:
            done = self._pass(MAX, "input_arcs")
            return done.tallies.input_arcs + done.total
        return np.ones(len(self.route.label)) if self.given.is_string else self._sums.tallies.input_arcs

    def input_stops(self) -> Array:
        return (
            (np.arange(self.nodes) == self.nodes - 1) * 1.0 if self.given.is_string else self._sums.tallies.input_stops
        )

    @cached_property
    def _arc_visits(self) -> Array:
        """[input arc, own state]."""
        if self.given.is_string:
            return self._visits(self._sums)[int(not self.model.emits) :]
        return self._by_state(self._pass(LOG, "input_arcs", "arc_visits").tallies.arc_visits)

    @cached_property
    def _pairs(self) -> Array:
        """The count of each move. After the model's own states comes the one from which an emitting model starts."""
        return self._pass(LOG, "pairs", *(() if self.model.emits else ("input_arcs",))).tallies.pairs

    def _moves_from(self, is_source: Array) -> Array:
        """For each own state, the count of the moves to it from these, which may include the one that starts."""
        tables, size = self.dense.weights(REAL).tables, self.dense.size
        if self._lists_moves:
            return np.bincount(tables.target, self._pairs * np.append(is_source, False)[tables.source], size)
        return is_source @ self._pairs.reshape(len(tables.stop), -1)[: len(is_source), :size]

    def transitions(self) -> Cells:
        tables, size = self.dense.weights(REAL).tables, self.dense.size
        if self._lists_moves:
            own = tables.source < size
            return Cells(self._pairs[own], (self.dense.tag[tables.source[own]], self.dense.tag[tables.target[own]]))
        pairs = self._pairs.reshape(len(tables.stop), -1)[:size, :size]
        return Cells(self._by_name(LOG, self._by_name(LOG, pairs), -2))

    def expected_amount(self) -> float:
        assert self.constraint is not None
        done = self._pass(LOG, "visits", "input_arcs", "input_stops", "amount")
        if self.model.emits:
            return float(done.tallies.amount[0])
        return float(
            done.tallies.amount[0]
            + self._visits(done)[self.start_node] @ self.constraint.automaton.amount[self._first_visit]
        )

    @property
    def _stops(self) -> Array:
        return (
            self._visits(self._sums)[-1] if self.given.is_string else self._sums.tallies.model_stops[: self.dense.size]
        )

    @cached_property
    def _arc_counts(self) -> Array:
        """An automaton's, in the order of the tables."""
        return self._pass(LOG, "input_arcs", "model_arcs").tallies.model_arcs

    def parameter_counts(self) -> Array:
        size, stops = self.dense.size, self._stops[: None if self.model.has_stop_weights else 0]
        if not self.model.emits:
            arcs = np.bincount(self.dense.arcs, self._arc_counts, len(self.dense.arcs))
            return np.concatenate([self._visits(self._sums)[self.start_node], arcs, stops])
        assert self.dense.emitting_counts is not None
        moves, emissions = self.dense.emitting_counts(self._pairs, self._arc_visits, self.route.label)
        return np.concatenate([self._moves_from(np.arange(size + 1) == size), moves, stops, emissions])

    def entropy(self) -> float:
        """The log total, less the expected log weight."""
        start, tables, _ = self.dense.logs
        size, width = self.dense.size, len(start)
        expected = _expected(self._stops, tables.stop[:size])
        if self.model.emits:
            expected += _expected(self._pairs, tables.moves)
            expected += _expected_emission(self._arc_visits, tables.emissions.reshape(-1, width), self.route.label)
        else:
            expected += _expected(self._visits(self._sums)[self.start_node], start[:size]) + _expected(
                self._arc_counts, tables.weight
            )
        if not self.given.is_string:
            expected += _expected(self.input_uses(LOG), self.route.log_weight) + _expected(
                self.input_stops(), self.route.log_stop
            )
        return max(0.0, self._sums.total - expected)

    def textbook_tables(self) -> tuple[Array, Array]:
        rows, width = self._forward(LOG), len(self.dense.logs.start)
        reached = rows.scale > -np.inf
        scale, values = np.where(reached, rows.scale, 0)[:, None], rows.values[: self.nodes * width].reshape(-1, width)
        values[~reached] = -np.inf
        forward = values[:, : self.dense.size] + scale
        rows.scale[:], rows.total[:] = scale[:, 0], rows.total if rows.total[REST] > -np.inf else 0
        self._backward(LOG, rows, Tallies())
        backward = values[:, : self.dense.size] + (rows.total[LEVEL] - scale) + rows.total[REST]
        skipped = int(self.model.emits)
        return by_user_state(self.dense.tag, len(self.model.reported_states), forward[skipped:], backward[skipped:])

    # Paths.

    def _traversal(self, semiring: int, rows: Rows) -> Traversal:
        weights = self.dense.weights(semiring)
        start, tables = self._start_rows(weights, semiring), weights.tables
        ways = len(weights.start) if self.model.emits else int(np.diff(tables.first).max(initial=1))
        degree = len(start) + 1 + ways * (1 if self.given.is_string else int(np.diff(self.route.first).max()))
        return Traversal(
            DenseView(semiring, tables, self.route, self.lanes, rows, self.start_node, start),
            START,
            self.nodes + 1,
            degree,
        )

    def best(self) -> LazyPath:
        if self._viterbi is None:
            return next(self.ranked(1))
        log_weight, states = self._viterbi
        arcs, tags = np.arange(len(states)), self.dense.tag[states]
        return lambda: ArcPath(arcs, arcs, tags, tags, log_weight)

    def ranked(self, most: int | None) -> Iterator[LazyPath]:
        best, rows = self._maxima
        for log_weight, follow in ranked(self._traversal(MAX, rows), best, most):
            yield partial(self._ranked_walk, follow, log_weight)

    def _ranked_walk(self, follow: Callable[[], Backtrace], log_weight: float) -> ArcPath:
        return self._walk(follow())._replace(log_weight=log_weight)

    def samples(self, count: int, generator: np.random.Generator) -> list[LazyPath]:
        done = self._pass(LOG) if self._is_long_string else self._sums
        return [
            partial(self._walk, trail) for trail in sampled(self._traversal(done.semiring, done.rows), count, generator)
        ]

    def _walk(self, trail: Backtrace) -> ArcPath:
        marks = trail.marks[int(self.model.emits) : -1]
        arc, own, log_weight = (marks >> HALF) - 1, (marks & LOW_HALF) - 1, partial(self._log_weight, trail)
        if self.model.emits:
            tags = own if self.dense.has_own_names else relabeled(own, self.dense.tag)
            return ArcPath(arc, arc, tags, tags, log_weight)
        state = np.append(own[0], relabeled(own[1:], self.dense.logs.tables.target))
        return ArcPath(arc, arc, state, np.append(-1, relabeled(own[1:], self.dense.writes)), log_weight)

    @property
    def has_one_path_for_states(self) -> bool:
        """Whether the user's states at a string's positions tell all of a path."""
        return self.model.emits and self.dense.has_own_names and self.constraint is None

    def log_weight_of(self, states: Array) -> float:
        steps = np.arange(len(states) + 1)
        places = np.append(START, (steps << HALF) + np.append(self.dense.size, states))
        return self._log_weight(Backtrace(places, np.concatenate([[0], (steps[1:] << HALF) + states + 1, [0]])))

    def _log_moves(self, node: Array, pair: Array) -> Array:
        """`pair` is a state times the width, plus the next state."""
        tables, width = self.dense.logs.tables, len(self.dense.logs.start)
        if not self._lists_moves:
            return tables.moves[node * width * width * (len(tables.moves) > width * width) + pair]
        listed = tables.source * width + tables.target
        move = np.minimum(listed.searchsorted(pair), len(listed) - 1)
        return np.where(listed[move] == pair, tables.moves[move], -np.inf)

    def _log_weight(self, trail: Backtrace) -> float:
        (start, tables, _), route = self.dense.logs, self.route
        arc, own, width = (trail.marks[1:-1] >> HALF) - 1, (trail.marks[1:-1] & LOW_HALF) - 1, len(start)
        node, state = trail.places[1:] >> HALF, (trail.places[1:] & LOW_HALF) % width
        total, read = start[state[0]] + tables.stop[state[-1]], own >= 0
        if self.model.emits:
            total += self._log_moves(node[:-1][read], state[:-1][read] * width + own[read]).sum()
            total += tables.emissions[route.label[arc[read]] * width + own[read]].sum()
        else:
            total += tables.weight[own[read]].sum()
        return float(total if self.given.is_string else total + route.log_weight[arc].sum() + route.log_stop[node[-1]])


def _expected(counts: Array, log_weights: Array) -> float:
    return float(np.vdot(counts, np.where(counts > 0, log_weights, 0)))


@kernel
def _expected_emission(visits: Array, log_emissions: Array, label: Array) -> float:
    """Result: the sum of visits[arc] times the log emissions of the arc's word. Cost: O(arcs × states)."""
    total = 0.0
    for arc in range(len(label)):
        own = 0.0
        for state in range(visits.shape[1] if label[arc] >= 0 else 0):
            own += visits[arc, state] * max(log_emissions[label[arc], state], -1e300)
        total += own
    return total


def _route(model: Model, given: Input) -> Route:
    if given.is_string:
        return Route(given.token_ids(model))
    lattice = given.lattice
    assert given.order is not None
    label = relabeled(lattice.label, model.vocabulary.ids(lattice.symbols))
    return Route(label, *given.order, lattice.target, lattice.log_weight, lattice.log_stop)


def _lanes(constraint: Constraint, model: Model, dense: DenseModel) -> Lanes:
    automaton = constraint.automaton
    state = automaton.phase_first[constraint.phase]
    first = np.zeros(len(state) + 1, np.int64)
    (automaton.phase_first[1:] - automaton.phase_first[:-1])[constraint.phase].cumsum(out=first[1:])
    if model.emits:
        kind = (automaton.state_kind + automaton.output_kind)[dense.tag + 1]
    else:
        kind = automaton.state_kind[dense.logs.tables.target + 1] + automaton.output_kind[dense.writes + 1]
    tables = automaton.row, automaton.following, automaton.amount, automaton.log_accept, automaton.final_amount
    return Lanes(
        first, state, constraint.span_kind + constraint.word_kind, kind, np.bincount(kind).nonzero()[0], *tables
    )
