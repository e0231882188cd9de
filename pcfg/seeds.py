"""The seeds of a chart: the items that the input's arcs put into it."""

from __future__ import annotations

import numpy as np

from grammars.algebra.grouping import spread
from grammars.support.memory import require_bytes
from grammars.weights import Array
from pcfg.grammar.binary import Binary
from pcfg.grammar.plan import Plan
from pcfg.inputs import SortedInput
from pcfg.stores.base import BYTES_PER_ENTRY, REMEDY, VANISHING, Seeds


def seeds_of(plan: Plan, nodes: SortedInput, place: Array) -> tuple[Seeds, Array, Array]:
    """A seed for each arc and each edge that may read it. Also returns every seed's arc and edge."""
    binary = plan.binary
    span = nodes.source * nodes.size + nodes.target
    readable = np.flatnonzero((nodes.word >= 0) & (nodes.log_weight > -np.inf))
    readable = readable[np.argsort(span[readable], kind="stable")]
    owner, slot = spread(plan.word_first, nodes.word[readable])
    arc = readable[owner]
    edge = plan.word_edges[slot]
    if binary.pattern is not None:
        pattern = binary.pattern[place[nodes.source[arc]], place[nodes.target[arc]]]
        is_open = binary.is_open[pattern, binary.gate[edge]]
        arc, edge = arc[is_open], edge[is_open]
    seeds = Seeds(span[arc], binary.head[edge], nodes.log_weight[arc] + binary.log_weight[edge])
    return seeds, arc, edge


def with_vanishing_seeds(seeds: Seeds, binary: Binary, size: int) -> Seeds:
    """Adds a seed of vanishing weight for every nonterminal over every span, so that each gets an outside value."""
    items = np.flatnonzero((binary.symbol >= 0) & ~binary.empty)
    require_bytes(BYTES_PER_ENTRY * len(items) * size**2 / 2, "the table of outside weights", REMEDY)
    start, end = np.triu_indices(size - 2, 1)
    every_span = (start + 1) * size + (end + 1)  # the first marker is node 0
    span = np.append(seeds.span, np.repeat(every_span, len(items)))
    head = np.append(seeds.head, np.tile(items, len(every_span)))
    log_weight = np.append(seeds.log_weight, np.full(len(items) * len(every_span), VANISHING))
    order = np.argsort(span, kind="stable")
    return Seeds(span[order], head[order], log_weight[order])
