"""From expected counts by state to those of the entries of a model's emission scores."""

from __future__ import annotations

import numpy as np

from fst.dense.models import DenseEmitter
from grammars.algebra.semiring import LOG
from grammars.emissions import SymbolWeights
from grammars.support.compiled import kernel
from grammars.weights import Array

ROWS_AT_ONCE = 128  # so that they stay in the cache while their states go by


def emission_counts(dense: DenseEmitter, rows: Array, counts: Array) -> Array:
    """The count of each entry, where counts[n, state] is that of emitting row `rows[n]` in the state.

    A negative row has no counts. A model that holds its input has each of its rows once, in order.
    """
    if not isinstance(dense.scores, SymbolWeights):
        return dense.by_tag(LOG, counts[:, : dense.size]).ravel()
    by_entry = np.zeros(dense.scores.entry_count + 1)
    add_symbol_counts(dense.scores, dense.tag_of, rows, counts, by_entry)
    return by_entry[:-1]


def add_symbol_counts(scores: SymbolWeights, tag_of: Array, symbols: Array, counts: Array, by_entry: Array) -> None:
    """counts[n, column] is that of `symbols[n]` under the tag `tag_of[column]`.

    `by_entry` has one spare place at its end, where the cells that have no entry land.
    """
    # Fresh arrays of one type, so that the kernel is compiled once.
    columns = np.maximum(symbols, -1, dtype=np.int64)
    _scatter(np.ascontiguousarray(counts, float), columns, np.array(tag_of), scores.index.table, by_entry)


@kernel
def _scatter(counts: Array, symbols: Array, tag_of: Array, entry_at: Array, by_entry: Array) -> None:
    """Result: each of `counts` is added to its entry. Cost: O(symbols × states)."""
    for block in range(0, len(symbols), ROWS_AT_ONCE):
        end = min(block + ROWS_AT_ONCE, len(symbols))
        for state in range(len(tag_of)):
            for row in range(block, end):
                by_entry[entry_at[tag_of[state], symbols[row]]] += counts[row, state]
