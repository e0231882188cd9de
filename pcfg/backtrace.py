"""Reading a finished chart of runs: its values, and the ways in which an item was built over a span."""

from __future__ import annotations

import numpy as np

from grammars.algebra.semiring import to_log, zero
from grammars.support.compiled import inline, kernel
from grammars.weights import Array
from pcfg.kernels import Cells
from pcfg.plan import Incoming, Weights
from pcfg.spans import Seeds


@inline
def _log_value(semiring: int, cells: Cells, start: int, end: int, item: int) -> float:
    record = cells.record[start, item]
    if record < 0 or end < cells.first_end[record]:
        return -np.inf
    value = cells.values[cells.offset[record] + end]
    return to_log(semiring, value) + cells.scale[start, end] if value != zero(semiring) else -np.inf


@inline
def _log_tail(semiring: int, cells: Cells, start: int, end: int, column: int) -> float:
    if not cells.first_start[end, column] <= start <= cells.last_start[end, column]:
        return -np.inf
    value = cells.tails[(end * cells.first_start.shape[1] + column) * len(cells.scale) + start]
    return to_log(semiring, value) + cells.scale[start, end] if value != zero(semiring) else -np.inf


@kernel
def gathered(semiring: int, cells: Cells, outer: Array, items: Array, low: int, high: int) -> tuple[Array, Array]:
    """A scan for the values of these items that are not zero, over the starts from `low` up to `high`.

    Result: [start, end, place in `items`] and [log inside, log outside], in that order of keys.
    Precondition: those starts are held; `outer` is empty if outside values are not wanted. Cost: O(spans × items).
    """
    size, room = len(cells.scale), 0
    for start in range(low, high):
        for item in items:
            room += size - cells.first_end[cells.record[start, item]] if cells.record[start, item] >= 0 else 0
    keys, logs, count = np.empty((3, room), np.int64), np.zeros((2, room)), 0
    for start in range(low, high):
        for end in range(start + 1, size):
            for which in range(len(items) if cells.scale[start, end] > -np.inf else 0):
                inner = _log_value(semiring, cells, start, end, items[which])
                if inner > -np.inf:
                    keys[0, count], keys[1, count], keys[2, count], logs[0, count] = start, end, which, inner
                    if len(outer):
                        value = outer[cells.offset[cells.record[start, items[which]]] + end]
                        is_zero = value == zero(semiring)
                        logs[1, count] = -np.inf if is_zero else to_log(semiring, value) - cells.scale[start, end]
                    count += 1
    return keys[:, :count], logs[:, :count]


@kernel
def ways_in(
    semiring: int, incoming: Incoming, weights: Weights, seeds: Seeds, cells: Cells, seed_base: int, node: int
) -> tuple[Array, Array]:
    """One step of the backtrace, from the node (start * size + end) * items + item.

    Result: (scores, [edge, left node, right node]). Precondition: the node has a value, and its start is held.
    Cost: O(the item's edges × splits).
    """
    size, items = len(cells.scale), len(incoming.empty)
    span, item = divmod(node, items)
    start, end = divmod(span, size)
    sown = range(cells.first_seed[span], cells.first_seed[span + 1])
    room = (incoming.first[item + 1] - incoming.first[item]) * (end - start) + len(sown)
    scores, ways, count = np.empty(room), np.empty((3, room), np.int64), 0
    for seed in sown:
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
            score = _log_value(semiring, cells, start, split, left) if split > start else 0.0
            if score > -np.inf and link < 0:
                score += _log_tail(semiring, cells, split, end, incoming.column[right])
            elif score > -np.inf:
                weight = weights.link[cells.variant[start, end], link]
                score += _log_value(semiring, cells, split, end, right) if split < end else 0.0
                score += to_log(semiring, weight) if weight != zero(semiring) else -np.inf
            if score > -np.inf:
                scores[count], ways[0, count] = score, incoming.edge[slot]
                ways[1, count] = (start * size + split) * items + left
                ways[2, count] = (split * size + end) * items + right if right >= 0 else -1
                count += 1
    return scores[:count], ways[:, :count]


@kernel
def best_ways(
    semiring: int, incoming: Incoming, weights: Weights, seeds: Seeds, cells: Cells, seed_base: int, root: int
) -> Array:
    """The Viterbi backtrace, breadth first.

    Result: [edge, left column, right column] of the best derivation. Precondition: the grammar has no empty items,
    and every start is held. Cost: that of `ways_in` for each node of the derivation.
    """
    nodes, flat, done = [root], [root][:0], 0
    while done < len(nodes):
        scores, ways = ways_in(semiring, incoming, weights, seeds, cells, seed_base, nodes[done])
        best, done = 0, done + 1
        for way in range(len(scores)):
            best = way if scores[way] > scores[best] else best
        flat.append(ways[0, best])
        for side in range(1, 3):
            flat.append(len(nodes) if ways[side, best] >= 0 else -1)
            if ways[side, best] >= 0:
                nodes.append(ways[side, best])
    found = np.empty((3, done), np.int64)
    for place in range(len(flat)):
        found[place % 3, place // 3] = flat[place]
    return found
