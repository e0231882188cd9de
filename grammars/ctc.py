"""CTC's topology (Graves et al., 2006), which the search, the loss, alignment and export all take from here.

The topology is a transducer from frames to units. Its state is the column of the frame before, and it starts in the
blank's. From every state it reads any column, and goes to that column's state. `begins_unit` says which arcs write.
The rest of this module gives that one rule in the forms that its users need.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from grammars.support.compiled import inline
from grammars.vocabulary import EPSILON
from grammars.weights import Array


@inline
def begins_unit(previous: Any, column: Any, blank: Any) -> Any:
    """Whether a frame in this column writes its unit, after a frame in the column `previous`.

    A blank writes nothing, and a repeat merges with the frame before. It takes numbers, in kernels too, or arrays.
    """
    return (column != blank) & (column != previous)


def holds_unit(column: Array, begins: Array, blank: int | None) -> Array:
    """Which frames prolong the unit before them, given those that begin one. A column of -1 is no frame."""
    return (column >= 0) & (column != blank) & ~begins


def frames_to_write(previous: int, unit: int, blank: int | None) -> int:
    """The fewest frames that write the unit, after a frame in the column `previous`."""
    if blank is None or begins_unit(previous, unit, blank):
        return 1
    return 2  # a blank, and then the unit


def silent_arcs(column: Array, blank_node: Array, blank: int) -> tuple[Array, Array]:
    """The sources and targets of the arcs that write nothing, in the topology's composition with an acceptor.

    A node pairs a `column` with a state of the acceptor, and its `blank_node` pairs the blank with the same state.
    These arcs leave the acceptor where it is: they repeat the node's column, or go from a unit to the blank.
    """
    nodes = np.arange(len(column))
    units = nodes[column != blank]
    return np.concatenate([nodes, units]), np.concatenate([nodes, blank_node[units]])


class Layer(NamedTuple):
    """Some states of the topology: a node for each of these columns, which are in rising order."""

    nodes: Array
    columns: Array


class Arcs(NamedTuple):
    """Arcs of the topology. `read` and `written` are columns, or EPSILON."""

    source: Array
    read: Array
    written: Array
    target: Array


def all_pairs(before: Layer, after: Layer, blank: int) -> Arcs:
    """One frame of the topology, with an arc from each state of `before` to each state of `after`."""
    pairs = np.arange(len(before.nodes) * len(after.nodes))
    source, target = np.divmod(pairs, len(after.nodes))
    read = after.columns[target]
    written = _written(before.columns[source], read, blank)
    return Arcs(before.nodes[source], read, written, after.nodes[target])


def through_chains(before: Layer, after: Layer, blank: int, first_spare: int) -> Arcs:
    """The same paths as `all_pairs`, with a number of arcs that is linear in the columns.

    A column that is no repeat is either lower than the one before or higher. Two chains of epsilons lead to those:
    `down[j]` to the columns of `after` up to its j-th, and `up[j]` to those from its j-th on. The chains take two new
    nodes for each column, numbered from `first_spare`, and their epsilons lead to higher nodes.
    """
    size = len(after.columns)
    down = first_spare + np.arange(size)[::-1]
    up = first_spare + size + np.arange(size)
    lower = np.searchsorted(after.columns, before.columns) - 1
    higher = np.searchsorted(after.columns, before.columns, side="right")
    has_lower = lower >= 0
    has_higher = higher < size
    has_repeat = higher - lower > 1

    repeated = before.columns[has_repeat]
    repeat_target = after.nodes[lower[has_repeat] + 1]
    written = _written(EPSILON, after.columns, blank)  # after a chain, no column is a repeat
    groups = [
        Arcs(before.nodes[has_repeat], repeated, _written(repeated, repeated, blank), repeat_target),
        _epsilons(before.nodes[has_lower], down[lower[has_lower]]),
        _epsilons(before.nodes[has_higher], up[higher[has_higher]]),
        _epsilons(down[1:], down[:-1]),
        _epsilons(up[:-1], up[1:]),
        Arcs(down, after.columns, written, after.nodes),
        Arcs(up, after.columns, written, after.nodes),
    ]
    return joined(groups)


def joined(groups: list[Arcs]) -> Arcs:
    """The arcs of all the groups, in order."""
    if not groups:
        return Arcs(*np.empty((4, 0), np.int64))
    return Arcs(*map(np.concatenate, zip(*groups)))


def _written(previous: Array | int, column: Array, blank: int) -> Array:
    return np.where(begins_unit(previous, column, blank), column, EPSILON)


def _epsilons(source: Array, target: Array) -> Arcs:
    nothing = np.full(len(source), EPSILON)
    return Arcs(source, nothing, nothing, target)
