"""The inner interface of a posterior.

Paths and trees each supply the few abstract methods here. Decoders, pruning, training, pictures and saving are written
against them, and `Posterior` puts the user's names and checks in front. `semiring` is LOG for sums, or MAX for maxima.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from copy import copy
from typing import Any, Generic, Self, TypeVar

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.errors import NoPathError, PathsumError
from grammars.frames import Frames
from grammars.lattice import Lattice
from grammars.limits import Beam, Limits
from grammars.model import Model
from grammars.support.lazy import cached_property
from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.evidence import Evidence, stages_of
from pathsum.structures import Structure
from pathsum.table import Table

Found = TypeVar("Found", bound=Structure, covariant=True)


class Distribution(ABC, Generic[Found]):
    """`whole` is the distribution that this one was narrowed from, by an event or by pruning."""

    def __init__(self, model: Any, evidence: Evidence, limits: Limits, beam: Beam | None = None) -> None:
        self.model, self.evidence, self.limits, self.beam = model, evidence, limits, beam
        self.whole: Distribution[Found] | None = None
        # Each test says whether another distribution has mass where this one was told to have none.
        self.conditions: tuple[Callable[[Any], bool], ...] = ()

    @property
    def own_evidence(self) -> Evidence:
        """What the user gave, even where `evidence` is the words that it spells."""
        return self.evidence

    @property
    def frames(self) -> Frames | None:
        return self.own_evidence.frames

    def own_input_counts(self) -> Array:
        """The expected use of each arc of `own_evidence`."""
        return self.input_counts()[0]

    @abstractmethod
    def total(self, semiring: int) -> float:
        """The log weight of all structures, or of the best."""

    @abstractmethod
    def marginals(self, semiring: int) -> Table: ...

    @abstractmethod
    def ranked(self, most: int | None) -> Iterator[Found]:
        """Structures, best first. `most` is how many will be read, if that is known."""

    @abstractmethod
    def samples(self, count: int, generator: np.random.Generator) -> list[Found]: ...

    @abstractmethod
    def count(self) -> int | float: ...

    @abstractmethod
    def restricted(self, event: ev.Event) -> Self:
        """Only the structures in which the event holds."""

    @abstractmethod
    def expected_count(self, atoms: tuple[ev.Atom, ...]) -> float: ...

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

    @abstractmethod
    def why_impossible(self) -> str: ...

    @property
    def is_exact(self) -> bool:
        """False if the beam dropped anything."""
        return True

    @property
    def models(self) -> tuple[Model, ...]:
        return stages_of(self.model)

    @property
    def emits(self) -> bool:
        """Whether a structure is one state for each word."""
        return bool(self.models) and self.models[-1].emits

    @property
    def tags_words(self) -> bool:
        """Whether a word's state says something about it, which a language model's history does not."""
        return bool(self.models) and not self.models[-1].backs_off

    @cached_property
    def log_total(self) -> float:
        return self.total(LOG)

    @property
    def is_summed(self) -> bool:
        """Whether `log_total` is known already."""
        return "log_total" in vars(self)

    def require_mass(self, semiring: int = LOG) -> None:
        if (self.log_total if semiring == LOG else self.total(MAX)) > -np.inf:
            return
        if self.whole is not None:
            self.whole.require_mass(semiring)
            raise NoPathError("nothing is left: the input is possible, but not under the conditions given")
        raise NoPathError(self.why_impossible())

    def require_input(self, question: str) -> Lattice:
        if self.evidence.is_absent:
            raise PathsumError(f"{question} is about the input, and there is none")
        self.require_mass()
        return self.evidence.lattice

    @property
    def own_models(self) -> tuple[Model, ...]:
        """Those that `model_counts` is about."""
        return stages_of(self.model)

    def model_counts(self, semiring: int = LOG) -> list[Array]:
        """`parameter_counts` for the user's own models, where `models` stand in for them."""
        return self.parameter_counts(semiring)

    def best(self) -> Found:
        return next(self.ranked(1))

    def changed(self, **fields: Any) -> Self:
        """A copy with these fields, and no total yet."""
        other = copy(self)
        vars(other).pop("log_total", None)
        vars(other).update(fields)
        return other

    def given(self, event: ev.Event) -> Self:
        narrower = self.restricted(ev.checked_depth(ev.checked_event(event)))
        return self.conditioned(narrower, lambda other: other.log_prob(~event) > -np.inf)

    def conditioned(self, narrower: Self, is_broken_by: Callable[[Any], bool]) -> Self:
        narrower.whole, narrower.conditions = self, (*self.conditions, is_broken_by)
        return narrower

    def log_prob(self, event: ev.Event) -> float:
        self.require_mass()
        return min(0.0, self.given(event).log_total - self.log_total)
