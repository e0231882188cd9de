"""What the backtraces of both stores do to list the edges into a node of the forest."""

from __future__ import annotations

import numpy as np

from grammars.algebra.forest import Choices
from grammars.support.compiled import inline

EDGE, LEFT_NODE, RIGHT_NODE = range(3)  # the rows of `Choices.ways`


def room_for(count: int) -> Choices:
    """Arrays for a kernel to fill."""
    return Choices(np.empty(count), np.empty((3, count), np.int64))


def first_of(choices: Choices, count: int) -> Choices:
    """The part that a kernel has filled."""
    return Choices(choices.scores[:count], choices.ways[:, :count])


@inline
def add_choice(choices: Choices, count: int, score: float, edge: int, left_node: int, right_node: int) -> int:
    """Appends an edge to the first `count`, unless its weight is zero. Returns how many there now are."""
    if score == -np.inf:
        return count
    choices.scores[count] = score
    choices.ways[EDGE, count] = edge
    choices.ways[LEFT_NODE, count] = left_node
    choices.ways[RIGHT_NODE, count] = right_node
    return count + 1


@inline
def node_of(size: int, items: int, start: int, end: int, item: int) -> int:
    """The node of an item over a span, or -1 for an absent tail."""
    return (start * size + end) * items + item if item >= 0 else -1
