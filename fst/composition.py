"""A model composed with an input: the one interface to all that `fst` computes.

A subclass gives the total, the paths, and its arcs with their posteriors, a window at a time. The tables of marginals
are written here once, as sums over those windows, so that no question needs all the arcs at once.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fst.core.constraint import Constraint
from fst.core.inputs import Input
from fst.core.machine import Machine, machine_of
from fst.core.steps import ArcPath, ArcPosteriors, Steps, StopPosteriors
from fst.explicit.trellis import Trellis
from grammars.algebra.graph import Graph, relabeled
from grammars.algebra.grouping import classes, grouped, spread
from grammars.algebra.semiring import LOG, MAX, log_product
from grammars.limits import Limits
from grammars.model import Model, Value
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.weights import Array, log, max_by

MOST_DENSE_CELLS = 30_000_000  # of a table of visits; a larger one lists its entries
BYTES_PER_ENTRY = 100  # of a table, while it is sorted

Entries = tuple[Array, ...]  # columns of indices, and then the values
LazyPath = Callable[[], ArcPath]
Dropped = Callable[[Steps], Array]


class Composition(ABC):
    """`semiring` is LOG for sums, or MAX for maxima. All but `total` and `reached` assume that some path exists."""

    is_exact = True

    def __init__(self, models: Sequence[Model], given: Input, limits: Limits) -> None:
        self.models, self.given, self.limits = models, given, limits
        self._remembered: dict[Hashable, Any] = {}

    def remembered(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """For what others work out from it."""
        if key not in self._remembered:
            self._remembered[key] = build()
        return self._remembered[key]

    @cached_property
    def machines(self) -> list[Machine]:
        return [machine_of(model) for model in self.models]

    @abstractmethod
    def total(self, semiring: int) -> float: ...

    @abstractmethod
    def arc_posteriors(self, semiring: int) -> Iterator[ArcPosteriors]:
        """Every arc that lies on a whole path, and perhaps others, in windows."""

    @abstractmethod
    def ends(self) -> StopPosteriors: ...

    @abstractmethod
    def ranked(self, most: int | None) -> Iterator[LazyPath]:
        """Paths, best first. `most` is how many will be read, if that is known."""

    @abstractmethod
    def samples(self, count: int, generator: np.random.Generator) -> list[LazyPath]: ...

    @abstractmethod
    def without(self, dropped: Dropped | None) -> Trellis:
        """The explicit graph of the arcs that lie on a whole path, less those that `dropped` picks."""

    @abstractmethod
    def reached(self) -> Array:
        """The input's nodes that some path gets to."""

    @abstractmethod
    def forward_backward(self) -> tuple[Array, Array] | None:
        """The textbook tables [position, state], which also cover what no whole path visits; None if there are none."""

    def watched(self, constraint: Callable[[], Constraint]) -> Composition | None:
        """The same, with an event's automaton beside the model; None where the event must be crossed with `trellis`."""
        return None

    @cached_property
    def trellis(self) -> Trellis:
        return self.without(None)

    def best(self) -> LazyPath:
        return next(self.ranked(1))

    @abstractmethod
    def best_steps(self) -> Steps: ...

    def log_weight_of(self, states: Array) -> float | None:
        """Of the one path with this state for each token of a string, where that is quickly told."""
        return None

    def visits(self, semiring: int) -> Array | Entries:
        """[position, state], or its entries."""
        nodes = 1 if self.given.is_absent else self.given.node_count
        names = len(self.machines[-1].names) if self.machines else nodes
        windows = ((flow.steps.visit >= 0, flow.steps, flow.value) for flow in self.arc_posteriors(semiring))
        entries = ((steps.visit_position[own], steps.visit[own], value[own]) for own, steps, value in windows)
        if self.given.is_absent or not self.machines or nodes * names > MOST_DENSE_CELLS:
            return _gathered(semiring, entries, 3)
        table = _blank(semiring, nodes * names)
        for position, state, value in entries:
            _add_at(semiring, table, position * names + state, value)
        return table.reshape(nodes, names)

    def edges(self, semiring: int) -> Array | Entries:
        """[position, state, next state], or its entries."""
        return _gathered(semiring, ((*columns[:3], columns[-1]) for columns in self.edge_windows(semiring)), 4)

    def edge_windows(self, semiring: int) -> Iterator[Entries]:
        """(position, state, next state, input arc, value). Where states emit, the arc is the first state's word's."""
        if self.machines and self.machines[-1].emits:
            yield from self._edges_between_words(semiring)
            return
        for steps, value, *_ in self.arc_posteriors(semiring):
            own = (steps.successor >= 0) & _is_live(semiring, value)
            yield steps.position[own], steps.tag[own], steps.successor[own], self.arcs_read(steps)[own], value[own]

    def _edges_between_words(self, semiring: int) -> Iterator[Entries]:
        """An edge stands where its first state's word began, which only the arc before the move knows."""

        def arrivals(steps: Steps, value: Array) -> Entries:
            own = (steps.visit >= 0) & _is_live(semiring, value)
            return steps.target[own], steps.position[own], self.arcs_read(steps)[own], value[own]

        node, position, arc, arriving = _gathered(
            semiring, (arrivals(*flow[:2]) for flow in self.arc_posteriors(semiring)), 4
        )
        size = int(node.max(initial=0)) + 1
        first, order = grouped(node, size)
        whole = _added(semiring, node, arriving, size)[node]
        part = arriving - whole if semiring == MAX else arriving / whole
        for steps, value, *_ in self.arc_posteriors(semiring):
            moves = np.flatnonzero((steps.successor >= 0) & _is_live(semiring, value) & (steps.source < size))
            owner, slot = spread(first, steps.source[moves])
            move, before = moves[owner], order[slot]
            joined = part[before] + value[move] if semiring == MAX else part[before] * value[move]
            yield position[before], steps.tag[move], steps.successor[move], arc[before], joined

    def arcs_read(self, steps: Steps) -> Array:
        """The input arc whose word each step reads; with no input, the first model's arc."""
        return steps.arcs[0] if self.given.is_absent else steps.read_arc

    def words_on(self, arcs: Array) -> Array:
        """The words of those arcs: among the input's symbols or, with no input, the model's. -1 for none."""
        return relabeled(arcs, self.machines[0].graph.label) if self.given.is_absent else self.given.symbols_on(arcs)

    def input_uses(self, semiring: int) -> Array:
        """The expected count, or the max-marginal, of each arc of the input."""
        uses = _blank(semiring, self.given.arc_count + 1)
        for steps, value, *_ in self.arc_posteriors(semiring):
            _add_at(semiring, uses, steps.input_arc, value)
        return uses[:-1]

    def input_stops(self) -> Array:
        ends = self.ends()
        return np.bincount(ends.position, ends.value, self.given.node_count)

    def parameter_counts(self) -> list[Array]:
        counts = [np.zeros(len(machine.graph.source) + 1) for machine in self.machines]
        for steps, value, *_ in self.arc_posteriors(LOG):
            for own, arcs in zip(counts, steps.arcs):
                np.add.at(own, arcs, value)
        ends = self.ends()
        return [
            machine.parameter_counts(own[:-1], np.bincount(states, ends.value, machine.graph.size))
            for machine, own, states in zip(self.machines, counts, ends.states)
        ]

    def best_parameter_counts(self) -> list[Array]:
        counts = []
        for machine, arcs in zip(self.machines, self.best_steps().arcs):
            graph, taken = machine.graph, arcs[arcs >= 0]
            stops = np.arange(graph.size) == graph.target[taken[-1]]
            counts.append(machine.parameter_counts(np.bincount(taken, minlength=len(graph.source)), stops))
        return counts

    def word_states(self) -> Entries:
        """(input arc, state or -1, posterior) of each way to read a word."""

        def readings(steps: Steps, value: Array) -> Entries:
            own = (self.words_on(steps.read_arc) >= 0) & (value > 0)
            return steps.input_arc[own], np.where(steps.takes_arc, steps.visit, -1)[own], value[own]

        return _gathered(LOG, (readings(*flow[:2]) for flow in self.arc_posteriors(LOG)), 3)

    def transition_count(self, state: int, next_state: int) -> float:
        """How often the one follows the other, on average."""
        windows = self.arc_posteriors(LOG)
        return sum(
            float(value[(steps.tag == state) & (steps.successor == next_state)].sum()) for steps, value, *_ in windows
        )

    def expected_amount(self) -> float:
        """The mean of what the watcher counts."""
        return sum(float(part.value @ part.amount) for part in _with_ends(self) if part.amount is not None)

    def entropy(self) -> float:
        """That of each choice of a step, times how often the choice is met."""
        total = 0.0
        for part in _with_ends(self):
            used = (part.value > 0) & (part.share > 0)
            total -= float(part.value[used] @ log(part.share[used]))
        return max(0.0, total)

    @property
    def has_textbook_tables(self) -> bool:
        if len(self.models) != 1 or self.models[0].backs_off or self.given.is_absent or self.given.frames is not None:
            return False
        return self.given.is_string or not (self.models[0].emits or (self.given.lattice.label < 0).any())


def _with_ends(composition: Composition) -> Iterator[ArcPosteriors | StopPosteriors]:
    yield from composition.arc_posteriors(LOG)
    yield composition.ends()


def _is_live(semiring: int, value: Array) -> Array:
    return value > (-np.inf if semiring == MAX else 0)


def _blank(semiring: int, size: int) -> Array:
    return np.full(size, -np.inf) if semiring == MAX else np.zeros(size)


def _add_at(semiring: int, table: Array, places: Array, values: Array) -> None:
    (np.maximum if semiring == MAX else np.add).at(table, places, values)


def _added(semiring: int, group: Array, values: Array, size: int) -> Array:
    return max_by(group, values, size) if semiring == MAX else np.bincount(group, values, size)


def _gathered(semiring: int, windows: Iterator[Entries], columns: int) -> Entries:
    """Each window's equal entries are added up, so that memory follows the answer."""
    parts, size = [(*np.empty((columns - 1, 0), np.int64), np.empty(0))], 0
    for *indices, values in windows:
        first, kind = classes(*indices)
        parts.append((*(index[first] for index in indices), _added(semiring, kind, values, len(first))))
        size += len(first)
        require_bytes(size * BYTES_PER_ENTRY, "the table", "prune the posterior first, or give a beam")
    return tuple(map(np.concatenate, zip(*parts)))


def textbook_tables(
    machine: Machine, given: Graph, forward_of: Callable[[Machine, Graph], Entries]
) -> tuple[Array, Array]:
    """`forward_of` gives (position, machine state, log forward value). Backward values are those of the reverse."""
    shape = 2, given.size + 1, machine.graph.size + 1
    require_bytes(3 * 8 * np.prod(shape, dtype=float), "the table", "ask for marginals, or for a shorter input")
    tables = np.full(shape, -np.inf)
    backwards = replace(machine, graph=machine.graph.reversed(), output=None)
    for table, (position, state, value) in zip(
        tables, (forward_of(machine, given), forward_of(backwards, given.reversed()))
    ):
        np.logaddexp.at(table, (position, state), value)
    states, rows = np.flatnonzero(machine.tag >= 0), slice(1 if machine.emits else 0, -1)
    return by_user_state(machine.tag[states], len(machine.names), tables[0][rows, states], tables[1][rows, states])


def by_user_state(tags: Array, names: int, forward: Array, backward: Array) -> tuple[Array, Array]:
    """From [position, own state]. Where several states share a tag, backward is their mean, weighted by forward."""
    if np.array_equal(tags, np.arange(names)):
        return forward, backward
    before, both = np.full((2, names, len(forward)), -np.inf)
    np.logaddexp.at(before, tags, forward.T)
    np.logaddexp.at(both, tags, (forward + backward).T)
    return before.T, log_product(both, -before).T
