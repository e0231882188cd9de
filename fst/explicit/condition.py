"""What the engine asks of an event, so that it can choose how to follow it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from fst.core.constraint import Constraint
from fst.explicit.trellis import Trellis
from grammars.weights import Array


class Counted(NamedTuple):
    """A trellis with the same paths, and what each of its arcs, and stopping at each node, adds to a count."""

    trellis: Trellis
    on_arcs: Array
    on_stops: Array


class Condition(ABC):
    """An event that paths are held to, or occurrences that are counted along them, or both."""

    @abstractmethod
    def __and__(self, later: Self) -> Self:
        """Both events, and both counts."""

    @abstractmethod
    def fits_constraint(self) -> bool:
        """Whether the input and the last machine show all that it asks about."""

    @abstractmethod
    def as_constraint(self) -> Constraint:
        """For rows to follow, over an acyclic input. Raises LimitError if the automaton is too large."""

    @abstractmethod
    def restricted(self, trellis: Trellis) -> Trellis:
        """The paths of the trellis in which the event holds."""

    @abstractmethod
    def counted(self, trellis: Trellis) -> Counted: ...
