"""Reading a finished chart of lists: how an item was built over a span."""

from __future__ import annotations

import numpy as np

from grammars.algebra.forest import Choices
from grammars.support.compiled import inline, kernel, signed
from grammars.weights import Array
from pcfg.grammar.plan import Incoming
from pcfg.lists.tables import END, FIRST_ENTRY, FIRST_SPLIT, LAST_ENTRY, LEFT, NEXT, RIGHT, VARIANT, Tables
from pcfg.stores.base import Seeds
from pcfg.stores.choices import add_choice, node_of


@kernel
def list_choices(
    incoming: Incoming,
    link_weight: Array,
    seeds: Seeds,
    first_seed_edge: int,
    tables: Tables,
    bounds: Array,
    first_seed: int,
    last_seed: int,
    start: int,
    end: int,
    item: int,
    choices: Choices,
) -> int:
    """One step of the backtrace.

    Result: `choices` has the edges into the item over this span; returns how many there are.
    Precondition: the item has a value there, the span has these seeds, and `choices` has room.
    Cost: O(the item's edges × splits × entries in a cell), and O(the start's cells).
    """
    cells, splits = tables.cells, tables.splits
    size = len(bounds) - 1
    items = len(incoming.first) - 1
    cell = bounds[start + 1]
    while cells[cell, END] != end:
        cell += 1

    count = signed(0)
    for seed in range(first_seed, last_seed):
        if seeds.head[seed] == item:
            count = add_choice(choices, count, seeds.log_weight[seed], first_seed_edge + seed, -1, -1)
    for slot in range(incoming.first[item], incoming.first[item + 1]):
        edge = incoming.edge[slot]
        left = incoming.left[slot]
        right = incoming.right[slot]
        link = incoming.link[slot]
        if link >= 0:
            middle, child = (start, right) if incoming.left_is_empty[slot] else (end, left)
            score = _value_in(tables, cell, child) + link_weight[cells[cell, VARIANT], link]
            left_node = node_of(size, items, start, middle, left)
            count = add_choice(choices, count, score, edge, left_node, node_of(size, items, middle, end, right))
            continue
        split = cells[cell, FIRST_SPLIT]
        while split >= 0:
            middle = cells[splits[split, LEFT], END]
            score = _value_in(tables, splits[split, LEFT], left) + _value_in(tables, splits[split, RIGHT], right)
            left_node = node_of(size, items, start, middle, left)
            count = add_choice(choices, count, score, edge, left_node, node_of(size, items, middle, end, right))
            split = splits[split, NEXT]
    return count


@inline
def _value_in(tables: Tables, cell: int, item: int) -> float:
    for entry in range(tables.cells[cell, FIRST_ENTRY], tables.cells[cell, LAST_ENTRY]):
        if tables.item[entry] == item:
            return tables.value[entry]
    return -np.inf
