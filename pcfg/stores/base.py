"""What a chart asks of the store that holds its values: `Runs` if most spans hold something, and otherwise `Lists`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from grammars.algebra.forest import Choices
from grammars.limits import Limits
from grammars.weights import Array
from pcfg.grammar.closures import link_weights
from pcfg.grammar.plan import Plan
from pcfg.stores.beam import Pruning

VANISHING = -1e12  # a log weight that adds nothing to any real one
BYTES_PER_ENTRY = 160  # of a table over spans, while it is sorted
REMEDY = "split the input or, if it is a lattice, prune it or give a narrower beam="

# Why a kernel returned: it has finished, done its slice of work, run out of room, or would lose mass in scaled sums.
DONE, PAUSED, FULL, UNDERFLOW = range(4)


class Seeds(NamedTuple):
    """The items that the input's arcs put into the chart, in order of span."""

    span: Array  # start * nodes + end
    head: Array
    log_weight: Array


class Job(NamedTuple):
    """All that is needed to fill a store."""

    plan: Plan
    seeds: Seeds
    place: Array  # each node's index in the plan's variants
    pruning: Pruning
    limits: Limits
    is_one_path: bool  # whether the input has no alternatives
    has_vanishing_seeds: bool  # no scale can hold these beside real weights

    @property
    def size(self) -> int:
        """The number of nodes, with the two markers."""
        return len(self.place)


class Entries(NamedTuple):
    """The spans over which some items have a value."""

    start: Array
    end: Array
    which: Array  # the item's index among those that were asked for
    log_inside: Array
    address: Array  # where the store keeps the value


class Part(Protocol):
    """The values of the spans with some of the starts. They are valid until the next part is asked for.

    Outside values are logs, divided by the total.
    """

    @property
    def starts(self) -> tuple[int, int]:
        """The first start, and the one after the last."""

    def entries(self, items: Array) -> Entries:
        """The inside values of these items that are not zero."""

    def outside_of(self, entries: Entries) -> Array:
        """The outside values of these entries."""

    def outside_at(self, start: Array, end: Array, item: Array) -> Array:
        """The outside values of these items over these spans."""


class Store(ABC):
    """In the forest of its derivations, a node is (start * nodes + end) * items + item. The grammar's edges keep their
    numbers there, and the seeds follow them.
    """

    total = -np.inf

    def __init__(self, job: Job, semiring: int) -> None:
        self.job = job
        self.plan = job.plan
        self.semiring = semiring
        self.weights = link_weights(job.plan, semiring)

    @property
    def normalizer(self) -> float:
        """The log of what outside values are divided by: the total, if there is a real parse."""
        return self.total if self.total > VANISHING / 2 else 0.0

    @abstractmethod
    def parts(self, with_outside: bool) -> Iterator[Part]:
        """The whole chart, in order of start."""

    @abstractmethod
    def link_counts(self) -> Array:
        """The log of each link's expected count."""

    @abstractmethod
    def choices(self, node: int) -> Choices:
        """The edges into this node of the forest, in no order of score. Precondition: it has a value."""

    def quick_backtrace(self, root: int) -> Callable[[], Array] | None:
        """What `Forest.best` takes. Without it, the best derivation is read through `choices`."""
        return None
