"""The kinds of table that a composition gives, and the one form in which it gives them."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

import numpy as np

from grammars.weights import Array


class Kind(Enum):
    """What a table of posteriors is about. Each value names its axes.

    In the LOG semiring a cell is an expected count. In the MAX semiring it is a max-marginal: the log weight of the
    best path that has it. STATES, EDGES, INPUT_ARCS and PARAMETERS take both, and the others take only LOG.
    """

    STATES = "[position, state]"
    EDGES = "[position, state, next state]"
    WORD_EDGES = "[position, state, next state, word]"  # where states emit, the word is the first state's
    WORD_STATES = "[input arc, state]"  # of each way to read a word; the state is -1 if the last machine stays still
    TRANSITIONS = "[state, next state]"
    INPUT_ARCS = "[input arc]"
    INPUT_STOPS = "[input node]"
    PARAMETERS = "[parameter]"  # of the models, end to end; in the MAX semiring, the counts along the best path
    ENTROPY = "[], in nats"
    COUNTED = "[], the mean of what the constraint counts"


class Cells(NamedTuple):
    """A table, as an array with every cell, or as a list of cells.

    A list has an array of `indices` for each axis. It may name a cell more than once, and the semiring adds those up.
    Kinds with one axis or none always come as arrays.
    """

    values: Array
    indices: tuple[Array, ...] | None = None

    @classmethod
    def of_number(cls, value: float) -> Cells:
        return cls(np.array(value))

    @property
    def is_listed(self) -> bool:
        return self.indices is not None

    def listed(self) -> tuple[tuple[Array, ...], Array]:
        """The indices and values of a table of expected counts, however it is held."""
        if self.indices is not None:
            return self.indices, self.values
        indices = np.nonzero(self.values)
        return indices, self.values[indices]

    def count_at(self, *index: int) -> float:
        """One cell of a table of expected counts."""
        if self.indices is None:
            return float(self.values[index])
        matches = [column == wanted for column, wanted in zip(self.indices, index)]
        return float(self.values[np.all(matches, axis=0)].sum())
