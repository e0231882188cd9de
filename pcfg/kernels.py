"""Inside and outside.

Spans are filled one start at a time, right to left. An item gets a record at a start only once it is found there, and
the record's values for all ends lie together; right tails are copied so that their values for all starts do. The sum
over split points is then a dot product of two runs of memory. Scaled spans each have their own scale, and outside
values are scaled so that inside times outside is the posterior.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import REAL, from_log, inline, kernel, plus, times, to_log, zero
from grammars.weights import Array
from pcfg.plan import Incoming, Layout, Weights

unsigned = np.uint64  # an index that cannot be negative spares a check in the inner loops


class Seeds(NamedTuple):
    """What the input's arcs put into the chart, by span."""

    first: Array
    head: Array
    log_weight: Array


class Cells(NamedTuple):
    """The value of a record over (start, end) is values[offset[record] + end], from its first end on."""

    record: Array  # [start, item], or -1
    row: Array  # the records of a start are row[start + 1] to row[start]
    item: Array
    offset: Array
    first_end: Array
    last_end: Array
    values: Array
    tails: Array  # [end, column, start], flat
    first_start: Array  # [end, column]
    last_start: Array
    scale: Array  # [start, end]; -inf where the span is empty
    variant: Array  # [start, end]


@inline
def _dot(mode: int, left: Array, at: int, right: Array, other: int, count: int) -> float:
    total = zero(mode)
    for step in range(count):
        total = plus(mode, total, times(mode, left[unsigned(at + step)], right[unsigned(other + step)]))
    return total


@inline
def _scale_tails(mode: int, cells: Cells, start: int, end: int, factor: Array, scaled: Array) -> None:
    size, columns = cells.first_start.shape
    for column in range(columns):
        base = (end * columns + column) * size
        for split in range(max(cells.first_start[end, column], start + 1), cells.last_start[end, column] + 1):
            scaled[unsigned(column * size + split)] = times(mode, cells.tails[unsigned(base + split)], factor[split])


@inline
def _apply_closure(
    mode: int, items: Array, closure: Array, begin: int, down: bool, values: Array, spare: Array
) -> None:
    count = len(items)
    for local in range(count):
        spare[local], values[items[local]] = values[items[local]], zero(mode)
    for local in range(count):
        for other in range(count if spare[local] != zero(mode) else 0):
            weight = closure[begin + (other * count + local if down else local * count + other)]
            values[items[other]] = plus(mode, values[items[other]], times(mode, spare[local], weight))


@inline
def _inside(mode: int, layout: Layout, weights: Weights, seeds: Seeds, cells: Cells) -> int:
    pair_first, pair_column, pair_head, column_of, columns, link_first, link_inner, link_head = layout[:8]
    linked, is_linked, knot_first, knot_closure = layout[8:]
    record, row, item_of, offset, first_end, last_end, values, tails, first_start, last_start, scale, variant = cells
    size, nothing, floor = len(scale), zero(mode), weights.floor
    sums, found = np.full(len(column_of), nothing), np.empty(len(column_of) + 1, np.uint32)
    scaled, factor, spare = np.empty(columns * size), np.empty(size), np.empty(len(linked))
    least = np.empty((size, size))
    records = used = 0
    for start in range(size - 1, -1, -1):
        for end in range(start + 1, size):
            span, level, count = start * size + end, -np.inf, 0
            for split in range(start + 1, end):
                level = max(level, scale[start, split] + scale[split, end])
            for seed in range(seeds.first[span], seeds.first[span + 1]):
                level = max(level, seeds.log_weight[seed])
            if level == -np.inf:
                continue
            level = level if mode == REAL else 0.0
            for split in range(start + 1, end):
                log_factor = scale[start, split] + scale[split, end] - level
                factor[split] = from_log(mode, log_factor)
                if (
                    mode == REAL
                    and log_factor > -np.inf
                    and factor[split] * least[start, split] * least[split, end] < floor
                ):
                    return -1
            for seed in range(seeds.first[span], seeds.first[span + 1]):
                head, value = seeds.head[seed], from_log(mode, seeds.log_weight[seed] - level)
                if value < floor:
                    return -1
                found[count] = head
                count += sums[head] == nothing and not is_linked[head]
                sums[head] = plus(mode, sums[head], value)

            _scale_tails(mode, cells, start, end, factor, scaled)
            for left in range(unsigned(row[start + 1]), unsigned(records)):
                item, at, low, high = item_of[left], offset[left], first_end[left], last_end[left]
                for pair in range(pair_first[item], pair_first[item + unsigned(1)]):
                    column = pair_column[pair]
                    begin, last = max(low, first_start[end, column]), min(high, last_start[end, column])
                    if begin <= last:
                        value = _dot(mode, values, at + begin, scaled, column * size + begin, last - begin + 1)
                        parent = pair_head[pair]
                        found[count] = parent
                        count += (sums[parent] == nothing) & (value != nothing) & (not is_linked[parent])
                        sums[parent] = plus(mode, sums[parent], value)

            link_weight, closure = weights.link[variant[start, end]], weights.closure[variant[start, end]]
            pushed, peak, lowest = 0, nothing, np.inf
            for knot in range(len(knot_first)):
                for place in range(pushed, count):
                    child = found[place]
                    value = sums[child]
                    peak, lowest = max(peak, value), min(lowest, value)
                    for link in range(link_first[child], link_inner[child]):
                        sums[link_head[link]] = plus(mode, sums[link_head[link]], times(mode, value, link_weight[link]))
                pushed = count
                if knot == len(knot_closure):
                    break
                if knot_closure[knot] >= 0:
                    items = linked[knot_first[knot] : knot_first[knot + 1]]
                    for member in items:
                        lowest = min(lowest, sums[member] if sums[member] != nothing else np.inf)
                    _apply_closure(mode, items, closure, knot_closure[knot], False, sums, spare)
                for place in range(knot_first[knot], knot_first[knot + 1]):
                    found[count] = linked[place]
                    count += sums[linked[place]] != nothing
            if count == 0:
                continue
            if mode == REAL and (lowest < floor or peak > 1e20):
                return -1

            shrink = 1 / peak if mode == REAL else 0.0
            scale[start, end] = level + math.log(peak) if mode == REAL else 0.0
            least[start, end] = lowest * shrink
            for place in range(count):
                child = found[place]
                value, sums[child] = times(mode, sums[child], shrink), nothing
                if record[start, child] < 0:
                    record[start, child], item_of[records] = records, child
                    offset[records], first_end[records] = used - end, end
                    for fresh in range(size - end):
                        values[unsigned(used + fresh)] = nothing
                    records, used = records + 1, used + size - end
                own = unsigned(record[start, child])
                values[unsigned(offset[own] + end)], last_end[own] = value, end
                if column_of[child] >= 0:
                    base = (end * columns + column_of[child]) * size
                    if last_start[end, column_of[child]] < 0:
                        last_start[end, column_of[child]] = start
                        for fresh in range(start):
                            tails[unsigned(base + fresh)] = nothing
                    tails[base + start], first_start[end, column_of[child]] = value, start
        row[start] = records
    return used


@inline
def _outside(mode: int, layout: Layout, weights: Weights, cells: Cells, outer: Array, link_counts: Array) -> None:
    pair_first, pair_column, pair_head, column_of, columns, link_first, link_inner, link_head = layout[:8]
    linked, is_linked, knot_first, knot_closure = layout[8:]
    record, row, item_of, offset, first_end, last_end, values, tails, first_start, last_start, scale, variant = cells
    size, nothing = len(scale), zero(mode)
    around, inner = np.full(len(column_of), nothing), np.full(len(column_of), nothing)
    found, tail_outer = np.empty(len(column_of) + 1, np.uint32), np.empty(len(tails))
    scaled, gathered = np.empty(columns * size), np.full(columns * size, nothing)
    factor, spare = np.empty(size), np.empty(len(linked))
    for end in range(size):
        for column in range(columns):
            for start in range(first_start[end, column], last_start[end, column] + 1):
                tail_outer[(end * columns + column) * size + start] = nothing
    for start in range(size):
        for end in range(size - 1, start, -1):
            if scale[start, end] == -np.inf:
                continue
            count, begun, wanted = 0, unsigned(row[start + 1]), False
            while begun < row[start] and first_end[begun] <= end:
                at, item = unsigned(offset[begun] + end), item_of[begun]
                if values[at] != nothing:
                    inner[item], around[item], found[count] = values[at], outer[at], begun
                    if column_of[item] >= 0:
                        around[item] = plus(
                            mode, outer[at], tail_outer[(end * columns + column_of[item]) * size + start]
                        )
                    wanted |= around[item] != nothing
                    count += 1
                begun += unsigned(1)

            link_weight, closure = weights.link[variant[start, end]], weights.closure[variant[start, end]]
            for knot in range(len(knot_closure) - 1 if wanted else -1, -1, -1):
                for place in range(knot_first[knot], knot_first[knot + 1]):
                    child = linked[place]
                    for link in range(
                        link_first[child], link_inner[child] if inner[child] != nothing else link_first[child]
                    ):
                        value = times(mode, link_weight[link], around[link_head[link]])
                        around[child] = plus(mode, around[child], value)
                if knot_closure[knot] >= 0:
                    items = linked[knot_first[knot] : knot_first[knot + 1]]
                    _apply_closure(mode, items, closure, knot_closure[knot], True, around, spare)
                    for member in items:
                        around[member] = around[member] if inner[member] != nothing else nothing
            for place in range(count if wanted else 0):
                item, total = item_of[found[place]], nothing
                for link in range(link_first[item], link_first[item + unsigned(1)]):
                    value = times(mode, link_weight[link], around[link_head[link]])
                    total = plus(mode, total, value)
                    link_counts[link] = plus(mode, link_counts[link], times(mode, value, inner[item]))
                if not is_linked[item]:
                    around[item] = plus(mode, around[item], total)
                outer[unsigned(offset[found[place]] + end)] = around[item]

            for split in range(start + 1, end):
                factor[split] = from_log(mode, scale[start, split] + scale[split, end] - scale[start, end])
            _scale_tails(mode, cells, start, end, factor, scaled)
            for left in range(unsigned(row[start + 1]), begun if wanted else unsigned(0)):
                item, origin, low, high = item_of[left], offset[left], first_end[left], last_end[left]
                for pair in range(pair_first[item], pair_first[item + unsigned(1)]):
                    value = around[pair_head[pair]]
                    if value != nothing:
                        tail = pair_column[pair]
                        for split in range(max(low, first_start[end, tail]), min(high, last_start[end, tail]) + 1):
                            at, other = unsigned(origin + split), unsigned(tail * size + split)
                            outer[at] = plus(mode, outer[at], times(mode, value, scaled[other]))
                            gathered[other] = plus(mode, gathered[other], times(mode, value, values[at]))
            for column in range(columns):
                for split in range(max(first_start[end, column], start + 1), last_start[end, column] + 1):
                    at, other = unsigned((end * columns + column) * size + split), unsigned(column * size + split)
                    tail_outer[at] = plus(mode, tail_outer[at], times(mode, gathered[other], factor[split]))
                    gathered[other] = nothing
            for place in range(count):
                inner[item_of[found[place]]] = around[item_of[found[place]]] = nothing


def _specialized(mode: int) -> tuple:
    """With the semiring a constant, each inner loop compiles to its own few instructions."""

    @kernel
    def inside(layout: Layout, weights: Weights, seeds: Seeds, cells: Cells) -> int:
        """Fill `cells`. Returns how many values were used, or -1 if scaled sums would lose mass."""
        return _inside(mode, layout, weights, seeds, cells)

    @kernel
    def outside(layout: Layout, weights: Weights, cells: Cells, outer: Array, link_counts: Array) -> None:
        """`outer` is laid out like the values, and comes with the root's."""
        _outside(mode, layout, weights, cells, outer, link_counts)

    return inside, outside


INSIDE, OUTSIDE = zip(*map(_specialized, range(3)))


@inline
def _log_value(mode: int, cells: Cells, start: int, end: int, item: int) -> float:
    record = cells.record[start, item]
    if record < 0 or end < cells.first_end[record]:
        return -np.inf
    value = cells.values[cells.offset[record] + end]
    return to_log(mode, value) + cells.scale[start, end] if value != zero(mode) else -np.inf


@kernel
def ways_in(
    mode: int, incoming: Incoming, weights: Weights, seeds: Seeds, cells: Cells, seed_base: int, node: int
) -> tuple[Array, Array]:
    """(scores, [edge, left node, right node]) for the node (start * size + end) * items + item."""
    size, items = len(cells.scale), len(incoming.empty)
    span, item = divmod(node, items)
    start, end = divmod(span, size)
    room = (incoming.first[item + 1] - incoming.first[item]) * (end - start) + seeds.first[span + 1] - seeds.first[span]
    scores, ways, count = np.empty(room), np.empty((3, room), np.int64), 0
    for seed in range(seeds.first[span], seeds.first[span + 1]):
        if seeds.head[seed] == item:
            scores[count], ways[0, count], ways[1, count], ways[2, count] = (
                seeds.log_weight[seed],
                seed_base + seed,
                -1,
                -1,
            )
            count += 1
    for slot in range(incoming.first[item], incoming.first[item + 1]):
        left, right, link = incoming.left[slot], incoming.right[slot], incoming.link[slot]
        only = start if incoming.empty[left] else end
        for split in range(start + 1, end) if link < 0 else range(only, only + 1):
            score = _log_value(mode, cells, start, split, left) if split > start else 0.0
            if score > -np.inf:
                score += _log_value(mode, cells, split, end, right) if split < end else 0.0
                score += to_log(mode, weights.link[cells.variant[start, end], link]) if link >= 0 else 0.0
            if score > -np.inf:
                scores[count], ways[0, count] = score, incoming.edge[slot]
                ways[1, count] = (start * size + split) * items + left
                ways[2, count] = (split * size + end) * items + right if right >= 0 else -1
                count += 1
    return scores[:count], ways[:, :count]
