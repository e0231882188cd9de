"""The outside pass over a chart of lists."""

from __future__ import annotations

import numpy as np

from grammars.algebra.semiring import plus
from grammars.support.compiled import inline, kernel, signed
from grammars.weights import Array
from pcfg.grammar.closures import LinkWeights
from pcfg.grammar.plan import LinkOrder, Links, Pairs
from pcfg.lists.tables import FIRST_ENTRY, FIRST_SPLIT, LAST_ENTRY, LEFT, NEXT, RIGHT, VARIANT, Tables, index_tails
from pcfg.stores.links import Scratch, activate_links, open_span


@kernel
def outside(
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
    span_inside: Array,
    result: Array,
    link_counts: Array,
    cell: int,
    work: int,
) -> int:
    """The outside algorithm, as the reverse of `inside`.

    Result: from `cell` down, for about `work` steps, `result` has each entry's outside value and `link_counts` each
    link's posterior; returns the next cell, or -1. Precondition: `result` has the root's value, later cells are done,
    and `span_inside` is -inf for each item. Cost: at most twice that of `inside`.
    """
    cells, _, entry_item, entry_value = tables
    span_outside = scratch.sums
    while cell >= 0 and work > 0:
        own_entries = range(cells[cell, FIRST_ENTRY], cells[cell, LAST_ENTRY])
        active = signed(0)
        is_used = False
        for entry in own_entries:
            item = entry_item[entry]
            span_inside[item] = entry_value[entry]
            span_outside[item] = result[entry]
            if result[entry] > -np.inf:
                is_used = True
            if not is_link_head[item]:
                active = activate_links(links, scratch.active_links, active, item)
        if is_used:
            kind = cells[cell, VARIANT]
            weight, closure = weights.link[kind], weights.closure[kind]
            open_span(semiring, links, order, weight, closure, scratch, active, span_inside, link_counts)
            split = cells[cell, FIRST_SPLIT]
            work -= _pass_down_splits(semiring, pairs, column_of, tables, tail_entry, span_outside, result, split)
        for entry in own_entries:
            item = entry_item[entry]
            result[entry] = span_outside[item]
            span_inside[item] = -np.inf
            span_outside[item] = -np.inf
            work -= 1
        work -= len(order.items)
        cell -= 1
    return cell


@inline
def _pass_down_splits(
    semiring: int,
    pairs: Pairs,
    column_of: Array,
    tables: Tables,
    tail_entry: Array,
    span_outside: Array,
    result: Array,
    split: int,
) -> int:
    """Passes the outside value of each pair in a list of splits on to both of its tails. Returns the steps."""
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
                above = span_outside[pairs.head[pair]]
                if tail >= 0 and above > -np.inf:
                    result[entry] = plus(semiring, result[entry], above + tables.value[tail])
                    result[tail] = plus(semiring, result[tail], above + tables.value[entry])
        index_tails(tables, column_of, tail_entry, right, False)
        split = tables.splits[split, NEXT]
    return steps
