"""The kernel that cuts paths into *stretches*, and the records that it works on.

A stretch is the part of a path that is one word, or the gap after one. All the ways through a stretch that have the
same two ends, word and times are summed into one record. A machine may write a word at its first unit or at its last,
which moves the cuts.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from grammars.algebra.searching import scrambled
from grammars.support.compiled import inline, kernel, signed
from grammars.weights import Array

# An arc's role, which is what it does with the input: nothing; takes a blank; takes a pause between words; holds the
# unit before; begins a unit.
IDLE, BLANK, PAUSE, HOLD, UNIT = range(5)
# The kinds of stretch, and what an arc that opens neither kind has in their place.
GAP, WORD, NOTHING = range(3)
# Why the kernel returned.
SLICE_DONE, NEEDS_STRETCHES, NEEDS_LINKS = range(3)

NONE = -1  # in place of a word, a unit, an arc, a node or a stretch
NO_TIME = -1.0
HASH_BASE, HASH_MODULUS = 1_000_003, 9_007_199_254_731

ARC = np.dtype(
    [
        ("source", np.int64),
        ("word", np.int64),  # that it writes
        ("unit", np.int64),  # that it adds to a word's spelling
        ("weight", np.float64),
        ("begin", np.float64),
        ("end", np.float64),
        ("role", np.int8),
        ("opens", np.int8),  # the kind of stretch that it opens after a finished word
        ("restarts", np.bool_),  # whether a spelling begins afresh with it
    ],
    align=True,
)
STRETCH = np.dtype(
    [
        ("kind", np.int64),
        ("origin", np.int64),  # the node where it was opened; NONE for the gap that is open at the start
        ("word", np.int64),
        ("spelling", np.int64),  # a hash of its units, while it may be a word that is spelled out
        ("begin", np.float64),
        ("end", np.float64),
        ("total", np.float64),  # the weight of all ways through it
        ("best", np.float64),  # and of the best way
        ("before", np.int64),  # the backtrace of one way: the stretch that it extends, and by which arc
        ("last_arc", np.int64),
    ]
)
# A *link* says that an arc extends the stretch `before` to the stretch `after`, or opens it if `before` is NONE.
LINK = np.dtype([("before", np.int32), ("arc", np.int32), ("after", np.int32)])


@inline
def _open(stretch: Any, kind: int, origin: int) -> None:
    """Makes the record an empty stretch."""
    stretch["kind"] = kind
    stretch["origin"] = origin
    stretch["word"] = NONE
    stretch["spelling"] = 0
    stretch["begin"] = NO_TIME
    stretch["end"] = NO_TIME
    stretch["total"] = 1.0
    stretch["best"] = 1.0
    stretch["before"] = NONE
    stretch["last_arc"] = NONE


@inline
def _extend(stretch: Any, arc: Any, spelled: int) -> None:
    """Adds the arc's weight, word, times and unit to the stretch."""
    weight, word = arc["weight"], arc["word"]
    stretch["total"] *= weight
    stretch["best"] *= weight
    writes = word != NONE
    if writes:
        stretch["word"] = word

    # A gap lasts for all the input that it takes, and a word only while its units sound.
    is_gap = stretch["kind"] == GAP
    takes_time = arc["role"] != IDLE if is_gap else arc["role"] >= HOLD
    has_begun = stretch["begin"] != NO_TIME
    if takes_time or (writes and not has_begun):
        stretch["end"] = arc["end"]
        if not has_begun:
            stretch["begin"] = arc["begin"]

    if spelled == NONE:
        return
    if arc["restarts"]:
        stretch["spelling"] = 0
    if not is_gap and arc["unit"] != NONE:
        stretch["spelling"] = (stretch["spelling"] * HASH_BASE + arc["unit"] + 1) % HASH_MODULUS
    if writes and word != spelled:
        stretch["spelling"] = 0


@inline
def _merge(pool: Array, table: Array, first: int, new: int) -> int:
    """Adds the stretch `new` to the one like it from `first` on, or else puts it in the hash table. Returns that one.

    A bucket that holds a stretch outside this range counts as empty, so the table is never cleared.
    """
    stretch = pool[new]
    key = (stretch["origin"] * HASH_BASE + stretch["word"]) * HASH_BASE + stretch["spelling"]
    mask = len(table) - 1
    bucket = scrambled(key + signed(stretch["end"] * 1000)) & mask
    while first <= table[bucket] < new:
        other = pool[table[bucket]]
        if (
            other["origin"] == stretch["origin"]
            and other["kind"] == stretch["kind"]
            and other["word"] == stretch["word"]
            and other["spelling"] == stretch["spelling"]
            and other["end"] == stretch["end"]
            and other["begin"] == stretch["begin"]
        ):
            other["total"] += stretch["total"]
            if stretch["best"] > other["best"]:
                other["best"] = stretch["best"]
            return table[bucket]
        bucket = (bucket + 1) & mask
    table[bucket] = new
    return new


@kernel
def gather(
    arcs: Array,
    first_incoming: Array,
    incoming: Array,
    cutoff: Array,
    start: int,
    spelled: int,
    keeps_links: bool,
    pool: Array,
    first_stretch: Array,
    table: Array,
    links: Array,
    first_link: Array,
    node: int,
    most_work: int,
) -> tuple[int, int]:
    """The forward algorithm with a value for each stretch that is open at a node, for one slice of work from `node` on.

    A stretch is dropped unless it weighs more than the `cutoff` of its origin. `spelled` is the word whose spellings
    are kept apart, or NONE.

    Result: the stretches open at node n are pool[first_stretch[n] : first_stretch[n + 1]], and the links into them are
    likewise in `links`. Returns the node to go on from, and why it stopped.
    Precondition: nodes are in topological order, and the length of `table` is a power of two.
    Cost: O(arcs × stretches open at their sources).
    """
    work = 0
    while node < len(cutoff) and work < most_work:
        first = first_stretch[node]
        count = first
        link_count = first_link[node]
        if node == start:
            _open(pool[count], signed(GAP), signed(NONE))
            count += 1

        for place in range(first_incoming[node], first_incoming[node + 1]):
            number = incoming[place]
            arc = arcs[number]
            source = arc["source"]
            weight = arc["weight"]
            opens = arc["opens"]
            begin = first_stretch[source]
            end = first_stretch[source + 1]
            most_new = end - begin + 1
            if count + most_new >= len(pool) or 2 * (count - first + most_new) >= len(table):
                return node, signed(NEEDS_STRETCHES)
            if keeps_links and link_count + most_new > len(links):
                return node, signed(NEEDS_LINKS)
            work += most_new

            # The arc extends or closes each stretch at its source. If it closes any, a last turn opens the next one.
            closes_any = False
            for turn in range(begin, end + 1):
                if turn < end:
                    old = pool[turn]
                    if (opens != NOTHING and old["word"] != NONE) or (opens == WORD and old["kind"] == GAP):
                        closes_any = True
                        continue
                    origin = start if old["origin"] == NONE else old["origin"]
                    if not old["total"] * weight > cutoff[origin]:
                        continue
                    pool[count] = old
                    before = turn
                elif closes_any and weight > cutoff[source]:
                    _open(pool[count], signed(opens), source)
                    before = NONE
                else:
                    break

                new = pool[count]
                new["before"] = before
                new["last_arc"] = number
                _extend(new, arc, spelled)
                after = _merge(pool, table, first, count)
                if after == count:
                    count += 1
                if keeps_links:
                    link = links[link_count]
                    link["before"] = before
                    link["arc"] = number
                    link["after"] = after
                    link_count += 1

        node += 1
        first_stretch[node] = count
        first_link[node] = link_count
    return node, signed(SLICE_DONE)
