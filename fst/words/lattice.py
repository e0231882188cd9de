"""A graph whose arcs are letters, phones or frames, as one whose arcs are whole words and the gaps between them.

Each path is cut into *stretches*: a word, or the gap after one. All the ways through a stretch that share its two ends,
its word and its times become one arc. A machine may write a word at its first unit or at its last, which moves the
cuts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import grouped
from grammars.algebra.searching import scrambled
from grammars.errors import PathsumError
from grammars.support.compiled import inline, kernel, signed
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array, log

# What an arc does with the input: nothing; passes a blank or a separator; holds a unit; reads one.
IDLE, BLANK, SEPARATOR, HOLD, UNIT = range(5)
GAP, WORD, STAYS = range(3)  # what an arc opens
NO_WORD, NO_TIME = -1, -1.0
OPENS, ORIGIN, LABEL, SPELLING, BEFORE, LAST_ARC = range(6)  # a stretch's numbers
SUM, BEST, BEGIN, END = range(4)
PAUSED, NEEDS_STRETCHES, NEEDS_LINKS = range(3)
STRETCHES_IN_A_SLICE = 5_000_000
_REMEDY = "give a beam, or a narrower one"


class Units(NamedTuple):
    """By arc. `unit` is what it reads where the spelling of a word matters, else -1. A spelling starts afresh with
    each stretch, and where `restarts` says so.
    """

    role: Array
    unit: Array
    restarts: Array
    begin: Array
    end: Array
    writes_last: bool
    spelled: int  # the word whose spellings are kept apart, or -1


class Stretches(NamedTuple):
    """How the arcs of words were gathered. A *link* adds an arc of the trellis to a stretch, or with -1 opens one."""

    size: int
    links: Array  # [link]: (the stretch before, the arc, the stretch after), in topological order
    last: Array  # by arc of words: its finished stretch
    stops_at: Array  # by arc of words: the node of the trellis at which its paths stop, or -1

    def of_arcs(self, arcs: Array) -> Stretches:
        return self._replace(last=self.last[arcs], stops_at=self.stops_at[arcs])


class WordArcs(NamedTuple):
    """`graph` starts at node 0 and has summed weights; `best` has those of each arc's best way. Times are -1 if
    unknown. `spellings` has the units of each arc whose word is the `spelled` one.
    """

    graph: Graph
    best: Array
    times: Array
    spellings: dict[int, tuple[int, ...]]
    stretches: Stretches


class _Pool(NamedTuple):
    """The stretches that are open at each node, by the node's rank."""

    first: Array
    numbers: Array
    values: Array
    table: Array


class _Links(NamedTuple):
    """The links into each node's stretches, by the node's rank."""

    are_kept: bool
    first: Array
    rows: Array


def word_arcs(pushed: Graph, log_visits: Array, units: Units, floor: float, keep_links: bool = False) -> WordArcs:
    """`pushed` sums to 1 at each node, and its labels are words. A stretch whose posterior is under `floor` is left
    out. The result has no links unless they are asked for.
    """
    parts = components(pushed.size, pushed.source, pushed.target)
    if parts.cyclic.any():
        raise PathsumError("words have places only where the input and the model's epsilons have no cycles")
    source, target = parts.rank[pushed.source], parts.rank[pushed.target]
    arcs = source, pushed.label, np.exp(pushed.log_weight), *grouped(target, pushed.size)
    with np.errstate(over="ignore"):
        least = floor * np.exp(np.minimum(-log_visits[parts.order], 700))
    pool = _Pool(np.zeros(pushed.size + 1, np.int64), *_room(2 * pushed.size + 64))
    links = _Links(keep_links, np.zeros(pushed.size + 1, np.int64), np.empty((0, 3), np.int32))
    rank, start = 0, int(parts.rank[pushed.start])
    while rank < pushed.size:
        rank, status = _spread(*arcs, units, least, start, pool, links, rank)
        if status == NEEDS_STRETCHES:
            larger = _Pool(pool.first, *_room(3 * len(pool.numbers)))
            larger.numbers[: len(pool.numbers)], larger.values[: len(pool.values)] = pool.numbers, pool.values
            pool = larger
        elif status == NEEDS_LINKS:
            size = 2 * len(links.rows) + len(source)
            require_bytes(12 * size, "the lattice of words", _REMEDY)
            links = links._replace(rows=np.resize(links.rows, (size, 3)))
        report_progress("nodes read for words", rank, pushed.size)
    return _closed(pool, links, parts.order, source, pushed, units)


def _room(size: int) -> tuple[Array, Array, Array]:
    require_bytes(100 * size, "the lattice of words", _REMEDY)
    return np.empty((size, 6), np.int64), np.empty((size, 4)), np.full(1 << (size // 8).bit_length(), -1, np.int64)


def _closed(pool: _Pool, links: _Links, order: Array, source: Array, pushed: Graph, units: Units) -> WordArcs:
    """A finished stretch leads to each kind that its node can open, and to the end if the node can stop.

    `order` has the node of each rank, and `source` the rank that each arc leaves.
    """
    label, log_stop = pushed.label, pushed.log_stop[order]
    numbers = pool.numbers[: pool.first[-1]]
    values = pool.values[: pool.first[-1]]
    size = len(log_stop)
    node, can_open = np.repeat(np.arange(size), np.diff(pool.first)), np.zeros((3, size), bool)
    opens = np.full(len(source), STAYS)
    _after_words(label, units, opens)
    can_open[opens, source] = True
    has_word = numbers[:, LABEL] != NO_WORD
    closing = [
        has_word & can_open[GAP, node],
        (has_word | (numbers[:, OPENS] == GAP)) & can_open[WORD, node],
        log_stop[node] > -np.inf,
    ]
    stretch = np.concatenate([np.flatnonzero(own) for own in closing])
    kind = np.repeat(np.arange(3), [own.sum() for own in closing])
    # Node 0 is the start, a node that opens something is 1 + 2 rank + what it opens, and the last is the end.
    ends = 1 + numbers[stretch, ORIGIN], np.where(kind == STAYS, 1 + 2 * size, 1 + 2 * node[stretch] + kind)
    names, renumbered = np.unique(np.concatenate([*ends, [0, 1 + 2 * size]]), return_inverse=True)
    stop = np.where(kind == STAYS, log_stop[node[stretch]], 0)
    final = np.where(names == names[-1], 0.0, -np.inf)
    sources = renumbered[: len(stretch)]
    targets = renumbered[len(stretch) : -2]
    words = numbers[stretch, LABEL]
    graph = Graph(0, sources, words, targets, np.log(values[stretch, SUM]) + stop, final)
    spelled = np.flatnonzero(words == units.spelled).tolist() if units.spelled >= 0 else []
    spellings = {arc: _spelling(numbers, units, stretch[arc]) for arc in spelled}
    stops_at = np.where(kind == STAYS, order[node[stretch]], -1)
    stretches = Stretches(len(numbers), links.rows[: links.first[-1]], stretch, stops_at)
    return WordArcs(graph, log(values[stretch, BEST]) + stop, values[stretch][:, [BEGIN, END]], spellings, stretches)


def _spelling(numbers: Array, units: Units, stretch: int) -> tuple[int, ...]:
    arcs = []
    while stretch >= 0:
        stretch, arc = numbers[stretch, BEFORE : LAST_ARC + 1].tolist()
        arcs.append(arc)
        if units.restarts[arc]:
            break
    return tuple(number for number in units.unit[arcs[::-1]].tolist() if number >= 0)


@inline
def _opened_after_word(writes: bool, role: int, writes_last: bool) -> int:
    if writes or (role == UNIT and writes_last):
        return WORD
    return GAP if role == SEPARATOR or (role == BLANK and writes_last) else STAYS


@kernel
def _after_words(label: Array, units: Units, opens: Array) -> None:
    """Result: what each arc opens after a finished word. Cost: O(arcs)."""
    for arc in range(len(label)):
        opens[arc] = _opened_after_word(label[arc] >= 0, units.role[arc], units.writes_last)


@inline
def _merge(pool: _Pool, low: int, count: int) -> int:
    """Add the stretch just written at `count` to its like from `low` on, or keep it. Returns where it now is."""
    numbers, values, mask = pool.numbers, pool.values, len(pool.table) - 1
    key = (numbers[count, ORIGIN] * 1_000_003 + numbers[count, LABEL]) * 1_000_003 + numbers[count, SPELLING]
    bucket = scrambled(key + signed(values[count, END] * 1000)) & mask
    while low <= pool.table[bucket] < count:
        other, is_same = pool.table[bucket], True
        for column in OPENS, ORIGIN, LABEL, SPELLING:
            is_same &= numbers[other, column] == numbers[count, column]
        if is_same and values[other, END] == values[count, END] and values[other, BEGIN] == values[count, BEGIN]:
            values[other, SUM] += values[count, SUM]
            values[other, BEST] = max(values[other, BEST], values[count, BEST])
            return other
        bucket = (bucket + 1) & mask
    pool.table[bucket] = count
    return count


@inline
def _extend(pool: _Pool, units: Units, at: int, before: int, arc: int, word: int, weight: float) -> None:
    """Write at `at` the stretch `before` with this arc added; it is there already if `before` is -1."""
    numbers, values = pool.numbers, pool.values
    if before >= 0:
        for column in range(4):
            numbers[at, column] = numbers[before, column]
            values[at, column] = values[before, column]
    numbers[at, BEFORE], numbers[at, LAST_ARC], numbers[at, LABEL] = before, arc, max(numbers[at, LABEL], word)
    values[at, SUM], values[at, BEST] = values[at, SUM] * weight, values[at, BEST] * weight
    is_gap, role = numbers[at, OPENS] == GAP, units.role[arc]
    if role != IDLE and (is_gap or role >= HOLD) or word >= 0 and values[at, BEGIN] == NO_TIME:
        values[at, BEGIN] = units.begin[arc] if values[at, BEGIN] == NO_TIME else values[at, BEGIN]
        values[at, END] = units.end[arc]
    if units.restarts[arc]:
        numbers[at, SPELLING] = 0
    if units.spelled >= 0 and not is_gap and units.unit[arc] >= 0:
        numbers[at, SPELLING] = (numbers[at, SPELLING] * 1_000_003 + units.unit[arc] + 1) % 9_007_199_254_731
    if word >= 0 and word != units.spelled:
        numbers[at, SPELLING] = 0


@inline
def _open(pool: _Pool, at: int, origin: int, kind: int) -> None:
    numbers, values = pool.numbers, pool.values
    numbers[at, OPENS], numbers[at, ORIGIN], numbers[at, LABEL], numbers[at, SPELLING] = kind, origin, NO_WORD, 0
    values[at, SUM], values[at, BEST], values[at, BEGIN], values[at, END] = 1.0, 1.0, NO_TIME, NO_TIME


@inline
def _link(links: _Links, count: int, before: int, arc: int, after: int) -> int:
    """Returns the new count."""
    if not links.are_kept:
        return count
    links.rows[count, 0], links.rows[count, 1], links.rows[count, 2] = before, arc, after
    return count + 1


@kernel
def _spread(
    source: Array,
    label: Array,
    weight: Array,
    first_in: Array,
    incoming: Array,
    units: Units,
    least: Array,
    start: int,
    pool: _Pool,
    links: _Links,
    rank: int,
) -> tuple[int, int]:
    """The forward algorithm, with a value for each stretch that is open at a node.

    Result: the pool has the stretches of more nodes; returns the rank to go on from, and why it stopped.
    Precondition: nodes are numbered in topological order. Cost: O(arcs × stretches open at their sources).
    """
    work = 0
    while rank < len(least) and work < STRETCHES_IN_A_SLICE:
        low = count = pool.first[rank]
        linked = links.first[rank]
        if rank == start:
            _open(pool, count, -1, GAP)
            pool.numbers[count, BEFORE], count = -1, count + 1
        for arc in incoming[first_in[rank] : first_in[rank + 1]]:
            begin, end = pool.first[source[arc]], pool.first[source[arc] + 1]
            if count + end - begin + 2 > len(pool.numbers) or 2 * (count - low + end - begin + 2) > len(pool.table):
                return rank, NEEDS_STRETCHES
            if links.are_kept and linked + end - begin + 1 > len(links.rows):
                return rank, NEEDS_LINKS
            opens, is_opened = _opened_after_word(label[arc] >= 0, units.role[arc], units.writes_last), False
            for before in range(begin, end):
                is_gap, has_word = pool.numbers[before, OPENS] == GAP, pool.numbers[before, LABEL] != NO_WORD
                if (has_word and opens != STAYS) or (is_gap and opens == WORD):
                    is_opened = True
                elif pool.values[before, SUM] * weight[arc] > least[max(pool.numbers[before, ORIGIN] // 2, start)]:
                    _extend(pool, units, count, before, arc, label[arc], weight[arc])
                    after = _merge(pool, low, count)
                    count += after == count
                    linked = _link(links, linked, before, arc, after)
            if is_opened and weight[arc] > least[source[arc]]:
                _open(pool, count, 2 * source[arc] + opens, opens)
                _extend(pool, units, count, -1, arc, label[arc], weight[arc])
                after = _merge(pool, low, count)
                count += after == count
                linked = _link(links, linked, signed(-1), arc, after)
            work += end - begin + 1
        pool.first[rank + 1], links.first[rank + 1] = count, linked
        rank += 1
    return rank, PAUSED
