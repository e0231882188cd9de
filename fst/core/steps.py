"""The arcs of a composition, its whole paths and their posteriors, with the user's meanings on them.

An arc of a composition is called a *step*, to tell it from the arcs of the input and of the machines that it pairs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fst.core.machine import Machine
from grammars.support.lazy import cached_property
from grammars.weights import Array


@dataclass
class Steps:
    """Some arcs of a composition, as columns, with -1 for none.

    The user's states are those of the last machine, or the input's nodes if there is no machine.
    """

    machines: Sequence[Machine]
    source: Array  # nodes of the composition
    target: Array
    position: Array  # nodes of the input
    next_position: Array
    input_arc: Array
    arcs: Sequence[Array]  # each machine's
    state: Array  # the last machine's, before the step
    is_read: Array | None = None  # in frames under CTC, whether the input arc begins a unit

    @property
    def emits(self) -> bool:
        return bool(self.machines) and self.machines[-1].emits

    @cached_property
    def takes_arc(self) -> Array:
        """Whether the last machine takes an arc of its own."""
        arcs = self.arcs[-1] if self.machines else self.input_arc
        return arcs >= 0

    def _on_last_arcs(self, by_arc: Array) -> Array:
        """A column of the last machine's arcs, by step, with -1 where it takes none."""
        if len(by_arc) == 0:  # a machine with no arcs has nothing to index
            return self.arcs[-1]
        return np.where(self.takes_arc, by_arc[self.arcs[-1]], -1)

    @cached_property
    def _next_state(self) -> Array:
        """The last machine's, after the step."""
        targets = self._on_last_arcs(self.machines[-1].graph.target)
        return np.where(self.takes_arc, targets, self.state)

    @cached_property
    def tag(self) -> Array:
        """The user's state before the step."""
        return self.machines[-1].tag[self.state] if self.machines else self.position

    @cached_property
    def visit(self) -> Array:
        """The user's state that the step visits. A state that is carried over an input epsilon visits the new node."""
        reached = self.machines[-1].tag[self._next_state] if self.machines else self.next_position
        if self.emits:
            return np.where(self.takes_arc, reached, -1)
        is_carried = self.position != self.next_position
        return np.where(self.takes_arc | is_carried, reached, -1)

    @property
    def visit_position(self) -> Array:
        """Where the visit stands: before its word if states emit, and otherwise after it."""
        return self.position if self.emits else self.next_position

    @property
    def entered(self) -> Array:
        """The user's state that the step adds to the path's states. A state that is only carried adds nothing."""
        return np.where(self.takes_arc, self.visit, -1)

    @cached_property
    def successor(self) -> Array:
        """The user's state that follows `tag`, if the step is a transition between two of them."""
        leads_to = self.machines[-1].leads_to if self.machines else None
        reached = self.visit if leads_to is None else leads_to[self._next_state]
        return np.where(self.takes_arc & (self.tag >= 0), reached, -1)

    @property
    def written(self) -> Array:
        """What the last machine writes, as ids in its `written_symbols`."""
        return self.visit if self.emits else self._on_last_arcs(self.machines[-1].writes)

    @property
    def read_arc(self) -> Array:
        """The input arc, unless it is a blank or only repeats the unit of the frame before."""
        return self.input_arc if self.is_read is None else np.where(self.is_read, self.input_arc, -1)

    def as_path(self, log_weight: float) -> ArcPath:
        written = self.written if self.machines else None
        return ArcPath(self.input_arc, self.read_arc, self.entered, written, log_weight, self)


class ArcPath(NamedTuple):
    """A whole path, with a column for each of its steps' fields as `Steps` has them, and -1 for none.

    A lattice on its own writes nothing. The columns tell all about a path through one model; a path through a cascade,
    or one with no input, always has its `steps` as well.
    """

    input_arc: Array
    read_arc: Array
    state: Array  # that each step enters
    written: Array | None
    log_weight: float | Callable[[], float]  # a function, where it is worked out only if it is wanted
    steps: Steps | None = None


LazyPath = Callable[[], ArcPath]  # so that a long n-best list costs only what is read of it
Dropped = Callable[[Steps], Array]  # says which of the steps to drop


class ArcPosteriors(NamedTuple):
    """Some steps, with their expected counts or, in the MAX semiring, their max-marginals."""

    steps: Steps
    posterior: Array
    pushed: Array  # the probability of each step, given its source; not in the MAX semiring
    amount: Array | None = None  # what the constraint counts on each step, if there is one


class StopPosteriors(NamedTuple):
    """The places where paths stop, with the same numbers as in `ArcPosteriors`."""

    position: Array
    states: Sequence[Array]  # each machine's
    posterior: Array
    pushed: Array
    amount: Array | None = None
