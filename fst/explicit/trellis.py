"""The composition of an input with a model or a cascade, as an explicit graph with the user's meanings on it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fst.core.machine import Machine
from fst.core.matcher import Matcher, matcher_of
from fst.core.steps import ArcPath, Steps
from fst.explicit.product import Product, compose
from grammars.algebra.distance import Distances
from grammars.algebra.graph import Graph, relabeled
from grammars.algebra.path_sums import PathSums, ShortestDistance
from grammars.algebra.semiring import LOG
from grammars.errors import DivergenceError, listed
from grammars.limits import Limits
from grammars.support.lazy import cached_property
from grammars.weights import Array


class Algorithms(NamedTuple):
    """The two steps of the method, which are either our own or OpenFst's."""

    compose: Callable[[Graph, Matcher, Limits], Product]
    shortest_distance: ShortestDistance


OWN_ALGORITHMS = Algorithms(compose, Distances.sums)


class Stage(NamedTuple):
    """One machine's part in a trellis: its state at each node, and its arc (or -1) on each arc."""

    machine: Machine
    state: Array
    arc: Array

    def select(self, nodes: Array, arcs: Array) -> Stage:
        return Stage(self.machine, self.state[nodes], relabeled(arcs, self.arc))

    def parameter_counts(self, arc_counts: Array, stop_counts: Array) -> Array:
        """The machine's, from the expected counts of the trellis's arcs and of stopping at its nodes."""
        graph = self.machine.graph
        by_arc = np.bincount(self.arc + 1, arc_counts, len(graph.source) + 1)[1:]
        return self.machine.parameter_counts(by_arc, np.bincount(self.state, stop_counts, graph.size))


@dataclass(frozen=True)
class Trellis:
    """The user's states are those of the last stage, or the input's nodes if there is none."""

    graph: Graph  # its labels are the input's arcs, or -1
    position: Array  # by node: the input's node
    stages: tuple[Stage, ...] = ()
    algorithms: Algorithms = OWN_ALGORITHMS
    is_read: Array | None = None  # by arc, as in `Steps`

    @classmethod
    def build(
        cls, acceptor: Graph, machines: Sequence[Machine], limits: Limits, algorithms: Algorithms = OWN_ALGORITHMS
    ) -> Trellis:
        """The acceptor has the first machine's symbols. Each later machine reads what the one before it writes."""
        numbered = acceptor._replace(label=np.arange(len(acceptor.source)))
        trellis = cls(numbered, np.arange(acceptor.size), (), algorithms)
        labels = acceptor.label
        for machine in machines:
            if trellis.stages:
                trellis = trellis.trimmed()
                ids = machine.vocabulary.ids(trellis.stages[-1].machine.written_symbols)
                labels = relabeled(trellis.steps.written, ids)
            product = algorithms.compose(trellis.graph._replace(label=labels), machine.matcher, limits)
            stage = Stage(machine, product.right_node, product.right_arc)
            trellis = trellis._of_product(product, machine.graph.log_stop)
            trellis = replace(trellis, stages=(*trellis.stages, stage))
        return trellis

    def _of_product(self, product: Product, right_stop: Array) -> Trellis:
        """This trellis was the product's left side."""
        nodes, arcs, graph = product.left_node, product.left_arc, self.graph
        log_weight = np.append(graph.log_weight, 0)[arcs] + product.right_weight
        log_stop = graph.log_stop[nodes] + right_stop[product.right_node]
        crossed = Graph(0, product.source, relabeled(arcs, graph.label), product.target, log_weight, log_stop)
        return self._derived(crossed, nodes, arcs)

    def _derived(self, graph: Graph, nodes: Array, arcs: Array) -> Trellis:
        """A trellis over a graph whose nodes and arcs are copies of these of our own."""
        stages = tuple(stage.select(nodes, arcs) for stage in self.stages)
        is_read = None if self.is_read is None else np.append(self.is_read, False)[arcs]
        return Trellis(graph, self.position[nodes], stages, self.algorithms, is_read)

    def crossed(self, letters: Array, automaton: Graph, limits: Limits) -> tuple[Trellis, Product]:
        """The paths whose arcs' `letters` the deterministic `automaton` accepts."""
        product = compose(self.graph._replace(label=letters), matcher_of(automaton), limits)
        return self._of_product(product, automaton.log_stop), product

    def without(self, dropped: Array) -> Trellis:
        """Trimmed, once the arcs that this mask picks have gone."""
        graph = self.graph._replace(log_weight=np.where(dropped, -np.inf, self.graph.log_weight))
        return replace(self, graph=graph).trimmed()

    def trimmed(self) -> Trellis:
        """Only what lies on a whole path, and the start."""
        graph = self.graph
        is_kept = self.paths.useful.copy()
        arcs = np.flatnonzero(is_kept[graph.source] & is_kept[graph.target] & (graph.log_weight > -np.inf))
        is_kept[graph.start] = True
        nodes = np.flatnonzero(is_kept)
        number = np.cumsum(is_kept) - 1
        kept = Graph(
            int(number[graph.start]),
            number[graph.source[arcs]],
            graph.label[arcs],
            number[graph.target[arcs]],
            graph.log_weight[arcs],
            graph.log_stop[nodes],
        )
        return self._derived(kept, nodes, arcs)

    @cached_property
    def paths(self) -> PathSums:
        return PathSums(self.graph, self.algorithms.shortest_distance)

    def total(self, semiring: int) -> float:
        """The log weight of all paths, or of the best. If it is infinite, the error names the cycles' states."""
        total = self.paths.total(semiring)
        if total != np.inf:
            return total
        where = self._diverging_states(semiring)
        if semiring == LOG:
            raise DivergenceError(f"the sum over paths diverges: the cycles through {where} weigh 1 or more")
        raise DivergenceError(f"no path is best: the cycles through {where} weigh over 1")

    def _diverging_states(self, semiring: int) -> str:
        names = self.stages[-1].machine.names if self.stages else ()
        if not names:
            return "the lattice"
        is_looping = (self.paths.forward(semiring) == np.inf) & (self.paths.backward(semiring) == np.inf)
        tags = np.unique(self.tag[is_looping]).tolist()
        return f"state {listed(names[tag] for tag in tags if tag >= 0)}"

    @cached_property
    def tag(self) -> Array:
        """The user's state at each node, or -1."""
        if not self.stages:
            return self.position
        last = self.stages[-1]
        return last.machine.tag[last.state]

    @cached_property
    def steps(self) -> Steps:
        """All of its arcs."""
        return self._steps_of(slice(None))

    def _steps_of(self, arcs: Array | slice) -> Steps:
        source, target = self.graph.source[arcs], self.graph.target[arcs]
        return Steps(
            machines=[stage.machine for stage in self.stages],
            source=source,
            target=target,
            position=self.position[source],
            next_position=self.position[target],
            input_arc=self.graph.label[arcs],
            arcs=[stage.arc[arcs] for stage in self.stages],
            state=self.stages[-1].state[source] if self.stages else source,
            is_read=None if self.is_read is None else self.is_read[arcs],
        )

    def path_along(self, arcs: Sequence[int]) -> ArcPath:
        """The whole path with these arcs. A -1 for stopping is passed over."""
        graph = self.graph
        taken = np.array([arc for arc in arcs if arc >= 0], np.int64)
        end = graph.target[taken[-1]] if len(taken) else graph.start
        log_weight = graph.log_weight[taken].sum() + graph.log_stop[end]
        return self._steps_of(taken).as_path(float(log_weight))
