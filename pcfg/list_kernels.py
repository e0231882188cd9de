"""Inside and outside in logs, for a chart in which few spans hold anything.

A span that holds something is a *cell*, with a list of entries. A new cell is joined to each cell that starts at its
end and has a right tail that it wants. Each such *split* waits in a list for the wider span, so no empty span or split
is ever visited.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import plus
from grammars.support.compiled import inline, kernel
from grammars.weights import Array
from pcfg.beam import Pruning, prune_span
from pcfg.plan import Incoming, Layout, Weights
from pcfg.spans import DONE, FULL, PAUSED, Scratch, Seeds, close_span, open_span, signed

START, END, FIRST_ENTRY, LAST_ENTRY, FIRST_SPLIT, VARIANT, OFFERS = CELL_FIELDS = range(7)
LEFT, RIGHT, NEXT = SPLIT_FIELDS = range(3)
SIGNATURE_BITS = 62  # a cell's right tails are hashed into one integer, to rule out most splits at once


class Tables(NamedTuple):
    cells: Array  # [cell, field]
    splits: Array  # [split, field]
    item: Array  # [entry]
    value: Array
    row: Array  # the cells of a start are row[start + 1] to row[start], by end
    waiting: Array  # [end]: the first split of the span from the current start, or -1
    tail_entry: Array  # [column]: the entry of the current right cell, or -1


@inline
def _index_tails(layout: Layout, tables: Tables, cell: int, is_current: bool) -> None:
    for entry in range(tables.cells[cell, FIRST_ENTRY], tables.cells[cell, LAST_ENTRY]):
        if layout.column[tables.item[entry]] >= 0:
            tables.tail_entry[layout.column[tables.item[entry]]] = entry if is_current else -1


@inline
def _list_links(layout: Layout, scratch: Scratch, item: int, links: int) -> int:
    if not layout.is_linked[item]:
        for link in range(layout.link_first[item], layout.link_inner[item]):
            scratch.link[links], scratch.link_child[links] = link, item
            links += 1
    return links


@inline
def _sum_splits(semiring: int, layout: Layout, tables: Tables, scratch: Scratch, split: int) -> tuple[int, int]:
    """Add the pairs of these splits to their heads' sums. Returns how many heads are in `found`, and the steps."""
    sums, count, steps = scratch.sums, 0, 0
    while split >= 0:
        left, right = tables.splits[split, LEFT], tables.splits[split, RIGHT]
        _index_tails(layout, tables, right, True)
        for entry in range(tables.cells[left, FIRST_ENTRY], tables.cells[left, LAST_ENTRY]):
            for pair in range(layout.pair_first[tables.item[entry]], layout.pair_first[tables.item[entry] + 1]):
                tail, head = tables.tail_entry[layout.pair_column[pair]], layout.pair_head[pair]
                steps += 1
                if tail >= 0:
                    scratch.found[count] = head
                    count += 1 if sums[head] == -np.inf else 0
                    sums[head] = plus(semiring, sums[head], tables.value[entry] + tables.value[tail])
        _index_tails(layout, tables, right, False)
        split = tables.splits[split, NEXT]
    return count, steps


@inline
def _store(layout: Layout, tables: Tables, scratch: Scratch, count: int, entries: int) -> tuple[int, int, int]:
    """Move the sums of the found items into entries. Returns their end, and the tails that they want and offer."""
    wants, offers = 0, 0
    for slot in range(count):
        item = signed(scratch.found[slot])
        if scratch.sums[item] > -np.inf:
            tables.item[entries], tables.value[entries], scratch.sums[item] = item, scratch.sums[item], -np.inf
            entries += 1
            offers |= 1 << (signed(layout.column[item]) % SIGNATURE_BITS) if layout.column[item] >= 0 else 0
            for pair in range(layout.pair_first[item], layout.pair_first[item + 1]):
                wants |= 1 << (signed(layout.pair_column[pair]) % SIGNATURE_BITS)
    return entries, wants, offers


@kernel
def inside(
    semiring: int,
    layout: Layout,
    weights: Weights,
    variant: Array,
    place: Array,
    seeds: Seeds,
    pruning: Pruning,
    tables: Tables,
    scratch: Scratch,
    cursor: Array,
    work: int,
) -> int:
    """The inside algorithm (CKY in the MAX semiring) over the spans that hold something.

    Result: `tables` is filled from the cursor on, until it is full or `work` steps have been taken in all; returns why
    it stopped. The cursor is (start, next end or 0, the furthest end with a split, cells, splits, entries, steps).
    Precondition: nodes are in topological order. Cost: O(splits × pairs), and a glance at each span within reach.
    """
    size, sums, found = len(place), scratch.sums, scratch.found
    first, resume, reach, cells, splits, entries, steps = cursor
    for start in range(first, -1, -1):
        seed = np.searchsorted(seeds.span, start * size + resume)
        last_seed = np.searchsorted(seeds.span, (start + 1) * size)
        for end in range(max(resume, start + 1), size):
            if seed == last_seed and end > reach:
                break
            if tables.waiting[end] < 0 and (seed == last_seed or seeds.span[seed] != start * size + end):
                continue
            has_room = splits + size <= len(tables.splits) and entries + len(sums) <= len(tables.item)
            if steps > work or cells == len(tables.cells) or not has_room:
                cursor[0], cursor[1], cursor[2], cursor[3] = start, end, reach, cells
                cursor[4], cursor[5], cursor[6] = splits, entries, steps
                return PAUSED if steps > work else FULL
            split, tables.waiting[end] = tables.waiting[end], -1
            count, taken = _sum_splits(semiring, layout, tables, scratch, split)
            if len(pruning.origin):
                prune_span(semiring, pruning, scratch, count, start, end)
            while seed < last_seed and seeds.span[seed] == start * size + end:
                head = seeds.head[seed]
                found[count] = head
                count += 1 if sums[head] == -np.inf else 0
                sums[head], seed = plus(semiring, sums[head], seeds.log_weight[seed]), seed + 1
            links, own, kind = signed(0), 0, variant[place[start], place[end]]
            for slot in range(count):
                links = _list_links(layout, scratch, signed(found[slot]), links)
                found[own] = found[slot]
                own += 0 if layout.is_linked[found[slot]] else 1
            close_span(semiring, layout, scratch, links, weights.link[kind], weights.closure[kind])
            for item in layout.linked:
                found[own], own = item, own + 1
            last, wants, offers = _store(layout, tables, scratch, own, entries)
            steps += taken + own
            if last == entries:
                continue
            cell = tables.cells[cells]
            cell[START], cell[END], cell[FIRST_ENTRY], cell[LAST_ENTRY] = start, end, entries, last
            cell[FIRST_SPLIT], cell[VARIANT], cell[OFFERS] = split, kind, offers
            for right in range(tables.row[end + 1], tables.row[end] if wants else 0):
                if wants & tables.cells[right, OFFERS]:
                    wider, joined = tables.cells[right, END], tables.splits[splits]
                    joined[LEFT], joined[RIGHT], joined[NEXT] = cells, right, tables.waiting[wider]
                    tables.waiting[wider], splits, reach = splits, splits + 1, max(reach, wider)
            cells, entries = cells + 1, last
        tables.row[start], resume, reach = cells, 0, 0
    cursor[3], cursor[4], cursor[5], cursor[6] = cells, splits, entries, steps
    return DONE


@kernel
def outside(
    semiring: int,
    layout: Layout,
    weights: Weights,
    tables: Tables,
    scratch: Scratch,
    outer: Array,
    counts: Array,
    cell: int,
    work: int,
) -> int:
    """The outside algorithm, as the reverse of `inside`.

    Result: from `cell` down, for about `work` steps, `outer` has each entry's outside value and `counts` each link's
    uses; returns the next cell, or -1. Precondition: `outer` has the root's value, and later cells are done.
    Cost: at most twice that of `inside`.
    """
    around, inner = scratch.sums, scratch.inner
    while cell >= 0 and work > 0:
        own, kind = range(tables.cells[cell, FIRST_ENTRY], tables.cells[cell, LAST_ENTRY]), tables.cells[cell, VARIANT]
        links, is_used = signed(0), False
        for entry in own:
            item = tables.item[entry]
            inner[item], around[item], is_used = tables.value[entry], outer[entry], is_used or outer[entry] > -np.inf
            links = _list_links(layout, scratch, item, links)
        if is_used:
            open_span(semiring, layout, scratch, links, weights.link[kind], weights.closure[kind], counts)
        split = tables.cells[cell, FIRST_SPLIT] if is_used else -1
        while split >= 0:
            left, right = tables.splits[split, LEFT], tables.splits[split, RIGHT]
            _index_tails(layout, tables, right, True)
            for entry in range(tables.cells[left, FIRST_ENTRY], tables.cells[left, LAST_ENTRY]):
                for pair in range(layout.pair_first[tables.item[entry]], layout.pair_first[tables.item[entry] + 1]):
                    tail, above = tables.tail_entry[layout.pair_column[pair]], around[layout.pair_head[pair]]
                    work -= 1
                    if tail >= 0 and above > -np.inf:
                        outer[entry] = plus(semiring, outer[entry], above + tables.value[tail])
                        outer[tail] = plus(semiring, outer[tail], above + tables.value[entry])
            _index_tails(layout, tables, right, False)
            split = tables.splits[split, NEXT]
        for entry in own:
            outer[entry] = around[tables.item[entry]]
            inner[tables.item[entry]] = around[tables.item[entry]] = -np.inf
        cell, work = cell - 1, work - len(layout.linked) - len(own)
    return cell


@inline
def _value_in(tables: Tables, cell: int, item: int) -> float:
    for entry in range(tables.cells[cell, FIRST_ENTRY], tables.cells[cell, LAST_ENTRY]):
        if tables.item[entry] == item:
            return tables.value[entry]
    return -np.inf


@kernel
def ways_in(
    incoming: Incoming, weights: Weights, seeds: Seeds, tables: Tables, seed_base: int, node: int
) -> tuple[Array, Array]:
    """One step of the backtrace, from the node (start * size + end) * items + item.

    Result: (scores, [edge, left node, right node]). Precondition: the node has a value.
    Cost: O(the item's edges × splits × entries in a cell).
    """
    size, items = len(tables.waiting), len(incoming.empty)
    span, item = divmod(node, items)
    start, end = divmod(span, size)
    cell = tables.row[start + 1]
    while tables.cells[cell, END] != end:
        cell += 1
    sown = range(np.searchsorted(seeds.span, span), np.searchsorted(seeds.span, span + 1))
    room = (incoming.first[item + 1] - incoming.first[item]) * (end - start) + len(sown)
    scores, ways, count = np.empty(room), np.empty((3, room), np.int64), 0
    for seed in sown:
        if seeds.head[seed] == item:
            scores[count], ways[0, count] = seeds.log_weight[seed], seed_base + seed
            ways[1, count] = ways[2, count] = -1
            count += 1
    for slot in range(incoming.first[item], incoming.first[item + 1]):
        left, right, link = incoming.left[slot], incoming.right[slot], incoming.link[slot]
        split = tables.cells[cell, FIRST_SPLIT] if link < 0 else 0
        while split >= 0:
            if link < 0:
                before, after, split = tables.splits[split]
                middle = tables.cells[before, END]
                score = _value_in(tables, before, left) + _value_in(tables, after, right)
            else:
                middle, child = (start, right) if incoming.empty[left] else (end, left)
                score, split = _value_in(tables, cell, child) + weights.link[tables.cells[cell, VARIANT], link], -1
            if score > -np.inf:
                scores[count], ways[0, count] = score, incoming.edge[slot]
                ways[1, count] = (start * size + middle) * items + left
                ways[2, count] = (middle * size + end) * items + right if right >= 0 else -1
                count += 1
    return scores[:count], ways[:, :count]
