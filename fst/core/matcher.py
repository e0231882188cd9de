"""A machine's arcs, sorted so that composition can find those with a label."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.graph import Graph
from grammars.weights import Array


class Matcher(NamedTuple):
    """A graph's arcs of nonzero weight, by source and then label. State q has those from first[q] to first[q + 1]."""

    start: int
    first: Array
    arc: Array  # its number in the graph
    label: Array
    target: Array
    log_weight: Array
    log_stop: Array  # by state
    backoff: Array  # by state: where its failure transition leads, or -1
    log_backoff: Array


def matcher_of(graph: Graph, backoff: tuple[Array, Array] | None = None) -> Matcher:
    live = np.flatnonzero(graph.log_weight > -np.inf)
    arc = live[np.lexsort((graph.label[live], graph.source[live]))]
    first = np.searchsorted(graph.source[arc], np.arange(graph.size + 1))
    failure = backoff or (np.full(graph.size, -1), np.zeros(graph.size))
    return Matcher(
        graph.start, first, arc, graph.label[arc], graph.target[arc], graph.log_weight[arc], graph.log_stop, *failure
    )
