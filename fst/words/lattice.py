"""A graph whose arcs are letters, phones or frames, as one whose arcs are whole words and the gaps between them.

`stretches.py` cuts the paths into stretches. Each stretch that can be closed becomes an arc here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.words.stretches import (
    ARC,
    BLANK,
    GAP,
    LINK,
    NEEDS_LINKS,
    NEEDS_STRETCHES,
    NONE,
    NOTHING,
    PAUSE,
    STRETCH,
    UNIT,
    WORD,
    gather,
)
from grammars.algebra.components import components
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import grouped
from grammars.errors import PathsumError
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array, log

STRETCHES_IN_A_SLICE = 5_000_000
BYTES_PER_STRETCH = 100  # with its part of the hash table
LARGEST_LOG = 700  # whose exponential is finite
_REMEDY = "give a beam, or a narrower one"


class ArcRoles(NamedTuple):
    """What each arc of a graph does towards a word. The arrays are by arc, and mean what they do in `stretches.ARC`."""

    role: Array
    unit: Array
    restarts: Array
    begin: Array
    end: Array
    writes_last: bool  # whether a word is written at its last unit, and not at its first
    spelled: int  # the word whose spellings are kept apart, or -1


class Stretches(NamedTuple):
    """How the arcs of words were gathered, from which `Alignments` takes them apart again."""

    size: int
    links: Array  # records of `stretches.LINK`, in topological order
    last: Array  # by arc of words: the stretch that it closes
    stops_at: Array  # by arc of words: the node of the trellis at which its paths stop, or -1

    def of_arcs(self, arcs: Array) -> Stretches:
        return self._replace(last=self.last[arcs], stops_at=self.stops_at[arcs])


class WordArcs(NamedTuple):
    """The graph of words, which starts at node 0. A gap has the label -1."""

    graph: Graph  # whose weights are sums over each arc's alignments
    best: Array  # the log weight of each arc's best alignment
    times: Array  # [arc]: (begin, end), with NO_TIME for an unknown one
    spellings: dict[int, tuple[int, ...]]  # the units of each arc whose word is the spelled one
    stretches: Stretches


class _Gathered(NamedTuple):
    """The records of all stretches and links, and the node at which each stretch is open."""

    pool: Array
    node: Array
    links: Array


def word_arcs(pushed: Graph, log_visits: Array, roles: ArcRoles, floor: float, keep_links: bool = False) -> WordArcs:
    """The graph of the words that label `pushed`, whose weights sum to 1 at each node.

    `log_visits` has each node's posterior. A stretch whose posterior is under `floor` is left out. The result has no
    links unless they are asked for.
    """
    parts = components(pushed.size, pushed.source, pushed.target)
    if parts.cyclic.any():
        raise PathsumError("words have places only where the input and the model's epsilons have no cycles")
    # From here on, nodes are numbered in topological order.
    arcs = _arc_records(pushed, parts.rank, roles)
    start = int(parts.rank[pushed.start])
    with np.errstate(over="ignore"):
        cutoff = floor * np.exp(np.minimum(-log_visits[parts.order], LARGEST_LOG))
    gathered = _gathered(arcs, parts.rank[pushed.target], start, cutoff, roles.spelled, keep_links)
    return _as_arcs(gathered, arcs, pushed.log_stop[parts.order], parts.order, roles.spelled)


def _arc_records(pushed: Graph, rank: Array, roles: ArcRoles) -> Array:
    opens_word = pushed.label != NONE
    opens_gap = roles.role == PAUSE
    if roles.writes_last:  # then a word that has been written has no more units to come
        opens_word |= roles.role == UNIT
        opens_gap |= roles.role == BLANK
    opens = np.full(len(pushed.source), NOTHING, np.int8)
    opens[opens_gap] = GAP
    opens[opens_word] = WORD

    arcs = np.empty(len(pushed.source), ARC)
    arcs["source"] = rank[pushed.source]
    arcs["word"] = pushed.label
    arcs["unit"] = roles.unit
    arcs["weight"] = np.exp(pushed.log_weight)
    arcs["begin"] = roles.begin
    arcs["end"] = roles.end
    arcs["role"] = roles.role
    arcs["opens"] = opens
    arcs["restarts"] = roles.restarts
    return arcs


def _gathered(arcs: Array, target: Array, start: int, cutoff: Array, spelled: int, keep_links: bool) -> _Gathered:
    """Runs the kernel over every node, with more room whenever it asks."""
    size = len(cutoff)
    first_incoming, incoming = grouped(target, size)
    problem = arcs, first_incoming, incoming, cutoff, start, spelled, keep_links
    pool, table = _larger_pool(np.empty(0, STRETCH), 2 * size + 64)
    links = np.empty(0, LINK)
    first_stretch = np.zeros(size + 1, np.int64)
    first_link = np.zeros(size + 1, np.int64)
    node = 0
    while node < size:
        node, status = gather(*problem, pool, first_stretch, table, links, first_link, node, STRETCHES_IN_A_SLICE)
        if status == NEEDS_STRETCHES:
            pool, table = _larger_pool(pool, 3 * len(pool))
        elif status == NEEDS_LINKS:
            links = _larger(links, 2 * len(links) + len(arcs), LINK.itemsize)
        report_progress("nodes read for words", node, size)
    open_at = np.repeat(np.arange(size), np.diff(first_stretch))
    return _Gathered(pool[: first_stretch[-1]], open_at, links[: first_link[-1]])


def _larger_pool(pool: Array, room: int) -> tuple[Array, Array]:
    """The pool with more room, and an empty hash table. That is smaller, since it holds only one node's stretches."""
    larger = _larger(pool, room, BYTES_PER_STRETCH)
    buckets = 1 << (room // 8).bit_length()
    return larger, np.full(buckets, NONE, np.int64)


def _larger(records: Array, room: int, bytes_each: int) -> Array:
    require_bytes(bytes_each * room, "the lattice of words", _REMEDY)
    larger = np.empty(room, records.dtype)
    larger.view(np.uint8)[: records.nbytes] = records.view(np.uint8)  # NumPy would copy records a field at a time
    return larger


def _closings(gathered: _Gathered, arcs: Array, log_stop: Array) -> tuple[Array, Array]:
    """Each way to close a stretch: the stretch, and the kind that is opened next, or NOTHING if the path stops."""
    pool, node, _ = gathered
    can_open = np.zeros((3, len(log_stop)), bool)
    can_open[arcs["opens"], arcs["source"]] = True
    has_word = pool["word"] != NONE
    is_gap = pool["kind"] == GAP
    before_gap = np.flatnonzero(has_word & can_open[GAP][node])
    before_word = np.flatnonzero((has_word | is_gap) & can_open[WORD][node])
    before_end = np.flatnonzero(log_stop[node] > -np.inf)
    next_kind = np.repeat([GAP, WORD, NOTHING], [len(before_gap), len(before_word), len(before_end)])
    return np.concatenate([before_gap, before_word, before_end]), next_kind


def _as_arcs(gathered: _Gathered, arcs: Array, log_stop: Array, trellis_node: Array, spelled: int) -> WordArcs:
    """An arc of words for each way to close a stretch. `trellis_node` has each node's number in the caller's graph."""
    pool = gathered.pool
    stretch, next_kind = _closings(gathered, arcs, log_stop)
    closed_at = gathered.node[stretch]
    stops = next_kind == NOTHING

    # A node of the new graph pairs an old node with the kind of stretch that is opened there. The start has the lowest
    # key, and the one final node the highest.
    start_key = 2 * NONE + GAP
    final_key = 2 * len(log_stop)
    source_key = 2 * pool["origin"][stretch] + pool["kind"][stretch]
    target_key = np.where(stops, final_key, 2 * closed_at + next_kind)
    keys, new_node = np.unique(np.concatenate([source_key, target_key, [start_key, final_key]]), return_inverse=True)
    count = len(stretch)
    source = new_node[:count]
    target = new_node[count : 2 * count]

    word = pool["word"][stretch]
    stop_weight = np.where(stops, log_stop[closed_at], 0)
    log_weight = np.log(pool["total"][stretch]) + stop_weight
    spelled_arcs = [] if spelled == NONE else np.flatnonzero(word == spelled).tolist()
    stops_at = np.where(stops, trellis_node[closed_at], NONE)
    return WordArcs(
        graph=Graph(0, source, word, target, log_weight, np.where(keys == final_key, 0.0, -np.inf)),
        best=log(pool["best"][stretch]) + stop_weight,
        times=np.column_stack([pool["begin"][stretch], pool["end"][stretch]]),
        spellings=dict(zip(spelled_arcs, _spellings(pool, arcs, stretch[spelled_arcs].tolist()))),
        stretches=Stretches(len(pool), gathered.links, stretch, stops_at),
    )


def _spellings(pool: Array, arcs: Array, stretches: list[int]) -> list[tuple[int, ...]]:
    """The units of each of these stretches, from its backtrace."""
    before, last_arc = pool["before"], pool["last_arc"]
    unit, restarts = arcs["unit"], arcs["restarts"]
    spellings = []
    for stretch in stretches:
        backwards = []
        while stretch != NONE:
            arc = last_arc.item(stretch)
            backwards.append(unit.item(arc))
            stretch = NONE if restarts.item(arc) else before.item(stretch)
        spellings.append(tuple(number for number in reversed(backwards) if number != NONE))
    return spellings
