"""The tables and expectations that dense passes give."""

from __future__ import annotations

import numpy as np

from fst.core.cells import Cells
from fst.dense.counts import emission_counts
from fst.dense.models import DenseAutomaton, DenseEmitter
from fst.dense.passes import Pass, Passes
from fst.dense.posteriors import AMOUNT, ARC_STATES, INPUT_ARCS, MODEL_ARCS, STATES, STOPS, TRANSITIONS
from fst.dense.tables import LISTED
from grammars.algebra.semiring import LOG, MAX
from grammars.support.compiled import kernel
from grammars.support.lazy import cached_property
from grammars.weights import Array

LOWEST_LOG = -1e300  # stands for log zero where a count of 0 multiplies it


class Expectations:
    """Each public method gives one `Kind` of table. They all assume that some path exists."""

    def __init__(self, passes: Passes) -> None:
        self._passes = passes
        self._dense = passes.dense

    # States.

    def states(self, semiring: int) -> Array:
        if semiring == LOG:
            return self._dense.by_tag(LOG, self._own_states(self._passes.sums))
        done = self._passes.run(MAX, self._passes.usual_posteriors)
        return self._dense.by_tag(MAX, self._own_states(done)) + done.total

    def word_states(self) -> Array:
        return self._dense.by_tag(LOG, self._arc_states[:, : self._dense.size])

    def _own_states(self, done: Pass) -> Array:
        """[position, own state]."""
        by_node = done.found.states.reshape(-1, self._dense.width)
        is_at_arrival = self._dense.emits and not done.found.wanted & INPUT_ARCS
        first_node = 1 if is_at_arrival else 0
        return by_node[first_node:, : self._dense.size]

    @cached_property
    def _arc_states(self) -> Array:
        """[input arc, own state], with rows of the full width."""
        width = self._dense.width
        if self._passes.acceptor.is_string:
            return self._passes.sums.found.states.reshape(-1, width)[1:]
        return self._passes.run(LOG, INPUT_ARCS | ARC_STATES).found.arc_states.reshape(-1, width)

    def _first_states(self, done: Pass) -> Array:
        """The posterior of each state of an automaton, as its first."""
        return self._own_states(done)[self._passes.problem.input.start_node]

    def _last_states(self) -> Array:
        sums = self._passes.sums
        if self._passes.acceptor.is_string:
            return self._own_states(sums)[-1]
        return sums.found.model_stops[: self._dense.size]

    # Transitions.

    def edges(self, semiring: int) -> Array:
        size, width = self._dense.size, self._dense.width
        done = self._passes.run(semiring, self._wanted_for_transitions, by_node=True)
        first_node = 1 if self._dense.emits else 0  # an emitting model's first transition leaves its start
        edges = done.found.transitions.reshape(-1, width, width)[first_node:, :size, :size]
        edges = self._by_both_tags(semiring, edges)
        return edges + done.total if semiring == MAX else edges

    def transitions(self) -> Cells:
        dense = self._dense
        if isinstance(dense, DenseEmitter) and dense.form == LISTED:
            source, target = dense.chain.transition_pairs()
            return Cells(self._transition_counts[: len(source)], (dense.tag_of[source], dense.tag_of[target]))
        matrix = self._transition_counts.reshape(dense.width, dense.width)
        return Cells(self._by_both_tags(LOG, matrix[: dense.size, : dense.size]))

    @property
    def _wanted_for_transitions(self) -> int:
        return TRANSITIONS if self._dense.emits else TRANSITIONS | INPUT_ARCS

    @cached_property
    def _transition_counts(self) -> Array:
        """As a flat matrix or as the tables list them, with those from an emitting model's start."""
        return self._passes.run(LOG, self._wanted_for_transitions).found.transitions

    @cached_property
    def _arc_counts(self) -> Array:
        """Those of an automaton's arcs, in the order of the tables."""
        return self._passes.run(LOG, INPUT_ARCS | MODEL_ARCS).found.model_arcs

    def _by_both_tags(self, semiring: int, table: Array) -> Array:
        return self._dense.by_tag(semiring, self._dense.by_tag(semiring, table), axis=-2)

    # The input.

    def input_arcs(self, semiring: int) -> Array:
        if semiring == MAX:
            done = self._passes.run(MAX, INPUT_ARCS)
            return done.found.input_arcs + done.total
        if self._passes.acceptor.is_string:
            return np.ones(len(self._passes.acceptor.label))
        return self._passes.sums.found.input_arcs

    def input_stops(self) -> Array:
        if not self._passes.acceptor.is_string:
            return self._passes.sums.found.input_stops
        stops = np.zeros(self._passes.node_count)
        stops[-1] = 1
        return stops

    # Parameters and single numbers.

    def parameters(self) -> Array:
        dense = self._dense
        stops = self._last_states() if self._passes.problem.models[0].has_stop_weights else np.empty(0)
        if isinstance(dense, DenseAutomaton):
            arcs = np.bincount(dense.arcs, self._arc_counts, len(dense.arcs))
            return np.concatenate([self._first_states(self._passes.sums), arcs, stops])
        assert isinstance(dense, DenseEmitter)
        starts, transitions = self._chain_counts(dense)
        emissions = emission_counts(dense, self._passes.acceptor.label, self._arc_states)
        return np.concatenate([starts, transitions, stops, emissions])

    def _chain_counts(self, dense: DenseEmitter) -> tuple[Array, Array]:
        """The count of starting in each state, and of each entry of the chain's transitions."""
        counts = self._transition_counts
        if dense.form == LISTED:
            entries = len(dense.chain.transition_values)
            _, target, _ = dense.listed
            return np.bincount(target[entries:], counts[entries:], dense.size), counts[:entries]
        matrix = counts.reshape(dense.width, dense.width)
        return matrix[dense.size, : dense.size], matrix[dense.chain.transition_pairs()]

    def counted(self) -> float:
        passes = self._passes
        done = passes.run(LOG, STATES | INPUT_ARCS | STOPS | AMOUNT)
        amount = float(done.found.amount[0])
        if not self._dense.emits:
            amount += float(self._first_states(done) @ passes.constraint.amount[passes.first_steps()])
        return amount

    def entropy(self) -> float:
        """The log total, less the expected log weight."""
        start, tables, _ = self._dense.logs
        size, acceptor = self._dense.size, self._passes.acceptor
        expected = _expected(self._last_states(), tables.stop[:size])
        if self._dense.emits:
            expected += _expected(self._transition_counts, tables.transitions)
            expected += _expected_emission(self._arc_states, tables.emissions, acceptor.label)
        else:
            expected += _expected(self._first_states(self._passes.sums), start[:size])
            expected += _expected(self._arc_counts, tables.transitions)
        if not acceptor.is_string:
            expected += _expected(self.input_arcs(LOG), acceptor.log_weight)
            expected += _expected(self.input_stops(), acceptor.log_stop)
        return max(0.0, self._passes.sums.total - expected)


def _expected(counts: Array, log_weights: Array) -> float:
    return float(np.vdot(counts, np.where(counts > 0, log_weights, 0)))


@kernel
def _expected_emission(arc_states: Array, log_emissions: Array, label: Array) -> float:
    """Result: the sum of each arc's posteriors times the log emissions of its word. Cost: O(arcs × states)."""
    width = arc_states.shape[1]
    total = 0.0
    for arc in range(len(label)):
        if label[arc] < 0:
            continue
        of_arc = 0.0
        for state in range(width):
            of_arc += arc_states[arc, state] * max(log_emissions[label[arc] * width + state], LOWEST_LOG)
        total += of_arc
    return total
