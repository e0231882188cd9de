"""Lines of tab-separated cells, after a spreadsheet has saved them with commas, semicolons or quotes."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from grammars.text.source import suffix_of

_LINES_SAMPLED = 200
_QUOTED = re.compile(r'"(?:[^"]|"")*+"')
_SEPARATOR_HINT = re.compile(r'"?sep=."?')  # Excel's
_ALL_QUOTED = re.compile(r'"(?:[^"]|"")*+"(?:([\t;,])"(?:[^"]|"")*+")++')
_TOTAL = re.compile(r"(Total|Sum)(?=.*\t(\t|$))\t[-+\d.,e\t]*")

Line = tuple[int, str]


def tabbed(lines: Iterable[Line], name: str | None, least_cells: int) -> Iterator[Line]:
    """The lines as they are, unless every cell is quoted or the file is named .csv or .tsv and is such a table."""
    rest = iter(lines)
    head = list(islice(rest, _LINES_SAMPLED))
    is_sheet = suffix_of(name) in (".csv", ".tsv")
    delimiter = _delimiter([text for _, text in head if text.strip(' \t,;"')], is_sheet, least_cells)
    if not is_sheet and not delimiter:
        return chain(head, rest)
    rows = ((line, "\t".join(_cells(text, delimiter)) if delimiter else text) for line, text in chain(head, rest))
    return ((line, text) for line, text in rows if not _TOTAL.fullmatch(text))


def ragged_cells(lines: Iterable[Line]) -> Iterator[tuple[int, list[str]]]:
    """The filled cells of each line that has any, where a line is one word and then any number of fields.

    A line with no tabs is one cell, unless most lines have a comma or a semicolon just after their word.
    """
    filled = [(line, text) for line, text in lines if text.strip() and not _SEPARATOR_HINT.fullmatch(text)]
    delimiter = _delimiter_after_word([text for _, text in filled[:_LINES_SAMPLED]])
    for line, text in filled:
        cells = _cells(text, delimiter) if delimiter else map(_unquoted, text.split("\t"))
        if kept := [cell.strip() for cell in cells if cell.strip()]:
            yield line, kept


def _delimiter_after_word(texts: list[str]) -> str | None:
    for delimiter in ";,":
        after_word = re.compile(rf'{delimiter}*+(?:{_QUOTED.pattern}|[^\s"{delimiter}]++){delimiter}')
        delimited = [text for text in texts if after_word.match(text) or text.endswith(delimiter)]
        # A list of two words may be a letter and a comma.
        if 2 * len(delimited) > len(texts) and any(text.strip(delimiter) for text in delimited):
            return delimiter
    return None


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if _QUOTED.fullmatch(cell) else cell


def _delimiter(texts: list[str], is_sheet: bool, least_cells: int) -> str | None:
    quoted = [_ALL_QUOTED.fullmatch(text) for text in texts]
    if quoted and quoted[0] and all(quoted):
        return quoted[0][1]
    if not is_sheet or not texts or any("\t" in text for text in texts):
        return None
    for delimiter in ";,":
        ((width, rows),) = Counter(len(_cells(text, delimiter)) for text in texts).most_common(1)
        if width >= least_cells and rows > 0.9 * len(texts):
            return delimiter
    return None


def _cells(text: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=delimiter), [])
    except csv.Error:  # the format's own reader refuses it, by its line
        return [text]
