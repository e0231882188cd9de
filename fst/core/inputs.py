"""The input of an inference, in the forms that the kernels take."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from grammars.algebra.graph import Graph, relabeled
from grammars.frames import Frames
from grammars.lattice import Lattice
from grammars.model import Model
from grammars.support.compiled import kernel
from grammars.support.lazy import cached_property
from grammars.weights import Array


class Order(NamedTuple):
    """The nodes in topological order. Node n's arcs are arcs[first[n] : first[n + 1]]."""

    nodes: Array
    first: Array
    arcs: Array


class Input:
    """A string of `tokens` (a list or an array), a lattice, frames, or nothing.

    Arc t of a string reads token t. Frames have an arc for each column of each frame, row by row.
    """

    def __init__(self, tokens: Any, lattice: Lattice | None, frames: Frames | None = None) -> None:
        self.tokens, self._lattice, self.frames = tokens, lattice, frames
        self.is_string = tokens is not None
        self.is_absent = tokens is None and lattice is None and frames is None

    @cached_property
    def words(self) -> tuple[Hashable, ...]:
        return tuple(self.tokens.tolist() if isinstance(self.tokens, np.ndarray) else self.tokens)

    @property
    def lattice(self) -> Lattice:
        if self._lattice is None:
            self._lattice = Lattice.from_tokens(self.words) if self.frames is None else self.frames.slots()
        return self._lattice

    @property
    def symbols(self) -> Sequence[Hashable]:
        return self.lattice.symbols if self.frames is None else self.frames.symbols

    @property
    def name(self) -> str | None:
        return getattr(self.frames if self._lattice is None else self._lattice, "name", None)

    @property
    def node_count(self) -> int:
        if self.is_string:
            return len(self.tokens) + 1
        return len(self.lattice.nodes) if self.frames is None else len(self.frames) + 1

    @property
    def arc_count(self) -> int:
        if self.is_absent or self.is_string:
            return 0 if self.is_absent else len(self.tokens)
        return len(self.lattice.source) if self.frames is None else self.frames.log_probs.size

    @property
    def is_line(self) -> bool:
        """Whether every arc leads from a position to the next."""
        return self.is_string or self.frames is not None

    def symbols_on(self, arcs: Array) -> Array:
        """The index in `symbols` of what each of these arcs carries; -1 for an epsilon, and for -1."""
        return (
            relabeled(arcs, self.lattice.label)
            if self.frames is None
            else np.where(arcs >= 0, arcs % len(self.frames.symbols), -1)
        )

    def token_ids(self, model: Model) -> Array:
        return self.tokens if model.holds_input else model.vocabulary.ids(self.tokens)

    def graph(self, model: Model) -> Graph:
        """Labelled with the model's symbols."""
        if self.is_absent:
            return Graph.of_anything()
        if self.is_string:
            return Graph.of_string(self.token_ids(model))
        return self.lattice.graph(model.vocabulary.ids(self.lattice.symbols))

    @cached_property
    def order(self) -> Order | None:
        """None for a lattice with a cycle."""
        return order_of(len(self.lattice.nodes), self.lattice.source, self.lattice.target)

    @property
    def is_acyclic(self) -> bool:
        return not self.is_absent and (self.is_line or self.order is not None)


def order_of(size: int, source: Array, target: Array) -> Order | None:
    order = Order(np.empty(size, np.int64), np.zeros(size + 1, np.int64), np.empty(len(source), np.int64))
    return order if _sort(source, target, order, np.zeros(size, np.int64)) == size else None


@kernel
def _sort(source: Array, target: Array, order: Order, waiting: Array) -> int:
    """A counting sort of the arcs, then Kahn's topological sort of the nodes.

    Result: `order` is filled; returns how many nodes were placed, which is all of them unless there is a cycle.
    Precondition: `order.first` and `waiting` are zero. Cost: O(nodes + arcs).
    """
    nodes, first, arcs = order
    for arc in range(len(source)):
        first[source[arc]] += 1
        waiting[target[arc]] += 1
    for node in range(len(nodes)):
        first[node + 1] += first[node]
    for arc in range(len(source) - 1, -1, -1):
        first[source[arc]] -= 1
        arcs[first[source[arc]]] = arc
    placed = done = 0
    for node in range(len(nodes)):
        if waiting[node] == 0:
            nodes[placed], placed = node, placed + 1
    while done < placed:
        for place in range(first[nodes[done]], first[nodes[done] + 1]):
            node = target[arcs[place]]
            waiting[node] -= 1
            if waiting[node] == 0:
                nodes[placed], placed = node, placed + 1
        done += 1
    return placed
