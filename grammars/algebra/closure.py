"""Sums over all paths of a graph of probabilities, from many different starts: solving with I - A."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from grammars.algebra.components import components
from grammars.algebra.grouping import grouped
from grammars.support.compiled import kernel
from grammars.weights import Array


class Closure(NamedTuple):
    """`forward` spreads a mass on each node along all paths; `backward` gathers a value from the ends of all paths."""

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]


def closure_of(size: int, source: Array, target: Array, weight: Array) -> Closure:
    """A graph with cycles is factorised once. One without is swept in topological order at each call."""
    parts = components(size, source, target)
    if parts.cyclic.any():
        from scipy import sparse
        from scipy.sparse.linalg import splu

        arcs = sparse.csc_array((weight, (source, target)), shape=(size, size))
        factors = splu(sparse.eye_array(size, format="csc") - arcs, diag_pivot_thresh=0)
        return Closure(forward=lambda mass: factors.solve(mass, trans="T"), backward=factors.solve)

    return Closure(
        forward=_sweep(parts.order, source, target, weight),
        backward=_sweep(parts.order[::-1], target, source, weight),
    )


def _sweep(nodes: Array, source: Array, target: Array, weight: Array) -> Callable[[Array], Array]:
    """A function that propagates values along the arcs. `nodes` has all the nodes, in topological order."""
    first, arcs = grouped(source, len(nodes))
    nodes = nodes.copy()  # a reversed view would have the kernel compiled a second time
    target = target[arcs]
    weight = weight[arcs]

    def sweep(initial: Array) -> Array:
        values = initial.astype(float)
        _propagate(values, nodes, first, target, weight)
        return values

    return sweep


@kernel
def _propagate(values: Array, nodes: Array, first: Array, target: Array, weight: Array) -> None:
    """Shortest distance over probabilities, in a graph without cycles.

    Result: each node's value becomes the sum over all paths into it, in place.
    Precondition: `nodes` is in topological order. Cost: O(nodes + the arcs of those with a value).
    """
    for node in nodes:
        if values[node] != 0:
            for arc in range(first[node], first[node + 1]):
                values[target[arc]] += values[node] * weight[arc]
