"""Running the forward and backward kernels over one input: in slices, and again in logs if scaled sums underflow."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fst.core.constraint import DEAD
from fst.core.problem import Problem
from fst.dense.backward import BACKWARD, Scratch
from fst.dense.forward import FORWARD
from fst.dense.layout import UNCONSTRAINED, acceptor_of, dense_constraint
from fst.dense.models import DenseModel
from fst.dense.posteriors import (
    AMOUNT,
    ARC_STATES,
    INPUT_ARCS,
    MODEL_ARCS,
    NEGLIGIBLE,
    NO_POSTERIORS,
    NOTHING,
    STATES,
    STOPS,
    TRANSITIONS,
    Posteriors,
)
from fst.dense.rows import Rows
from fst.dense.string_loops import BACKWARD_PASS, FORWARD_PASS, along_string
from fst.dense.tables import LISTED
from fst.dense.viterbi import best_states
from grammars.algebra.semiring import LOG, MAX, REAL, zero
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array

PRODUCTS_IN_A_SLICE = {REAL: 200_000_000, MAX: 200_000_000, LOG: 5_000_000}
PRODUCTS_FOR_A_NODE = 200  # what a node costs beside its arithmetic
PRODUCTS_FOR_A_LISTED_TRANSITION = 8
FEW_CELLS = 50_000  # up to which a string's rows need no slices, and no check of the memory
MOST_SPARE_CELLS = 4_000_000  # past this, a string's posteriors take the place of its backward rows


class Pass(NamedTuple):
    """A forward and a backward pass. `found` holds probabilities or, in the MAX semiring, log weights less the best."""

    semiring: int
    total: float
    rows: Rows
    found: Posteriors


class Passes:
    """The passes of one dense model over one acyclic input, under a constraint or none."""

    def __init__(self, problem: Problem, dense: DenseModel) -> None:
        self.problem = problem
        self.dense = dense
        self.acceptor = acceptor_of(problem.input, problem.models[0])
        self.node_count = problem.input.node_count
        self.constraint = UNCONSTRAINED
        self._row_count = self.node_count
        if problem.constraint is not None:
            self.constraint = dense_constraint(problem.constraint, dense)
            self._row_count = int(self.constraint.first_row[-1])
        self._tries_scaling = dense.can_scale

    def run(self, semiring: int, wanted: int, by_node: bool = False) -> Pass:
        """Both passes, which collect what is `wanted`. With `by_node`, each node's transitions are kept apart.

        For LOG it runs on scaled probabilities, and again in logs if they underflow.
        """
        if semiring == LOG and self._tries_scaling:
            done, is_sound = self._attempt(REAL, wanted, by_node)
            if is_sound:
                return done
            self._tries_scaling = False
        done, _ = self._attempt(semiring, wanted, by_node)
        if semiring == LOG:
            for table in done.found:
                if isinstance(table, np.ndarray):
                    np.exp(table, out=table)
        return done

    def _attempt(self, semiring: int, wanted: int, by_node: bool) -> tuple[Pass, bool]:
        """The passes in one semiring, and whether they lost no mass."""
        rows = self.forward(semiring)
        total = rows.log_total() + self.dense.weights(semiring).offset
        found = self._blank_posteriors(semiring, rows, wanted, by_node)
        if total > -math.inf:
            is_sound = self.backward(semiring, rows, found)
        else:
            is_sound = semiring != REAL or self.best_log_weight() == -math.inf
        return Pass(semiring, total, rows, found), is_sound

    @property
    def usual_posteriors(self) -> int:
        """What most questions want. A string's posteriors by node say all that there is to say of its arcs."""
        return STATES if self.acceptor.is_string else STATES | INPUT_ARCS | STOPS

    @cached_property
    def sums(self) -> Pass:
        return self.run(LOG, self.usual_posteriors)

    def sums_with_rows(self) -> Pass:
        """Passes whose backward rows are whole."""
        return self.run(LOG, NOTHING) if self._overwrites_rows else self.sums

    @cached_property
    def maxima(self) -> tuple[float, Rows]:
        """The best log weight and the backward rows, which need no forward pass."""
        rows = Rows(self._room(), np.zeros(self.node_count), np.zeros(2))
        self.backward(MAX, rows, NO_POSTERIORS)
        start = self.start_rows(MAX)
        at = self._start_cell
        through = start + rows.values[at : at + len(start)]
        return float(through.max(initial=-np.inf)), rows

    def best_log_weight(self) -> float:
        return self.maxima[0]

    # One pass.

    def forward(self, semiring: int) -> Rows:
        tables = self.dense.weights(semiring).tables
        rows = Rows(self._room(), np.full(self.node_count, -np.inf), np.array([-np.inf, -np.inf]))
        start = self.start_rows(semiring)
        at = self._start_cell
        rows.values[at : at + len(start)] = start
        rows.scale[self.problem.input.start_node] = 0
        predicted = np.empty(self.dense.width)
        live = np.empty(self.dense.width, np.uint64)
        for low, high in self._slices(semiring):
            FORWARD[semiring](tables, self.acceptor, self.constraint, rows, predicted, live, low, high)
            report_progress("positions read", high, self.node_count)
        return rows

    def backward(self, semiring: int, rows: Rows, found: Posteriors) -> bool:
        """Returns False if scaled sums may have lost mass."""
        tables = self.dense.weights(semiring).tables
        scratch = Scratch.of(self.dense.width)
        for low, high in reversed(self._slices(semiring)):
            if not BACKWARD[semiring](tables, self.acceptor, self.constraint, rows, scratch, found, low, high):
                return False
            report_progress("positions read backwards", self.node_count - low, self.node_count)
        return True

    def _slices(self, semiring: int) -> list[tuple[int, int]]:
        """Ranges of ranks, each short enough for Ctrl-C to be seen soon."""
        dense, nodes = self.dense, self.node_count
        if dense.form == LISTED:
            transitions = PRODUCTS_FOR_A_LISTED_TRANSITION * len(dense.weights(semiring).tables.transitions)
        else:
            transitions = dense.width**2
        emissions = dense.width * (len(self.acceptor.label) // nodes)
        by_node = (transitions + emissions) * self._row_count // nodes + PRODUCTS_FOR_A_NODE
        step = PRODUCTS_IN_A_SLICE[semiring] // by_node + 1
        if step >= nodes:
            return [(0, nodes)]
        return [(low, min(low + step, nodes)) for low in range(0, nodes, step)]

    # The start.

    def start_rows(self, semiring: int) -> Array:
        """The forward rows of the input's start node, end to end."""
        start = self.dense.weights(semiring).start
        if self.problem.constraint is None:
            return start
        automaton = self.problem.constraint.automaton
        node = self.problem.input.start_node
        first_row = self.constraint.first_row
        rows = np.full((first_row[node + 1] - first_row[node], len(start)), zero(semiring))
        if self.dense.emits:
            rows[automaton.start - self.constraint.first_state[node]] = start
        else:  # an automaton enters its first state before any word
            constraint_state = automaton.following[self.first_steps()]
            states = np.flatnonzero(constraint_state != DEAD)
            rows[constraint_state[states], states] = start[states]
        return rows.ravel()

    def first_steps(self) -> tuple[int, Array]:
        """Where the constraint's tables have the step into each of an automaton's states, as its first."""
        constraint = self.problem.constraint
        assert constraint is not None
        automaton = constraint.automaton
        row = automaton.row[automaton.start] + constraint.stay_kind[self.problem.input.start_node]
        return row, automaton.state_kind[1:]

    @property
    def _start_cell(self) -> int:
        node = self.problem.input.start_node
        row = self.constraint.first_row[node] if self.constraint.is_present else node
        return row * self.dense.width

    # Memory.

    def _room(self) -> Array:
        """For the rows, and one more."""
        width = self.dense.width
        needed = 8 * (self._row_count + self.node_count) * width
        require_bytes(needed, "the table of rows", "give a beam, or a shorter input")
        return np.empty((self._row_count + 1) * width)

    @property
    def _overwrites_rows(self) -> bool:
        is_large = self.node_count * self.dense.size > MOST_SPARE_CELLS
        return is_large and self.acceptor.is_string and not self.constraint.is_present

    def _blank_posteriors(self, semiring: int, rows: Rows, wanted: int, by_node: bool) -> Posteriors:
        width, nodes = self.dense.width, self.node_count
        if wanted == STATES and self._overwrites_rows:
            return Posteriors(STATES, rows.values[width:])  # each lands on a row that the pass has finished with

        arcs = len(self.acceptor.label)
        listed = len(self.dense.weights(semiring).tables.transitions)
        stride = width * width if by_node else 0
        matrices = nodes if by_node else 1
        tables = (
            (STATES, "states", nodes * width),
            (INPUT_ARCS, "input_arcs", arcs),
            (STOPS, "input_stops", nodes),
            (STOPS, "model_stops", width),
            (TRANSITIONS, "transitions", listed if self.dense.form == LISTED else matrices * width * width),
            (ARC_STATES, "arc_states", arcs * width),
            (MODEL_ARCS, "model_arcs", listed),
            (AMOUNT, "amount", 1),
        )
        sizes = {name: size for bit, name, size in tables if wanted & bit}
        require_bytes(8 * sum(sizes.values()), "the table", "ask about a shorter input")
        blank = np.zeros if semiring == REAL else partial(np.full, fill_value=-np.inf)
        return Posteriors(wanted, **{name: blank(size) for name, size in sizes.items()}, transition_stride=stride)


class StringPasses(Passes):
    """For a string with no constraint, under a model that `has_plain_steps`. Scaled sums run in tight loops."""

    @cached_property
    def sums(self) -> Pass:
        nodes = self.node_count
        cells = nodes * self.dense.width
        if cells > FEW_CELLS or not self._tries_scaling:
            return self.run(LOG, STATES)
        # Python would take most of a short string's time, so both passes go in one call.
        rows = Rows(np.empty(cells), np.empty(nodes), np.empty(2))
        found = Posteriors(STATES, np.empty(cells))
        if not self._loop(FORWARD_PASS | BACKWARD_PASS, rows, found, 0, nodes):
            return self.run(LOG, STATES)
        return Pass(REAL, rows.log_total() + self.dense.reals.offset, rows, found)

    def forward(self, semiring: int) -> Rows:
        if semiring != REAL:
            return super().forward(semiring)
        rows = Rows(self._room(), np.empty(self.node_count), np.empty(2))
        for low, high in self._slices(REAL):
            self._loop(FORWARD_PASS, rows, NO_POSTERIORS, low, high)
            report_progress("positions read", high, self.node_count)
        return rows

    def backward(self, semiring: int, rows: Rows, found: Posteriors) -> bool:
        wants_more = found.wanted & ~(STATES | TRANSITIONS) or found.transition_stride > 0
        if semiring != REAL or wants_more:
            return super().backward(semiring, rows, found)
        for low, high in reversed(self._slices(REAL)):
            if not self._loop(BACKWARD_PASS, rows, found, low, high):
                return False
            report_progress("positions read backwards", self.node_count - low, self.node_count)
        if found.wanted & TRANSITIONS:
            counts = found.transitions
            counts *= self.dense.reals.tables.transitions
            counts[counts <= NEGLIGIBLE] = 0
        return True

    def _loop(self, passes: int, rows: Rows, found: Posteriors, low: int, high: int) -> bool:
        start, tables, _ = self.dense.reals
        weights = start, tables.transitions, tables.transposed, tables.emissions, tables.stop
        label = self.acceptor.label
        return along_string(passes, *weights, label, *rows, found.wanted, found.states, found.transitions, low, high)


class ShortStringPasses(StringPasses):
    """For such a string if it is short enough for one call of Viterbi's algorithm."""

    @cached_property
    def viterbi(self) -> tuple[float, Array]:
        """The best path's log weight, and its states."""
        label = self.acceptor.label
        log_weights, states = best_states(self.dense.logs.tables, self.dense.size, label, np.array([0, len(label)]))
        return log_weights.item(), states

    def best_log_weight(self) -> float:
        # Ranked paths take their weights from the maxima, and the best weight must agree with them to the last bit.
        return self.maxima[0] if "maxima" in vars(self) else self.viterbi[0]
