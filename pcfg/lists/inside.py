"""The inside pass over a chart of lists."""

from __future__ import annotations

import numpy as np

from grammars.algebra.semiring import plus
from grammars.support.compiled import inline, kernel, signed
from grammars.weights import Array
from pcfg.grammar.closures import LinkWeights
from pcfg.grammar.plan import LinkOrder, Links, Pairs
from pcfg.lists.tables import (
    END,
    FIRST_ENTRY,
    FIRST_SPLIT,
    LAST_ENTRY,
    LEFT,
    NEXT,
    RIGHT,
    START,
    TAILS,
    VARIANT,
    Tables,
    index_tails,
)
from pcfg.stores.base import DONE, FULL, PAUSED, Seeds
from pcfg.stores.beam import Pruning, prune_span
from pcfg.stores.links import Scratch, activate_links, close_span

SIGNATURE_BITS = 62  # a set of right tails is hashed into one integer, to rule out most splits at once

# The pass keeps its place in a small array, so that it can pause. It is at the span from AT_START to AT_END, and at the
# seed AT_SEED. No split waits beyond the end REACH. The rest count what it has made, and its steps.
AT_START, AT_END, AT_SEED, REACH, CELLS, SPLITS, ENTRIES, STEPS = CURSOR_FIELDS = range(8)


@kernel
def inside(
    semiring: int,
    pairs: Pairs,
    column_of: Array,
    links: Links,
    is_link_head: Array,
    order: LinkOrder,
    weights: LinkWeights,
    tables: Tables,
    scratch: Scratch,
    tail_entry: Array,
    variant: Array,
    place: Array,
    seeds: Seeds,
    first_seed: Array,
    pruning: Pruning,
    bounds: Array,
    waiting: Array,
    cursor: Array,
    work: int,
) -> int:
    """The inside algorithm (CKY in the MAX semiring) over the spans that hold something.

    Result: `tables` is filled from the cursor on, until it is full or `work` steps have been taken in all; returns why
    it stopped. The cells of a start are those from bounds[start + 1] up to bounds[start], by end.
    Precondition: nodes are in topological order, and first_seed[start] is where a start's seeds begin. waiting[end] is
    the first split of the span from the current start, or -1. Cost: O(splits × pairs), and O(1) a span within reach.
    """
    size = len(place)
    sums, found = scratch.sums, scratch.found
    status = DONE
    while cursor[AT_START] >= 0:
        start = cursor[AT_START]
        seed = cursor[AT_SEED]
        last_seed = first_seed[start + 1]
        seed_end = seeds.span[seed] - start * size if seed < last_seed else size
        end = _next_end(waiting, cursor[AT_END], cursor[REACH], seed_end)
        if end == size:
            bounds[start] = cursor[CELLS]
            cursor[AT_START] = start - 1
            cursor[AT_END] = start
            cursor[AT_SEED] = first_seed[start - 1]
            cursor[REACH] = 0
            continue
        if cursor[STEPS] > work or not _has_room(tables, cursor, size, len(sums)):
            status = PAUSED if cursor[STEPS] > work else FULL
            break
        cursor[AT_END] = end + 1

        first_split = waiting[end]
        waiting[end] = -1
        count, steps = _sum_splits(semiring, pairs, column_of, tables, tail_entry, sums, found, first_split)
        if pruning.is_on:
            prune_span(semiring, pruning, scratch, count, start, end)
        while seed < last_seed and seeds.span[seed] == start * size + end:
            count = _add(semiring, sums, found, count, seeds.head[seed], seeds.log_weight[seed])
            seed += 1
        cursor[AT_SEED] = seed

        # The span's items are those found that head no link, and then all that do.
        active = signed(0)
        items = 0
        for slot in range(count):
            item = found[slot]
            if not is_link_head[item]:
                active = activate_links(links, scratch.active_links, active, item)
                found[items] = item
                items += 1
        for item in order.items:
            found[items] = item
            items += 1
        kind = variant[place[start], place[end]]
        close_span(semiring, links, order, weights.link[kind], weights.closure[kind], scratch, active)
        cursor[STEPS] += steps + items

        last_entry, tails_held, tails_needed = _store(pairs, column_of, tables, sums, found, items, cursor[ENTRIES])
        if last_entry == cursor[ENTRIES]:
            continue
        cell = tables.cells[cursor[CELLS]]
        cell[START] = start
        cell[END] = end
        cell[FIRST_ENTRY] = cursor[ENTRIES]
        cell[LAST_ENTRY] = last_entry
        cell[FIRST_SPLIT] = first_split
        cell[VARIANT] = kind
        cell[TAILS] = tails_held
        if tails_needed:
            _add_splits(tables, waiting, cursor, tails_needed, bounds[end + 1], bounds[end])
        cursor[CELLS] += 1
        cursor[ENTRIES] = last_entry
    return status


@inline
def _next_end(waiting: Array, first_end: int, reach: int, seed_end: int) -> int:
    """The first end from `first_end` on at which a split waits, or `seed_end` if that comes sooner."""
    end = first_end
    while end <= reach and end < seed_end:
        if waiting[end] >= 0:
            return end
        end += 1
    return seed_end


@inline
def _has_room(tables: Tables, cursor: Array, size: int, items: int) -> bool:
    """Whether the tables can take one more cell, with as many splits and entries as it could have."""
    return (
        cursor[CELLS] < len(tables.cells)
        and cursor[SPLITS] + size <= len(tables.splits)
        and cursor[ENTRIES] + items <= len(tables.item)
    )


@inline
def _add(semiring: int, sums: Array, found: Array, count: int, item: int, value: float) -> int:
    """Adds to the item's sum, and lists it after the first `count` of `found` if it is new. Returns the new count."""
    if sums[item] == -np.inf:
        found[count] = item
        count += 1
    sums[item] = plus(semiring, sums[item], value)
    return count


@inline
def _sum_splits(
    semiring: int,
    pairs: Pairs,
    column_of: Array,
    tables: Tables,
    tail_entry: Array,
    sums: Array,
    found: Array,
    split: int,
) -> tuple[int, int]:
    """Adds the pairs of a list of splits to their heads' sums. Returns how many heads are in `found`, and the steps."""
    count = signed(0)
    steps = 0
    while split >= 0:
        left = tables.splits[split, LEFT]
        right = tables.splits[split, RIGHT]
        index_tails(tables, column_of, tail_entry, right, True)
        for entry in range(tables.cells[left, FIRST_ENTRY], tables.cells[left, LAST_ENTRY]):
            item = tables.item[entry]
            for pair in range(pairs.first[item], pairs.first[item + 1]):
                steps += 1
                tail = tail_entry[pairs.column[pair]]
                if tail >= 0:
                    value = tables.value[entry] + tables.value[tail]
                    count = _add(semiring, sums, found, count, pairs.head[pair], value)
        index_tails(tables, column_of, tail_entry, right, False)
        split = tables.splits[split, NEXT]
    return count, steps


@inline
def _store(
    pairs: Pairs, column_of: Array, tables: Tables, sums: Array, found: Array, count: int, entry: int
) -> tuple[int, int, int]:
    """Writes the sums of the found items as entries, from this one on, and clears them.

    Returns the next free entry, the signature of the right tails among them, and that of the tails their pairs need.
    """
    tails_held = 0
    tails_needed = 0
    for slot in range(count):
        item = found[slot]
        if sums[item] == -np.inf:
            continue
        tables.item[entry] = item
        tables.value[entry] = sums[item]
        sums[item] = -np.inf
        entry += 1
        if column_of[item] >= 0:
            tails_held |= 1 << (signed(column_of[item]) % SIGNATURE_BITS)
        for pair in range(pairs.first[item], pairs.first[item + 1]):
            tails_needed |= 1 << (signed(pairs.column[pair]) % SIGNATURE_BITS)
    return entry, tails_held, tails_needed


@inline
def _add_splits(tables: Tables, waiting: Array, cursor: Array, tails_needed: int, first: int, last: int) -> None:
    """Joins the newest cell to each of the cells from `first` up to `last` that may have a tail that it needs."""
    for right in range(first, last):
        if tails_needed & tables.cells[right, TAILS]:
            end = tables.cells[right, END]
            split = cursor[SPLITS]
            tables.splits[split, LEFT] = cursor[CELLS]
            tables.splits[split, RIGHT] = right
            tables.splits[split, NEXT] = waiting[end]
            waiting[end] = split
            cursor[SPLITS] = split + 1
            if end > cursor[REACH]:
                cursor[REACH] = end
