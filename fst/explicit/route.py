"""The composition with all of its arcs: for inputs with cycles, for what is left after pruning, and for export."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fst.composition import Composition, Dropped, Entries, LazyPath, textbook_tables
from fst.core.inputs import Input
from fst.core.machine import Machine
from fst.core.steps import ArcPath, ArcPosteriors, Steps, StopPosteriors
from fst.explicit.trellis import OWN_ENGINE, Engine, Trellis
from grammars.algebra.derivations import Derivation, best_of, drawn, edges_of
from grammars.algebra.graph import Graph
from grammars.algebra.ranking import best_first
from grammars.algebra.semiring import LOG, MAX
from grammars.limits import Limits
from grammars.model import Model
from grammars.support.lazy import cached_property
from grammars.weights import Array


class Explicit(Composition):
    """With no `trellis`, it builds the whole one."""

    def __init__(
        self,
        models: Sequence[Model],
        given: Input,
        limits: Limits,
        engine: Engine = OWN_ENGINE,
        trellis: Trellis | None = None,
    ) -> None:
        super().__init__(models, given, limits)
        self.engine, self._is_whole = engine, trellis is None
        if trellis is not None:
            self.trellis = trellis

    @cached_property
    def input_graph(self) -> Graph:
        if not self.models:
            return self.given.lattice.graph()
        first = self.machines[0]
        if self.given.is_absent and first.backoff is not None:
            size = first.graph.size * len(first.vocabulary)
            self.limits.check("max_arcs", size, f"with its back-off spelled out, the model has {size:,} arcs")
            return Graph.of_anything(np.arange(len(first.vocabulary)))
        return self.given.graph(self.models[0])

    @cached_property
    def trellis(self) -> Trellis:
        return Trellis.build(self.input_graph, self.machines, self.limits, self.engine)

    def total(self, semiring: int) -> float:
        return self.trellis.total(semiring)

    def arc_posteriors(self, semiring: int) -> Iterator[ArcPosteriors]:
        steps, paths = self.trellis.steps, self.trellis.paths
        if semiring == MAX:
            yield ArcPosteriors(steps, paths.through(MAX), np.empty(0))
        else:
            yield ArcPosteriors(steps, paths.arc_counts, np.exp(paths.pushed.log_weight))

    def ends(self) -> StopPosteriors:
        trellis, paths = self.trellis, self.trellis.paths
        return StopPosteriors(
            trellis.position,
            [stage.state for stage in trellis.stages],
            paths.stop_counts,
            np.exp(paths.pushed.log_stop),
        )

    def ranked(self, most: int | None) -> Iterator[LazyPath]:
        return map(self._lazy, best_first(self.trellis.paths.forest(MAX), most))

    def samples(self, count: int, generator: np.random.Generator) -> list[LazyPath]:
        return list(map(self._lazy, drawn(self.trellis.paths.forest(LOG), count, generator, self.limits)))

    def _lazy(self, derivation: Derivation) -> LazyPath:
        return lambda: self.walk_along(edges_of(derivation))

    def walk_along(self, arcs: Sequence[int]) -> ArcPath:
        """From a path's arcs in the trellis; a -1 for stopping is passed over."""
        graph, taken = self.trellis.graph, _taken(arcs)
        end, steps = graph.target[taken[-1]] if len(taken) else graph.start, self.trellis.steps_along(taken)
        walk = steps.walk(float(graph.log_weight[taken].sum() + graph.log_stop[end]))
        return walk._replace(read_arc=self.arcs_read(steps))

    def best_steps(self) -> Steps:
        return self.trellis.steps_along(_taken(edges_of(best_of(self.trellis.paths.forest(MAX)))))

    def without(self, dropped: Dropped | None) -> Trellis:
        trimmed = self.trellis.trimmed()
        return trimmed if dropped is None else trimmed.without(dropped(trimmed.steps))

    def reached(self) -> Array:
        return np.unique(self.trellis.position)

    def forward_backward(self) -> tuple[Array, Array] | None:
        def forward_of(machine: Machine, given: Graph) -> Entries:
            trellis = Trellis.build(given, [machine], self.limits, self.engine)
            return trellis.position, trellis.stages[0].state, trellis.paths.forward(LOG)

        if not (self._is_whole and self.has_textbook_tables):
            return None
        return textbook_tables(self.machines[0], self.input_graph, forward_of)


def _taken(arcs: Sequence[int]) -> Array:
    return np.array([arc for arc in arcs if arc >= 0], np.int64)
