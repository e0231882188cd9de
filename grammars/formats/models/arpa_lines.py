"""The lines of an ARPA file that list n-grams, parsed by a kernel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.support.compiled import helper, kernel
from grammars.support.word_table import ABSENT, NEWLINE, WordTable, add_word, is_gap, slot_of
from grammars.weights import Array

_BACKSLASH, _HASH, _MINUS, _POINT, _COMMA, _ZERO = b"\\#-.,0"
_EXACT = 2**53  # a float holds every smaller integer
_MOST_DIGITS = 22  # and the powers of ten up to this one


class Scanned(NamedTuple):
    """How far a scan went, and a row for each n-gram that it met.

    A row whose numbers are not plain decimals, or whose line has too many fields, has inf for one of its numbers. So
    has a row with too few fields, and the scan ends at it.
    """

    end: int  # the byte reached
    lines: int  # how many were passed
    words: Array  # [row, place]: numbers in the word table
    numbers: Array  # [row]: the log probability and the log back-off, in base 10
    places: Array  # [row]: its line, counted from the scan's first, and its first byte


def scan_ngrams(block: bytes, begin: int, order: int, table: WordTable) -> Scanned:
    """Parses lines from byte `begin` up to one that starts with a backslash or a hash, or to the block's end.

    The block must end in a newline. New words are added to the table, which must have room for them.
    """
    shortest_line = 2 * order + 2
    most = (len(block) - begin) // shortest_line + 1
    words = np.empty((most, order), np.int32)
    numbers = np.zeros((most, 2))
    places = np.empty((most, 2), np.int64)
    end, lines, rows = _scan(np.frombuffer(block, np.uint8), begin, order, words, numbers, places, *table)
    return Scanned(end, lines, words[:rows], numbers[:rows], places[:rows])


@helper
def _decimal(text: Array, begin: int, end: int) -> float:
    """A plain decimal whose digits and power of ten are exact floats, so that one division rounds it rightly
    (Clinger's fast path). Anything else is inf.
    """
    is_negative = text[begin] == _MINUS
    first = begin + 1 if is_negative else begin
    mantissa = 0
    digits = 0
    power = 1.0
    has_point = False
    for place in range(first, end):
        code = int(text[place])
        if _ZERO <= code <= _ZERO + 9:
            mantissa = mantissa * 10 + code - _ZERO
            digits += 1
            if mantissa >= _EXACT or digits > _MOST_DIGITS:
                return np.inf
            if has_point:
                power *= 10
        elif has_point or (code != _POINT and code != _COMMA):
            return np.inf
        else:
            has_point = True
    if digits == 0:
        return np.inf
    return -mantissa / power if is_negative else mantissa / power


@kernel
def _scan(
    text: Array,
    place: int,
    order: int,
    words: Array,
    numbers: Array,
    places: Array,
    slots: Array,
    bounds: Array,
    letters: Array,
    size: Array,
) -> tuple[int, int, int]:
    """Splits lines into fields: a log probability, `order` words, and perhaps a log back-off.

    Result: the byte reached, the lines passed, and the rows filled of the arrays that `Scanned` describes.
    Precondition: as for `scan_ngrams`, and `numbers` is zero. Cost: O(bytes).
    """
    row = 0
    line = 0
    while place < len(text):
        line_begin = place
        field = 0
        while text[place] != NEWLINE:
            code = text[place]
            if is_gap(code):
                place += 1
                continue
            if field == 0 and (code == _BACKSLASH or code == _HASH):  # noqa: SIM109
                return line_begin, line, row
            begin = place
            while not is_gap(text[place]):
                place += 1

            if 1 <= field <= order:
                slot = slot_of(text, begin, place, slots, bounds, letters)
                if slots[slot] == ABSENT:
                    slots[slot] = add_word(text, begin, place, bounds, letters, size)
                words[row, field - 1] = slots[slot]
            elif field <= order + 1:
                column = 0 if field == 0 else 1
                numbers[row, column] = _decimal(text, begin, place)
            else:
                numbers[row, 1] = np.inf
            field += 1

        if field > 0:
            places[row, 0] = line
            places[row, 1] = line_begin
            if field <= order:
                numbers[row, 0] = np.inf
                return place, line, row + 1
            row += 1
        place += 1
        line += 1
    return place, line, row
