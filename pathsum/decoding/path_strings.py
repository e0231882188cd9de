"""The likeliest distinct strings of a distribution over paths."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from grammars.algebra.closure import closure_of
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import classes, grouped, spread
from grammars.errors import PathsumError
from grammars.weights import Array, log
from pathsum.decoding.strings import Expansion, best_strings
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.whole_words import loses_words, whole_words
from pathsum.events.language import string
from pathsum.structures import Reading

MOST_ROUNDS = 300  # of tightening the bounds
_ROUNDING = 1e-12  # added to a log bound, so that it stays one


def best_strings_of_paths(dist: PathDistribution, on: str | None) -> Iterator[Reading]:
    """The strings of states, symbols or output, best first."""
    on = on or dist.channels.default
    if on == "states" and not dist.models:
        raise PathsumError("a lattice on its own has only its words; use on='symbols'")
    labels = dist.channels.labels_on(dist.trellis.steps, on)
    graph = dist.trellis.paths.pushed._replace(label=labels)
    names, token_type = dist.channels.names_on(on)
    prefixes = _Prefixes(graph, names)
    return best_strings(prefixes.start, prefixes.expand, token_type, dist.limits, len(graph.source))


def best_strings_of_words(dist: PathDistribution) -> Iterator[Reading]:
    """The strings of whole words that a cascade writes, found in its lattice of words.

    If that lattice leaves out unlikely words, each string's probability is computed again, as that of an event.
    """
    of_words = whole_words(dist, "output")
    kept = min(1.0, math.exp(of_words.log_total))
    for reading in best_strings_of_paths(of_words, "symbols"):
        if loses_words(dist):
            yield reading._replace(prob=math.exp(dist.log_prob(string(reading.symbols, on="output"))))
        else:
            yield reading._replace(prob=reading.prob * kept)


class _State(NamedTuple):
    """Where a prefix leads: to each of `nodes`, with probability exp(log_scale) times its mass."""

    log_scale: float
    nodes: Array
    masses: Array


class _Prefixes:
    """Expands prefixes in a pushed graph, whose weights are probabilities. `names` has the name of each label."""

    def __init__(self, graph: Graph, names: Sequence[Hashable]) -> None:
        self.start = _State(0.0, np.array([graph.start]), np.ones(1))
        self._names = names
        self._size = graph.size
        self._stop = np.exp(graph.log_stop)
        self._ends = np.flatnonzero(self._stop)

        weight = np.exp(graph.log_weight)
        silent = graph.label < 0
        self._closure = closure_of(graph.size, graph.source[silent], graph.target[silent], weight[silent])

        labelled = np.flatnonzero(~silent & (weight > 0))
        self._source = graph.source[labelled]
        self._label = graph.label[labelled]
        self._target = graph.target[labelled]
        self._weight = weight[labelled]
        self._first, self._by_source = grouped(self._source, graph.size)
        self._bound = self._bounds()

    def _bounds(self) -> Array:
        """For each node, an upper bound on the probability of any one string from it.

        No string outweighs the node's best next symbol, with the best string after each of that symbol's arcs.
        """
        examples, group = classes(self._source, self._label)
        bound = np.ones(self._size)
        for _ in range(MOST_ROUNDS):
            by_group = np.bincount(group, self._weight * bound[self._target], len(examples))
            best = self._stop.copy()
            np.maximum.at(best, self._source[examples], by_group)
            previous = bound
            bound = np.clip(self._closure.backward(best), 1e-300, 1)
            if (bound > 0.999 * previous).all():
                break
        return bound

    def expand(self, state: _State) -> Expansion:
        total = state.masses.sum()
        log_scale = state.log_scale + np.log(total)
        mass = self._closure.forward(np.bincount(state.nodes, state.masses / total, self._size))
        ending = (mass[self._ends] * self._stop[self._ends]).sum()
        log_ending = log(max(ending, 0)) + log_scale

        _, places = spread(self._first, np.flatnonzero(mass > 0))
        arcs = self._by_source[places]
        labels = self._label[arcs]
        arc_mass = mass[self._source[arcs]] * self._weight[arcs]
        bounds = np.bincount(labels, arc_mass * self._bound[self._target[arcs]])
        log_bounds = log(bounds) + log_scale + _ROUNDING

        def state_after(label: int) -> Callable[[], _State]:
            return lambda: _State(log_scale, self._target[arcs[labels == label]], arc_mass[labels == label])

        possible = np.flatnonzero(log_bounds > -np.inf).tolist()
        return log_ending, [(self._names[label], log_bounds[label], state_after(label)) for label in possible]
