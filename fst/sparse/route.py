"""Any cascade over an acyclic input, as sparse rows: the states that are live at each node, and never the arcs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fst.composition import Composition, Dropped, Entries, LazyPath, textbook_tables
from fst.core.constraint import Constraint
from fst.core.inputs import Input, order_of
from fst.core.machine import Machine
from fst.core.steps import ArcPath, ArcPosteriors, Steps, StopPosteriors
from fst.explicit.product import BYTES_PER_ARC
from fst.explicit.route import Explicit
from fst.explicit.trellis import Stage, Trellis
from fst.sparse.arcs import SparseView, Sums, Window, accumulate, spread_mass
from fst.sparse.found import Found
from fst.sparse.reading import reading_of_frames, reading_of_graph, reading_of_string, watching
from fst.traversal.walks import Backtrace, Traversal, ranked, sampled
from grammars.algebra.graph import Graph
from grammars.algebra.semiring import LOG, MAX
from grammars.limits import Beam, Limits
from grammars.model import Model
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.weights import Array, log


class Sparse(Composition):
    """Where epsilons form a cycle among the live states, sums are left to an explicit graph of them.

    A beam that is not `guided` has no look-ahead, and cuts a row only after each symbol that is read.
    """

    def __init__(
        self,
        models: Sequence[Model],
        given: Input,
        limits: Limits,
        beam: Beam | None = None,
        *,
        constraint: Constraint | None = None,
        guided: bool = True,
    ) -> None:
        super().__init__(models, given, limits)
        self.beam, self.constraint, self._guided = beam, constraint, guided
        self._backward_sums: dict[int, Sums] = {}

    @cached_property
    def found(self) -> Found:
        given, model = self.given, self.models[0]
        if given.frames is not None:
            reading = reading_of_frames(given.frames, model.vocabulary)
        elif given.is_string:
            reading = reading_of_string(given.token_ids(model))
        else:
            assert given.order is not None
            reading = reading_of_graph(given.graph(model), given.order)
        return Found(
            self.machines,
            reading,
            watching(self.constraint, reading, given.is_line),
            self.limits,
            self.beam,
            self._guided,
        )

    @property
    def is_exact(self) -> bool:  # type: ignore[override]
        return self.beam is None or not self.found.has_dropped

    @cached_property
    def _cyclic(self) -> Explicit | None:
        if not self.found.is_cyclic:
            return None
        return Explicit(self.models, self.given, self.limits, trellis=self._trellis_of(self.found.windows(), None))

    def watched(self, constraint: Callable[[], Constraint]) -> Composition | None:
        may_cycle = any(machine.has_epsilon_cycle for machine in self.machines)
        if not self.is_exact or (may_cycle and self.found.is_cyclic):
            return None
        return Sparse(self.models, self.given, self.limits, constraint=constraint())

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
        if best == -math.inf or (semiring == MAX and not self.found.gains):
            return best
        if self._cyclic:
            return self._cyclic.total(semiring)
        after = self._after(LOG)
        return float(after.level[0] + math.log(after.part[0]))

    def arc_posteriors(self, semiring: int) -> Iterator[ArcPosteriors]:
        if self._cyclic:
            yield from self._cyclic.arc_posteriors(semiring)
            return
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

    def ends(self) -> StopPosteriors:
        if self._cyclic:
            return self._cyclic.ends()
        found, after, (last, log_stop) = self.found, self._after(LOG), self.found.stops
        share = np.exp(log_stop - after.level[last]) / after.part[last]
        amount = None if self.constraint is None else self.constraint.automaton.final_amount[found.event_states(last)]
        return StopPosteriors(found.positions(last), found.states(last), self._mass_at_stops * share, share, amount)

    def forward_backward(self) -> tuple[Array, Array] | None:
        if self.constraint is not None or not self.is_exact or not self.has_textbook_tables:
            return None
        if self.machines[0].has_epsilon_cycle:
            return Explicit(self.models, self.given, self.limits).forward_backward()
        return textbook_tables(self.machines[0], self.given.graph(self.models[0]), self._forward_of)

    def _forward_of(self, machine: Machine, given: Graph) -> Entries:
        order = order_of(given.size, given.source, given.target)
        assert order is not None
        reading = reading_of_graph(given, order)
        # With every state final, none is dropped as a dead end.
        machine = replace(machine, graph=machine.graph._replace(log_stop=np.zeros(machine.graph.size)))
        found = Found([machine], reading, watching(None, reading, False), self.limits)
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
        if self.found.gains:
            return super().best()
        return lambda: self.best_steps().walk(self.found.best_weight)

    def best_steps(self) -> Steps:
        if self.found.gains and self._cyclic:
            return self._cyclic.best_steps()
        return self.found.best_steps()

    def ranked(self, most: int | None) -> Iterator[LazyPath]:
        if self._cyclic:
            return self._cyclic.ranked(most)
        found = ranked(self._traversal(MAX), self.found.best_weight, most)
        return (partial(self._ranked_walk, follow, log_weight) for log_weight, follow in found)

    def _ranked_walk(self, follow: Callable[[], Backtrace], log_weight: float) -> ArcPath:
        return self._walk(follow())._replace(log_weight=log_weight)

    def samples(self, count: int, generator: np.random.Generator) -> list[LazyPath]:
        if self._cyclic:
            return self._cyclic.samples(count, generator)
        return [partial(self._walk, trail) for trail in sampled(self._traversal(LOG), count, generator)]

    def _walk(self, trail: Backtrace) -> ArcPath:
        steps, log_weight = self.found.steps_along(trail)
        return steps.walk(log_weight)

    # Export.

    def without(self, dropped: Dropped | None) -> Trellis:
        if self._cyclic:
            return self._cyclic.without(dropped)
        semiring = MAX if MAX in self._backward_sums else LOG
        trellis = self._trellis_of(self.found.windows(useful=self._after(semiring).level), dropped)
        return trellis if dropped is None else trellis.trimmed()

    def _trellis_of(self, windows: Iterator[Window], dropped: Dropped | None) -> Trellis:
        found, parts, count = self.found, [], 0
        for window in windows:
            kept = np.ones(len(window.source), bool) if dropped is None else ~dropped(found.steps(window))
            parts.append(Window(*(column[..., kept] for column in window)))
            count += len(parts[-1].source)
            self.limits.check("max_arcs", count, f"the composition has {count:,} arcs or more")
            require_bytes(
                count * BYTES_PER_ARC, "the explicit composition", "give a beam, or prune the posterior first"
            )
        arcs = Window(*(np.concatenate(columns, axis=-1) for columns in zip(*parts)))
        is_used = np.zeros(found.size, bool)
        is_used[0] = is_used[arcs.source] = is_used[arcs.target] = True
        entries, number, log_stop = np.flatnonzero(is_used), np.cumsum(is_used) - 1, np.full(found.size, -np.inf)
        log_stop[found.stops[0]] = found.stops[1]
        graph = Graph(0, number[arcs.source], arcs.input_arc, number[arcs.target], arcs.log_weight, log_stop[entries])
        stages = tuple(map(Stage, self.machines, found.states(entries), arcs.arcs))
        return Trellis(graph, found.positions(entries), stages, is_read=arcs.is_read if found.holds_symbols else None)
