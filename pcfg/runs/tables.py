"""The arrays of a chart of runs, and the steps on them that the inside and outside passes have in common."""

from __future__ import annotations

from typing import NamedTuple

from grammars.support.compiled import inline, unsigned
from grammars.weights import Array
from pcfg.grammar.plan import Pairs

# A pass keeps its place in a small array, so that it can pause. It has reached the span from START to END. RECORDS
# records, VALUES values and LINKS active links are in use.
START, END, RECORDS, VALUES, LINKS = CURSOR_FIELDS = range(5)
NEW_START = -1  # as the END: no span from this start has been begun


class Records(NamedTuple):
    """The value of a record over (start, end) is values[offset[record] + end]."""

    number: Array  # [start, item]: its record, or -1
    bounds: Array  # the records of a start are those from bounds[start + 1] up to bounds[start], by first end
    item: Array
    offset: Array
    first_end: Array


class Tails(NamedTuple):
    """The values of the right tails, by end. Outside the starts from first to last, they are not even set to zero."""

    values: Array  # [end, column, start]
    first_start: Array  # [end, column]
    last_start: Array


class ActivePairs(NamedTuple):
    """The pairs whose left tail has a record at the current start, by column.

    Pairs with one right tail then run side by side over the same splits, with no branch to mispredict.
    """

    first: Array  # [column]: where its pairs begin
    last: Array  # [column]: where they now end
    offset: Array  # of the left tail's record
    head: Array


class Splits(NamedTuple):
    """Room for a value at each split point of one span."""

    factor: Array  # the scales of the two parts, over that of the span
    right: Array  # a right tail's values, times that


@inline
def clear_pairs(active: ActivePairs) -> None:
    for column in range(len(active.last)):
        active.last[column] = active.first[column]


@inline
def activate_pairs(pairs: Pairs, active: ActivePairs, item: int, offset: int) -> None:
    """Lists the pairs whose left tail is this item, whose record has this offset."""
    for pair in range(pairs.first[item], pairs.first[item + 1]):
        column = pairs.column[pair]
        slot = active.last[column]
        active.offset[slot] = offset
        active.head[slot] = pairs.head[pair]
        active.last[column] = slot + unsigned(1)
