"""Prefix weights for a finite-state model, a word at a time, in logs."""

from __future__ import annotations

import numpy as np

from fst.core.machine import machine_of
from fst.explicit.trellis import Trellis
from grammars.algebra.distance import Distances
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import grouped
from grammars.algebra.semiring import LOG, log_product
from grammars.errors import DivergenceError
from grammars.limits import Limits
from grammars.model import Model
from grammars.vocabulary import EPSILON
from grammars.weights import Array, log_sum, log_sum_by


class PrefixWeights:
    """A prefix's state is the forward weight of each machine state just after its last word.

    A model that `stops` is weighed with all its completions. In any other, and in a back-off model, what follows a
    state is taken to weigh 1.
    """

    def __init__(self, model: Model) -> None:
        machine, stops = machine_of(model), model.has_stop_weights
        self.machine, self.stops, graph = machine, stops, machine.graph
        self.completions = np.zeros(graph.size)
        if stops and machine.backoff is None:
            whole = Trellis.build(Graph.of_anything(), [machine], Limits())
            whole.total(LOG)
            self.completions = log_sum_by(whole.stages[0].state, whole.paths.backward(LOG), graph.size)
        silent = graph.label == EPSILON
        self._closure = Distances(graph.size, graph.source[silent], graph.target[silent])
        self._silent_weight = graph.log_weight[silent]
        self._first, self._arcs = grouped(graph.label + 1, len(machine.vocabulary) + 1)
        self.start = np.where(np.arange(graph.size) == graph.start, 0, -np.inf)

    def closed(self, forward: Array) -> Array:
        closed = self._closure.sums(self._silent_weight, forward)
        if (log_product(closed, self.completions) == np.inf).any():
            raise DivergenceError("the sum over paths diverges: a cycle of epsilon arcs weighs 1 or more")
        return closed

    def readings(self, forward: Array, word: int | None = None) -> tuple[Array, Array]:
        """The arcs that could read the next word (or this one), and the forward weight after each."""
        graph, closed = self.machine.graph, self.closed(forward)
        arcs = (
            self._arcs[self._first[1] :] if word is None else self._arcs[self._first[word + 1] : self._first[word + 2]]
        )
        if self.machine.backoff is None:
            return arcs, log_product(closed[graph.source[arcs]], graph.log_weight[arcs])
        (backoff, log_backoff), depth = self.machine.backoff, np.full(graph.size, graph.size)
        closed[graph.start] = -np.inf
        state, level = int(closed.argmax()), 0
        while state >= 0:
            depth[state], level = level, level + 1
            if backoff[state] >= 0:
                closed[backoff[state]] = closed[state] + log_backoff[state]
            state = backoff[state]
        arcs = arcs[depth[graph.source[arcs]] < graph.size]
        arcs = arcs[np.argsort(depth[graph.source[arcs]], kind="stable")]
        arcs = arcs[np.unique(graph.label[arcs], return_index=True)[1]]
        return arcs, closed[graph.source[arcs]] + graph.log_weight[arcs]

    def advance(self, forward: Array, word: int) -> Array:
        arcs, weights = self.readings(forward, word)
        return log_sum_by(self.machine.graph.target[arcs], weights, len(forward))

    def total(self, forward: Array) -> float:
        return log_sum(log_product(forward, self.completions))

    def following(self, forward: Array) -> Array:
        """The weight of the prefix with each next word, and last that of its ending here."""
        graph, (arcs, weights) = self.machine.graph, self.readings(forward)
        weights = log_product(weights, self.completions[graph.target[arcs]])
        ending = log_sum(log_product(self.closed(forward), graph.log_stop)) if self.stops else -np.inf
        return np.append(log_sum_by(graph.label[arcs], weights, len(self.machine.vocabulary)), ending)

    def states(self, forward: Array) -> Array:
        """The weight of the prefix ending in each of the user's states; before any word, of starting there."""
        machine, graph = self.machine, self.machine.graph
        tag = machine.tag if machine.leads_to is None else np.maximum(machine.tag, machine.leads_to)
        if forward[graph.start] > -np.inf:
            starts = graph.source == graph.start
            forward = log_sum_by(graph.target[starts], graph.log_weight[starts], graph.size)
        return log_sum_by(tag + 1, log_product(forward, self.completions), len(machine.names) + 1)[1:]
