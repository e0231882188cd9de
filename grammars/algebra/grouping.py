"""Rows of integer columns, grouped and numbered without a Python loop."""

from __future__ import annotations

import numpy as np

from grammars.weights import Array


def grouped(keys: Array, size: int) -> tuple[Array, Array]:
    """A stable sort by key. Gives (bounds, order): the rows with key k are order[bounds[k] : bounds[k + 1]]."""
    bounds = np.zeros(size + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=size), out=bounds[1:])
    return bounds, np.argsort(keys, kind="stable")


def spread(bounds: Array, keys: Array) -> tuple[Array, Array]:
    """Concatenates range(bounds[k], bounds[k + 1]) for each k of `keys`.

    Gives (owner, slot), where `slot` is that concatenation and `owner` has the index in `keys` that each came from.
    """
    begins = bounds[keys]
    counts = bounds[keys + 1] - begins
    owner = np.repeat(np.arange(len(keys)), counts)
    begins_in_result = np.cumsum(counts) - counts
    return owner, np.arange(len(owner)) + (begins - begins_in_result)[owner]


def classes(*columns: Array) -> tuple[Array, Array]:
    """Numbers the distinct rows of these integer columns. Gives the first row of each kind, and each row's kind."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        low = int(column.min(initial=0))
        width = int(column.max(initial=0)) - low + 1
        if int(key.max(initial=0)) * width > 2**62:  # renumber the keys, so that they do not overflow
            key = np.unique(key, return_inverse=True)[1]
        key = key * width + (column.astype(np.int64) - low)
    _, first, kind = np.unique(key, return_index=True, return_inverse=True)
    return first, kind
