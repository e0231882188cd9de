"""The exact number of trees, in Python's integers. `ways[head, dependent]` is how many labels the arc may have."""

from __future__ import annotations

import numpy as np

from grammars.support.progress import report_progress
from grammars.weights import Array


def count_trees(ways: Array, projective: bool, single_root: bool) -> int:
    """Precondition: there is no loop, and no arc into the root."""
    if len(ways) == 1:
        return 1
    exact = ways.astype(object)
    return _by_eisner(exact, single_root) if projective else _by_determinant(exact, single_root)


def _by_eisner(ways: Array, single_root: bool) -> int:
    """The recurrence of `eisner.inside`, with its names."""
    size = len(ways)
    half = np.identity(size, object)
    arc = np.zeros((size, size), object)
    for last in range(1, size):
        report_progress("words counted", last, size)
        for first in range(last - 1, -1, -1):
            end = 1 if single_root and first == 0 else last
            under = half[first, first:end] @ half[last, first + 1 : end + 1]
            arc[first, last] = under * ways[first, last]
            arc[last, first] = under * ways[last, first]
            half[first, last] = arc[first, first + 1 : last + 1] @ half[first + 1 : last + 1, last]
            half[last, first] = arc[last, first:last] @ half[first:last, first]
    return int(half[0, -1])


def _by_determinant(ways: Array, single_root: bool) -> int:
    """The matrix-tree theorem, with Bareiss's elimination, whose every division is exact."""
    between_words = ways[1:, 1:]
    from_root = ways[0, 1:]
    matrix = np.diag(between_words.sum(axis=0)) - between_words
    if single_root:
        matrix[0] = from_root
    else:
        matrix += np.diag(from_root)
    pivot = 1
    while len(matrix):
        report_progress("words counted", len(ways) - len(matrix), len(ways))
        usable = np.flatnonzero(matrix[:, 0])
        if not len(usable):
            return 0
        matrix[[0, usable[0]]] = matrix[[usable[0], 0]]  # which changes only the sign
        last_pivot = pivot
        pivot = matrix[0, 0]
        matrix = (pivot * matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:])) // last_pivot
    return abs(pivot)
