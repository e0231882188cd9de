"""What a trellis and a chart have in common, so that n-best lists, samples and counts are written once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from grammars.weights import Array


class Choices(NamedTuple):
    """The edges into one node. A score is the log weight of all, or of the best, derivations through that edge.

    For best derivations they come best first, and following the first never loops.
    """

    scores: Array
    ways: Array  # three rows: the edge, its left tail and its right tail, or -1


class Forest(NamedTuple):
    """A hypergraph, given by its root and by a function that lists the edges into a node.

    `best` is an optional faster way to follow the first choices. It gives the best derivation as three rows like
    `Choices.ways`, with the root's edge in column 0 and each tail given as the number of its own column.
    """

    root: int
    choices: Callable[[int], Choices]
    best: Callable[[], Array] | None = None
