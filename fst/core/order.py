"""The topological order of an acyclic input."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.support.compiled import kernel
from grammars.weights import Array


class Order(NamedTuple):
    """The nodes in topological order. Node n's arcs are arcs[first[n] : first[n + 1]]."""

    nodes: Array
    first: Array
    arcs: Array


def order_of(size: int, source: Array, target: Array) -> Order | None:
    """None if the graph has a cycle."""
    order = Order(np.empty(size, np.int64), np.zeros(size + 1, np.int64), np.empty(len(source), np.int64))
    placed = _sort(source, target, order, np.zeros(size, np.int64))
    return order if placed == size else None


@kernel
def _sort(source: Array, target: Array, order: Order, in_degree: Array) -> int:
    """A counting sort of the arcs, then Kahn's topological sort of the nodes.

    Result: `order` is filled; returns how many nodes were placed, which is all of them unless there is a cycle.
    Precondition: `order.first` and `in_degree` are zero. Cost: O(nodes + arcs).
    """
    nodes, first, arcs = order
    for arc in range(len(source)):
        first[source[arc]] += 1
        in_degree[target[arc]] += 1
    for node in range(len(nodes)):
        first[node + 1] += first[node]
    for arc in range(len(source) - 1, -1, -1):
        first[source[arc]] -= 1
        arcs[first[source[arc]]] = arc

    placed = 0
    for node in range(len(nodes)):
        if in_degree[node] == 0:
            nodes[placed] = node
            placed += 1
    done = 0
    while done < placed:
        node = nodes[done]
        for place in range(first[node], first[node + 1]):
            successor = target[arcs[place]]
            in_degree[successor] -= 1
            if in_degree[successor] == 0:
                nodes[placed] = successor
                placed += 1
        done += 1
    return placed
