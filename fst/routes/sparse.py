"""Any cascade over an acyclic input, by the search: it keeps the states that are live at each node, and no arcs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fst.core.cells import Cells, Kind
from fst.core.machine import Machine, model_has_epsilon_cycle
from fst.core.order import order_of
from fst.core.problem import Problem
from fst.core.steps import ArcPath, ArcPosteriors, Dropped, LazyPath, StopPosteriors
from fst.explicit.trellis import Trellis
from fst.routes.base import ArcRoute, Need
from fst.routes.explicit import ExplicitRoute
from fst.routes.tabulation import tabulate
from fst.routes.textbook_tables import from_forward_passes
from fst.sparse.acceptor import acceptor_of_graph, acceptor_of_string, columns_of
from fst.sparse.export import trellis_of
from fst.sparse.frame_search import FrameSearch
from fst.sparse.result import SearchResult
from fst.sparse.search import Search
from fst.sparse.sums import Sums, accumulate, spread_posteriors
from fst.traversal.k_best import ranked
from fst.traversal.options import Backtrace
from fst.traversal.sampling import sampled
from grammars.algebra.graph import Graph
from grammars.algebra.semiring import LOG, MAX
from grammars.limits import Beam, Limits
from grammars.support.lazy import cached_property
from grammars.weights import Array, log


class SparseRoute(ArcRoute):
    """It answers everything but sums over a cycle of epsilons among the live states.

    Unless a beam `looks_ahead`, it is a plain one, which prunes a row only after each symbol that is read.
    """

    def __init__(self, problem: Problem, looks_ahead: bool = True) -> None:
        super().__init__(problem)
        self._looks_ahead = looks_ahead
        self._backward_sums: dict[int, Sums] = {}
        self._final_posteriors: Array | None = None  # of the tokens that can stop, once a pass has found them

    @cached_property
    def found(self) -> SearchResult:
        """The search's result. It may be set beforehand, to that of a search of the same problem."""
        problem = self.problem
        given = problem.input
        if given.frames is not None:
            return begin_frame_search(problem, self._looks_ahead).finish()
        if given.is_string:
            acceptor = acceptor_of_string(given.token_ids(problem.models[0]))
        else:
            assert given.order is not None
            acceptor = acceptor_of_graph(given.graph(problem.models[0]), given.order)
        search = Search(problem.machines, problem.limits, problem.beam, self._looks_ahead)
        search.read(acceptor, problem.constraint)
        return search.finish()

    def answers(self, need: Need | Kind, semiring: int) -> bool:
        if need is Need.REACHED:
            return True
        if need is Need.TEXTBOOK_TABLES:
            return not self.problem.machines[0].has_epsilon_cycle
        if need is Need.TOTAL and self.found.best_weight == -math.inf:
            return True
        if semiring == MAX and need in (Need.TOTAL, Need.BEST, Kind.PARAMETERS):
            return not self.found.has_gaining_cycle
        return not self.found.has_cycle

    @property
    def has_dropped(self) -> bool:
        """Whether the beam dropped anything."""
        return self.found.has_dropped

    @property
    def has_epsilon_cycle(self) -> bool:
        """Whether epsilons form a cycle among the live states. It searches only if a machine has such a cycle."""
        if not any(model_has_epsilon_cycle(model) for model in self.problem.models):
            return False
        return self.found.has_cycle

    @property
    def deepest_lag(self) -> float:
        return self.found.deepest_lag

    def posteriors(self, kind: Kind, semiring: int) -> Cells:
        return tabulate(self, kind, semiring)

    def reached(self) -> Array:
        return self.found.reached()

    # Sums.

    def _backward(self, semiring: int) -> Sums:
        if semiring not in self._backward_sums:
            sums = Sums.zeros(semiring, self.found.size)
            sums.assign(*self.found.stops)
            for window in self.found.windows(last_first=True, has_details=False):
                accumulate(sums, window.source, window.target, window.log_weight, True)
            self._backward_sums[semiring] = sums
        return self._backward_sums[semiring]

    def total(self, semiring: int) -> float:
        best = self.found.best_weight
        if best == -math.inf or semiring == MAX:
            return best
        backward = self._backward(LOG)
        return float(backward.scale[0] + math.log(backward.factor[0]))

    def arc_posteriors(self, semiring: int) -> Iterator[ArcPosteriors]:
        found = self.found
        backward = self._backward(semiring)
        if semiring == MAX:
            by_token = np.full(found.size, -np.inf)
            by_token[0] = backward.scale[0]
        else:
            by_token = np.zeros(found.size)
            by_token[0] = 1
        for window in found.windows(backward=backward):
            pushed, by_arc = np.empty((2, len(window.source)))
            spread_posteriors(backward, by_token, window.source, window.target, window.log_weight, pushed, by_arc)
            yield ArcPosteriors(found.steps(window), by_arc, pushed, window.amount)
        if semiring != MAX:
            self._final_posteriors = by_token[found.stops[0]]

    def stop_posteriors(self) -> StopPosteriors:
        if self._final_posteriors is None:
            for _ in self.arc_posteriors(LOG):
                pass
        found = self.found
        backward = self._backward(LOG)
        tokens, log_stop = found.stops
        pushed = np.exp(log_stop - backward.scale[tokens]) / backward.factor[tokens]
        amount = None
        if self.problem.constraint is not None:
            amount = self.problem.constraint.automaton.final_amount[found.constraint_states(tokens)]
        posterior = self._final_posteriors * pushed
        return StopPosteriors(found.positions(tokens), found.states(tokens), posterior, pushed, amount)

    def textbook_tables(self) -> tuple[Array, Array]:
        return from_forward_passes(self.problem, self._forward_of)

    def _forward_of(self, machine: Machine, given: Graph) -> tuple[Array, Array, Array]:
        """The position, state and log forward value of every token of one machine over an acyclic acceptor."""
        # With every state final, none is dropped as a dead end.
        all_final = replace(machine, graph=machine.graph._replace(log_stop=np.zeros(machine.graph.size)))
        found = _search_graph(Search([all_final], self.problem.limits), given)
        sums = Sums.zeros(LOG, found.size)
        sums.scale[0] = 0
        sums.factor[0] = 1
        for window in found.windows(has_details=False):
            accumulate(sums, window.target, window.source, window.log_weight, False)
        tokens = np.arange(found.size)
        return found.positions(tokens), found.states(tokens)[0], sums.scale + log(sums.factor)

    # Paths.

    def best(self) -> LazyPath:
        return self.found.best_path

    def ranked(self, most: int | None) -> Iterator[LazyPath]:
        traversal = self.found.traversal(self._backward(MAX))
        paths = ranked(traversal, self.found.best_weight, most)
        return (partial(self._ranked_path, follow, log_weight) for log_weight, follow in paths)

    def _ranked_path(self, follow: Callable[[], Backtrace], log_weight: float) -> ArcPath:
        return self.found.path_of(follow())._replace(log_weight=log_weight)

    def samples(self, count: int, generator: np.random.Generator) -> list[LazyPath]:
        traversal = self.found.traversal(self._backward(LOG))
        return [partial(self.found.path_of, backtrace) for backtrace in sampled(traversal, count, generator)]

    # Export.

    def kept_graph(self) -> Trellis:
        """The states that the search kept, with all the arcs between them."""
        return trellis_of(self.found, self.found.windows(), None, self.problem.limits)

    def graph(self, dropped: Dropped | None) -> Trellis:
        # Either semiring tells the dead ends, so use the one that is at hand.
        semiring = MAX if MAX in self._backward_sums else LOG
        windows = self.found.windows(backward=self._backward(semiring))
        trellis = trellis_of(self.found, windows, dropped, self.problem.limits)
        return trellis if dropped is None else trellis.trimmed()


def begin_frame_search(problem: Problem, looks_ahead: bool = True) -> FrameSearch:
    """A search that has read the problem's frames, and may be given more."""
    frames = problem.input.frames
    assert frames is not None
    search = Search(problem.machines, problem.limits, problem.beam, looks_ahead)
    columns = columns_of(frames, problem.models[0].vocabulary)
    frame_search = FrameSearch(search, columns, len(frames.symbols), problem.constraint)
    frame_search.advance(frames.log_probs)
    return frame_search


def plain_beam_search(problem: Problem, width: int) -> ArcPath | None:
    """The best path that a beam with no look-ahead keeps, or None if it keeps none."""
    route = SparseRoute(problem._replace(beam=Beam(width=width)), looks_ahead=False)
    if route.found.best_weight == -math.inf:
        return None
    if route.found.has_gaining_cycle:
        return ExplicitRoute(problem, route.kept_graph).best()()
    return route.found.best_path()


def plain_beam_arcs(machine: Machine, acceptor: Graph, limits: Limits, width: int) -> Array | None:
    """The same for a bare machine and an acyclic acceptor. It gives the machine's arc, or -1, on each step."""
    found = _search_graph(Search([machine], limits, Beam(width=width), looks_ahead=False), acceptor)
    return found.best_steps().arcs[0] if found.best_weight > -math.inf else None


def _search_graph(search: Search, acceptor: Graph) -> SearchResult:
    order = order_of(acceptor.size, acceptor.source, acceptor.target)
    assert order is not None
    search.read(acceptor_of_graph(acceptor, order))
    return search.finish()
