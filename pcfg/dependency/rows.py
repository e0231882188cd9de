"""The steps on rows of weights that the dependency kernels have in common, in any semiring."""

from __future__ import annotations

import math

import numpy as np

from grammars.algebra.semiring import LOG, MAX, REAL, log_add
from grammars.support.compiled import helper, inline
from grammars.weights import Array

SAFE = 1e-140  # a product of two scaled weights from SAFE to 1 / SAFE neither underflows nor overflows
NEGLIGIBLE = -45  # a log term this far behind the largest cannot change a sum


@inline
def one(semiring: int) -> float:
    return 1.0 if semiring == REAL else 0.0


@inline
def inverse(semiring: int, value: float) -> float:
    return 1 / value if semiring == REAL else -value


@inline
def is_unsafe(value: float) -> bool:
    """Whether a scaled weight has left the safe range. It has no branch, so that loops over it are vectorised."""
    return (value != 0) & ((value < SAFE) | (value > 1 / SAFE))


@inline
def any_unsafe(values: Array) -> bool:
    found = False
    for index in range(len(values)):
        found |= is_unsafe(values[index])
    return found


@inline
def row_sum(semiring: int, values: Array) -> float:
    if semiring == REAL:
        total = 0.0
        for index in range(len(values)):
            total += values[index]
        return total
    total = -np.inf
    for index in range(len(values)):
        total = max(total, values[index]) if semiring == MAX else log_add(total, values[index])
    return total


@inline
def scale(semiring: int, values: Array, factor: float) -> None:
    for index in range(len(values)):
        values[index] = values[index] * factor if semiring == REAL else values[index] + factor


@inline
def dot(semiring: int, left: Array, right: Array) -> float:
    """The sum of products, as far as `left` goes."""
    total = 0.0
    if semiring == REAL:
        for index in range(len(left)):
            total += left[index] * right[index]
        return total
    peak = -np.inf
    for index in range(len(left)):
        peak = max(peak, left[index] + right[index])
    if semiring == MAX or peak == -np.inf:
        return peak
    for index in range(len(left)):
        term = left[index] + right[index]
        if term >= peak + NEGLIGIBLE:
            total += math.exp(term - peak)
    return peak + math.log(total)


@inline
def add_scaled(semiring: int, target: Array, source: Array, factor: float) -> None:
    """Adds `source` times the factor to `target`, as far as `target` goes."""
    if semiring == REAL:
        for index in range(len(target)):
            target[index] += factor * source[index]
    elif semiring == MAX:
        for index in range(len(target)):
            target[index] = max(target[index], factor + source[index])
    elif factor > -np.inf:
        for index in range(len(target)):
            target[index] = log_add(target[index], factor + source[index])


@inline
def pick(semiring: int, left: Array, right: Array, uniform: float) -> int:
    """An index by the log weights left + right: in MAX the best, and in LOG the one that a uniform number draws."""
    best = 0
    peak = -np.inf
    for index in range(len(left)):
        if left[index] + right[index] > peak:
            best = index
            peak = left[index] + right[index]
    if semiring == LOG:
        total = dot(semiring, left, right)
        for index in range(len(left)):
            uniform -= _probability(left[index], right[index], total)
            if uniform < 0:
                return index
    return best  # in LOG, only if rounding has left the probabilities short of 1


@helper
def _probability(left: float, right: float, total: float) -> float:
    """A helper, so that it adds in the order in which the total did."""
    return math.exp(left + right - total)
