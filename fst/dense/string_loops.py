"""Forward and backward as tight loops, for scaled sums over a string with one matrix of transitions and no event.

They fill the same rows as the general passes. The kernel takes plain arrays, since tuples are slower to hand over.
"""

from __future__ import annotations

import numpy as np

from fst.dense.arithmetic import add_multiple, dot, peak_of, rows_times_matrix, times_matrix
from fst.dense.posteriors import STATES, TRANSITIONS, collect_products
from fst.dense.rows import CEILING, FLOOR, LEVEL, REST, Rows, add_to_total, arc_factor, rescale, stop_factor
from fst.dense.tables import emission_at
from grammars.algebra.semiring import REAL, splat
from grammars.support.compiled import inline, kernel, signed, unsigned
from grammars.support.vectors import LANES, load, store
from grammars.weights import Array

SHORT_ROW = 5 * LANES  # up to which a row is multiplied sooner than its live states are listed
FORWARD_PASS, BACKWARD_PASS = 1, 2  # bits


@inline
def _product(row: Array, at: int, matrix: Array, result: Array, live: Array, floor: float) -> None:
    width = len(result)
    if width <= SHORT_ROW:
        rows_times_matrix(row, at, 1, matrix, width, width, result, 0)
    else:
        times_matrix(REAL, row, at, matrix, 0, result, live, floor)


@kernel
def along_string(
    passes: int,
    start: Array,
    transitions: Array,
    transposed: Array,
    emissions: Array,
    stop: Array,
    label: Array,
    values: Array,
    scale: Array,
    total: Array,
    wanted: int,
    states: Array,
    pairs: Array,
    low: int,
    high: int,
) -> bool:
    """The forward algorithm, the backward algorithm or both, over the nodes from `low` up to `high`.

    Result: the rows and the total are as the general passes leave them. If they are `wanted`, `states` has the
    posteriors of the STATES, and `pairs` those of the TRANSITIONS over their weights. Returns False if the backward
    pass has no total to work from, or finds that the sums may have lost mass.
    Precondition: that of each general pass. Cost: O(nodes × states²).
    """
    width = len(stop)
    product = np.empty(width)
    ahead = np.empty(width)
    live = np.empty(width, np.uint64)
    rows = Rows(values, scale, total)
    if passes & FORWARD_PASS:
        _forward(start, transitions, emissions, stop, label, rows, product, live, low, high)
    if not passes & BACKWARD_PASS:
        return True
    if total[REST] == -np.inf:
        return False
    return _backward(transposed, emissions, stop, label, rows, wanted, states, pairs, product, ahead, live, low, high)


@inline
def _forward(
    start: Array,
    transitions: Array,
    emissions: Array,
    stop: Array,
    label: Array,
    rows: Rows,
    predicted: Array,
    live: Array,
    low: int,
    high: int,
) -> None:
    values, scale, total = rows
    real = signed(REAL)
    width = len(stop)
    if low == 0:
        for state in range(0, width, LANES):
            store(values, state, load(start, state))
        scale[0] = 0.0
        total[LEVEL] = total[REST] = -np.inf

    for node in range(low, high):
        here = node * width
        scale[node] += rescale(real, values, here, width)
        if node == len(label):
            add_to_total(real, total, scale[node], np.log(dot(real, values, here, stop, 0, width)))
            return
        _product(values, here, transitions, predicted, live, FLOOR)
        emission = emission_at(emissions, label[node], width)
        for state in range(0, width, LANES):
            store(values, here + width + state, load(predicted, state) * load(emissions, emission + state))
        scale[node + 1] = scale[node]


@inline
def _backward(
    transposed: Array,
    emissions: Array,
    stop: Array,
    label: Array,
    rows: Rows,
    wanted: int,
    states: Array,
    pairs: Array,
    backward: Array,
    ahead: Array,
    live: Array,
    low: int,
    high: int,
) -> bool:
    values, scale, total = rows
    real = signed(REAL)
    width = len(stop)
    for node in range(high - 1, low - 1, -1):
        here = node * width
        if node == len(label):
            factor = splat(stop_factor(real, 0.0, scale[node], total))
            for state in range(0, width, LANES):
                store(backward, state, load(stop, state) * factor)
        else:
            factor = splat(arc_factor(real, 0.0, scale[node], scale[node + 1]))
            emission = label[node] * width
            for state in range(0, width, LANES):
                store(ahead, state, load(values, here + width + state) * (load(emissions, emission + state) * factor))
            _product(ahead, 0, transposed, backward, live, 0.0)
            if wanted & TRANSITIONS:
                for state in range(width):
                    add_multiple(real, pairs, state * width, ahead, 0, width, values[unsigned(here + state)])

        if wanted & STATES:
            collect_products(real, states, here, values, here, backward, 1.0, True)
        if not peak_of(backward, 0, width) < CEILING:
            return False
        for state in range(0, width, LANES):
            store(values, here + state, load(backward, state) + splat(FLOOR))
    return True
