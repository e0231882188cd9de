"""Sums, maxima and posteriors over the paths of one explicit graph."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from grammars.algebra.distance import Distances
from grammars.algebra.forest import Choices, Forest
from grammars.algebra.graph import Graph
from grammars.algebra.semiring import LOG, MAX, log_product
from grammars.support.lazy import cached_property
from grammars.weights import Array, log_sum_by

# In the log semiring: from the arcs' log weights and each node's initial one, each node's distance.
ShortestDistance = Callable[[Distances, Array, Array], Array]
STOP = -1  # in place of an arc or its target


class PathSums:
    """A total that diverges is +inf. The other questions assume a total that is finite and not zero."""

    def __init__(self, graph: Graph, shortest_distance: ShortestDistance = Distances.sums) -> None:
        self.graph = graph
        self._shortest_distance = shortest_distance
        self._forward: dict[int, Array] = {}
        self._arc_scores: dict[int, Array] = {}

    @cached_property
    def onward(self) -> Distances:
        """For distances along the arcs."""
        return Distances(self.graph.size, self.graph.source, self.graph.target)

    @cached_property
    def _reversed(self) -> Distances:
        return Distances(self.graph.size, self.graph.target, self.graph.source)

    @cached_property
    def _backward_sums(self) -> Array:
        return self._shortest_distance(self._reversed, self.graph.log_weight, self.graph.log_stop)

    @cached_property
    def _backward_maxima(self) -> tuple[Array, Array]:
        """Each node's best way to a stop: its log weight, and its first arc."""
        return self._reversed.maxima(self.graph.log_weight, self.graph.log_stop)

    def _from_start(self, semiring: int, log_weight: Array) -> Array:
        initial = np.full(self.graph.size, -np.inf)
        initial[self.graph.start] = 0
        if semiring == MAX:
            return self.onward.maxima(log_weight, initial)[0]
        return self._shortest_distance(self.onward, log_weight, initial)

    def forward(self, semiring: int) -> Array:
        if semiring not in self._forward:
            self._forward[semiring] = self._from_start(semiring, self.graph.log_weight)
        return self._forward[semiring]

    def backward(self, semiring: int) -> Array:
        return self._backward_maxima[0] if semiring == MAX else self._backward_sums

    def total(self, semiring: int) -> float:
        return float(self.backward(semiring)[self.graph.start])

    def through(self, semiring: int) -> Array:
        """The weight of all paths, or of the best, through each arc."""
        graph = self.graph
        before = self.forward(semiring)[graph.source]
        after = self.backward(semiring)[graph.target]
        return log_product(before, graph.log_weight, after)

    @cached_property
    def useful(self) -> Array:
        """Which nodes lie on a whole path, whether or not the sums converge."""
        possible = self.graph.unweighted()
        can_be_reached = self._from_start(MAX, possible.log_weight) == 0
        can_stop = self._reversed.maxima(possible.log_weight, possible.log_stop)[0] == 0
        return can_be_reached & can_stop

    @cached_property
    def pushed(self) -> Graph:
        """The same distribution, with each node's arcs and stop summing to 1."""
        graph = self.graph
        after = self.backward(LOG)
        after = np.where(after < np.inf, after, -np.inf)  # a node whose sum diverges cannot be reached
        # The arcs, and then the stops.
        weight = np.concatenate([graph.log_weight + after[graph.target], graph.log_stop])
        node = np.concatenate([graph.source, np.arange(graph.size)])
        weight = weight - np.where(after > -np.inf, after, np.inf)[node]
        # A long input's large logs leave rounding in that difference, which normalising again takes out.
        if self._shortest_distance is Distances.sums and not self.onward.parts.cyclic.any():
            weight -= np.maximum(log_sum_by(node, weight, graph.size), -1)[node]
        arc_count = len(graph.source)
        return graph._replace(log_weight=weight[:arc_count], log_stop=weight[arc_count:])

    @cached_property
    def log_visits(self) -> Array:
        """The log of each node's expected count."""
        return self._from_start(LOG, self.pushed.log_weight)

    @cached_property
    def arc_counts(self) -> Array:
        return np.exp(self.log_visits[self.graph.source] + self.pushed.log_weight)

    @cached_property
    def stop_counts(self) -> Array:
        return np.exp(self.log_visits + self.pushed.log_stop)

    def forest(self, semiring: int, start: int | None = None) -> Forest:
        """Of the paths from the start, or from another node. A node's edges are its arcs, and STOP."""
        graph, onward = self.graph, self.onward
        if semiring not in self._arc_scores:
            self._arc_scores[semiring] = log_product(graph.log_weight, self.backward(semiring)[graph.target])
        score = self._arc_scores[semiring]

        def choices(node: int) -> Choices:
            arcs = onward.arcs[onward.first[node] : onward.first[node + 1]]
            options = list(zip(score[arcs].tolist(), arcs.tolist(), graph.target[arcs].tolist()))
            options.append((float(graph.log_stop[node]), STOP, STOP))
            options = [option for option in options if option[0] > -np.inf]
            if semiring == MAX:
                # Among ties, only the recorded best arc is sure not to go round a cycle of weight 1.
                best = int(self._backward_maxima[1][node])
                options.sort(key=lambda option: (option[1] != best, -option[0]))
            scores, edges, targets = zip(*options)
            no_second_child = [-1] * len(options)
            return Choices(np.array(scores), np.array([edges, targets, no_second_child]))

        return Forest(graph.start if start is None else start, choices)
