"""The inner interface of a posterior.

Paths, trees and dependency trees each supply the abstract methods here. Decoders, pruning, training, pictures and
saving are written against them, and `Posterior` puts the user's names and checks in front.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from copy import copy
from typing import Any, Generic, Self, TypeVar

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.errors import NoPathError, PathsumError
from grammars.lattice import Lattice
from grammars.limits import Beam, Limits
from grammars.model import Model
from grammars.support.lazy import cached_property
from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.evidence import Evidence, stages_of
from pathsum.structures import Structure
from pathsum.table import Table

Hidden = TypeVar("Hidden", bound=Structure, covariant=True)
Narrowed = TypeVar("Narrowed", bound="Distribution[Any]")

# Says whether another distribution has mass where a condition allows none.
ConditionTest = Callable[[Any], bool]


class Distribution(ABC, Generic[Hidden]):
    """A distribution over hidden structures. `semiring` is LOG for sums, or MAX for maxima."""

    def __init__(self, model: Any, evidence: Evidence, limits: Limits, beam: Beam | None = None) -> None:
        self.model = model
        self.evidence = evidence
        self.limits = limits
        self.beam = beam
        self.whole: Distribution[Hidden] | None = None  # what it was narrowed from, by an event or by pruning
        self.conditions: tuple[ConditionTest, ...] = ()

    @property
    def models(self) -> tuple[Model, ...]:
        """Those that the engine is given."""
        return stages_of(self.model)

    @property
    def is_exact(self) -> bool:
        """False if the beam dropped anything."""
        return True

    # Totals.

    @abstractmethod
    def total(self, semiring: int) -> float:
        """The log weight of all structures, or of the best."""

    @cached_property
    def log_total(self) -> float:
        return self.total(LOG)

    @abstractmethod
    def why_impossible(self) -> str:
        """The message for a total of zero."""

    def require_mass(self, semiring: int = LOG) -> None:
        """Raises NoPathError if there is no structure."""
        total = self.log_total if semiring == LOG else self.total(MAX)
        if total > -np.inf:
            return
        if self.whole is not None:
            self.whole.require_mass(semiring)
            raise NoPathError("nothing is left: the input is possible, but not under the conditions given")
        raise NoPathError(self.why_impossible())

    # Structures.

    def best(self) -> Hidden:
        return next(self.ranked(1))

    @abstractmethod
    def ranked(self, most: int | None) -> Iterator[Hidden]:
        """Structures, best first. `most` is how many will be read, if that is known."""

    @abstractmethod
    def samples(self, count: int, generator: np.random.Generator) -> list[Hidden]: ...

    @abstractmethod
    def count(self) -> int | float:
        """The number of structures of nonzero weight."""

    # Expected counts.

    @abstractmethod
    def marginals(self, semiring: int) -> Table:
        """Of each state at each position, or of each constituent."""

    @abstractmethod
    def parts(self) -> Iterable[tuple[Any, float]]:
        """Each arc or rule use, with its expected count."""

    @abstractmethod
    def input_counts(self) -> tuple[Array, Array]:
        """The expected use of each arc of the input, and of stopping at each node."""

    @abstractmethod
    def parameter_counts(self, semiring: int = LOG) -> list[Array]:
        """For each of `models`, the expected use of each of its weights, or the best structure's."""

    @abstractmethod
    def word_states(self) -> tuple[Sequence[Hashable], Array, Array, Array]:
        """(state names, input arc, state, posterior) of each way to read a word."""

    @property
    def tags_words(self) -> bool:
        """Whether a word's state says something about it, which a language model's history does not."""
        return bool(self.models) and not self.models[-1].backs_off

    # What the user gave. It differs where a grammar parses the words of a cascade, and where an HMM's input has gaps.

    @property
    def own_evidence(self) -> Evidence:
        return self.evidence

    @property
    def own_models(self) -> tuple[Model, ...]:
        return stages_of(self.model)

    def own_input_counts(self) -> Array:
        """The expected use of each arc of `own_evidence`."""
        return self.input_counts()[0]

    def own_parameter_counts(self, semiring: int = LOG) -> list[Array]:
        """`parameter_counts`, for `own_models`."""
        return self.parameter_counts(semiring)

    # Events.

    @abstractmethod
    def restricted(self, event: ev.Event) -> Self:
        """Only the structures in which the event holds."""

    @abstractmethod
    def expected_count(self, atoms: tuple[ev.Atom, ...]) -> float:
        """Of the places where one of the atoms occurs."""

    def given(self, event: ev.Event) -> Self:
        """`restricted`, with the event checked and kept as a condition."""
        narrower = self.restricted(ev.checked_depth(ev.checked_event(event)))
        return narrowed_from(self, narrower, lambda other: other.log_prob(~event) > -np.inf)

    def log_prob(self, event: ev.Event) -> float:
        self.require_mass()
        return min(0.0, self.given(event).log_total - self.log_total)

    def changed(self, **fields: Any) -> Self:
        """A copy with these fields, and no total yet."""
        other = copy(self)
        vars(other).pop("log_total", None)
        vars(other).update(fields)
        return other


def narrowed_from(whole: Distribution[Any], narrower: Narrowed, is_broken_by: ConditionTest) -> Narrowed:
    """The narrower distribution, which now knows where it came from and has one more condition."""
    narrower.whole = whole
    narrower.conditions = (*whole.conditions, is_broken_by)
    return narrower


def required_input(dist: Distribution[Any], question: str) -> Lattice:
    """The input, for a question that needs one and needs it to be possible."""
    if dist.evidence.is_absent:
        raise PathsumError(f"{question} is about the input, and there is none")
    dist.require_mass()
    return dist.evidence.lattice


def is_summed(dist: Distribution[Any]) -> bool:
    """Whether its total is known already."""
    return "log_total" in vars(dist)
