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
    """A prefix is held as `forward`: the forward weight of each of the machine's states just after its last word.

    `start` is the empty prefix. A model with stop weights weighs a prefix with all of its completions. In any other,
    and in a back-off model, what follows a state is taken to weigh 1.
    """

    def __init__(self, model: Model) -> None:
        self._machine = machine_of(model)
        self._has_stop_weights = model.has_stop_weights
        graph = self._machine.graph
        self.start = np.full(graph.size, -np.inf)
        self.start[graph.start] = 0.0

        self._completions = np.zeros(graph.size)  # the backward weight of each state
        if self._has_stop_weights and self._machine.backoff is None:
            whole = Trellis.build(Graph.of_anything(), [self._machine], Limits())
            whole.total(LOG)  # refuses a model whose sum diverges
            self._completions = log_sum_by(whole.stages[0].state, whole.paths.backward(LOG), graph.size)

        is_epsilon = graph.label == EPSILON
        self._epsilons = Distances(graph.size, graph.source[is_epsilon], graph.target[is_epsilon])
        self._epsilon_weight = graph.log_weight[is_epsilon]
        # The arcs that read word w are _arcs[_first_arc[w] : _first_arc[w + 1]].
        reading = np.flatnonzero(~is_epsilon)
        self._first_arc, by_word = grouped(graph.label[reading], len(self._machine.vocabulary))
        self._arcs = reading[by_word]

    def advance(self, forward: Array, word: int) -> Array:
        """The prefix with one more word."""
        candidates = self._arcs[self._first_arc[word] : self._first_arc[word + 1]]
        arcs, weights = self._take(candidates, self._after_epsilons(forward))
        return log_sum_by(self._machine.graph.target[arcs], weights, len(forward))

    def total(self, forward: Array) -> float:
        """The weight of all strings that begin with the prefix."""
        return log_sum(log_product(forward, self._completions))

    def following(self, forward: Array) -> Array:
        """The weight of the prefix with each next word, and last that of its ending here."""
        graph = self._machine.graph
        reached = self._after_epsilons(forward)
        arcs, weights = self._take(self._arcs, reached)
        completed = log_product(weights, self._completions[graph.target[arcs]])
        by_word = log_sum_by(graph.label[arcs], completed, len(self._machine.vocabulary))
        ending = log_sum(log_product(reached, graph.log_stop)) if self._has_stop_weights else -np.inf
        return np.append(by_word, ending)

    def states(self, forward: Array) -> Array:
        """The weight of the prefix ending in each of the user's states; before any word, of starting there."""
        machine, graph = self._machine, self._machine.graph
        if forward[graph.start] > -np.inf:
            leaves_start = graph.source == graph.start
            forward = log_sum_by(graph.target[leaves_start], graph.log_weight[leaves_start], graph.size)
        tag = machine.tag if machine.leads_to is None else np.maximum(machine.tag, machine.leads_to)
        is_users = tag >= 0
        completed = log_product(forward, self._completions)
        return log_sum_by(tag[is_users], completed[is_users], len(machine.names))

    def _after_epsilons(self, forward: Array) -> Array:
        """The forward weights after any number of epsilons."""
        reached = self._epsilons.sums(self._epsilon_weight, forward)
        if (log_product(reached, self._completions) == np.inf).any():
            raise DivergenceError("the sum over paths diverges: a cycle of epsilon arcs weighs 1 or more")
        return reached

    def _take(self, arcs: Array, reached: Array) -> tuple[Array, Array]:
        """Those of the arcs that may come next, and the forward weight after each."""
        graph = self._machine.graph
        if self._machine.backoff is None:
            return arcs, log_product(reached[graph.source[arcs]], graph.log_weight[arcs])

        # A word is read at the first state that has an arc for it, on the way down the back-off arcs.
        depth, backed_off = self._backing_off(reached, *self._machine.backoff)
        arcs = arcs[depth[graph.source[arcs]] >= 0]
        arcs = arcs[np.argsort(depth[graph.source[arcs]], kind="stable")]
        _, first_of_each_word = np.unique(graph.label[arcs], return_index=True)
        arcs = arcs[first_of_each_word]
        return arcs, backed_off[graph.source[arcs]] + graph.log_weight[arcs]

    def _backing_off(self, reached: Array, backoff: Array, log_backoff: Array) -> tuple[Array, Array]:
        """By state: how many back-off arcs lead there from the prefix's history (or -1), and the weight on arriving."""
        weight = reached.copy()
        weight[self._machine.graph.start] = -np.inf
        state = int(weight.argmax())  # the model is deterministic, so but for the start only one state has weight
        depth = np.full(len(weight), -1)
        depth[state] = 0
        while backoff[state] >= 0:
            shorter = backoff[state]
            depth[shorter] = depth[state] + 1
            weight[shorter] = weight[state] + log_backoff[state]
            state = shorter
        return depth, weight
