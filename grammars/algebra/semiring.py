"""The three ways in which kernels combine weights. One recurrence serves all three; `mode` picks the question."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from grammars.weights import Array

REAL = 0  # scaled probabilities: fast, but the caller must watch for underflow
LOG = 1
MAX = 2  # in logs, too

SMALLEST = 1e-280  # a scaled product under this counts as lost
WIDEST = 230.0  # log weights beyond this leave too little of a float's range for scaled sums
SLACK = 1e-13  # a cycle this close to weight 1 is one of weight 1, rounded
_HELPER: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and keep the machine code on disk if any cache folder is writable."""
    # Not "ninf": log zero is -inf.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["fastmath"] = {"contract", "nsz"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that only kernels call. It may not allocate, and its sums may be reordered into vectors."""
    options: dict[str, Any] = {"fastmath": {"contract", "nsz", "reassoc", "nnan"}, "forceinline": True, "_nrt": False}
    return numba.njit(**_HELPER | options)(function)


@numba.njit(**_HELPER)
def log_add(left: float, right: float) -> float:
    high, low = max(left, right), min(left, right)
    return high + math.log1p(math.exp(low - high)) if low > high - 40 else high


@inline
def zero(mode: int) -> float:
    return 0.0 if mode == REAL else -np.inf


@inline
def plus(mode: int, left: float, right: float) -> float:
    if mode == REAL:
        return left + right
    return max(left, right) if mode == MAX else log_add(left, right)


@inline
def times(mode: int, left: float, right: float) -> float:
    return left * right if mode == REAL else left + right


@inline
def from_log(mode: int, log_value: float) -> float:
    return math.exp(log_value) if mode == REAL else log_value


@inline
def to_log(mode: int, value: float) -> float:
    return math.log(value) if mode == REAL else value


def grouped(keys: Array, size: int) -> tuple[Array, Array]:
    """(bounds, order): the entries with key k are order[bounds[k] : bounds[k + 1]], in their first order."""
    bounds = np.zeros(size + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=size), out=bounds[1:])
    return bounds, np.argsort(keys, kind="stable")


def spread(bounds: Array, keys: Array) -> tuple[Array, Array]:
    """(owner, slot): for each of `keys` in turn, its index and every slot of its group."""
    counts = bounds[keys + 1] - bounds[keys]
    owner = np.repeat(np.arange(len(keys)), counts)
    return owner, np.arange(len(owner)) + (bounds[keys] - np.cumsum(counts) + counts)[owner]


def classes(*columns: Array) -> tuple[Array, Array]:
    """(first, kind): number the distinct rows of these integer columns, and give a row of each kind."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        low = int(column.min(initial=0))
        width = int(column.max(initial=0)) - low + 1
        if int(key.max(initial=0)) * width > 2**62:
            key = np.unique(key, return_inverse=True)[1]
        key = key * width + (column.astype(np.int64) - low)
    _, first, kind = np.unique(key, return_index=True, return_inverse=True)
    return first, kind


def log_product(*factors: Array) -> Array:
    """The sum of logs, where zero times infinity is zero."""
    with np.errstate(invalid="ignore"):
        total = np.asarray(sum(factors[1:], factors[0]))
    return np.where(np.isnan(total), -np.inf, total)
