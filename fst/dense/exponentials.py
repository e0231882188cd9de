"""Log scores turned into scaled weights. The exponential here runs on vectors, which the C library's cannot."""

from __future__ import annotations

import math

import numpy as np

from grammars.algebra.semiring import MAX, plus_across, splat
from grammars.support.compiled import helper, inline, kernel, signed, unsigned
from grammars.support.vectors import LANES, larger, load, store
from grammars.weights import Array

LOWEST = -700.0  # under this the result is 0, which spares the slow arithmetic of subnormal numbers
ROWS_AT_ONCE = 64
_LOG2_E = 1 / math.log(2)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # their sum is log 2
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in a float's last bits
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))


def scaled(log_weights: Array) -> tuple[Array, float]:
    """The weights over their largest, and the log of that, which is 0 if they are all zero."""
    peak = float(log_weights.max())
    if peak == -math.inf:
        peak = 0.0
    return np.exp(log_weights - peak), peak


def scaled_rows(scores: Array, width: int) -> tuple[Array, Array]:
    """exp(scores - peak) for each row's peak, padded with zeros to `width`; and the peaks, with 0 for -inf."""
    weights = np.empty((len(scores), width))
    peaks = np.empty(len(scores))
    frozen = np.ascontiguousarray(scores, float).reshape(-1)
    frozen.flags.writeable = False  # so that one compiled kernel serves both kinds of array
    _scale(frozen, scores.shape[1], weights.reshape(-1), width, peaks)
    return weights, peaks


@helper
def _exp(power: float) -> float:
    """2^n exp(r) for the nearest whole n, with a Taylor series for the rest r. Good to two units in the last place."""
    bounded = max(power, LOWEST)
    shifted = bounded * _LOG2_E + _ROUNDER
    whole = shifted - _ROUNDER
    rest = (bounded - whole * _LN2_HIGH) - whole * _LN2_LOW
    square = rest * rest
    c = _TAYLOR
    even = c[2] + square * (c[4] + square * (c[6] + square * (c[8] + square * (c[10] + square * c[12]))))
    odd = c[3] + square * (c[5] + square * (c[7] + square * (c[9] + square * c[11])))
    series = 1 + (rest + square * (even + rest * odd))
    exponent_bits = (np.float64(shifted).view(np.int64) + 1023) << 52
    two_to_the_whole = signed(exponent_bits).view(np.float64)
    return series * two_to_the_whole if power > LOWEST else 0.0


@inline
def _peak(scores: Array, at: int, size: int) -> float:
    """The largest score of a row that is not padded."""
    if size < LANES:
        peak = -np.inf
        for state in range(size):
            peak = max(peak, scores[unsigned(at + state)])
        return peak
    peaks = load(scores, at + size - LANES)  # the last vector, which may overlap the one before
    for state in range(0, size - LANES, LANES):
        peaks = larger(peaks, load(scores, at + state))
    return plus_across(MAX, peaks)


@inline
def _subtract(scores: Array, at: int, size: int, peak: float, result: Array, to: int, width: int) -> None:
    """Writes a row of scores less their peak, padded with -inf."""
    if size < LANES:
        for state in range(width):
            result[unsigned(to + state)] = scores[unsigned(at + state)] - peak if state < size else -np.inf
        return
    # The padding goes first, from the end, since its last vector may overlap the scores.
    for end in range(width, size, -LANES):
        store(result, to + end - LANES, splat(-np.inf))
    for state in range(0, size - LANES, LANES):
        store(result, to + state, load(scores, at + state) + splat(-peak))
    last = size - LANES
    store(result, to + last, load(scores, at + last) + splat(-peak))


@kernel
def _scale(scores: Array, size: int, weights: Array, width: int, peaks: Array) -> None:
    """Result: as `scaled_rows` says, with flat arrays. Precondition: no score is NaN or +inf. Cost: O(scores)."""
    # The loops over a whole block are long enough for the compiler to turn them into vector instructions.
    for block in range(0, len(peaks), ROWS_AT_ONCE):
        end = min(block + ROWS_AT_ONCE, len(peaks))
        for row in range(block, end):
            peak = _peak(scores, row * size, size)
            if peak == -np.inf:
                peak = 0.0
            peaks[row] = peak
            _subtract(scores, row * size, size, peak, weights, row * width, width)
        for place in range(unsigned(block * width), unsigned(end * width)):
            weights[place] = _exp(weights[place])
