"""A model or cascade composed with an input: the one interface to the sums over its paths."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fst.choice import routes_for
from fst.core.cells import Cells, Kind
from fst.core.problem import Problem
from fst.core.steps import ArcPosteriors, Dropped, LazyPath
from fst.explicit.condition import Condition
from fst.explicit.trellis import Trellis
from fst.routes.base import ArcRoute, Need, PathRoute, Route
from fst.routes.explicit import ExplicitRoute
from fst.routes.sparse import SparseRoute
from grammars.algebra.semiring import LOG, MAX
from grammars.errors import LimitError
from grammars.weights import Array


class Composition:
    """The paths of a problem, or those of them that are in `graph`. Nothing is computed until it is asked for.

    Each operation goes to the quickest route that answers it. `semiring` is LOG for sums, or MAX for maxima. All
    operations but `total` and `reached` assume that some path exists.
    """

    def __init__(self, problem: Problem, graph: Trellis | None = None) -> None:
        self.problem = problem
        self._routes = routes_for(problem) if graph is None else (ExplicitRoute(problem, lambda: graph),)
        self._has_own_graph = graph is not None
        self._graph = graph
        # With a constraint: the composition that it narrows, and the condition that it was made from.
        self._constrained: tuple[Composition, Condition] | None = None

    @property
    def is_exact(self) -> bool:
        """False if the beam dropped anything."""
        if self.problem.beam is None:
            return True
        search = search_of(self)
        return search is None or not search.has_dropped

    def total(self, semiring: int) -> float:
        """The log weight of all paths, or of the best. It is -inf if there is none."""
        return route_of(self, Need.TOTAL, semiring).total(semiring)

    def posteriors(self, kind: Kind, semiring: int = LOG) -> Cells:
        """A table of expected counts or, in the MAX semiring, of max-marginals."""
        return route_of(self, kind, semiring).posteriors(kind, semiring)

    def arc_posteriors(self, semiring: int = LOG) -> Iterator[ArcPosteriors]:
        """Every arc that lies on a whole path, and perhaps others, a window at a time."""
        route: ArcRoute = route_of(self, Need.ARCS, semiring)
        return route.arc_posteriors(semiring)

    def best(self) -> LazyPath:
        """The path of greatest weight."""
        return route_of(self, Need.BEST, MAX).best()

    def ranked(self, most: int | None) -> Iterator[LazyPath]:
        """Paths, best first. `most` is how many will be read, if that is known."""
        route: PathRoute = route_of(self, Need.PATHS, MAX)
        return route.ranked(most)

    def samples(self, count: int, generator: np.random.Generator) -> list[LazyPath]:
        """Independent draws of a path."""
        route: PathRoute = route_of(self, Need.PATHS, LOG)
        return route.samples(count, generator)

    def restricted(self, condition: Condition) -> Composition:
        """Only the paths in which the event holds."""
        narrower = _with_constraint(self, condition)
        return narrower or Composition(self.problem, condition.restricted(self.graph()))

    def graph(self, dropped: Dropped | None = None) -> Trellis:
        """The explicit graph of its paths, less the arcs that `dropped` picks.

        It has dead ends only if nothing is dropped and the composition is a whole explicit graph already.
        """
        if dropped is None and self._graph is not None:
            return self._graph
        route: ArcRoute = route_of(self, Need.ARCS, LOG)
        graph = route.graph(dropped)
        if dropped is None:
            self._graph = graph
        return graph

    def reached(self) -> Array:
        """The input's nodes that some path gets to, which show where the last one died if none is whole."""
        route: PathRoute = route_of(self, Need.REACHED, MAX)
        return route.reached()


def expected_count(composition: Composition, condition: Condition) -> float:
    """The mean, over the composition's paths, of what the condition counts."""
    if counting := _with_constraint(composition, condition):
        counting.total(LOG)
        return float(counting.posteriors(Kind.COUNTED).values)
    trellis, on_arcs, on_stops = condition.counted(composition.graph())
    return float(trellis.paths.arc_counts @ on_arcs + trellis.paths.stop_counts @ on_stops)


def _with_constraint(composition: Composition, condition: Condition) -> Composition | None:
    """The same rows with the condition's automaton beside them, unless it must be crossed with the explicit graph.

    Rows follow one automaton, so a second condition is joined to the first.
    """
    whole = composition
    if composition._constrained is not None:
        whole, earlier = composition._constrained
        condition = earlier & condition
    search = search_of(whole)
    if search is None or not condition.fits_constraint():
        return None
    try:
        if not whole.is_exact or search.has_epsilon_cycle:
            return None
        constraint = condition.as_constraint()
    except LimitError:
        if whole is composition:
            raise
        return None  # one at a time, the conditions may still be small enough
    narrower = Composition(whole.problem._replace(beam=None, constraint=constraint))
    narrower._constrained = whole, condition
    # Even a beam that drops nothing passes over dead ends, and one of those may have a cycle.
    if whole.problem.beam is not None and (unpruned := search_of(narrower)) and unpruned.has_epsilon_cycle:
        return None
    return narrower


# For the engine's own questions, which may have a shortcut on some route.


def route_of(composition: Composition, need: Need | Kind, semiring: int) -> Any:
    """The quickest route that answers the need."""
    for route in composition._routes:
        if route.answers(need, semiring):
            return route
    raise AssertionError("the last route answers everything")


def quickest_route(composition: Composition) -> Route:
    return composition._routes[0]


def search_of(composition: Composition) -> SparseRoute | None:
    """Its sparse rows, unless it is only an explicit graph."""
    for route in composition._routes:
        if isinstance(route, SparseRoute):
            return route
    return None


def is_whole(composition: Composition) -> bool:
    """Whether it has every path of its models and input: no event, pruning or beam has taken any away."""
    return composition.problem.constraint is None and not composition._has_own_graph and composition.is_exact
