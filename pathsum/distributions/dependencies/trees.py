"""What a dependency model supplies: sums over its trees, and over those in a *box*, which limits each word's arc."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.events.on_arcs import Box
from pcfg import TreeKind

Fields = dict[str, Any]  # of a DependencyTree


class Trees(ABC):
    """Arrays of arcs are indexed [head, dependent, label], with one label if there are none. Word n is arc n - 1 of the
    input. All but `total` and `count` need a possible tree.
    """

    kind: TreeKind
    labels: tuple[Hashable, ...] | None = None

    @property
    def is_exact(self) -> bool:
        return True

    def has_beam_dropped(self, other: Trees) -> bool:
        """Whether the beam of these trees dropped one of the others, which are over the same input."""
        return False

    @property
    @abstractmethod
    def allowed(self) -> Array:
        """False for the arcs that no tree may have."""

    @abstractmethod
    def within(self, box: Box) -> Trees:
        """Only the trees in the box."""

    def with_strings(self, event: ev.Event) -> Trees:
        """Only the trees for which an event on the whole string holds. Precondition: the input is no string."""
        raise NotImplementedError

    @abstractmethod
    def total(self, semiring: int) -> float:
        """The log weight of all the trees, or of the best."""

    @abstractmethod
    def arcs(self, semiring: int) -> Array:
        """Marginals, or in MAX max-marginals."""

    @abstractmethod
    def ranked(self, most: int | None) -> Iterator[Fields]:
        """The trees, best first. `most` is how many will be read, if that is known."""

    @abstractmethod
    def samples(self, count: int, generator: np.random.Generator) -> list[Fields]:
        """Independent draws."""

    @abstractmethod
    def count(self) -> int | float:
        """The exact number of trees."""

    @abstractmethod
    def parameter_counts(self, semiring: int) -> Array:
        """The expected use of each of the model's weights, or the best tree's."""

    @abstractmethod
    def input_counts(self) -> tuple[Array, Array]:
        """The expected use of each arc of the input, and of stopping at each node."""

    @abstractmethod
    def word_states(self) -> Array:
        """The posteriors [input arc, label or tag]."""

    @abstractmethod
    def why_impossible(self) -> str:
        """The message for when there is no tree."""
