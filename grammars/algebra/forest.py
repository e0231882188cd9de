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
    """`best`, if there is one, follows the first choices faster: it gives ways whose tails are column numbers."""

    root: int
    choices: Callable[[int], Choices]
    best: Callable[[], Array] | None = None
