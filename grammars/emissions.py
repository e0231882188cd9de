"""A model whose states emit, in its two parts: a Markov chain, and how well each state fits each position.

The second is a matrix of scores, of which each position of the input picks one row. The engine knows such a model by
these parts alone. It gives expected counts for their entries end to end: start, transitions, stop and emissions.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from grammars.algebra.grouping import spread
from grammars.support.lazy import cached_property
from grammars.weights import Array, Sparse, log


class MarkovChain(NamedTuple):
    """How states follow one another. State q emits, and is reported, as `tag_of[q]` among the model's reported states.

    The numbers are weights, or log weights if it is `in_logs`. `transitions` is [state, next state], and may be Sparse
    unless it is in logs. A model that holds its input may give [step, state, next state]. With no `stop`, a sequence
    ends anywhere at no cost.
    """

    start: Array
    transitions: Sparse | Array
    stop: Array | None
    tag_of: Array
    in_logs: bool = False

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def varies_by_step(self) -> bool:
        return len(self.transitions.shape) == 3

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.transitions, Sparse)

    @property
    def transition_values(self) -> Array:
        """The entries of `transitions`, by row and then column."""
        if isinstance(self.transitions, Sparse):
            return self.transitions.value
        return self.transitions.ravel()

    def transition_pairs(self) -> tuple[Array, Array]:
        """The state and the next state of each entry. The chain must not vary by step."""
        if isinstance(self.transitions, Sparse):
            return self.transitions.row, self.transitions.column
        return np.divmod(np.arange(self.size**2), self.size)

    def transition_matrix(self) -> Array:
        return self.transitions.dense() if isinstance(self.transitions, Sparse) else self.transitions

    def as_logs(self, values: Array) -> Array:
        """Some of its numbers, as log weights."""
        return values if self.in_logs else log(values)


class EmissionScores(ABC):
    """A matrix [row, tag]. Its *entries* are the cells that it stores."""

    row_count: int
    tag_count: int
    entry_count: int

    @abstractmethod
    def log_entries(self) -> Array:
        """The log weight of each entry."""

    @abstractmethod
    def log_rows(self, rows: Array) -> Array:
        """These rows in full, as log weights."""

    @abstractmethod
    def by_state(self, tag_of: Array) -> tuple[Array, Array, Array]:
        """The state, the row and the entry of each way in which a state emits."""


class PositionScores(EmissionScores):
    """Log scores [position, tag] of a model that holds its input, such as a network's outputs or log densities.

    Position t picks row t. Every cell is an entry, row by row.
    """

    def __init__(self, scores: Array) -> None:
        self.scores = scores
        self.row_count, self.tag_count = scores.shape
        self.entry_count = scores.size

    def log_entries(self) -> Array:
        return self.scores.ravel()

    def log_rows(self, rows: Array) -> Array:
        return self.scores[rows]

    def by_state(self, tag_of: Array) -> tuple[Array, Array, Array]:
        row, state = np.divmod(np.arange(self.row_count * len(tag_of)), len(tag_of))
        return state, row, row * self.tag_count + tag_of[state]


class EntryIndex:
    """Where the entries of a Sparse [tag, symbol] are. Matrices that differ only in their values can share one."""

    def __init__(self, matrix: Sparse) -> None:
        self._shape, self._tag, self._symbol = matrix.shape, matrix.row, matrix.column

    @cached_property
    def table(self) -> Array:
        """The entry at each [tag, symbol], or the number of entries where there is none.

        It has one more column, with no entries, for the symbols that the model lacks.
        """
        tags, symbols = self._shape
        table = np.full((tags, symbols + 1), len(self._tag), np.int32)
        table[self._tag, self._symbol] = np.arange(len(self._tag), dtype=np.int32)
        return table


class SymbolWeights(EmissionScores):
    """The nonzero weights [tag, symbol] of a model that reads symbols. A position picks the row of its symbol's id."""

    def __init__(self, weights: Sparse, index: EntryIndex | None = None) -> None:
        self.weights = weights
        self.index = index or EntryIndex(weights)
        self.tag_count, self.row_count = weights.shape
        self.entry_count = len(weights.value)

    def log_entries(self) -> Array:
        return log(self.weights.value)

    def log_rows(self, rows: Array) -> Array:
        entries = self.index.table[:, rows].T
        is_stored = entries < self.entry_count
        weights = np.zeros(entries.shape)
        weights[is_stored] = self.weights.value[entries[is_stored]]
        return log(weights)

    def by_state(self, tag_of: Array) -> tuple[Array, Array, Array]:
        first_of_tag = np.searchsorted(self.weights.row, np.arange(self.tag_count + 1))
        state, entry = spread(first_of_tag, tag_of)
        return state, self.weights.column[entry], entry
