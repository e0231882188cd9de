"""What a chart asks of the place where its values are kept: `Runs` if most spans hold something, else `Lists`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from grammars.limits import Limits
from grammars.weights import Array
from pcfg.beam import Pruning
from pcfg.plan import Plan
from pcfg.spans import Entries, Seeds

PHANTOM = -1e12  # a log weight that vanishes beside any real one
REMEDY = "split the input or, if it is a lattice, prune it or give a narrower beam="


class Job(NamedTuple):
    plan: Plan
    seeds: Seeds
    place: Array  # each node's index in the plan's variants
    pruning: Pruning
    limits: Limits

    @property
    def size(self) -> int:
        return len(self.place)


class Part(Protocol):
    """The values of the spans that start from `starts[0]` up to `starts[1]`, until the next part is asked for."""

    @property
    def starts(self) -> tuple[int, int]: ...

    def entries(self, items: Array, outside: bool) -> Entries: ...

    def outside(self, start: Array, end: Array, item: Array) -> Array:
        """Logs, divided by the total."""


class Store(ABC):
    total = -np.inf

    def __init__(self, job: Job, semiring: int) -> None:
        weights = job.plan.weights(semiring)[0]
        assert weights is not None
        self.job, self.semiring, self.layout, self.weights = job, semiring, job.plan.layout, weights

    @property
    def normalizer(self) -> float:
        return self.total if self.total > PHANTOM / 2 else 0.0

    @abstractmethod
    def parts(self, outside: bool) -> Iterator[Part]:
        """In order of start. Only with `outside` do they have outside values."""

    @abstractmethod
    def link_counts(self) -> Array:
        """The log of each link's expected uses."""

    @abstractmethod
    def ways(self, node: int) -> tuple[Array, Array]:
        """(scores, [edge, left node, right node]) for the node (start * nodes + end) * items + item."""

    def best(self, root: int) -> Callable[[], Array] | None:
        """What `Forest.best` takes, if there is a quick way."""
        return None
