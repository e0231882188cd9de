"""The tokens that a search kept, with the arcs between them, as an explicit graph."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fst.core.steps import Dropped
from fst.explicit.product import BYTES_PER_ARC
from fst.explicit.trellis import Stage, Trellis
from fst.sparse.result import SearchResult
from fst.sparse.windows import Window
from grammars.algebra.graph import Graph
from grammars.limits import Limits
from grammars.support.memory import require_bytes


def trellis_of(found: SearchResult, windows: Iterator[Window], dropped: Dropped | None, limits: Limits) -> Trellis:
    """The arcs of these windows, less those that `dropped` picks. Its nodes are the start and the arcs' ends."""
    parts = []
    count = 0
    for window in windows:
        is_kept = np.ones(len(window.source), bool) if dropped is None else ~dropped(found.steps(window))
        parts.append(window.where(is_kept))
        count += len(parts[-1].source)
        limits.check("max_arcs", count, f"the composition has {count:,} arcs or more")
        require_bytes(count * BYTES_PER_ARC, "the explicit composition", "give a beam, or prune the posterior first")
    arcs = Window(*(np.concatenate(columns, axis=-1) for columns in zip(*parts)))

    is_node = np.zeros(found.size, bool)
    is_node[0] = True
    is_node[arcs.source] = True
    is_node[arcs.target] = True
    tokens = np.flatnonzero(is_node)
    node_of = np.cumsum(is_node) - 1

    final_tokens, final_weights = found.stops
    log_stop = np.full(found.size, -np.inf)
    log_stop[final_tokens] = final_weights
    graph = Graph(0, node_of[arcs.source], arcs.input_arc, node_of[arcs.target], arcs.log_weight, log_stop[tokens])
    stages = tuple(map(Stage, found.machines, found.states(tokens), arcs.arcs))
    return Trellis(graph, found.positions(tokens), stages, is_read=arcs.is_read if found.is_under_ctc else None)
