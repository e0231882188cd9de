"""The dense form of a model: its tables in each semiring, and the way back to its own states and parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fst.dense.exponentials import scaled, scaled_rows
from fst.dense.tables import AUTOMATON, LISTED, MATRIX, Tables, Weights
from grammars.algebra.semiring import MAX, REAL
from grammars.automata import Automaton, Transducer
from grammars.emissions import EmissionScores, MarkovChain, PositionScores, SymbolWeights
from grammars.support.lazy import cached_property
from grammars.support.vectors import padded
from grammars.weights import Array, log

HEAVIEST = 1e10  # a heavier weight could overflow between two rescalings


class DenseModel(ABC):
    """The model's own state q is reported as `tag_of[q]`. Rows have `size` of those states, and are `width` wide."""

    can_scale: bool  # whether its weights allow sums in scaled probabilities
    has_plain_steps = False  # whether every step of a scaled sum is a product with the same matrix

    def __init__(self, form: int, tag_of: Array, tag_count: int, width: int) -> None:
        self.form, self.tag_of, self.tag_count, self.width = form, tag_of, tag_count, width
        self.emits = form != AUTOMATON
        self.size = len(tag_of)
        self.has_own_names = self.size == tag_count and bool((tag_of == np.arange(self.size)).all())

    @abstractmethod
    def _build_logs(self) -> Weights: ...

    @abstractmethod
    def _build_reals(self) -> Weights: ...

    @cached_property
    def logs(self) -> Weights:
        return self._build_logs()

    @cached_property
    def reals(self) -> Weights:
        """Its weights for scaled sums, if it `can_scale`."""
        return self._build_reals()

    def weights(self, semiring: int) -> Weights:
        return self.reals if semiring == REAL else self.logs

    def by_tag(self, semiring: int, table: Array, axis: int = -1) -> Array:
        """The table with the states that share a tag added up. It holds probabilities, or logs in the MAX semiring."""
        if self.has_own_names:
            return table
        table = np.moveaxis(table, axis, -1)
        if semiring == MAX:
            peaks = [table[..., self.tag_of == tag].max(axis=-1, initial=-np.inf) for tag in range(self.tag_count)]
            merged = np.stack(peaks, axis=-1)
        else:
            merged = table @ np.eye(self.tag_count)[self.tag_of]
        return np.moveaxis(merged, -1, axis)


class DenseAutomaton(DenseModel):
    """An automaton without epsilons. Arc n of the tables is its `arcs[n]`, and writes `writes[n]`."""

    def __init__(self, model: Automaton) -> None:
        size = len(model.states)
        super().__init__(AUTOMATON, np.arange(size), size, padded(size))
        self.arcs = np.lexsort((model.source, model.label))
        self.writes = (model.output if isinstance(model, Transducer) else model.label)[self.arcs]
        self._log_start = _padded_row(model.log_start, self.width, -np.inf)
        log_stop = np.zeros(size) if model.log_stop is None else model.log_stop
        self._log_tables = Tables(
            AUTOMATON,
            stop=_padded_row(log_stop, self.width, -np.inf),
            transitions=model.log_weight[self.arcs],
            first=np.searchsorted(model.label[self.arcs], np.arange(len(model.symbols) + 1)),
            source=model.source[self.arcs],
            target=model.target[self.arcs],
        )
        heaviest = max(part.max(initial=0) for part in (model.log_start, log_stop, model.log_weight))
        self.can_scale = bool(heaviest <= np.log(HEAVIEST))

    def _build_logs(self) -> Weights:
        return Weights(self._log_start, self._log_tables)

    def _build_reals(self) -> Weights:
        logs = self._log_tables
        tables = logs._replace(stop=np.exp(logs.stop), transitions=np.exp(logs.transitions))
        return Weights(np.exp(self._log_start), tables)


class ScaledChain(NamedTuple):
    """Tables without emissions, and the log weight that was taken out of each path once, and for each transition."""

    tables: Tables
    offset: float = 0.0
    offset_per_transition: float = 0.0


class DenseEmitter(DenseModel):
    """A Markov chain and its emission scores. After the chain's own states comes the one from which it starts."""

    def __init__(self, chain: MarkovChain, scores: EmissionScores, form: int) -> None:
        super().__init__(form, chain.tag_of, scores.tag_count, padded(chain.size + 1))
        self.chain, self.scores = chain, scores
        self.can_scale = _can_scale(chain, scores)
        self.has_plain_steps = form == MATRIX and self.can_scale and not chain.varies_by_step

    def _build_logs(self) -> Weights:
        tables = self.log_chain._replace(emissions=self.log_emissions(slice(None)).ravel())
        return Weights(log(self._start_row()), tables)

    def _build_reals(self) -> Weights:
        chain = self.scaled_chain
        if isinstance(self.scores, SymbolWeights):
            return Weights(self._start_row(), chain.tables._replace(emissions=self.symbol_emissions.ravel()))
        emissions, peaks = self.scaled_positions(slice(None))
        offset = peaks.sum() + chain.offset + chain.offset_per_transition * (len(peaks) - 1)
        return Weights(self._start_row(), chain.tables._replace(emissions=emissions.ravel()), float(offset))

    def _start_row(self) -> Array:
        row = np.zeros(self.width)
        row[self.size] = 1
        return row

    # The chain.

    @cached_property
    def log_chain(self) -> Tables:
        """Its tables in logs, without emissions."""
        if self.chain.in_logs:
            return self._tables_of(self.chain)
        tables = self.scaled_chain.tables
        return tables._replace(
            stop=log(tables.stop), transitions=log(tables.transitions), transposed=log(tables.transposed)
        )

    @cached_property
    def scaled_chain(self) -> ScaledChain:
        """Weights are taken as they are, and log weights are scaled by their peaks."""
        chain = self.chain
        if not chain.in_logs:
            return ScaledChain(self._tables_of(chain))
        start, start_peak = scaled(chain.start)
        stop, stop_peak = scaled(_stop_of(chain))
        matrix = chain.transition_matrix()
        offset = start_peak + stop_peak
        if chain.varies_by_step:
            by_step, peaks = scaled_rows(matrix.reshape(len(matrix), self.size**2), self.size**2)
            transitions, transition_peak = by_step.reshape(matrix.shape), 0.0
            offset += float(peaks.sum())
        else:
            transitions, transition_peak = scaled(matrix)
        tables = self._tables_of(MarkovChain(start, transitions, stop, chain.tag_of))
        return ScaledChain(tables, offset, transition_peak)

    def _tables_of(self, chain: MarkovChain) -> Tables:
        zero = -np.inf if chain.in_logs else 0.0
        stop = _padded_row(_stop_of(chain), self.width, zero)
        return self._listed_tables(stop) if self.form == LISTED else self._matrix_tables(chain, stop, zero)

    def _matrix_tables(self, chain: MarkovChain, stop: Array, zero: float) -> Tables:
        size, width = self.size, self.width
        given = chain.transition_matrix()
        if chain.varies_by_step:
            matrices = np.full((len(given) + 1, width, width), zero)  # the first step only leaves the start
            matrices[1:, :size, :size] = given
        else:
            matrices = np.full((1, width, width), zero)
            matrices[0, :size, :size] = given
        matrices[0, size, :size] = chain.start
        stride = width * width if chain.varies_by_step else 0
        return Tables(MATRIX, stop, matrices.ravel(), matrices.transpose(0, 2, 1).ravel(), matrix_stride=stride)

    @cached_property
    def listed(self) -> tuple[Array, Array, Array]:
        """The source, target and weight of each of the chain's transitions, and then of each way to start."""
        source, target = self.chain.transition_pairs()
        first_states = np.flatnonzero(self.chain.start)
        return (
            np.append(source, np.full(len(first_states), self.size)),
            np.append(target, first_states),
            np.append(self.chain.transition_values, self.chain.start[first_states]),
        )

    def _listed_tables(self, stop: Array) -> Tables:
        source, target, weight = self.listed
        by_target = np.argsort(target, kind="stable")
        states = np.arange(self.width + 1)
        return Tables(
            LISTED,
            stop,
            transitions=weight,
            transposed=weight[by_target],
            first=np.searchsorted(source, states),
            first_incoming=np.searchsorted(target[by_target], states),
            source=source[by_target],
            target=target,
        )

    # The emissions, as [row, state] with rows of the full width.

    @cached_property
    def symbol_emissions(self) -> Array:
        """The weights of each symbol, and a last row of zeros for those that the model lacks."""
        assert isinstance(self.scores, SymbolWeights)
        table = np.zeros((self.scores.row_count + 1, self.width))
        table[:-1, : self.size] = self._by_state(self.scores.weights.dense().T)
        return table

    def scaled_positions(self, positions: slice) -> tuple[Array, Array]:
        """The weights of these positions, each over its peak; and the logs of the peaks."""
        assert isinstance(self.scores, PositionScores)
        return scaled_rows(self._by_state(self.scores.scores[positions]), self.width)

    def log_emissions(self, rows: slice) -> Array:
        if not isinstance(self.scores, PositionScores):
            return log(self.symbol_emissions[rows])
        scores = self._by_state(self.scores.scores[rows])
        table = np.full((len(scores), self.width), -np.inf)
        table[:, : self.size] = scores
        return table

    def _by_state(self, by_tag: Array) -> Array:
        return by_tag if self.has_own_names else by_tag[:, self.tag_of]


def _can_scale(chain: MarkovChain, scores: EmissionScores) -> bool:
    if chain.in_logs:
        # What scaling takes out of a path depends on its length, which only a model that holds its input knows.
        return isinstance(scores, PositionScores)
    unscaled = [chain.start, chain.transition_values, _stop_of(chain)]
    if isinstance(scores, SymbolWeights):
        unscaled.append(scores.weights.value)
    return bool(max(part.max(initial=0) for part in unscaled) <= HEAVIEST)


def _stop_of(chain: MarkovChain) -> Array:
    if chain.stop is not None:
        return chain.stop
    return np.zeros(chain.size) if chain.in_logs else np.ones(chain.size)


def _padded_row(values: Array, width: int, zero: float) -> Array:
    row = np.full(width, zero)
    row[: len(values)] = values
    return row
