"""An acceptor over a network's columns, composed with CTC's topology once for any frames."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars import ctc
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import classes, grouped, spread
from grammars.weights import Array


class FrameMachine(NamedTuple):
    """A path enters one node at each frame, and takes that frame's score in the node's `column`.

    A node pairs a `state` of the acceptor with the column last read, and nodes are in the order of their states.
    The arcs into node n are those from `first_arc[n]` up to `first_arc[n + 1]`.
    """

    starts: Array
    state: Array
    column: Array
    log_stop: Array
    first_arc: Array
    source: Array
    log_weight: Array


def of_string(columns: Array, blank: int | None) -> FrameMachine:
    """The machine that accepts just these columns."""
    return of_acceptor(Graph.of_string(columns), blank)


def of_acceptor(acceptor: Graph, blank: int | None, starts: Array | None = None) -> FrameMachine:
    """The machine of an acceptor that has columns as labels, and no epsilons. With no blank, each frame takes an arc.

    `starts` replaces the acceptor's start, where it is several acceptors side by side.
    """
    if starts is None:
        starts = np.array([acceptor.start])

    # A state has a node for each label that leads into it. Before those it may have a resting node, where a path is
    # before its first frame and after a blank.
    resting_states = starts if blank is None else np.append(starts, acceptor.target)
    stride = int(acceptor.label.max(initial=0)) + 2
    arrival_keys = acceptor.target * stride + acceptor.label + 1
    keys = np.unique(np.append(arrival_keys, resting_states * stride))
    state = keys // stride
    column = keys % stride - 1
    column[column < 0] = 0 if blank is None else blank  # with no blank, no arc enters the node and any column will do
    first_node = np.searchsorted(state, np.arange(acceptor.size + 1))

    # An arc of the acceptor leaves every node of its source.
    arc, source = spread(first_node, acceptor.source)
    target = np.searchsorted(keys, arrival_keys)[arc]
    log_weight = acceptor.log_weight[arc]
    if blank is not None:
        writes = ctc.begins_unit(column[source], column[target], blank)
        silent_source, silent_target = ctc.silent_arcs(column, first_node[state], blank)
        source = np.append(source[writes], silent_source)
        target = np.append(target[writes], silent_target)
        log_weight = np.append(log_weight[writes], np.zeros(len(silent_source)))

    first_arc, by_target = grouped(target, len(state))
    # Unsigned indices spare the kernels a check for negative ones.
    return FrameMachine(
        starts=first_node[starts],
        state=state,
        column=column.astype(np.uint32),
        log_stop=acceptor.log_stop[state],
        first_arc=first_arc.astype(np.uint32),
        source=source[by_target].astype(np.uint32),
        log_weight=log_weight[by_target],
    )


def arcs_needed(acceptor: Graph) -> int:
    """About how many arcs the acceptor's machine would have: one for each of its arcs and each node of the source."""
    arrivals, _ = classes(acceptor.target, acceptor.label)
    nodes_by_state = np.bincount(acceptor.target[arrivals], minlength=acceptor.size) + 1
    return int(nodes_by_state[acceptor.source].sum())
