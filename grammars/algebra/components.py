"""Strongly connected components, in topological order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.grouping import grouped
from grammars.support.compiled import kernel
from grammars.weights import Array

_NOT_YET = -1


class Components(NamedTuple):
    """Component c is order[bounds[c] : bounds[c + 1]], and no arc leads to an earlier one."""

    order: Array
    bounds: Array
    of: Array  # each node's component
    rank: Array  # each node's place in `order`
    cyclic: Array  # whether each component has a cycle


def components(size: int, source: Array, target: Array) -> Components:
    """The components of a graph of `size` nodes, whose arcs lead from `source` to `target`."""
    if (source < target).all():  # the nodes are in topological order already
        nodes = np.arange(size)
        return Components(nodes, np.arange(size + 1), nodes, nodes, np.zeros(size, bool))

    first, arcs = grouped(source, size)
    order = np.empty(size, np.int64)
    component = np.empty(size, np.int64)
    count = _tarjan(first, target[arcs], order, component)

    rank = np.empty(size, np.int64)
    rank[order] = np.arange(size)
    bounds = np.zeros(count + 1, np.int64)
    np.bincount(component).cumsum(out=bounds[1:])
    is_inner = component[source] == component[target]
    cyclic = np.zeros(count, bool)
    cyclic[component[source[is_inner]]] = True
    return Components(order, bounds, component, rank, cyclic)


@kernel
def _tarjan(first: Array, target: Array, order: Array, component: Array) -> int:
    """Tarjan's strongly connected components, without recursion.

    Result: the number of components. `component` has each node's, in topological order, and `order` the nodes by those.
    Precondition: node n's arcs lead to target[first[n] : first[n + 1]]. Cost: O(nodes + arcs).
    """
    size = len(order)
    index = np.empty(size, np.int64)  # when the search first came to each node
    low_link = np.empty(size, np.int64)  # the least index on the stack that it is known to reach
    next_arc = np.empty(size, np.int64)
    path = np.empty(size, np.int64)  # from the root to the current node
    for node in range(size):
        index[node] = _NOT_YET
        component[node] = _NOT_YET

    # The stack grows from the front of `order`, and finished components fill it from the back.
    stack_size = 0
    unplaced = size
    visited = 0
    count = 0
    for root in range(size):
        if index[root] != _NOT_YET:
            continue
        path[0] = root
        depth = 0
        while depth >= 0:
            node = path[depth]
            if index[node] == _NOT_YET:
                index[node] = visited
                low_link[node] = visited
                next_arc[node] = first[node]
                visited += 1
                order[stack_size] = node
                stack_size += 1

            arc = next_arc[node]
            if arc < first[node + 1]:
                other = target[arc]
                if index[other] == _NOT_YET:  # the search comes back to this arc afterwards
                    depth += 1
                    path[depth] = other
                    continue
                if component[other] == _NOT_YET and low_link[other] < low_link[node]:
                    low_link[node] = low_link[other]
                next_arc[node] = arc + 1
                continue

            if low_link[node] == index[node]:  # it and the nodes above it on the stack are a component
                while component[node] == _NOT_YET:
                    stack_size -= 1
                    unplaced -= 1
                    member = order[stack_size]
                    order[unplaced] = member
                    component[member] = count
                count += 1
            depth -= 1

    for node in range(size):  # the components were found from the last to the first
        component[node] = count - 1 - component[node]
    return count
