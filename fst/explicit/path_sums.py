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

Summer = Callable[[Distances, Array, Array], Array]


class Paths:
    """A total that diverges is +inf. The other questions assume a total that is finite and not zero."""

    def __init__(self, graph: Graph, summer: Summer = Distances.sums) -> None:
        self.graph, self.summer = graph, summer
        self._values: dict[tuple[bool, int], Array] = {}
        self._arc_scores: dict[int, Array] = {}

    @cached_property
    def onward(self) -> Distances:
        return Distances(self.graph.size, self.graph.source, self.graph.target)

    @cached_property
    def _back(self) -> Distances:
        return Distances(self.graph.size, self.graph.target, self.graph.source)

    @cached_property
    def _best_onward(self) -> tuple[Array, Array]:
        return self._back.maxima(self.graph.log_weight, self.graph.log_stop)

    def _from_start(self, semiring: int, log_weight: Array) -> Array:
        initial = np.full(self.graph.size, -np.inf)
        initial[self.graph.start] = 0
        if semiring == MAX:
            return self.onward.maxima(log_weight, initial)[0]
        return self.summer(self.onward, log_weight, initial)

    def forward(self, semiring: int) -> Array:
        if (True, semiring) not in self._values:
            self._values[True, semiring] = self._from_start(semiring, self.graph.log_weight)
        return self._values[True, semiring]

    def backward(self, semiring: int) -> Array:
        if semiring == MAX:
            return self._best_onward[0]
        if (False, semiring) not in self._values:
            self._values[False, semiring] = self.summer(self._back, self.graph.log_weight, self.graph.log_stop)
        return self._values[False, semiring]

    def total(self, semiring: int) -> float:
        return float(self.backward(semiring)[self.graph.start])

    def through(self, semiring: int) -> Array:
        """The weight of all paths, or of the best, through each arc."""
        graph = self.graph
        return log_product(
            self.forward(semiring)[graph.source], graph.log_weight, self.backward(semiring)[graph.target]
        )

    @cached_property
    def useful(self) -> Array:
        """Which nodes lie on a whole path, whether or not the sums converge."""
        graph = self.graph
        possible = np.where(graph.log_weight > -np.inf, 0, -np.inf)
        ends = self._back.maxima(possible, np.where(graph.log_stop > -np.inf, 0, -np.inf))[0]
        return self._from_start(MAX, possible) + ends == 0

    @cached_property
    def pushed(self) -> Graph:
        """The same distribution, with each node's arcs and stop summing to 1."""
        graph, after = self.graph, self.backward(LOG)
        after = np.where(after < np.inf, after, -np.inf)  # such a node cannot be reached
        weight = np.concatenate([graph.log_weight + after[graph.target], graph.log_stop])
        node = np.concatenate([graph.source, np.arange(graph.size)])
        # Shifting first keeps the digits that a long input's large logs would take from the second step.
        weight = weight - np.where(after > -np.inf, after, np.inf)[node]
        if self.summer is Distances.sums and not self.onward.parts.cyclic.any():
            weight -= np.maximum(log_sum_by(node, weight, graph.size), -1)[node]
        return graph._replace(log_weight=weight[: len(graph.source)], log_stop=weight[len(graph.source) :])

    @cached_property
    def log_visits(self) -> Array:
        return self._from_start(LOG, self.pushed.log_weight)

    @cached_property
    def arc_counts(self) -> Array:
        return np.exp(self.log_visits[self.graph.source] + self.pushed.log_weight)

    @cached_property
    def stop_counts(self) -> Array:
        return np.exp(self.log_visits + self.pushed.log_stop)

    def forest(self, semiring: int, start: int | None = None) -> Forest:
        """Of the paths from the start, or from another node. A node's edges are its arcs, and -1 for stopping there."""
        graph, onward = self.graph, self.onward
        if semiring not in self._arc_scores:
            self._arc_scores[semiring] = log_product(graph.log_weight, self.backward(semiring)[graph.target])
        score = self._arc_scores[semiring]

        def choices(node: int) -> Choices:
            arcs = onward.arcs[onward.first[node] : onward.first[node + 1]]
            options = list(zip(score[arcs].tolist(), arcs.tolist(), graph.target[arcs].tolist()))
            options = [option for option in (*options, (float(graph.log_stop[node]), -1, -1)) if option[0] > -np.inf]
            if semiring == MAX:
                best = int(self._best_onward[1][node])
                options.sort(key=lambda option: (option[1] != best, -option[0]))
            scores, edges, targets = zip(*options)
            return Choices(np.array(scores), np.array([edges, targets, [-1] * len(options)]))

        return Forest(graph.start if start is None else start, choices)
