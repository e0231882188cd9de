"""Composition that remembers which states and arcs it paired, and knows its size before it takes the memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.core.matcher import Matcher
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import grouped
from grammars.algebra.searching import first_from, run_of
from grammars.limits import Limits
from grammars.support.compiled import inline, kernel, signed
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.vocabulary import EPSILON, GAP
from grammars.weights import Array

BYTES_PER_ARC = 250  # of a trellis, with what its questions compute
ARCS_IN_A_SLICE = 2_000_000
FIRST_ROOM = 64  # for nodes; a power of two
STAYS = -1  # in place of an arc, for the side that takes none


class Product(NamedTuple):
    """The composition of two graphs. Node 0 is the start, and a side that takes no arc has -1."""

    left_node: Array
    right_node: Array
    source: Array
    target: Array
    left_arc: Array
    right_arc: Array
    right_weight: Array  # with any back-off


class _Left(NamedTuple):
    """The left graph's arcs of nonzero weight, by source."""

    first: Array
    arc: Array
    label: Array
    target: Array


class _Nodes(NamedTuple):
    """The nodes found so far. A key packs a node's two states and the state of the epsilon filter."""

    keys: Array  # by node, and then -1
    table: Array  # a hash table of the nodes, twice as long


class _Arcs(NamedTuple):
    """Room for the arcs. On the first pass they are only counted."""

    are_kept: bool
    source: Array
    target: Array
    left_arc: Array
    right_arc: Array
    right_weight: Array

    @classmethod
    def of(cls, room: int) -> _Arcs:
        source, target, left_arc, right_arc = np.empty((4, room), np.int64)
        return cls(room > 0, source, target, left_arc, right_arc, np.empty(room))


def compose(left: Graph, right: Matcher, limits: Limits) -> Product:
    """All that can be reached from the start.

    Between two words the right side's epsilons come first, so that each pair of paths is one path.
    """
    live = np.flatnonzero(left.log_weight > -np.inf)
    first, order = grouped(left.source[live], left.size)
    arc = live[order]
    by_source = _Left(first, arc, left.label[arc], left.target[arc])
    right_size = len(right.log_stop)
    start_key = (left.start * right_size + right.start) * 2

    nodes = _with_room(np.array([start_key]), FIRST_ROOM)
    nodes, count = _search(by_source, right, nodes, _Arcs.of(0), limits)
    arcs = _Arcs.of(count)
    nodes, _ = _search(by_source, right, nodes, arcs, limits)
    left_node, right_node = np.divmod(nodes.keys[nodes.keys >= 0] // 2, right_size)
    return Product(left_node, right_node, *arcs[1:])


def _search(left: _Left, right: Matcher, nodes: _Nodes, arcs: _Arcs, limits: Limits) -> tuple[_Nodes, int]:
    """Expands every node, within the limits. Returns the nodes, and the number of arcs."""
    node, found, count = 0, 1, 0
    while node < found:
        node, found, count, is_full = _expand(left, right, nodes, arcs, node, found, count)
        if is_full:
            nodes = _with_room(nodes.keys[:found], 2 * len(nodes.keys))
        limits.check("max_arcs", count, f"the composition has {count:,} arcs or more")
        require_bytes(count * BYTES_PER_ARC, "the explicit composition", "give a beam, or prune the input first")
        report_progress("arcs composed", count)
    return nodes, count


def _with_room(keys: Array, room: int) -> _Nodes:
    nodes = _Nodes(np.full(room, -1), np.full(2 * room, -1))
    nodes.keys[: len(keys)] = keys
    _index(nodes, len(keys))
    return nodes


@inline
def _bucket_of(nodes: _Nodes, key: int) -> int:
    """Where the key is in the hash table, or would go."""
    mask = len(nodes.table) - 1
    bucket = (key * 0x5851F42D4C957F2D >> 24) & mask
    while nodes.table[bucket] >= 0 and nodes.keys[nodes.table[bucket]] != key:
        bucket = (bucket + 1) & mask
    return bucket


@kernel
def _index(nodes: _Nodes, count: int) -> None:
    """Result: the first `count` nodes are in the hash table. Precondition: it is empty. Cost: O(count)."""
    for node in range(count):
        nodes.table[_bucket_of(nodes, nodes.keys[node])] = node


@inline
def _matches(right: Matcher, state: int, label: int) -> tuple[int, int, float]:
    """The range of arcs that read the label, here or where the state backs off to; and the weight of backing off."""
    log_backoff = 0.0
    while label >= 0 and state >= 0 and log_backoff > -np.inf:
        begin, end = run_of(right.label, right.first[state], right.first[state + 1], label)
        if end > begin:
            return begin, end, log_backoff
        log_backoff += right.log_backoff[state]
        state = right.backoff[state]
    return 0, 0, 0.0


@kernel
def _expand(
    left: _Left, right: Matcher, nodes: _Nodes, arcs: _Arcs, node: int, found: int, count: int
) -> tuple[int, int, int, bool]:
    """Composition by breadth-first search, with the sequencing filter, for one slice of arcs from `node` on.

    Result: new nodes are numbered, and arcs are counted or written. Returns the next node, the numbers of nodes and of
    arcs so far, and whether it stopped for lack of room for nodes.
    Precondition: the start is node 0. Cost: O(log of a state's arcs) for each arc of the result.
    """
    right_size = len(right.log_stop)
    most = count + ARCS_IN_A_SLICE
    while node < found and count <= most:
        count_before = count
        pair, left_has_gone_alone = divmod(nodes.keys[node], 2)
        left_state, right_state = divmod(pair, right_size)
        first_arc = right.first[right_state]
        first_word = first_from(right.label, first_arc, right.first[right_state + 1], signed(0))
        has_epsilon = first_word > first_arc

        # The place before the left state's first arc stands for its staying still, while the right takes an epsilon.
        first_place = left.first[left_state]
        staying = first_place - 1
        if has_epsilon and not left_has_gone_alone:
            first_place = staying
        for place in range(first_place, left.first[left_state + 1]):
            left_arc, left_target = STAYS, left_state
            begin, end, log_backoff = first_arc, first_word, 0.0
            if place != staying:
                left_arc, left_target = left.arc[place], left.target[place]
                if left.label[place] == EPSILON:
                    begin, end = STAYS, STAYS + 1
                elif left.label[place] == GAP:
                    begin, end = first_word, right.first[right_state + 1]
                else:
                    begin, end, log_backoff = _matches(right, right_state, left.label[place])
            if not arcs.are_kept and found + end - begin > len(nodes.keys):
                return node, found, count_before, True

            for match in range(begin, end):
                if match == STAYS:
                    key = (left_target * right_size + right_state) * 2 + has_epsilon
                else:
                    key = (left_target * right_size + right.target[match]) * 2
                bucket = _bucket_of(nodes, key)
                if nodes.table[bucket] < 0:
                    nodes.table[bucket] = found
                    nodes.keys[found] = key
                target = nodes.table[bucket]
                found = max(found, target + 1)
                if arcs.are_kept:
                    arcs.source[count] = node
                    arcs.target[count] = target
                    arcs.left_arc[count] = left_arc
                    arcs.right_arc[count] = STAYS if match == STAYS else right.arc[match]
                    arcs.right_weight[count] = 0.0 if match == STAYS else log_backoff + right.log_weight[match]
                count += 1
        node += 1
    return node, found, count, False
