"""Inside and outside, for a chart in which most spans hold something.

Spans are filled one start at a time, right to left. An item gets a record at a start only once it is found there, and
the record's values for all ends lie together; right tails are copied so that their values for all starts do. The sum
over split points is then a dot product of two runs of memory. A new record lists its pairs under their right tails, so
pairs that share a tail run side by side over the same splits, with no branch to mispredict.

Scaled spans each have their own scale, and outside values are scaled so that inside times outside is the posterior.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from grammars.algebra.semiring import REAL, from_log, plus, times, zero
from grammars.support.compiled import inline, kernel
from grammars.weights import Array
from pcfg.beam import Pruning, prune_span
from pcfg.plan import Layout, Weights
from pcfg.spans import DONE, FULL, LOST, PAUSED, Scratch, Seeds, close_span, open_span, signed, unsigned


class Cells(NamedTuple):
    """The value of a record over (start, end) is values[offset[record] + end]."""

    record: Array  # [start, item], or -1
    row: Array  # the records of a start are row[start + 1] to row[start], by first end
    item: Array
    offset: Array
    first_end: Array
    values: Array
    tails: Array  # [end, column, start], flat
    first_start: Array  # [end, column]
    last_start: Array
    scale: Array  # [start, end]; -inf where the span is empty
    least: Array  # [start, end]: the smallest scaled value
    variant: Array  # [start, end]
    first_seed: Array  # [start * nodes + end]


class Outer(NamedTuple):
    values: Array  # laid out like the inside values
    tails: Array
    link_counts: Array


@inline
def _list_edges(layout: Layout, scratch: Scratch, item: int, offset: int, links: int) -> int:
    """List a record's pairs and links. Returns how many links there now are."""
    for pair in range(layout.pair_first[item], layout.pair_first[item + unsigned(1)]):
        slot = scratch.pair_end[layout.pair_column[pair]]
        scratch.pair_offset[slot], scratch.pair_head[slot] = offset, layout.pair_head[pair]
        scratch.pair_end[layout.pair_column[pair]] = slot + unsigned(1)
    if not layout.is_linked[item]:
        for link in range(layout.link_first[item], layout.link_inner[item]):
            scratch.link[links], scratch.link_child[links] = link, item
            links += 1
    return links


@inline
def _sum_pairs(semiring: int, layout: Layout, cells: Cells, scratch: Scratch, start: int, end: int) -> int:
    """Add every listed pair to its head's sum. Returns how many heads with no record were put in `found`."""
    size, nothing, count = len(cells.scale), zero(semiring), unsigned(0)
    values, sums, offsets, record = cells.values, scratch.sums, scratch.pair_offset, cells.record[start]
    for column in range(layout.columns):
        low, high = max(cells.first_start[end, column], start + 1), cells.last_start[end, column] + 1
        if low >= high:
            continue
        base, listed = unsigned((end * layout.columns + column) * size), scratch.pair_end[column]
        for split in range(unsigned(low), unsigned(high)):
            scratch.scaled[split] = times(semiring, cells.tails[base + split], scratch.factor[split])
        for slot in range(layout.column_first[column], listed, unsigned(4)):
            # Past the list's end, the offsets are stale but safe, and their sums are dropped.
            at = offsets[slot], offsets[slot + unsigned(1)], offsets[slot + unsigned(2)], offsets[slot + unsigned(3)]
            first = second = third = fourth = nothing
            split = unsigned(low)
            while split < unsigned(high):
                right = scratch.scaled[split]
                first = plus(semiring, first, times(semiring, values[at[0] + split], right))
                second = plus(semiring, second, times(semiring, values[at[1] + split], right))
                third = plus(semiring, third, times(semiring, values[at[2] + split], right))
                fourth = plus(semiring, fourth, times(semiring, values[at[3] + split], right))
                split += unsigned(1)
            spare = scratch.spare
            spare[slot], spare[slot + unsigned(1)] = first, second
            spare[slot + unsigned(2)], spare[slot + unsigned(3)] = third, fourth
        for slot in range(layout.column_first[column], listed):
            head, value = scratch.pair_head[slot], scratch.spare[slot]
            scratch.found[count] = head
            count += unsigned((value != nothing) & (record[head] < 0))
            sums[head] = plus(semiring, sums[head], value)
    return signed(count)


@inline
def _inside(
    semiring: int,
    layout: Layout,
    weights: Weights,
    seeds: Seeds,
    pruning: Pruning,
    cells: Cells,
    scratch: Scratch,
    cursor: Array,
    last: int,
    work: int,
) -> int:
    """The body of `inside`, below, which has the contract."""
    scale, values, sums, found, least = cells.scale, cells.values, scratch.sums, scratch.found, cells.least
    size, nothing = len(scale), zero(semiring)
    first, resume, records, used, links = cursor[0], cursor[1], cursor[2], cursor[3], cursor[4]
    for start in range(first, last - 1, -1):
        if resume <= start + 1:
            if used + len(sums) * (size - start - 1) > len(values):
                cursor[0], cursor[1] = start, 0
                return FULL
            links = signed(0)
            for column in range(layout.columns):
                scratch.pair_end[column] = layout.column_first[column]
        for end in range(max(resume, start + 1), size):
            if work < 0:
                cursor[0], cursor[1], cursor[2], cursor[3], cursor[4] = start, end, records, used, links
                return PAUSED
            work -= (end - start) * (records - cells.row[start + 1] + layout.columns) + len(layout.linked)
            span = start * size + end
            sown, level = range(cells.first_seed[span], cells.first_seed[span + 1]), -np.inf
            for split in range(start + 1, end):
                level = max(level, scale[start, split] + scale[split, end])
            for seed in sown:
                level = max(level, seeds.log_weight[seed])
            if level == -np.inf:
                continue
            level = level if semiring == REAL else 0.0
            for split in range(start + 1, end):
                log_factor = scale[start, split] + scale[split, end] - level
                factor = scratch.factor[split] = from_log(semiring, log_factor)
                if (
                    semiring == REAL
                    and log_factor > -np.inf
                    and factor * least[start, split] * least[split, end] < weights.floor
                ):
                    return LOST
            count = _sum_pairs(semiring, layout, cells, scratch, start, end)
            if len(pruning.origin):
                rivals = count
                for record in range(cells.row[start + 1], records):
                    found[rivals] = cells.item[record]
                    rivals += 1
                prune_span(semiring, pruning, scratch, rivals, start, end)
            for seed in sown:
                head, value = seeds.head[seed], from_log(semiring, seeds.log_weight[seed] - level)
                if value < weights.floor:
                    return LOST
                found[count] = head
                count += sums[head] == nothing
                sums[head] = plus(semiring, sums[head], value)

            variant, peak, lowest = cells.variant[start, end], nothing, np.inf
            for is_closed in (False, True):
                if is_closed:
                    lowest = close_span(
                        semiring, layout, scratch, links, weights.link[variant], weights.closure[variant]
                    )
                    count = 0
                    for linked in layout.linked:
                        found[count] = linked
                        count += sums[linked] != nothing
                for item in found[:count]:
                    if cells.record[start, item] < 0 and sums[item] != nothing:
                        cells.record[start, item], cells.item[records] = records, item
                        cells.offset[records], cells.first_end[records] = used - start - 1, end
                        for fresh in range(unsigned(used), unsigned(used + size - start - 1)):
                            values[fresh] = nothing
                        links = _list_edges(layout, scratch, unsigned(item), used - start - 1, links)
                        records, used = records + 1, used + size - start - 1
            own = range(unsigned(cells.row[start + 1]), unsigned(records))
            for record in own:
                value = sums[cells.item[record]]
                peak, lowest = max(peak, value), min(lowest, value if value != nothing else np.inf)
            if peak == nothing:
                continue
            if semiring == REAL and (lowest < weights.floor or peak > 1e20):
                return LOST

            shrink = 1 / peak if semiring == REAL else 0.0
            scale[start, end], least[start, end] = level + math.log(peak) if semiring == REAL else 0.0, lowest * shrink
            for column in range(layout.columns):
                if sums[layout.column_item[column]] != nothing:
                    base = unsigned((end * layout.columns + column) * size)
                    if cells.last_start[end, column] < 0:
                        cells.last_start[end, column] = start
                        for fresh in range(base, base + unsigned(start)):
                            cells.tails[fresh] = nothing
                    cells.tails[base + unsigned(start)] = times(semiring, sums[layout.column_item[column]], shrink)
                    cells.first_start[end, column] = min(start, cells.first_start[end, column])
            for record in own:
                values[unsigned(cells.offset[record] + end)] = times(semiring, sums[cells.item[record]], shrink)
                sums[cells.item[record]] = nothing
        cells.row[start], resume = records, 0
    cursor[3] = used
    return DONE


@inline
def _spread_pairs(
    semiring: int, layout: Layout, cells: Cells, scratch: Scratch, outer: Outer, start: int, end: int
) -> None:
    """Pass each listed pair's outside value on to both of its tails."""
    size, nothing, offsets, weights = len(cells.scale), zero(semiring), scratch.found, scratch.spare
    values, results = cells.values, outer.values
    for column in range(layout.columns):
        low, high = max(cells.first_start[end, column], start + 1), cells.last_start[end, column] + 1
        if low >= high:
            continue
        count, base = unsigned(0), unsigned((end * layout.columns + column) * size)
        for slot in range(layout.column_first[column], scratch.pair_end[column]):
            offsets[count], weights[count] = scratch.pair_offset[slot], scratch.sums[scratch.pair_head[slot]]
            count += unsigned(weights[count] != nothing)
        offsets[count], weights[count] = 0, nothing
        for split in range(unsigned(low), unsigned(high)):
            scratch.scaled[split] = times(semiring, cells.tails[base + split], scratch.factor[split])
            scratch.gathered[split] = nothing
        for slot in range(unsigned(0), count, unsigned(2)):
            at, other, first, second = (
                offsets[slot],
                offsets[slot + unsigned(1)],
                weights[slot],
                weights[slot + unsigned(1)],
            )
            for split in range(unsigned(low), unsigned(high)):
                right = scratch.scaled[split]
                both = plus(
                    semiring, times(semiring, first, values[at + split]), times(semiring, second, values[other + split])
                )
                results[at + split] = plus(semiring, results[at + split], times(semiring, first, right))
                results[other + split] = plus(semiring, results[other + split], times(semiring, second, right))
                scratch.gathered[split] = plus(semiring, scratch.gathered[split], both)
        for split in range(unsigned(low), unsigned(high)):
            value = times(semiring, scratch.gathered[split], scratch.factor[split])
            outer.tails[base + split] = plus(semiring, outer.tails[base + split], value)


@inline
def _outside(
    semiring: int,
    layout: Layout,
    weights: Weights,
    cells: Cells,
    scratch: Scratch,
    outer: Outer,
    cursor: Array,
    last: int,
    work: int,
) -> int:
    """The body of `outside`, below, which has the contract."""
    scale, around, inner = cells.scale, scratch.sums, scratch.inner
    size, nothing = len(scale), zero(semiring)
    first, resume, records, links = cursor[0], cursor[1], cursor[2], cursor[3]
    for end in range(size if first == 0 and resume == size else 0):
        for column in range(layout.columns):
            for start in range(cells.first_start[end, column], cells.last_start[end, column] + 1):
                outer.tails[(end * layout.columns + column) * size + start] = nothing
    for start in range(first, last + 1):
        if resume == size:
            links, records = signed(0), cells.row[start]
            for column in range(layout.columns):
                scratch.pair_end[column] = layout.column_first[column]
            for listed in range(cells.row[start + 1], records):
                links = _list_edges(layout, scratch, unsigned(cells.item[listed]), cells.offset[listed], links)
        for end in range(min(resume, size - 1), start, -1):
            if scale[start, end] == -np.inf:
                continue
            if work < 0:
                cursor[0], cursor[1], cursor[2], cursor[3] = start, end, records, links
                return PAUSED
            work -= 2 * (end - start) * (records - cells.row[start + 1] + layout.columns) + len(layout.linked)
            own = range(unsigned(cells.row[start + 1]), unsigned(records))
            for record in own:
                at, item = unsigned(cells.offset[record] + end), cells.item[record]
                inner[item], around[item] = (
                    cells.values[at],
                    outer.values[at] if cells.values[at] != nothing else nothing,
                )
            for column in range(layout.columns):
                if inner[layout.column_item[column]] != nothing:
                    as_tail = outer.tails[(end * layout.columns + column) * size + start]
                    around[layout.column_item[column]] = plus(semiring, around[layout.column_item[column]], as_tail)
            variant = cells.variant[start, end]
            open_span(
                semiring, layout, scratch, links, weights.link[variant], weights.closure[variant], outer.link_counts
            )

            # Records that begin at this end have no part in its pairs, or in any shorter span.
            while records > cells.row[start + 1] and cells.first_end[records - 1] == end:
                records -= 1
                item = cells.item[records]
                for pair in range(layout.pair_first[item], layout.pair_first[item + 1]):
                    scratch.pair_end[layout.pair_column[pair]] -= unsigned(1)
                links -= 0 if layout.is_linked[item] else signed(layout.link_inner[item] - layout.link_first[item])
            for split in range(start + 1, end):
                scratch.factor[split] = from_log(semiring, scale[start, split] + scale[split, end] - scale[start, end])
            _spread_pairs(semiring, layout, cells, scratch, outer, start, end)
            for record in own:
                item = cells.item[record]
                outer.values[unsigned(cells.offset[record] + end)] = around[item]
                inner[item] = around[item] = nothing
        resume = size
    return DONE


def _specialized(semiring: int) -> tuple[Any, Any]:
    """With the semiring a constant, each inner loop compiles to its own few instructions."""

    @kernel
    def inside(
        layout: Layout,
        weights: Weights,
        seeds: Seeds,
        pruning: Pruning,
        cells: Cells,
        scratch: Scratch,
        cursor: Array,
        last: int,
        work: int,
    ) -> int:
        """The inside algorithm (CKY in the MAX semiring), with unary closures solved beforehand.

        Result: the starts from the cursor's down to `last` are filled, or about `work` steps of them; returns why it
        stopped. The cursor is (start, next end or 0, records, values used, links).
        Precondition: nodes are in topological order, later starts have their tails and scales, and these starts have
        no records. Cost: O(nodes³ × pairs that are found).
        """
        return _inside(signed(semiring), layout, weights, seeds, pruning, cells, scratch, cursor, last, work)

    @kernel
    def outside(
        layout: Layout,
        weights: Weights,
        cells: Cells,
        scratch: Scratch,
        outer: Outer,
        cursor: Array,
        last: int,
        work: int,
    ) -> int:
        """The outside algorithm, as the reverse of `inside`, step for step.

        Result: `outer` has the outside values of the starts from the cursor's up to `last`, and their links' counts, or
        about `work` steps of them; returns why it stopped. The cursor is (start, next end or nodes, records, links).
        Precondition: these starts are filled, earlier ones are done, and `outer` has the root's value.
        Cost: about twice that of `inside`.
        """
        return _outside(signed(semiring), layout, weights, cells, scratch, outer, cursor, last, work)

    return inside, outside


INSIDE, OUTSIDE = zip(*map(_specialized, range(3)))
