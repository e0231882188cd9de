"""A trellis in which an HMM emitted a gap symbol, as one in which it emits its real symbols there."""

from __future__ import annotations

import numpy as np

from fst.core.machine import machine_of
from fst.explicit.product import BYTES_PER_ARC
from fst.explicit.trellis import Stage, Trellis
from grammars.algebra.graph import Graph, relabeled
from grammars.algebra.grouping import grouped, spread
from grammars.limits import Limits
from grammars.model import Model
from grammars.support.memory import require_bytes
from grammars.weights import Array


def with_gaps_filled(trellis: Trellis, hmm: Model, is_gap: Array, limits: Limits) -> Trellis:
    """Each arc that emits at a gap becomes one for each of its state's symbols.

    The trellis is of a string, whose gaps `is_gap` marks, under the HMM with one more symbol for them. The result is of
    the HMM itself, over the lattice that has all of its symbols at each gap.
    """
    trellis = trellis.trimmed()
    graph, (gapped, states, gapped_arc) = trellis.graph, trellis.stages[0]
    machine = machine_of(hmm)
    symbol_count = len(hmm.symbols)
    emits_gap = gapped.graph.label == symbol_count
    is_split = emits_gap[gapped_arc]

    # Group 0 has no arcs, and is for those that stay. Group q + 1 has the HMM's own arcs from state q.
    first, order = grouped(machine.graph.source + 1, machine.graph.size + 1)
    group = np.where(is_split, gapped.graph.source[gapped_arc] + 1, 0)
    size = len(gapped_arc) + int(np.diff(first)[group].sum())
    limits.check("max_arcs", size, f"the tokens that were not observed stand for {size:,} arcs")
    require_bytes(BYTES_PER_ARC * size, "filling the input's gaps", "give fewer unobserved tokens at once")
    split, slots = spread(first, group)
    arcs = np.append(np.flatnonzero(~is_split), split)
    without_gap_arcs = np.cumsum(~emits_gap) - 1
    machine_arc = np.append(without_gap_arcs[gapped_arc[~is_split]], order[slots])

    arcs_by_token = np.where(is_gap, symbol_count, 1)
    first_input_arc = relabeled(graph.label[arcs], np.cumsum(arcs_by_token) - arcs_by_token)
    input_arc = first_input_arc + np.where(is_split[arcs], machine.graph.label[machine_arc], 0)
    log_weight = machine.graph.log_weight[machine_arc]
    filled = Graph(graph.start, graph.source[arcs], input_arc, graph.target[arcs], log_weight, graph.log_stop)
    return Trellis(filled, trellis.position, (Stage(machine, states, machine_arc),), trellis.algorithms).trimmed()
