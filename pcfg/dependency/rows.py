"""The steps on rows of weights that the dependency kernels share, in any semiring."""

from __future__ import annotations

import math

import numpy as np

from grammars.algebra.semiring import LOG, MAX, REAL, log_add
from grammars.support.compiled import helper, inline
from grammars.weights import Array

SAFE = 1e-140  # a product of two scaled weights from SAFE to 1 / SAFE is neither lost nor infinite


@inline
def one(semiring: int) -> float:
    return 1.0 if semiring == REAL else 0.0


@inline
def inverse(semiring: int, value: float) -> float:
    return 1 / value if semiring == REAL else -value


@inline
def is_unsafe(value: float) -> bool:
    return (value != 0) & ((value < SAFE) | (value > 1 / SAFE))


@inline
def any_unsafe(values: Array) -> bool:
    found = False
    for index in range(len(values)):
        found |= is_unsafe(values[index])
    return found


@inline
def row_sum(semiring: int, values: Array) -> float:
    total = 0.0 if semiring == REAL else -np.inf
    if semiring == REAL:
        for index in range(len(values)):
            total += values[index]
    else:
        for index in range(len(values)):
            total = max(total, values[index]) if semiring == MAX else log_add(total, values[index])
    return total


@inline
def scale(semiring: int, values: Array, factor: float) -> None:
    for index in range(len(values)):
        values[index] = values[index] * factor if semiring == REAL else values[index] + factor


@inline
def dot(semiring: int, left: Array, right: Array) -> float:
    total, peak = 0.0, -np.inf
    if semiring == REAL:
        for index in range(len(left)):
            total += left[index] * right[index]
        return total
    for index in range(len(left)):
        peak = max(peak, left[index] + right[index])
    if semiring == MAX or peak == -np.inf:
        return peak
    for index in range(len(left)):
        gap = left[index] + right[index]
        if gap >= peak - 45:
            total += math.exp(gap - peak)
    return peak + math.log(total)


@inline
def add_scaled(semiring: int, target: Array, source: Array, factor: float) -> None:
    if semiring == REAL:
        for index in range(len(target)):
            target[index] += factor * source[index]
    elif semiring == MAX:
        for index in range(len(target)):
            target[index] = max(target[index], factor + source[index])
    elif factor > -np.inf:
        for index in range(len(target)):
            target[index] = log_add(target[index], factor + source[index])


@helper
def pick(semiring: int, left: Array, right: Array, uniform: float) -> int:
    """An index by the log weights left + right: the best, or in mode LOG the one that a uniform number draws."""
    chosen, peak = 0, -np.inf
    for index in range(len(left)):
        if left[index] + right[index] > peak:
            chosen, peak = index, left[index] + right[index]
    if semiring == LOG:
        total = dot(LOG, left, right)
        for index in range(len(left)):
            uniform -= math.exp(left[index] + right[index] - total)
            if uniform < 0:
                return index
    return chosen
