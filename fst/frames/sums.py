"""The forward-backward algorithm on a frame machine.

A trained network's scores are tens of nats apart on every frame, so no one scale serves a whole row. Each value
therefore has an exponent of its own. Nothing underflows, and the inner loop takes no logarithm.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fst.frames.machine import FrameMachine
from grammars.support.compiled import kernel, unsigned
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array, log, log_sum

STEPS_IN_A_SLICE = 20_000_000
WIDEST_GAP = 300.0  # in bits; a term that is this far below another of the same sum adds nothing to it
HALVINGS = np.append(0.5 ** np.arange(WIDEST_GAP), 0.0)  # 2 ** -gap, and 0 for the widest
NEGLIGIBLE = 1e-150  # a posterior under this is not passed back
LOWEST = -1.7e308  # under any exponent but that of zero
FRACTION_BITS, EXPONENT_BIAS = 52, 1023  # of a float64


class Wide(NamedTuple):
    """The numbers fraction × 2 ** exponent. Exponents are whole floats, and that of zero is -inf."""

    fraction: Array
    exponent: Array

    @classmethod
    def of_logs(cls, logs: Array) -> Wide:
        with np.errstate(over="ignore", invalid="ignore"):
            bits = np.ascontiguousarray(logs) / math.log(2)
            exponent = np.floor(bits)
            remainder = np.fmax(bits - exponent, 0)  # 0 for an infinity
            return cls(np.exp2(remainder), exponent)

    def logs_at(self, index: int | tuple[Array, Array]) -> Array:
        return log(self.fraction[index]) + self.exponent[index] * math.log(2)


def total_and_marginals(machine: FrameMachine, scores: Array, marginals: Array | None = None) -> float:
    """The log total over scores[frame, column]. Each entry's posterior is added to `marginals`, if it is given."""
    length = len(scores)
    size = len(machine.column)
    rows = 2 if marginals is None else length + 1
    require_bytes(16.0 * rows * size, "the table of forward values", "give shorter rows, or a smaller machine")
    values = Wide(np.empty((rows, size)), np.empty((rows, size)))
    _start(machine, values, row=0)
    arcs = _arcs_of(machine)
    emissions = Wide.of_logs(scores)
    step = STEPS_IN_A_SLICE // (len(machine.source) + size) + 1
    slices = [(begin, min(begin + step, length)) for begin in range(0, length, step)]
    for begin, end in slices:
        report_progress("frames summed", begin, length)
        block = np.array([[0, size, begin, end]])
        _forward(*arcs, *emissions, *values, values.fraction.view(np.int64), block)

    last_row = length % rows
    if not (values.exponent[last_row] < np.inf).all():
        return math.inf
    endings = values.logs_at(last_row) + machine.log_stop
    total = log_sum(endings)
    if marginals is None or not math.isfinite(total):
        return total

    posterior = np.exp(endings - endings.max())
    posterior /= posterior.sum()
    scratch = np.empty(size), np.empty(len(machine.source))
    for begin, end in reversed(slices):
        report_progress("frames summed", length - end, length)
        _backward(*arcs, *values, posterior, marginals, *scratch, begin, end)
    return total


def totals_of_parts(machine: FrameMachine, first_node: Array, weights: Array, spans: Array) -> Array:
    """The total of each of several machines that lie side by side, over its own frames. Nothing here is a log.

    Part n has the nodes from `first_node[n]` up to `first_node[n + 1]`, and the rows of weights[frame, column] from
    `spans[n, 0]` up to `spans[n, 1]`.
    """
    size = len(machine.column)
    values = Wide(np.empty((2, size)), np.empty((2, size)))
    for row in range(2):  # a part may begin in either
        _start(machine, values, row)
    emissions = Wide(weights, np.zeros(weights.shape))
    blocks = np.column_stack([first_node[:-1], first_node[1:], spans])
    _forward(*_arcs_of(machine), *emissions, *values, values.fraction.view(np.int64), blocks)
    last_row = np.repeat(spans[:, 1] % 2, np.diff(first_node))
    endings = values.logs_at((last_row, np.arange(size))) + machine.log_stop
    return np.add.reduceat(np.exp(endings), first_node[:-1])


def _start(machine: FrameMachine, values: Wide, row: int) -> None:
    """Gives the start nodes a value of 1 in this row, and all others 0."""
    values.fraction[row] = 1.0
    values.exponent[row] = -np.inf
    values.exponent[row, machine.starts] = 0.0


def _arcs_of(machine: FrameMachine) -> tuple[Array, ...]:
    """The first five arguments of both kernels, which take bare arrays because those compile faster than tuples."""
    weight = Wide.of_logs(machine.log_weight)
    return machine.column, machine.first_arc, machine.source, weight.fraction, weight.exponent


@kernel
def _forward(
    column: Array,
    first_arc: Array,
    source: Array,
    weight: Array,
    weight_exponent: Array,
    emission: Array,
    emission_exponent: Array,
    fraction: Array,
    exponent: Array,
    fraction_bits: Array,
    blocks: Array,
) -> None:
    """The forward algorithm in extended-range floats. A block is a range of nodes, and then a range of frames.

    Result: each block's values after each of its frames, with fractions in [1, 2). The values after t frames are in
    row t modulo the number of rows, so two rows are enough for a total.
    Precondition: each block's values before its first frame are there, and no arc enters it from another.
    `fraction_bits` views the fractions as integers. Cost: O(frames × arcs) of each block.
    """
    one = unsigned(1)
    for block in range(len(blocks)):
        nodes = range(unsigned(blocks[block, 0]), unsigned(blocks[block, 1]))
        for frame in range(blocks[block, 2], blocks[block, 3]):
            old = unsigned(frame % len(fraction))
            new = unsigned((frame + 1) % len(fraction))
            for node in nodes:
                arcs = range(first_arc[node], first_arc[node + one])
                top = LOWEST
                for arc in arcs:
                    top = max(top, exponent[old, source[arc]] + weight_exponent[arc])
                total = 0.0
                for arc in arcs:
                    gap = top - (exponent[old, source[arc]] + weight_exponent[arc])
                    gap = gap if gap < WIDEST_GAP else WIDEST_GAP
                    total += fraction[old, source[arc]] * weight[arc] * HALVINGS[np.uint32(gap)]
                emitted = emission[frame, column[node]]
                total *= emitted
                is_live = top > LOWEST and emitted > 0
                fraction[new, node] = total if total > 0 else 1.0
                exponent[new, node] = top + emission_exponent[frame, column[node]] if is_live else -np.inf
            # Move each fraction's own binary exponent into `exponent`.
            for node in nodes:
                excess = (fraction_bits[new, node] >> FRACTION_BITS) - EXPONENT_BIAS
                fraction_bits[new, node] -= excess << FRACTION_BITS
                exponent[new, node] += excess


@kernel
def _backward(
    column: Array,
    first_arc: Array,
    source: Array,
    weight: Array,
    weight_exponent: Array,
    fraction: Array,
    exponent: Array,
    posterior: Array,
    marginals: Array,
    earlier: Array,
    terms: Array,
    begin: int,
    end: int,
) -> None:
    """The forward algorithm differentiated: a node's posterior is divided among its arcs as its forward value was.

    Result: `posterior` goes from the nodes' after `end` frames to theirs after `begin`, and the posteriors of the
    frames between are added to `marginals`. `earlier` (by node) and `terms` (by arc) are scratch space.
    Precondition: the forward values have a row for every frame. Cost: O(frames × arcs).
    """
    nodes = range(len(column))
    for frame in range(end - 1, begin - 1, -1):
        row = unsigned(frame)
        for node in nodes:
            earlier[node] = 0.0
        for node in nodes:
            if posterior[node] < NEGLIGIBLE:
                continue
            marginals[row, column[node]] += posterior[node]
            arcs = range(first_arc[node], first_arc[node + 1])
            top = LOWEST
            for arc in arcs:
                top = max(top, exponent[row, source[arc]] + weight_exponent[arc])
            total = 0.0
            for arc in arcs:
                gap = top - (exponent[row, source[arc]] + weight_exponent[arc])
                gap = gap if gap < WIDEST_GAP else WIDEST_GAP
                terms[arc] = fraction[row, source[arc]] * weight[arc] * HALVINGS[np.uint32(gap)]
                total += terms[arc]
            scale = posterior[node] / total
            for arc in arcs:
                earlier[source[arc]] += scale * terms[arc]
        for node in nodes:
            posterior[node] = earlier[node]
