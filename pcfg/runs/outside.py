"""The outside pass over a chart of runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import REAL, from_log, plus, times, zero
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
    ActivePairs,
    Records,
    Splits,
    Tails,
    activate_pairs,
    clear_pairs,
)
from pcfg.stores.base import DONE, PAUSED
from pcfg.stores.links import Scratch, activate_links, open_span


class Outside(NamedTuple):
    """What the pass fills."""

    values: Array  # laid out like the inside values
    tails: Array  # laid out like `Tails.values`
    link_counts: Array


class UsedPairs(NamedTuple):
    """Room for the active pairs of one column whose heads have an outside value."""

    offset: Array  # of the left tail's record
    weight: Array  # the head's outside value
    on_right: Array  # [split]: what they pass to their right tail


@kernel
def outside(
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
    span_inside: Array,
    used: UsedPairs,
    result: Outside,
    cursor: Array,
    last_start: int,
    work: int,
) -> int:
    """The outside algorithm, as the reverse of `inside`, step for step.

    Result: `result` has the outside values of the starts from the cursor's up to `last_start`, and their links' counts,
    or about `work` steps of them; returns why it stopped.
    Precondition: these starts are filled, earlier ones are done, `result` has the root's value, and `span_inside` has
    a zero for each item. Cost: about twice that of `inside`.
    """
    span_outside = scratch.sums
    status = DONE
    while cursor[START] <= last_start:
        start = cursor[START]
        first_record = records.bounds[start + 1]
        if cursor[END] == NEW_START:
            if start == 0:
                _clear_tails(semiring, tails, result.tails)
            clear_pairs(active)
            cursor[LINKS] = 0
            cursor[RECORDS] = records.bounds[start]
            cursor[END] = len(scale) - 1
            for record in range(first_record, cursor[RECORDS]):
                item = records.item[record]
                activate_pairs(pairs, active, item, records.offset[record])
                if not is_link_head[item]:
                    cursor[LINKS] = activate_links(links, scratch.active_links, cursor[LINKS], item)
        end = cursor[END]
        if end == start:
            cursor[START] = start + 1
            cursor[END] = NEW_START
            continue
        if work < 0:
            status = PAUSED
            break
        cursor[END] = end - 1
        if scale[start, end] == -np.inf:
            continue
        work -= 2 * (end - start) * (cursor[RECORDS] - first_record + len(column_item)) + len(order.items)

        own_records = range(unsigned(first_record), unsigned(cursor[RECORDS]))
        _load_span(semiring, records, own_records, values, result.values, span_inside, span_outside, end)
        _add_tails(semiring, column_item, result.tails, span_inside, span_outside, start, end)
        kind = variant[start, end]
        weight, closure = weights.link[kind], weights.closure[kind]
        open_span(semiring, links, order, weight, closure, scratch, cursor[LINKS], span_inside, result.link_counts)

        # Records that begin at this end have no part in its pairs, or in any shorter span.
        while cursor[RECORDS] > first_record and records.first_end[cursor[RECORDS] - 1] == end:
            cursor[RECORDS] -= 1
            item = records.item[cursor[RECORDS]]
            _deactivate_pairs(pairs, active.last, item)
            if not is_link_head[item]:
                cursor[LINKS] -= links.first_in_cycle[item] - links.first[item]

        for split in range(start + 1, end):
            splits.factor[split] = from_log(semiring, scale[start, split] + scale[split, end] - scale[start, end])
        # Most of the time goes here, so scaled sums get a copy of the loops in which the semiring is a constant.
        if semiring == REAL:
            _pass_down_pairs(signed(REAL), values, tails, active, splits, used, span_outside, result, start, end)
        else:
            _pass_down_pairs(semiring, values, tails, active, splits, used, span_outside, result, start, end)
        _store_span(semiring, records, own_records, result.values, span_inside, span_outside, end)
    return status


@inline
def _clear_tails(semiring: int, tails: Tails, outside_tails: Array) -> None:
    """Sets to zero only the places that will be used, so that the rest of the memory is never touched."""
    for end in range(outside_tails.shape[0]):
        for column in range(outside_tails.shape[1]):
            for start in range(tails.first_start[end, column], tails.last_start[end, column] + 1):
                outside_tails[end, column, unsigned(start)] = zero(semiring)


@inline
def _load_span(
    semiring: int,
    records: Records,
    own_records: range,
    values: Array,
    outside_values: Array,
    span_inside: Array,
    span_outside: Array,
    end: int,
) -> None:
    """Copies the span's values out of these records, to be indexed by item."""
    nothing = zero(semiring)
    for record in own_records:
        item = records.item[record]
        address = unsigned(records.offset[record] + end)
        inside_value = values[address]
        outside_value = outside_values[address]
        span_inside[item] = inside_value
        span_outside[item] = outside_value if inside_value != nothing else nothing


@inline
def _add_tails(
    semiring: int,
    column_item: Array,
    outside_tails: Array,
    span_inside: Array,
    span_outside: Array,
    start: int,
    end: int,
) -> None:
    """Adds what the span's items were passed as right tails."""
    for column in range(len(column_item)):
        item = column_item[column]
        if span_inside[item] != zero(semiring):
            span_outside[item] = plus(semiring, span_outside[item], outside_tails[end, column, start])


@inline
def _deactivate_pairs(pairs: Pairs, last_active: Array, item: int) -> None:
    """Precondition: this item's pairs were the last to be activated."""
    for pair in range(pairs.first[item], pairs.first[item + 1]):
        last_active[pairs.column[pair]] -= unsigned(1)


@inline
def _pass_down_pairs(
    semiring: int,
    values: Array,
    tails: Tails,
    active: ActivePairs,
    splits: Splits,
    used: UsedPairs,
    span_outside: Array,
    result: Outside,
    start: int,
    end: int,
) -> None:
    """Passes each active pair's outside value on to both of its tails."""
    right, on_left, on_right = splits.right, result.values, used.on_right
    nothing = zero(semiring)
    for column in range(len(active.last)):
        low = unsigned(max(tails.first_start[end, column], start + 1))
        high = unsigned(tails.last_start[end, column] + 1)
        if low >= high:
            continue
        count = unsigned(0)
        for slot in range(active.first[column], active.last[column]):
            weight = span_outside[active.head[slot]]
            used.offset[count] = active.offset[slot]
            used.weight[count] = weight
            count += unsigned(weight != nothing)  # a branch here would be mispredicted
        # The pairs are taken two at a time, so an odd one gets a partner of no weight.
        used.offset[count] = 0
        used.weight[count] = nothing

        tail = tails.values[end, column]
        for split in range(low, high):
            right[split] = times(semiring, tail[split], splits.factor[split])
            on_right[split] = nothing
        for slot in range(unsigned(0), count, unsigned(2)):
            offset_0 = used.offset[slot]
            weight_0 = used.weight[slot]
            offset_1 = used.offset[slot + unsigned(1)]
            weight_1 = used.weight[slot + unsigned(1)]
            for split in range(low, high):
                left_0 = offset_0 + split
                left_1 = offset_1 + split
                value = right[split]
                term_0 = times(semiring, weight_0, values[left_0])
                term_1 = times(semiring, weight_1, values[left_1])
                on_left[left_0] = plus(semiring, on_left[left_0], times(semiring, weight_0, value))
                on_left[left_1] = plus(semiring, on_left[left_1], times(semiring, weight_1, value))
                on_right[split] = plus(semiring, on_right[split], plus(semiring, term_0, term_1))
        outside_tail = result.tails[end, column]
        for split in range(low, high):
            value = times(semiring, on_right[split], splits.factor[split])
            outside_tail[split] = plus(semiring, outside_tail[split], value)


@inline
def _store_span(
    semiring: int,
    records: Records,
    own_records: range,
    outside_values: Array,
    span_inside: Array,
    span_outside: Array,
    end: int,
) -> None:
    """Writes the span's outside values into these records, and clears the values by item."""
    for record in own_records:
        item = records.item[record]
        outside_values[unsigned(records.offset[record] + end)] = span_outside[item]
        span_inside[item] = zero(semiring)
        span_outside[item] = zero(semiring)
