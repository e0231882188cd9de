"""What a way of computing a composition supplies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from fst.core.cells import Cells, Kind
from fst.core.problem import Problem
from fst.core.steps import ArcPosteriors, Dropped, LazyPath, StopPosteriors
from fst.explicit.trellis import Trellis
from grammars.weights import Array


class Need(Enum):
    """What a composition may need of a route, beside a `Kind` of table."""

    TOTAL = auto()
    BEST = auto()
    PATHS = auto()  # ranked or sampled
    REACHED = auto()
    TEXTBOOK_TABLES = auto()
    ARCS = auto()  # all that an `ArcRoute` adds


class Route(ABC):
    """One way to compute a composition. It does no work until it is asked, and is asked only what it `answers`.

    All methods but `total` and `reached` assume that some path exists. `Composition` says what they return.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def answers(self, need: Need | Kind, semiring: int) -> bool: ...

    @abstractmethod
    def total(self, semiring: int) -> float: ...

    @abstractmethod
    def posteriors(self, kind: Kind, semiring: int) -> Cells: ...

    @abstractmethod
    def best(self) -> LazyPath: ...


class PathRoute(Route):
    """A route that keeps backward values, and so can give any of the paths."""

    @abstractmethod
    def ranked(self, most: int | None) -> Iterator[LazyPath]: ...

    @abstractmethod
    def samples(self, count: int, generator: np.random.Generator) -> list[LazyPath]: ...

    @abstractmethod
    def reached(self) -> Array: ...

    @abstractmethod
    def textbook_tables(self) -> tuple[Array, Array]:
        """The log forward and backward values [position, state], also of what no whole path visits."""


class ArcRoute(PathRoute):
    """A route that can list the composition's arcs. Its paths have their `steps`."""

    @abstractmethod
    def arc_posteriors(self, semiring: int) -> Iterator[ArcPosteriors]: ...

    @abstractmethod
    def stop_posteriors(self) -> StopPosteriors: ...

    @abstractmethod
    def graph(self, dropped: Dropped | None) -> Trellis: ...
