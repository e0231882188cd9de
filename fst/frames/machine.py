"""A model or cascade laid out once for any frames, with CTC's rule built in and no epsilons."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from fst.core.inputs import Input
from fst.core.problem import Problem
from fst.routes.explicit import whole_trellis
from grammars.algebra.components import components
from grammars.algebra.graph import Graph, relabeled
from grammars.algebra.grouping import grouped, spread
from grammars.errors import LimitError
from grammars.lattice import Lattice
from grammars.limits import Limits
from grammars.model import Model, assembled
from grammars.weights import Array, log_sum_by

MOST_ARCS = 1_000_000  # a larger machine is left to sparse rows, which expand only the states that they reach


class FrameMachine(NamedTuple):
    """A path enters one node at each frame, and takes the score in that node's `column`. Arcs are by target."""

    start: int
    column: Array
    first: Array
    source: Array
    log_weight: Array
    log_stop: Array


def of_string(columns: Array, blank: int | None) -> FrameMachine:
    """The acceptor of just these columns."""
    states, log_stop = np.arange(len(columns)), np.append(np.full(len(columns), -np.inf), 0.0)
    return _by_frame(Graph(0, states, columns, states + 1, np.zeros(len(columns)), log_stop), blank)


def of_models(models: Sequence[Model], symbols: Sequence[Hashable], blank: int | None) -> FrameMachine | None:
    """None if the composition is large, or has a cycle that reads nothing."""
    columns = np.array([column for column in range(len(symbols)) if column != blank], np.int64)
    try:
        anything = Input(None, _any_string([symbols[column] for column in columns]), None)
        graph = whole_trellis(Problem(models, anything, Limits(max_arcs=MOST_ARCS))).graph
    except LimitError:
        return None
    plain = _without_epsilons(graph._replace(label=relabeled(graph.label, columns)))
    if plain is None:
        return None
    if (np.bincount(_arrivals(plain)[0], minlength=plain.size)[plain.source] + 1).sum() > MOST_ARCS:
        return None
    return _by_frame(plain, blank)


def _any_string(symbols: Sequence[Hashable]) -> Lattice:
    ends = np.zeros(len(symbols), np.int64)
    arcs = {"source": ends, "label": np.arange(len(symbols)), "target": ends, "log_weight": np.zeros(len(symbols))}
    fields = {"name": None, "nodes": (0,), "symbols": tuple(symbols), "start_node": 0, "times": None}
    return assembled(Lattice, log_stop=np.zeros(1), **arcs, **fields)


def _without_epsilons(graph: Graph) -> Graph | None:
    """Each state takes over the arcs and stops of the states that its epsilons lead to."""
    silent, reading = np.flatnonzero(graph.label < 0), np.flatnonzero(graph.label >= 0)
    if components(graph.size, graph.source[silent], graph.target[silent]).cyclic.any():
        return None
    first, order = grouped(graph.source[silent], graph.size)
    origin = reached = np.unique(np.append(graph.target[reading], graph.start))
    weight, found, count = np.zeros(len(origin)), [], 0
    while len(origin):
        found.append((origin, reached, weight))
        count += np.diff(first)[reached].sum()
        if count > MOST_ARCS:
            return None
        owner, slot = spread(first, reached)
        arc = silent[order[slot]]
        pairs, pair = np.unique(origin[owner] * graph.size + graph.target[arc], return_inverse=True)
        weight = log_sum_by(pair, weight[owner] + graph.log_weight[arc], len(pairs))
        origin, reached = np.divmod(pairs, graph.size)
    origin, reached, weight = map(np.concatenate, zip(*found))
    first, order = grouped(graph.source[reading], graph.size)
    if np.diff(first)[reached].sum() > MOST_ARCS:
        return None
    owner, slot = spread(first, reached)
    arc, log_stop = reading[order[slot]], log_sum_by(origin, weight + graph.log_stop[reached], graph.size)
    log_weight = weight[owner] + graph.log_weight[arc]
    return Graph(graph.start, origin[owner], graph.label[arc], graph.target[arc], log_weight, log_stop)


def _arrivals(graph: Graph) -> tuple[Array, Array, Array]:
    """The state and the column of each distinct way to arrive, and each arc's way."""
    width = int(graph.label.max(initial=0)) + 1
    keys, way = np.unique(graph.target * width + graph.label, return_inverse=True)
    return keys // width, keys % width, way


def _by_frame(graph: Graph, blank: int | None) -> FrameMachine:
    """A node is a state with the column last read. After those come the nodes that rest at a state: on a blank, or,
    without one, before the first frame.
    """
    state, column, way = _arrivals(graph)
    arrived = np.arange(len(state))
    resting = np.array([graph.start]) if blank is None else np.unique(np.append(state, graph.start))
    rest_at = len(state) + np.searchsorted(resting, np.append(state, graph.start))
    state, column = np.append(state, resting), np.append(column, np.full(len(resting), blank or 0))
    first, order = grouped(state, graph.size)
    arc, slot = spread(first, graph.source)
    source, target, log_weight = order[slot], way[arc], graph.log_weight[arc]
    if blank is not None:
        differs, nodes = column[source] != column[target], np.arange(len(state))  # a repeat merges, and moves nowhere
        source = np.concatenate([source[differs], nodes, arrived])
        target = np.concatenate([target[differs], nodes, rest_at[:-1]])
        log_weight = np.append(log_weight[differs], np.zeros(len(nodes) + len(arrived)))
    first, order = grouped(target, len(state))
    column, first, source = (part.astype(np.uint32) for part in (column, first, source[order]))
    return FrameMachine(int(rest_at[-1]), column, first, source, log_weight[order], graph.log_stop[state])
