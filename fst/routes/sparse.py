"""Any cascade over an acyclic input, as sparse rows: the states that are live at each node, and never the arcs."""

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
from fst.explicit.product import BYTES_PER_ARC
from fst.explicit.trellis import Stage, Trellis
from fst.routes.base import ArcRoute, Need
from fst.routes.explicit import ExplicitRoute
from fst.routes.tabulation import tabulate
from fst.routes.textbook_tables import from_forward_passes
from fst.sparse.arcs import SparseView, Sums, Window, accumulate, spread_mass
from fst.sparse.found import Found
from fst.sparse.reading import Watching, reading_of_frames, reading_of_graph, reading_of_string, watching
from fst.traversal.k_best import ranked
from fst.traversal.options import Backtrace, Traversal
from fst.traversal.sampling import sampled
from grammars.algebra.graph import Graph
from grammars.algebra.semiring import LOG, MAX
from grammars.limits import Beam, Limits
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.weights import Array, log


class SparseRoute(ArcRoute):
    """It cannot sum over a cycle of epsilons among the live states.

    A beam that is not `guided` has no look-ahead, and cuts a row only after each symbol that is read.
    """

    def __init__(self, problem: Problem, guided: bool = True) -> None:
        super().__init__(problem)
        self._guided = guided
        self._backward_sums: dict[int, Sums] = {}

    @cached_property
    def found(self) -> Found:
        given, model = self.problem.input, self.problem.models[0]
        if given.frames is not None:
            reading = reading_of_frames(given.frames, model.vocabulary)
        elif given.is_string:
            reading = reading_of_string(given.token_ids(model))
        else:
            assert given.order is not None
            reading = reading_of_graph(given.graph(model), given.order)
        return Found(
            self.problem.machines,
            reading,
            watching(self.problem.constraint, reading, given.is_line),
            self.problem.limits,
            self.problem.beam,
            self._guided,
        )

    def answers(self, need: Need | Kind, semiring: int) -> bool:
        if need is Need.REACHED:
            return True
        if need is Need.TEXTBOOK_TABLES:
            return not self.problem.machines[0].has_epsilon_cycle
        if need is Need.TOTAL and self.found.best_weight == -math.inf:
            return True
        if semiring == MAX and need in (Need.TOTAL, Need.BEST, Kind.PARAMETERS):
            return not self.found.gains
        return not self.found.is_cyclic

    @property
    def has_dropped(self) -> bool:
        """Whether the beam dropped anything."""
        return self.found.has_dropped

    @property
    def has_epsilon_cycle(self) -> bool:
        """Whether epsilons form a cycle among the live states. It searches only if a machine has such a cycle."""
        if not any(model_has_epsilon_cycle(model) for model in self.problem.models):
            return False
        return self.found.is_cyclic

    @property
    def deepest_lag(self) -> float:
        return self.found.deepest_lag

    def kept_graph(self) -> Trellis:
        """The states that the search kept, with all the arcs between them."""
        return self._trellis_of(self.found.windows(), None)

    def posteriors(self, kind: Kind, semiring: int) -> Cells:
        return tabulate(self, kind, semiring)

    def reached(self) -> Array:
        return self.found.reached()

    # Sums.

    def _after(self, semiring: int) -> Sums:
        """The backward values."""
        if semiring not in self._backward_sums:
            sums, (last, log_stop) = self.found.blank_sums(semiring), self.found.stops
            sums.level[last] = log_stop if semiring == MAX else np.rint(log_stop)
            if semiring != MAX:
                sums.part[last] = np.exp(log_stop - sums.level[last])
            for window in self.found.windows(backwards=True, is_detailed=False):
                accumulate(sums, window.source, window.target, window.log_weight, True)
            self._backward_sums[semiring] = sums
        return self._backward_sums[semiring]

    def total(self, semiring: int) -> float:
        best = self.found.best_weight
        if best == -math.inf or semiring == MAX:
            return best
        after = self._after(LOG)
        return float(after.level[0] + math.log(after.part[0]))

    def arc_posteriors(self, semiring: int) -> Iterator[ArcPosteriors]:
        after = self._after(semiring)
        mass = np.full(len(after.level), -np.inf if semiring == MAX else 0.0)
        mass[0] = after.level[0] if semiring == MAX else 1
        for window in self.found.windows(useful=after.level):
            share, value = np.empty((2, len(window.source)))
            spread_mass(after, mass, window.source, window.target, window.log_weight, share, value)
            yield ArcPosteriors(self.found.steps(window), value, share, window.amount)
        if semiring != MAX:
            self._mass_at_stops = mass[self.found.stops[0]]

    @cached_property
    def _mass_at_stops(self) -> Array:
        for _ in self.arc_posteriors(LOG):
            pass
        return vars(self)["_mass_at_stops"]

    def stop_posteriors(self) -> StopPosteriors:
        found, after, (last, log_stop) = self.found, self._after(LOG), self.found.stops
        share = np.exp(log_stop - after.level[last]) / after.part[last]
        amount = (
            None
            if self.problem.constraint is None
            else self.problem.constraint.automaton.final_amount[found.event_states(last)]
        )
        return StopPosteriors(found.positions(last), found.states(last), self._mass_at_stops * share, share, amount)

    def textbook_tables(self) -> tuple[Array, Array]:
        return from_forward_passes(self.problem, self._forward_of)

    def _forward_of(self, machine: Machine, given: Graph) -> tuple[Array, Array, Array]:
        order = order_of(given.size, given.source, given.target)
        assert order is not None
        reading = reading_of_graph(given, order)
        # With every state final, none is dropped as a dead end.
        machine = replace(machine, graph=machine.graph._replace(log_stop=np.zeros(machine.graph.size)))
        found = Found([machine], reading, watching(None, reading, False), self.problem.limits)
        sums, every = found.blank_sums(LOG), np.arange(found.size)
        sums.level[0], sums.part[0] = 0, 1
        for window in found.windows(is_detailed=False):
            accumulate(sums, window.target, window.source, window.log_weight, False)
        return found.positions(every), found.states(every)[0], sums.level + log(sums.part)

    # Paths.

    def _traversal(self, semiring: int) -> Traversal:
        found, after = self.found, self._after(semiring)
        view = SparseView(found.problem, found.kept, after, found.moves())
        return Traversal(view, 0, len(found.best_trail) + 8, found.most_options)

    def best(self) -> LazyPath:
        return lambda: self.found.best_steps().as_path(self.found.best_weight)

    def ranked(self, most: int | None) -> Iterator[LazyPath]:
        found = ranked(self._traversal(MAX), self.found.best_weight, most)
        return (partial(self._ranked_walk, follow, log_weight) for log_weight, follow in found)

    def _ranked_walk(self, follow: Callable[[], Backtrace], log_weight: float) -> ArcPath:
        return self._walk(follow())._replace(log_weight=log_weight)

    def samples(self, count: int, generator: np.random.Generator) -> list[LazyPath]:
        return [partial(self._walk, trail) for trail in sampled(self._traversal(LOG), count, generator)]

    def _walk(self, trail: Backtrace) -> ArcPath:
        steps, log_weight = self.found.steps_along(trail)
        return steps.as_path(log_weight)

    # Export.

    def graph(self, dropped: Dropped | None) -> Trellis:
        semiring = MAX if MAX in self._backward_sums else LOG
        trellis = self._trellis_of(self.found.windows(useful=self._after(semiring).level), dropped)
        return trellis if dropped is None else trellis.trimmed()

    def _trellis_of(self, windows: Iterator[Window], dropped: Dropped | None) -> Trellis:
        found, parts, count = self.found, [], 0
        for window in windows:
            kept = np.ones(len(window.source), bool) if dropped is None else ~dropped(found.steps(window))
            parts.append(Window(*(column[..., kept] for column in window)))
            count += len(parts[-1].source)
            self.problem.limits.check("max_arcs", count, f"the composition has {count:,} arcs or more")
            require_bytes(
                count * BYTES_PER_ARC, "the explicit composition", "give a beam, or prune the posterior first"
            )
        arcs = Window(*(np.concatenate(columns, axis=-1) for columns in zip(*parts)))
        is_used = np.zeros(found.size, bool)
        is_used[0] = is_used[arcs.source] = is_used[arcs.target] = True
        entries, number, log_stop = np.flatnonzero(is_used), np.cumsum(is_used) - 1, np.full(found.size, -np.inf)
        log_stop[found.stops[0]] = found.stops[1]
        graph = Graph(0, number[arcs.source], arcs.input_arc, number[arcs.target], arcs.log_weight, log_stop[entries])
        stages = tuple(map(Stage, self.problem.machines, found.states(entries), arcs.arcs))
        return Trellis(graph, found.positions(entries), stages, is_read=arcs.is_read if found.holds_symbols else None)


def plain_beam_search(problem: Problem, width: int) -> ArcPath | None:
    """The best path that a beam with no look-ahead keeps, or None if it keeps none."""
    search = SparseRoute(problem._replace(beam=Beam(width=width)), guided=False)
    if search.found.best_weight == -math.inf:
        return None
    if search.found.gains:
        return ExplicitRoute(problem, search.kept_graph).best()()
    return search.best()()


def plain_beam_arcs(machine: Machine, acceptor: Graph, limits: Limits, width: int) -> Array | None:
    """The same for a bare machine and an acyclic acceptor. It gives the machine's arc, or -1, on each step."""
    order = order_of(acceptor.size, acceptor.source, acceptor.target)
    assert order is not None
    found = Found([machine], reading_of_graph(acceptor, order), Watching(), limits, Beam(width=width), guided=False)
    return found.best_steps().arcs[0] if found.best_weight > -math.inf else None
