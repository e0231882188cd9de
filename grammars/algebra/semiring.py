"""The three ways in which kernels combine weights. One recurrence serves all three; `semiring` picks the question."""

from __future__ import annotations

import math

import numpy as np

from grammars.support.compiled import helper, inline
from grammars.support.vectors import Vector, larger, vector
from grammars.weights import Array

REAL = 0  # scaled probabilities: fast, but the caller must watch for underflow
LOG = 1
MAX = 2  # in logs, too

SMALLEST = 1e-280  # a scaled product under this counts as lost
WIDEST = 230.0  # log weights beyond this leave too little of a float's range for scaled sums
SLACK = 1e-13  # a cycle this close to weight 1 is one of weight 1, rounded


@helper
def log_add(left: float, right: float) -> float:
    """log(exp(left) + exp(right)). A term that is too small to change the sum is skipped."""
    high = max(left, right)
    low = min(left, right)
    if low > high - 40:
        return high + math.log1p(math.exp(low - high))
    return high


@helper
def rescaled(log_weight: float, scale: float, new_scale: float) -> float:
    """A log weight that is relative to `scale`, made relative to `new_scale`.

    The scales are whole numbers, perhaps large, so their difference is exact if it is taken first.
    """
    return (scale - new_scale) + log_weight


@inline
def zero(semiring: int) -> float:
    return 0.0 if semiring == REAL else -np.inf


@inline
def plus(semiring: int, left: float, right: float) -> float:
    if semiring == REAL:
        return left + right
    return max(left, right) if semiring == MAX else log_add(left, right)


@inline
def times(semiring: int, left: float, right: float) -> float:
    return left * right if semiring == REAL else left + right


@inline
def from_log(semiring: int, log_value: float) -> float:
    return np.exp(log_value) if semiring == REAL else log_value


@inline
def to_log(semiring: int, value: float) -> float:
    return np.log(value) if semiring == REAL else value


@inline
def splat(value: float) -> Vector:
    """A vector with this value in every place."""
    return vector(value, value, value, value)


@inline
def plus_each(semiring: int, left: Vector, right: Vector) -> Vector:
    """The semiring's sum of two vectors, place by place."""
    if semiring == LOG:
        return vector(
            log_add(left[0], right[0]),
            log_add(left[1], right[1]),
            log_add(left[2], right[2]),
            log_add(left[3], right[3]),
        )
    return left + right if semiring == REAL else larger(left, right)


@inline
def times_each(semiring: int, left: Vector, right: Vector) -> Vector:
    """The semiring's product of two vectors, place by place."""
    return left * right if semiring == REAL else left + right


@inline
def plus_across(semiring: int, values: Vector) -> float:
    """The semiring's sum of one vector's values."""
    return plus(semiring, plus(semiring, values[0], values[1]), plus(semiring, values[2], values[3]))


def log_product(*factors: Array) -> Array:
    """The sum of logs, where zero times infinity is zero."""
    with np.errstate(invalid="ignore"):
        total = np.asarray(sum(factors[1:], factors[0]))
    return np.where(np.isnan(total), -np.inf, total)
