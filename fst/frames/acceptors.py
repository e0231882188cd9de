"""A model or cascade as one small acceptor of a network's columns, with no epsilons."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from fst.core.machine import machine_of
from fst.explicit.trellis import Trellis
from fst.frames.machine import arcs_needed
from grammars.algebra.components import components
from grammars.algebra.graph import Graph, relabeled
from grammars.algebra.grouping import grouped, spread
from grammars.errors import LimitError
from grammars.limits import Limits
from grammars.model import Model
from grammars.weights import Array, log_sum_by

MOST_ARCS = 1_000_000  # past this a search is better, since it expands only the states that it reaches


def small_acceptor(models: Sequence[Model], symbols: Sequence[Hashable], blank: int | None) -> Graph:
    """The acceptor that gives each string of columns, the blank aside, the weight that the models give it.

    Raises LimitError if it or its frame machine would have too many arcs. A cycle of epsilons counts as too many.
    """
    columns = np.array([column for column in range(len(symbols)) if column != blank], np.int64)
    any_string = Graph.of_anything(models[0].vocabulary.ids([symbols[column] for column in columns]))
    graph = Trellis.build(any_string, [machine_of(model) for model in models], Limits(max_arcs=MOST_ARCS)).graph
    acceptor = _without_epsilons(graph._replace(label=relabeled(graph.label, columns)))
    _require_few(arcs_needed(acceptor))
    return acceptor


def _require_few(arcs: int) -> None:
    if arcs > MOST_ARCS:
        raise LimitError(f"a frame machine would take {arcs:,} arcs or more")


def _without_epsilons(graph: Graph) -> Graph:
    """Epsilon removal: each state takes over the arcs and stops of the states that its epsilons lead to."""
    reading = np.flatnonzero(graph.label >= 0)
    entered = np.unique(np.append(graph.target[reading], graph.start))
    origin, reached, log_distance = _epsilon_closure(graph, entered)

    first_arc, by_source = grouped(graph.source[reading], graph.size)
    _require_few(np.diff(first_arc)[reached].sum())
    pair, place = spread(first_arc, reached)
    arc = reading[by_source[place]]
    log_weight = log_distance[pair] + graph.log_weight[arc]
    log_stop = log_sum_by(origin, log_distance + graph.log_stop[reached], graph.size)
    return Graph(graph.start, origin[pair], graph.label[arc], graph.target[arc], log_weight, log_stop)


def _epsilon_closure(graph: Graph, states: Array) -> tuple[Array, Array, Array]:
    """The paths of epsilons from these states, as columns: the origin, the state reached, and the log weight.

    Paths with the same ends and the same number of arcs are summed into one row.
    """
    epsilons = np.flatnonzero(graph.label < 0)
    if components(graph.size, graph.source[epsilons], graph.target[epsilons]).cyclic.any():
        raise LimitError("a frame machine cannot hold a cycle of epsilons")
    first_arc, by_source = grouped(graph.source[epsilons], graph.size)
    out_degree = np.diff(first_arc)

    origin = reached = states
    log_distance = np.zeros(len(states))
    by_length = []
    arcs_followed = 0
    while len(origin) > 0:
        by_length.append((origin, reached, log_distance))
        arcs_followed += out_degree[reached].sum()
        _require_few(arcs_followed)
        path, place = spread(first_arc, reached)
        arc = epsilons[by_source[place]]
        pairs, pair = np.unique(origin[path] * graph.size + graph.target[arc], return_inverse=True)
        log_distance = log_sum_by(pair, log_distance[path] + graph.log_weight[arc], len(pairs))
        origin, reached = np.divmod(pairs, graph.size)
    origin, reached, log_distance = map(np.concatenate, zip(*by_length))
    return origin, reached, log_distance
