"""What a trellis and a chart have in common, so that n-best lists, samples and counts are written once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

Step = tuple[int, int]  # a node, and the edge that derives it


class Choices(NamedTuple):
    """The edges into one node. A score is the log weight of all, or of the best, derivations through that edge.

    For best derivations they come best first, and following the first never loops. A tail of -1 is absent.
    """

    score: list[float]
    edge: list[int]
    left: list[int]
    right: list[int]


class Forest(NamedTuple):
    root: int
    choices: Callable[[int], Choices]
