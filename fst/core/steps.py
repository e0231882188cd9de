"""Arcs of a composition, and whole paths, with the user's meanings on them."""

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
    """Some arcs of a composition, as columns, with -1 for none. The user's states are those of the last machine, or
    the input's nodes if there is no machine.
    """

    machines: Sequence[Machine]
    source: Array  # nodes of the composition
    target: Array
    position: Array  # nodes of the input
    next_position: Array
    input_arc: Array
    arcs: Sequence[Array]  # each machine's
    state: Array  # the last machine's, before the step
    is_read: Array | None = None  # in frames under CTC, whether the input arc begins a symbol

    @property
    def emits(self) -> bool:
        return bool(self.machines) and self.machines[-1].emits

    @cached_property
    def takes_arc(self) -> Array:
        """Whether the last machine takes an arc of its own."""
        return (self.arcs[-1] if self.machines else self.input_arc) >= 0

    @cached_property
    def _next_state(self) -> Array:
        return np.where(self.takes_arc, self._of_arcs(self.machines[-1].graph.target), self.state)

    def _of_arcs(self, column: Array) -> Array:
        return np.where(self.takes_arc, column[self.arcs[-1]], -1) if len(column) else self.arcs[-1]

    @cached_property
    def tag(self) -> Array:
        """The user's state before the step."""
        return self.machines[-1].tag[self.state] if self.machines else self.position

    @cached_property
    def visit(self) -> Array:
        """The state that the step visits. A state that is carried over an input epsilon visits the new node."""
        reached = self.machines[-1].tag[self._next_state] if self.machines else self.next_position
        carried = False if self.emits else self.position != self.next_position
        return np.where(self.takes_arc | carried, reached, -1)

    @property
    def visit_position(self) -> Array:
        return self.position if self.emits else self.next_position

    @cached_property
    def successor(self) -> Array:
        """The state that the step moves on to from `tag`; -1 if it is no such move."""
        leads_to = self.machines[-1].leads_to if self.machines else None
        reached = self.visit if leads_to is None else leads_to[self._next_state]
        return np.where(self.takes_arc & (self.tag >= 0), reached, -1)

    @property
    def written(self) -> Array:
        """What the last machine writes, as ids in its `written_symbols`."""
        return self.visit if self.emits else self._of_arcs(self.machines[-1].writes)

    @property
    def read_arc(self) -> Array:
        """The input arc, unless it only holds a symbol of an earlier frame or is a blank."""
        return self.input_arc if self.is_read is None else np.where(self.is_read, self.input_arc, -1)

    def walk(self, log_weight: float) -> ArcPath:
        """These steps as one path."""
        written = self.written if self.machines else None
        return ArcPath(
            self.input_arc, self.read_arc, np.where(self.takes_arc, self.visit, -1), written, log_weight, self
        )


class ArcPath(NamedTuple):
    """A path by steps, with -1 for none: its input arc, the same if it is read, the state it moves to, and what it
    writes. A lattice on its own writes nothing. With no input, the first model's arcs stand in for the input's.
    """

    input_arc: Array
    read_arc: Array
    state: Array
    written: Array | None
    log_weight: float | Callable[[], float]
    steps: Steps | None = None


class ArcPosteriors(NamedTuple):
    """Steps with their expected counts or, in the MAX semiring, their max-marginals. `share` is the probability of
    each step, given its source. `amount` is what a counting `Constraint` counts on it.
    """

    steps: Steps
    value: Array
    share: Array
    amount: Array | None = None


class StopPosteriors(NamedTuple):
    """The places where paths stop, with expected counts and shares as in a `ArcPosteriors`."""

    position: Array
    states: Sequence[Array]  # each machine's
    value: Array
    share: Array
    amount: Array | None = None
