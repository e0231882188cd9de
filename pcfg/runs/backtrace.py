"""Reading a finished chart of runs: where its items have values, and how each was built."""

from __future__ import annotations

import numpy as np

from grammars.algebra.forest import Choices
from grammars.algebra.semiring import to_log, zero
from grammars.support.compiled import inline, kernel, signed
from grammars.weights import Array
from pcfg.grammar.plan import Incoming
from pcfg.runs.tables import Records, Tails
from pcfg.stores.base import Entries, Seeds
from pcfg.stores.choices import EDGE, add_choice, node_of


@inline
def _log_of(semiring: int, value: float, log_scale: float) -> float:
    return to_log(semiring, value) + log_scale if value != zero(semiring) else -np.inf


@inline
def _address(records: Records, start: int, end: int, item: int) -> int:
    """Where the item's value over the span is kept, or -1."""
    record = records.number[start, item]
    if record < 0 or end < records.first_end[record]:
        return -1
    return records.offset[record] + end


@kernel
def find_entries(
    semiring: int, records: Records, values: Array, scale: Array, items: Array, low: int, high: int, entries: Entries
) -> int:
    """A scan for the values of these items that are not zero, over the starts from `low` up to `high`.

    Result: they are written to `entries`, by start, end and item; returns how many there are.
    Precondition: those starts are held, and `entries` has room. Cost: O(spans × items).
    """
    starts, ends, which_items, log_inside, addresses = entries
    count = 0
    for start in range(low, high):
        for end in range(start + 1, len(scale)):
            if scale[start, end] == -np.inf:
                continue
            for which in range(len(items)):
                address = _address(records, start, end, items[which])
                if address >= 0 and values[address] != zero(semiring):
                    starts[count] = start
                    ends[count] = end
                    which_items[count] = which
                    log_inside[count] = _log_of(semiring, values[address], scale[start, end])
                    addresses[count] = address
                    count += 1
    return count


@kernel
def backtrace(
    semiring: int,
    incoming: Incoming,
    column_of: Array,
    link_weight: Array,
    variant: Array,
    seeds: Seeds,
    first_seed: Array,
    first_seed_edge: int,
    records: Records,
    values: Array,
    tails: Tails,
    scale: Array,
    choices: Choices,
    nodes: Array,
    best: Array,
) -> tuple[int, int]:
    """The Viterbi backtrace, breadth first from nodes[0], through as many nodes as `best` has columns.

    Result: column n of `best` has the best edge into nodes[n], and the columns of its tails or -1. `choices` has every
    edge into the last node that was read. Returns how many nodes were reached, and how many edges `choices` has.
    Precondition: the nodes that are read cover some input, and their starts are held; `nodes` has room for the tails.
    Cost: O(the item's edges × splits) a node.
    """
    size = len(scale)
    items = len(column_of)
    reached = 1
    done = 0
    count = signed(0)
    while done < reached and done < best.shape[1]:
        span = nodes[done] // items
        item = nodes[done] % items
        start = span // size
        end = span % size

        count = signed(0)
        for seed in range(first_seed[span], first_seed[span + 1]):
            if seeds.head[seed] == item:
                count = add_choice(choices, count, seeds.log_weight[seed], first_seed_edge + seed, -1, -1)
        for slot in range(incoming.first[item], incoming.first[item + 1]):
            left = incoming.left[slot]
            right = incoming.right[slot]
            link = incoming.link[slot]
            # A pair tries each split at which its right tail may begin. A link has its empty tail at one end.
            if link < 0:
                first_split = max(start + 1, tails.first_start[end, column_of[right]])
                last_split = signed(tails.last_start[end, column_of[right]])
            else:
                first_split = last_split = start if incoming.left_is_empty[slot] else end
            for split in range(first_split, last_split + 1):
                if link < 0:
                    address = _address(records, start, split, left)
                    if address < 0:
                        continue
                    score = _log_of(semiring, values[address], scale[start, split])
                    score += _log_of(semiring, tails.values[end, column_of[right], split], scale[split, end])
                else:
                    address = _address(records, start, end, right if split == start else left)
                    if address < 0:
                        continue
                    score = _log_of(semiring, values[address], scale[start, end])
                    score += _log_of(semiring, link_weight[variant[start, end], link], 0.0)
                left_node = node_of(size, items, start, split, left)
                right_node = node_of(size, items, split, end, right)
                count = add_choice(choices, count, score, incoming.edge[slot], left_node, right_node)

        reached = _follow_best(choices, count, nodes, reached, best, done)
        done += 1
    return reached, count


@inline
def _follow_best(choices: Choices, count: int, nodes: Array, reached: int, best: Array, column: int) -> int:
    """Writes the best of the choices to a column of `best`, and queues its tails. Returns the queue's new length."""
    chosen = 0
    for choice in range(count):
        if choices.scores[choice] > choices.scores[chosen]:
            chosen = choice
    best[EDGE, column] = choices.ways[EDGE, chosen]
    for side in range(1, 3):
        tail = choices.ways[side, chosen]
        best[side, column] = -1
        if tail >= 0:
            best[side, column] = reached
            nodes[reached] = tail
            reached += 1
    return reached
