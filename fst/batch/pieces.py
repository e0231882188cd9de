"""A stretch of a batch's strings, in the kernels that take many at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.batch.single import is_ruled_out
from fst.core.strings import Strings
from fst.dense.models import DenseEmitter
from fst.dense.side_by_side import SideBySide, StateCounts, Totals
from fst.dense.tables import Tables
from fst.dense.viterbi import best_states
from grammars.algebra.semiring import MAX, REAL, zero
from grammars.emissions import PositionScores
from grammars.support.lazy import cached_property
from grammars.weights import Array


class Sums(NamedTuple):
    """Each string's log total, which means nothing for the strings that `underflowed`. Those all have a path."""

    log_totals: Array
    underflowed: Array  # their numbers in the batch


class _Scaled(NamedTuple):
    strings: SideBySide
    offsets: Array | float  # what scaling takes out of each string's log total


class Piece:
    """Some consecutive strings under a model that `has_plain_steps`. It has a table of emissions for their tokens."""

    def __init__(self, dense: DenseEmitter, strings: Strings, numbers: slice) -> None:
        self._dense, self._strings = dense, strings
        self.numbers = numbers
        bounds = strings.bounds[numbers.start : numbers.stop + 1]
        self.tokens = slice(int(bounds[0]), int(bounds[-1]))
        self._bounds = bounds - bounds[0]
        self._lengths = bounds[1:] - bounds[:-1]
        self._is_by_position = isinstance(dense.scores, PositionScores)

    def sums(self) -> Sums:
        return self._checked(self._scaled.strings.totals(self._rows()))

    def fill_posteriors(self, posteriors: Array) -> Sums:
        """`posteriors` is [token, own state] for these strings. It gets zeros where it does not get an answer."""
        totals = self._scaled.strings.fill_posteriors(self._rows(), posteriors)
        if not totals.is_sound.all():
            posteriors[self._by_token(~totals.is_sound)] = 0
        return self._checked(totals)

    def expected_counts(self, weights: Array) -> tuple[Sums, StateCounts]:
        """The counts leave out the strings that underflowed."""
        totals, counts = self._scaled.strings.counts(self._rows(), weights)
        return self._checked(totals), counts

    def best_states(self) -> tuple[Array, Array]:
        """Each string's best log weight, and the own state of each token on its best path."""
        return best_states(self._log_tables(), self._dense.size, self._rows(), self._bounds)

    def best_path_counts(self, weights: Array) -> tuple[Sums, StateCounts]:
        log_weights, states = self.best_states()
        size = self._dense.size
        has_path = log_weights > -np.inf
        weights = np.where(has_path, weights, 0.0)
        first_tokens = self._bounds[:-1][has_path]
        last_tokens = self._bounds[1:][has_path] - 1
        start = np.bincount(states[first_tokens], weights[has_path], size)
        stop = np.bincount(states[last_tokens], weights[has_path], size)

        by_token = self._by_token(weights)
        row_count = len(self.model_rows())
        rows = np.maximum(self._rows(), 0)  # a token that the model lacks has no weight, and may land anywhere
        emissions = np.bincount(rows * size + states, by_token, row_count * size)
        by_token[first_tokens] = 0  # no transition leads to a first token
        transitions = np.bincount(states[:-1] * size + states[1:], by_token[1:], size * size)
        counts = StateCounts(start, transitions.reshape(size, size), stop, emissions.reshape(row_count, size))
        return Sums(log_weights, np.empty(0, np.int64)), counts

    @cached_property
    def _scaled(self) -> _Scaled:
        dense = self._dense
        if not self._is_by_position:
            return _Scaled(SideBySide(self._symbol_tables(REAL), dense.size, self._bounds), 0.0)
        chain = dense.scaled_chain
        emissions, peaks = dense.scaled_positions(self.tokens)
        # An empty string gets another's peak, which its total of zero makes harmless.
        summed_peaks = np.add.reduceat(np.append(peaks, 0.0), self._bounds[:-1])
        offsets = summed_peaks + chain.offset + chain.offset_per_transition * (self._lengths - 1)
        tables = chain.tables._replace(emissions=emissions.ravel())
        return _Scaled(SideBySide(tables, dense.size, self._bounds), offsets)

    def _checked(self, totals: Totals) -> Sums:
        """Most strings that are not sound have no path at all, which Viterbi's algorithm shows at once."""
        log_totals = totals.log_totals + self._scaled.offsets
        doubtful = np.flatnonzero(~totals.is_sound)
        if len(doubtful) > 0:
            rows = self._rows()[self._by_token(~totals.is_sound)]
            bounds = np.append(0, self._lengths[doubtful].cumsum())
            best, _ = best_states(self._log_tables(), self._dense.size, rows, bounds)
            log_totals[doubtful] = -np.inf
            doubtful = doubtful[best > -np.inf]
        return Sums(log_totals, self.numbers.start + doubtful)

    def _by_token(self, by_string: Array) -> Array:
        return by_string.repeat(self._lengths)

    # Its table of emissions.

    def _rows(self) -> Array:
        """Each token's row in the table."""
        if self._is_by_position:
            return np.arange(self._bounds[-1])
        return self._strings.ids_of(self.numbers).astype(np.int64, copy=False)

    def model_rows(self) -> Array:
        """For each row of the table, the row of the model's emission scores."""
        if self._is_by_position:
            return np.arange(self.tokens.start, self.tokens.stop)
        if self._strings.symbols is not None:
            return self._strings.symbols
        return np.arange(self._dense.scores.row_count + 1)

    def _log_tables(self) -> Tables:
        if self._is_by_position:
            return self._dense.log_chain._replace(emissions=self._dense.log_emissions(self.tokens).ravel())
        return self._symbol_tables(MAX)

    def _symbol_tables(self, semiring: int) -> Tables:
        dense = self._dense
        tables = dense.weights(semiring).tables
        symbols, tags = self._strings.symbols, self._strings.tags
        if symbols is None or tags is None:
            return tables
        emissions = tables.emissions.reshape(-1, dense.width)[np.maximum(symbols, -1)]
        tagged = np.flatnonzero(tags >= 0)
        own = emissions[tagged, : dense.size]
        emissions[tagged, : dense.size] = np.where(is_ruled_out(tags[tagged], dense.tag_of), zero(semiring), own)
        return tables._replace(emissions=emissions.ravel())
