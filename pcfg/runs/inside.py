"""The inside pass over a chart of runs."""

from __future__ import annotations

import math

import numpy as np

from grammars.algebra.semiring import LOG, MAX, REAL, from_log, plus, times, zero
from grammars.support.compiled import inline, kernel, signed, unsigned
from grammars.weights import Array
from pcfg.grammar.closures import LinkWeights
from pcfg.grammar.plan import LinkOrder, Links, Pairs
from pcfg.runs.tables import (
    END,
    LINKS,
    NEW_START,
    RECORDS,
    START,
    VALUES,
    ActivePairs,
    Records,
    Splits,
    Tails,
    activate_pairs,
    clear_pairs,
)
from pcfg.stores.base import DONE, FULL, PAUSED, UNDERFLOW, Seeds
from pcfg.stores.beam import Pruning, prune_span
from pcfg.stores.links import Scratch, activate_links, close_span

LARGEST = 1e20  # a scaled sum over this could hide the underflow of a smaller one


@kernel
def inside(
    semiring: int,
    pairs: Pairs,
    column_item: Array,
    links: Links,
    is_link_head: Array,
    order: LinkOrder,
    weights: LinkWeights,
    variant: Array,
    records: Records,
    values: Array,
    tails: Tails,
    scale: Array,
    active: ActivePairs,
    splits: Splits,
    scratch: Scratch,
    least: Array,
    seeds: Seeds,
    first_seed: Array,
    pruning: Pruning,
    cursor: Array,
    last_start: int,
    work: int,
) -> int:
    """The inside algorithm (CKY in the MAX semiring), with unary closures solved beforehand.

    Result: the starts from the cursor's down to `last_start` are filled, or about `work` steps of them; returns why it
    stopped. Each span gets its log `scale`, or -inf if it is empty, and its `least` scaled value.
    Precondition: nodes are in topological order, later starts have their tails and scales, and these starts have
    no records. Cost: O(nodes³ × pairs that are found).
    """
    size = len(scale)
    sums, found = scratch.sums, scratch.found
    status = DONE
    while cursor[START] >= last_start:
        start = cursor[START]
        if cursor[END] == NEW_START:
            if cursor[VALUES] + len(sums) * (size - start - 1) > len(values):
                status = FULL
                break
            clear_pairs(active)
            cursor[LINKS] = 0
            cursor[END] = start + 1
        end = cursor[END]
        if end == size:
            records.bounds[start] = cursor[RECORDS]
            cursor[START] = start - 1
            cursor[END] = NEW_START
            continue
        if work < 0:
            status = PAUSED
            break
        cursor[END] = end + 1
        first_record = records.bounds[start + 1]
        work -= (end - start) * (cursor[RECORDS] - first_record + len(column_item)) + len(order.items)

        own_seeds = range(first_seed[start * size + end], first_seed[start * size + end + 1])
        level = _largest_scale(scale, seeds, own_seeds, start, end)
        if level == -np.inf:
            continue
        if semiring != REAL:
            level = 0.0
        least_product = _scale_splits(semiring, scale, least, splits, start, end, level)
        # Most of the time goes here, so the usual semirings get copies of the loops in which they are constants.
        record_of = records.number[start]
        if semiring == REAL:
            count = _sum_pairs(signed(REAL), record_of, values, tails, active, splits, scratch, start, end)
        elif semiring == MAX:
            count = _sum_pairs(signed(MAX), record_of, values, tails, active, splits, scratch, start, end)
        else:
            count = _sum_pairs(signed(LOG), record_of, values, tails, active, splits, scratch, start, end)
        if pruning.is_on:
            rivals = count
            for record in range(first_record, cursor[RECORDS]):
                found[rivals] = records.item[record]
                rivals += 1
            prune_span(semiring, pruning, scratch, rivals, start, end)
        count, least_seed = _add_seeds(semiring, seeds, own_seeds, level, sums, found, count)

        # The items found so far need records before the closure, which reads their links; the links' heads, after it.
        # One loop serves both times, so that its body is compiled once.
        least_value = np.inf
        for is_closed in False, True:
            candidates = found[:count]
            if is_closed:
                kind = variant[start, end]
                weight, closure = weights.link[kind], weights.closure[kind]
                least_value = close_span(semiring, links, order, weight, closure, scratch, cursor[LINKS])
                candidates = order.items
            for item in candidates:
                if sums[item] != zero(semiring) and records.number[start, item] < 0:
                    offset = _add_record(semiring, records, values, cursor, item, end)
                    activate_pairs(pairs, active, item, offset)
                    if not is_link_head[item]:
                        cursor[LINKS] = activate_links(links, scratch.active_links, cursor[LINKS], item)

        own_records = range(unsigned(first_record), unsigned(cursor[RECORDS]))
        peak, least_sum = _extremes(semiring, records.item, own_records, sums)
        least_value = min(least_value, least_sum)
        if semiring == REAL and (min(min(least_product, least_seed), least_value) < weights.floor or peak > LARGEST):
            status = UNDERFLOW
            break
        if peak == zero(semiring):
            continue
        shrink = 0.0
        scale[start, end] = 0.0
        if semiring == REAL:
            shrink = 1 / peak
            scale[start, end] = level + math.log(peak)
            least[start, end] = least_value * shrink
        _store_tails(semiring, column_item, tails, sums, shrink, start, end)
        _store_values(semiring, records.item, records.offset, own_records, values, sums, shrink, end)
    return status


@inline
def _largest_scale(scale: Array, seeds: Seeds, own_seeds: range, start: int, end: int) -> float:
    """The largest log scale among the span's splits and seeds, or -inf if it has none."""
    level = -np.inf
    for split in range(start + 1, end):
        level = max(level, scale[start, split] + scale[split, end])
    for seed in own_seeds:
        level = max(level, seeds.log_weight[seed])
    return level


@inline
def _scale_splits(
    semiring: int, scale: Array, least: Array, splits: Splits, start: int, end: int, level: float
) -> float:
    """Sets each split's factor. Returns the least scaled product that a pair could have."""
    least_product = np.inf
    for split in range(start + 1, end):
        log_factor = scale[start, split] + scale[split, end] - level
        factor = from_log(semiring, log_factor)
        splits.factor[split] = factor
        if semiring == REAL and log_factor > -np.inf:
            least_product = min(least_product, factor * least[start, split] * least[split, end])
    return least_product


@inline
def _sum_pairs(
    semiring: int,
    record_of: Array,
    values: Array,
    tails: Tails,
    active: ActivePairs,
    splits: Splits,
    scratch: Scratch,
    start: int,
    end: int,
) -> int:
    """Adds every active pair to its head's sum. Lists the heads with no record in `found`, and returns how many."""
    sums, products, right = scratch.sums, scratch.spare, splits.right
    nothing = zero(semiring)
    one = unsigned(1)
    two = unsigned(2)
    three = unsigned(3)
    count = unsigned(0)
    for column in range(len(active.last)):
        low = unsigned(max(tails.first_start[end, column], start + 1))
        high = unsigned(tails.last_start[end, column] + 1)
        if low >= high:
            continue
        tail = tails.values[end, column]
        for split in range(low, high):
            right[split] = times(semiring, tail[split], splits.factor[split])

        # Four dot products at once. Past the column's last pair the offsets are stale but safe, and go unread.
        for slot in range(active.first[column], active.last[column], unsigned(4)):
            offset_0 = active.offset[slot]
            offset_1 = active.offset[slot + one]
            offset_2 = active.offset[slot + two]
            offset_3 = active.offset[slot + three]
            sum_0 = sum_1 = sum_2 = sum_3 = nothing
            split = low
            while split < high:
                value = right[split]
                sum_0 = plus(semiring, sum_0, times(semiring, values[offset_0 + split], value))
                sum_1 = plus(semiring, sum_1, times(semiring, values[offset_1 + split], value))
                sum_2 = plus(semiring, sum_2, times(semiring, values[offset_2 + split], value))
                sum_3 = plus(semiring, sum_3, times(semiring, values[offset_3 + split], value))
                split += one
            products[slot] = sum_0
            products[slot + one] = sum_1
            products[slot + two] = sum_2
            products[slot + three] = sum_3

        for slot in range(active.first[column], active.last[column]):
            head = active.head[slot]
            value = products[slot]
            sums[head] = plus(semiring, sums[head], value)
            scratch.found[count] = head
            count += unsigned((value != nothing) & (record_of[head] < 0))  # a branch here would be mispredicted
    return signed(count)


@inline
def _add_seeds(
    semiring: int, seeds: Seeds, own_seeds: range, level: float, sums: Array, found: Array, count: int
) -> tuple[int, float]:
    """Adds the seeds to the sums, and lists new items in `found`. Returns its new count, and the least seed."""
    least_seed = np.inf
    for seed in own_seeds:
        head = seeds.head[seed]
        value = from_log(semiring, seeds.log_weight[seed] - level)
        least_seed = min(least_seed, value)
        if sums[head] == zero(semiring):
            found[count] = head
            count += 1
        sums[head] = plus(semiring, sums[head], value)
    return count, least_seed


@inline
def _add_record(semiring: int, records: Records, values: Array, cursor: Array, item: int, end: int) -> int:
    """Gives the item a record at the cursor's start, with a zero for each end. Returns its offset."""
    start = cursor[START]
    record = cursor[RECORDS]
    first_value = cursor[VALUES]
    offset = first_value - (start + 1)
    last_value = offset + len(records.number)
    records.number[start, item] = record
    records.item[record] = item
    records.offset[record] = offset
    records.first_end[record] = end
    for address in range(unsigned(first_value), unsigned(last_value)):
        values[address] = zero(semiring)
    cursor[RECORDS] = record + 1
    cursor[VALUES] = last_value
    return offset


@inline
def _extremes(semiring: int, record_item: Array, own_records: range, sums: Array) -> tuple[float, float]:
    """The largest sum of these records' items, and the least that is not zero."""
    nothing = zero(semiring)
    peak = nothing
    least = np.inf
    for record in own_records:
        value = sums[record_item[record]]
        peak = max(peak, value)
        least = min(least, value if value != nothing else np.inf)
    return peak, least


@inline
def _store_tails(
    semiring: int, column_item: Array, tails: Tails, sums: Array, shrink: float, start: int, end: int
) -> None:
    """Copies the sums of the right tails, times `shrink`."""
    for column in range(len(column_item)):
        value = sums[column_item[column]]
        if value == zero(semiring):
            continue
        tail = tails.values[end, column]
        if tails.last_start[end, column] < 0:
            tails.last_start[end, column] = start
            for earlier in range(unsigned(start)):
                tail[earlier] = zero(semiring)
        tail[start] = times(semiring, value, shrink)
        if start < tails.first_start[end, column]:
            tails.first_start[end, column] = start


@inline
def _store_values(
    semiring: int,
    record_item: Array,
    record_offset: Array,
    own_records: range,
    values: Array,
    sums: Array,
    shrink: float,
    end: int,
) -> None:
    """Writes the sums, times `shrink`, into their records, and clears them."""
    for record in own_records:
        item = record_item[record]
        values[unsigned(record_offset[record] + end)] = times(semiring, sums[item], shrink)
        sums[item] = zero(semiring)
