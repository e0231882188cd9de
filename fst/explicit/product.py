"""Composition that remembers which states and arcs it paired, and knows its size before it takes the memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.graph import Graph
from grammars.algebra.grouping import grouped
from grammars.algebra.searching import first_from
from grammars.limits import Limits
from grammars.support.compiled import inline, kernel
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.vocabulary import EPSILON, GAP
from grammars.weights import Array

BYTES_PER_ARC = 250  # of a trellis, with what its questions compute
ARCS_IN_A_SLICE = 2_000_000


class Lookup(NamedTuple):
    """A graph's arcs of nonzero weight, by source and then label."""

    start: int
    first: Array
    arc: Array
    label: Array
    target: Array
    log_weight: Array
    log_stop: Array
    backoff: Array
    log_backoff: Array


class Product(NamedTuple):
    """Node 0 is the start. An arc that one side does not move on is -1 there."""

    left_node: Array
    right_node: Array
    source: Array
    target: Array
    left_arc: Array
    right_arc: Array
    right_weight: Array  # with any back-off


def lookup(graph: Graph, backoff: tuple[Array, Array] | None = None) -> Lookup:
    live = np.flatnonzero(graph.log_weight > -np.inf)
    arc = live[np.lexsort((graph.label[live], graph.source[live]))]
    first = np.searchsorted(graph.source[arc], np.arange(graph.size + 1))
    failure = backoff or (np.full(graph.size, -1), np.zeros(graph.size))
    return Lookup(
        graph.start, first, arc, graph.label[arc], graph.target[arc], graph.log_weight[arc], graph.log_stop, *failure
    )


def compose(left: Graph, right: Lookup, limits: Limits) -> Product:
    """All that is reachable from the start. Between two words the right side's epsilons come first, so that each
    pair of paths is one path.
    """
    live = np.flatnonzero(left.log_weight > -np.inf)
    first, order = grouped(left.source[live], left.size)
    arc = live[order]
    given = left.start, first, arc, left.label[arc], left.target[arc], right

    def explored(arcs: Array, weight: Array, keys: Array, slots: Array) -> tuple[Array, Array, int]:
        node, found, count = 0, 1, 0
        while node < found:
            keys, slots, node, found, count = _explore(*given, arcs, weight, keys, slots, node, found, count)
            limits.check("max_arcs", count, f"the composition has {count:,} arcs or more")
            require_bytes(count * BYTES_PER_ARC, "the explicit composition", "give a beam, or prune the input first")
            report_progress("arcs composed", count)
        return keys, slots, count

    keys, slots, count = explored(np.empty((4, 0), np.int64), np.empty(0), np.full(64, -1), np.full(128, -1))
    arcs, weight = np.empty((4, count), np.int64), np.empty(count)
    keys = explored(arcs, weight, keys, slots)[0]
    left_node, right_node = np.divmod(keys[keys >= 0] // 2, len(right.log_stop))
    return Product(left_node, right_node, arcs[0], arcs[1], arcs[2], arcs[3], weight)


@inline
def _slot(slots: Array, keys: Array, key: int) -> int:
    slot = (key * 0x5851F42D4C957F2D >> 24) & (len(slots) - 1)
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _explore(
    start: int,
    first: Array,
    arc: Array,
    label: Array,
    target: Array,
    right: Lookup,
    arcs: Array,
    weight: Array,
    keys: Array,
    slots: Array,
    node: int,
    found: int,
    count: int,
) -> tuple[Array, Array, int, int, int]:
    """Composition by breadth-first search, with the sequencing filter, for one slice of arcs from `node` on.

    Result: nodes are numbered and arcs counted; run again with room in `arcs`, it writes them too. A node's key packs
    its two states and whether the left side has moved alone since the last word.
    Precondition: the right side's arcs are sorted by label. Cost: O(log of a state's arcs) for each arc of the result.
    """
    states, most = len(right.log_stop), count + ARCS_IN_A_SLICE
    keys[0] = (start * states + right.start) * 2
    slots[_slot(slots, keys, keys[0])] = 0
    while node < found and count <= most:
        here, state = divmod(keys[node] // 2, states)
        words_begin = first_from(right.label, right.first[state], right.first[state + 1], 0)
        has_epsilon = words_begin > right.first[state]
        # Place first[here] - 1 stands for the left side staying where it is.
        for place in range(first[here] - (has_epsilon and keys[node] % 2 == 0), first[here + 1]):
            there, left_arc, alone, penalty = here, -1, False, 0.0
            begin, end = right.first[state], words_begin
            if place >= first[here]:
                there, left_arc, alone = target[place], arc[place], label[place] == EPSILON
                begin, end = (-1, 0) if alone else (words_begin, right.first[state + 1] if label[place] == GAP else 0)
                tried = state if label[place] >= 0 else -1
                while tried >= 0 and begin >= end and penalty > -np.inf:
                    begin = first_from(right.label, right.first[tried], right.first[tried + 1], label[place])
                    end = first_from(right.label, begin, right.first[tried + 1], label[place] + 1)
                    penalty += right.log_backoff[tried] if begin == end else 0.0
                    tried = right.backoff[tried]
            if found + end - begin > len(keys):
                grown = np.full(2 ** int(np.log2(found + end - begin) + 1), -1)
                slots = np.full(2 * len(grown), -1)
                for known in range(found):
                    grown[known] = keys[known]
                    slots[_slot(slots, grown, keys[known])] = known
                keys = grown
            for match in range(begin, end):
                key = (there * states + (state if alone else right.target[match])) * 2 + (alone and has_epsilon)
                slot = _slot(slots, keys, key)
                if slots[slot] < 0:
                    slots[slot], keys[found] = found, key
                found = max(found, slots[slot] + 1)
                if len(weight):
                    arcs[0, count], arcs[1, count], arcs[2, count] = node, slots[slot], left_arc
                    arcs[3, count] = -1 if alone else right.arc[match]
                    weight[count] = 0.0 if alone else penalty + right.log_weight[match]
                count += 1
        node += 1
    return keys, slots, node, found, count
