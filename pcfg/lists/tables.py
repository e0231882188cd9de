"""The arrays of a chart of lists."""

from __future__ import annotations

from typing import NamedTuple

from grammars.support.compiled import inline
from grammars.weights import Array

# The fields of a cell. Its entries are those from FIRST_ENTRY up to LAST_ENTRY, and TAILS is the signature of the right
# tails among them.
START, END, FIRST_ENTRY, LAST_ENTRY, FIRST_SPLIT, VARIANT, TAILS = CELL_FIELDS = range(7)
# The fields of a split: its two cells, and the next split of the same span or -1.
LEFT, RIGHT, NEXT = SPLIT_FIELDS = range(3)


class Tables(NamedTuple):
    cells: Array  # [cell, field]
    splits: Array  # [split, field]
    item: Array  # [entry]
    value: Array  # [entry]


@inline
def index_tails(tables: Tables, column_of: Array, tail_entry: Array, cell: int, is_wanted: bool) -> None:
    """Notes in tail_entry[column] the entry of each right tail in this cell, or else sets those back to -1."""
    for entry in range(tables.cells[cell, FIRST_ENTRY], tables.cells[cell, LAST_ENTRY]):
        column = column_of[tables.item[entry]]
        if column >= 0:
            tail_entry[column] = entry if is_wanted else -1
