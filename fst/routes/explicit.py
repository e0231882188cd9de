"""The composition with all of its arcs: for cycles, for what is left after pruning, and for OpenFst."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fst.core.cells import Cells, Kind
from fst.core.machine import Machine
from fst.core.problem import Problem
from fst.core.steps import ArcPosteriors, Dropped, LazyPath, StopPosteriors
from fst.explicit.trellis import OWN_ALGORITHMS, Algorithms, Trellis
from fst.openfst.algorithms import OPENFST_ALGORITHMS
from fst.routes.base import ArcRoute, Need
from fst.routes.tabulation import tabulate
from fst.routes.textbook_tables import from_forward_passes
from grammars.algebra.derivations import Derivation, drawn, edges_of
from grammars.algebra.graph import Graph
from grammars.algebra.ranking import best_first
from grammars.algebra.semiring import LOG, MAX
from grammars.support.lazy import cached_property
from grammars.weights import Array


def whole_trellis(problem: Problem) -> Trellis:
    """All that can be reached from the start, dead ends too. It heeds no beam and no constraint."""
    return Trellis.build(_input_acceptor(problem), problem.machines, problem.limits, _algorithms(problem))


def _algorithms(problem: Problem) -> Algorithms:
    return OPENFST_ALGORITHMS if problem.uses_openfst else OWN_ALGORITHMS


def _input_acceptor(problem: Problem) -> Graph:
    if not problem.models:
        return problem.input.lattice.graph()
    first = problem.models[0]
    if problem.input.is_absent and first.backs_off:
        # A state backs off only for a word that it is offered, so each word needs an arc of its own.
        size = problem.machines[0].graph.size * len(first.vocabulary)
        problem.limits.check("max_arcs", size, f"with its back-off spelled out, the model has {size:,} arcs")
        return Graph.of_anything(np.arange(len(first.vocabulary)))
    return problem.input.graph(first)


class ExplicitRoute(ArcRoute):
    """It answers everything. `build` gives its trellis, which by default is the whole one."""

    def __init__(self, problem: Problem, build: Callable[[], Trellis] | None = None) -> None:
        super().__init__(problem)
        self._build = build

    @cached_property
    def _trellis(self) -> Trellis:
        return whole_trellis(self.problem) if self._build is None else self._build()

    def answers(self, need: Need | Kind, semiring: int) -> bool:
        return True

    def total(self, semiring: int) -> float:
        return self._trellis.total(semiring)

    def posteriors(self, kind: Kind, semiring: int) -> Cells:
        return tabulate(self, kind, semiring)

    def arc_posteriors(self, semiring: int) -> Iterator[ArcPosteriors]:
        steps, paths = self._trellis.steps, self._trellis.paths
        if semiring == MAX:
            yield ArcPosteriors(steps, paths.through(MAX), np.empty(0))
        else:
            yield ArcPosteriors(steps, paths.arc_counts, np.exp(paths.pushed.log_weight))

    def stop_posteriors(self) -> StopPosteriors:
        trellis, paths = self._trellis, self._trellis.paths
        states = [stage.state for stage in trellis.stages]
        return StopPosteriors(trellis.position, states, paths.stop_counts, np.exp(paths.pushed.log_stop))

    def best(self) -> LazyPath:
        return next(self.ranked(1))

    def ranked(self, most: int | None) -> Iterator[LazyPath]:
        return map(self._lazy, best_first(self._trellis.paths.forest(MAX), most))

    def samples(self, count: int, generator: np.random.Generator) -> list[LazyPath]:
        derivations = drawn(self._trellis.paths.forest(LOG), count, generator, self.problem.limits)
        return list(map(self._lazy, derivations))

    def _lazy(self, derivation: Derivation) -> LazyPath:
        return lambda: self._trellis.path_along(edges_of(derivation))

    def graph(self, dropped: Dropped | None) -> Trellis:
        if dropped is None and self._build is None:
            return self._trellis
        trimmed = self._trellis.trimmed()
        return trimmed if dropped is None else trimmed.without(dropped(trimmed.steps))

    def reached(self) -> Array:
        return np.unique(self._trellis.position)

    def textbook_tables(self) -> tuple[Array, Array]:
        return from_forward_passes(self.problem, partial(_forward_pass, self.problem))


def _forward_pass(problem: Problem, machine: Machine, acceptor: Graph) -> tuple[Array, Array, Array]:
    trellis = Trellis.build(acceptor, [machine], problem.limits, _algorithms(problem))
    return trellis.position, trellis.stages[0].state, trellis.paths.forward(LOG)
