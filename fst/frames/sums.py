"""A small static machine over dense frames: the total, and its gradient, as training needs them.

A trained network's scores are tens of nats apart on every frame, so no one scale serves a whole row. Each value
therefore has an exponent of its own. Nothing underflows, and the inner loop takes no logarithm.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fst.frames.machine import FrameMachine
from grammars.support.compiled import helper, kernel
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array, log, log_sum

STEPS_IN_A_SLICE = 20_000_000
WIDEST_GAP = 300  # in bits; a term that is this far below another of the same sum adds nothing to it
NEGLIGIBLE = 1e-150  # of a posterior
LOWEST = -1.7e308
HALVINGS = np.append(0.5 ** np.arange(WIDEST_GAP), 0.0)
FRACTION_BITS, EXPONENT_BIAS = 52, 1023


class Wide(NamedTuple):
    """The numbers fraction × 2 ** exponent. Exponents are whole floats, and that of zero is -inf."""

    fraction: Array
    exponent: Array

    @classmethod
    def of_logs(cls, logs: Array) -> Wide:
        with np.errstate(over="ignore", invalid="ignore"):
            bits = logs / math.log(2)
            exponent = np.floor(bits)
            return cls(np.exp2(np.fmax(bits - exponent, 0)), exponent)


def total_and_marginals(machine: FrameMachine, scores: Array, marginals: Array | None = None) -> float:
    """The log total over scores[frame, column]. Each column's posteriors are added to `marginals`, if it is given."""
    length, size = len(scores), len(machine.column)
    require_bytes(16.0 * (length + 1) * size, "the table of forward values", "give shorter rows, or a smaller machine")
    values = Wide(np.empty((length + 1, size)), np.empty((length + 1, size)))
    values.fraction[0], values.exponent[0] = 1.0, -np.inf
    values.exponent[0, machine.start] = 0.0
    arcs = machine.first, machine.source, *Wide.of_logs(machine.log_weight), HALVINGS
    emissions, step = Wide.of_logs(scores), STEPS_IN_A_SLICE // (len(machine.source) + size) + 1
    slices = [(begin, min(begin + step, length)) for begin in range(0, length, step)]
    for begin, end in slices:
        report_progress("frames summed", begin, length)
        _forward(*arcs, machine.column, emissions, values, values.fraction.view(np.int64), begin, end)
    if not (values.exponent[-1] < np.inf).all():
        return math.inf
    endings = log(values.fraction[-1]) + values.exponent[-1] * math.log(2) + machine.log_stop
    total = log_sum(endings)
    if marginals is not None and math.isfinite(total):
        posterior = np.exp(endings - endings.max())
        posterior /= posterior.sum()
        for begin, end in reversed(slices):
            report_progress("frames summed", length - end, length)
            _backward(*arcs, machine.column, values, posterior, marginals, begin, end)
    return total


@helper
def _capped(gap: float) -> float:
    return gap if gap < WIDEST_GAP else float(WIDEST_GAP)


@kernel
def _forward(
    first: Array,
    source: Array,
    weight: Array,
    weight_exponent: Array,
    halvings: Array,
    column: Array,
    emissions: Wide,
    values: Wide,
    bits: Array,
    begin: int,
    end: int,
) -> None:
    """The forward algorithm in extended-range floats. Result: rows begin + 1 to end of `values`, with fractions in
    [1, 2). Precondition: row `begin` is filled, and `bits` views the fractions. Cost: O(frames × arcs).
    """
    for frame in range(begin, end):
        fraction, exponent = values.fraction[frame], values.exponent[frame]
        new_fraction, new_exponent, new_bits = values.fraction[frame + 1], values.exponent[frame + 1], bits[frame + 1]
        emission, emission_exponent = emissions.fraction[frame], emissions.exponent[frame]
        for node in range(len(column)):
            top, total = LOWEST, 0.0
            for arc in range(first[node], first[node + 1]):
                top = max(top, exponent[source[arc]] + weight_exponent[arc])
            for arc in range(first[node], first[node + 1]):
                gap = top - (exponent[source[arc]] + weight_exponent[arc])
                total += fraction[source[arc]] * weight[arc] * halvings[np.uint32(_capped(gap))]
            new_fraction[node] = total * emission[column[node]] if total > 0 else 1.0
            new_exponent[node] = top + emission_exponent[column[node]] if top > LOWEST else -np.inf
        for node in range(len(column)):
            excess = (new_bits[node] >> FRACTION_BITS) - EXPONENT_BIAS
            new_bits[node] -= excess << FRACTION_BITS
            new_exponent[node] += excess


@kernel
def _backward(
    first: Array,
    source: Array,
    weight: Array,
    weight_exponent: Array,
    halvings: Array,
    column: Array,
    values: Wide,
    posterior: Array,
    marginals: Array,
    begin: int,
    end: int,
) -> None:
    """The forward algorithm in reverse mode: a node's posterior is shared among its arcs as its forward value was.

    Result: `posterior` goes from the nodes' at `end` to theirs at `begin`, and those frames' `marginals` are added.
    Precondition: `values` is filled. Cost: O(frames × arcs).
    """
    earlier, terms = np.empty(len(column)), np.empty(len(source))
    for frame in range(end - 1, begin - 1, -1):
        fraction, exponent, row = values.fraction[frame], values.exponent[frame], marginals[frame]
        for node in range(len(column)):
            earlier[node] = 0.0
        for node in range(len(column)):
            if posterior[node] < NEGLIGIBLE:
                continue
            row[column[node]] += posterior[node]
            top, total = LOWEST, 0.0
            for arc in range(first[node], first[node + 1]):
                top = max(top, exponent[source[arc]] + weight_exponent[arc])
            for arc in range(first[node], first[node + 1]):
                gap = top - (exponent[source[arc]] + weight_exponent[arc])
                terms[arc] = fraction[source[arc]] * weight[arc] * halvings[np.uint32(_capped(gap))]
                total += terms[arc]
            share = posterior[node] / total
            for arc in range(first[node], first[node + 1]):
                earlier[source[arc]] += share * terms[arc]
        for node in range(len(column)):
            posterior[node] = earlier[node]
