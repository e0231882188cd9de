"""The composition of an input with a model or a cascade, as an explicit graph with the user's meanings on it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fst.core.machine import Machine
from fst.core.steps import Steps
from fst.explicit.path_sums import PathSums, Summer
from fst.explicit.product import Lookup, Product, compose, lookup
from grammars.algebra.distance import Distances
from grammars.algebra.graph import Graph, relabeled
from grammars.algebra.grouping import classes
from grammars.algebra.semiring import LOG, log_product
from grammars.errors import DivergenceError, listed
from grammars.limits import Limits
from grammars.support.lazy import cached_property
from grammars.weights import Array, log_sum_by


class Engine(NamedTuple):
    compose: Callable[[Graph, Lookup, Limits], Product]
    summer: Summer


OWN_ENGINE = Engine(compose, Distances.sums)


class Stage(NamedTuple):
    """One machine's part in a trellis: its state at each node, and its arc (or -1) on each arc."""

    machine: Machine
    state: Array
    arc: Array

    def select(self, nodes: Array, arcs: Array) -> Stage:
        return Stage(self.machine, self.state[nodes], relabeled(arcs, self.arc))


@dataclass(frozen=True)
class Trellis:
    """`graph.label` is each arc's input arc, or -1; `position` is each node's input node. The user's states are those
    of the last stage, or the input's nodes if there is none.
    """

    graph: Graph
    position: Array
    stages: tuple[Stage, ...] = ()
    engine: Engine = OWN_ENGINE
    is_read: Array | None = None  # by arc, as in `Steps`

    @classmethod
    def build(cls, given: Graph, machines: Sequence[Machine], limits: Limits, engine: Engine = OWN_ENGINE) -> Trellis:
        """`given` is labelled with the first machine's symbols. Each later machine reads what the one before writes."""
        trellis = cls(given._replace(label=np.arange(len(given.source))), np.arange(given.size), (), engine)
        labels = given.label
        for machine in machines:
            if trellis.stages:
                trellis = trellis.trimmed()
                labels = relabeled(
                    trellis.steps.written, machine.vocabulary.ids(trellis.stages[-1].machine.written_symbols)
                )
            product = engine.compose(trellis.graph._replace(label=labels), machine.lookup, limits)
            stage = Stage(machine, product.right_node, product.right_arc)
            trellis = trellis._of_product(product, machine.graph.log_stop)
            trellis = replace(trellis, stages=(*trellis.stages, stage))
        return trellis

    def _of_product(self, product: Product, right_stop: Array) -> Trellis:
        nodes, arcs, graph = product.left_node, product.left_arc, self.graph
        log_weight = np.append(graph.log_weight, 0)[arcs] + product.right_weight
        log_stop = graph.log_stop[nodes] + right_stop[product.right_node]
        crossed = Graph(0, product.source, relabeled(arcs, graph.label), product.target, log_weight, log_stop)
        return self._derived(crossed, nodes, arcs)

    def _derived(self, graph: Graph, nodes: Array, arcs: Array) -> Trellis:
        stages = tuple(stage.select(nodes, arcs) for stage in self.stages)
        is_read = None if self.is_read is None else np.append(self.is_read, False)[arcs]
        return Trellis(graph, self.position[nodes], stages, self.engine, is_read)

    def crossed(self, letters: Array, automaton: Graph, limits: Limits) -> tuple[Trellis, Product]:
        """The paths whose arcs' `letters` the deterministic `automaton` accepts."""
        product = compose(self.graph._replace(label=letters), lookup(automaton), limits)
        return self._of_product(product, automaton.log_stop), product

    def without(self, dropped: Array) -> Trellis:
        graph = self.graph._replace(log_weight=np.where(dropped, -np.inf, self.graph.log_weight))
        return replace(self, graph=graph).trimmed()

    def trimmed(self) -> Trellis:
        """Only what lies on a whole path, and the start."""
        graph, useful = self.graph, self.paths.useful.copy()
        arcs = np.flatnonzero(useful[graph.source] & useful[graph.target] & (graph.log_weight > -np.inf))
        useful[graph.start] = True
        nodes, number = np.flatnonzero(useful), np.cumsum(useful) - 1
        source, target = number[graph.source[arcs]], number[graph.target[arcs]]
        start = int(number[graph.start])
        kept = Graph(start, source, graph.label[arcs], target, graph.log_weight[arcs], graph.log_stop[nodes])
        return self._derived(kept, nodes, arcs)

    @cached_property
    def paths(self) -> PathSums:
        return PathSums(self.graph, self.engine.summer)

    def total(self, semiring: int) -> float:
        total = self.paths.total(semiring)
        if total == np.inf:
            looping = np.flatnonzero(
                (self.paths.forward(semiring) == np.inf) & (self.paths.backward(semiring) == np.inf)
            )
            tags = np.unique(self.tag[looping]).tolist()
            names = self.stages[-1].machine.names if self.stages else None
            where = f"state {listed(names[tag] for tag in tags if tag >= 0)}" if names else "the lattice"
            what = "the sum over paths diverges" if semiring == LOG else "no path is best"
            raise DivergenceError(
                f"{what}: the cycles through {where} weigh {'1 or more' if semiring == LOG else 'over 1'}"
            )
        return total

    @cached_property
    def tag(self) -> Array:
        """The user's state at each node, or -1."""
        return self.stages[-1].machine.tag[self.stages[-1].state] if self.stages else self.position

    @cached_property
    def steps(self) -> Steps:
        return self.steps_along(slice(None))

    def steps_along(self, arcs: Array | slice) -> Steps:
        source, target = self.graph.source[arcs], self.graph.target[arcs]
        return Steps(
            [stage.machine for stage in self.stages],
            source,
            target,
            self.position[source],
            self.position[target],
            self.graph.label[arcs],
            [stage.arc[arcs] for stage in self.stages],
            self.stages[-1].state[source] if self.stages else source,
            None if self.is_read is None else self.is_read[arcs],
        )

    def forward_backward(self) -> tuple[Array, Array, Array, Array]:
        """(position, state, log forward, log backward). Where paths reach one visit with different futures, backward
        is their mean, so that forward times backward is always the visit's weight.
        """
        graph, steps = self.graph, self.steps
        arcs = np.flatnonzero((steps.visit >= 0) & (graph.log_weight > -np.inf))
        first, kind = classes(steps.visit_position[arcs], steps.visit[arcs])
        before = self.paths.forward(LOG)[graph.source[arcs]] + graph.log_weight[arcs]
        forward = log_sum_by(kind, before, len(first))
        backward = log_product(log_sum_by(kind, self.paths.through(LOG)[arcs], len(first)), -forward)
        return steps.visit_position[arcs[first]], steps.visit[arcs[first]], forward, backward
