"""Lists of words, and dictionaries: Kaldi's, the Montreal Forced Aligner's, CMUdict, Sphinx's and flashlight's."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import chain, takewhile
from typing import NamedTuple

from grammars.text.fields import is_count, is_number, is_real, number
from grammars.text.source import PathLike, Source
from grammars.text.spreadsheets import ragged_cells

_VARIANT = re.compile(r"(.+)\(\d+\)")
_COMMENTS = (";;;", "## ", "# ")
_HEADINGS = ("word", "words", "grapheme", "graphemes", "orthography", "spelling")
_LATER_HEADING = re.compile("pron|phon|prob|count|freq|weight|transcri|ipa$|arpabet", re.IGNORECASE)
_MOST_TITLES = 5  # rows, above a spreadsheet's header
WITH_SILENCES = 4  # numbers: the pronunciation's probability, and three about the silence around it

IsPhone = Callable[[str], bool]


class Pronunciation(NamedTuple):
    """With no `phones`, the word is spelled as it is written."""

    word: str
    phones: tuple[str, ...] = ()
    weight: float = 1.0


class _Row(NamedTuple):
    line: int
    word: str
    fields: list[str]  # that follow the word


def read_pronunciations(path: PathLike, is_phone: IsPhone = lambda name: False) -> list[Pronunciation]:
    """Each line has a word, then none, one or four numbers, and then any phones.

    `is_phone` knows the network's units, which tells a phone such as X-SAMPA's 1 from a probability.
    """
    source = Source.open(path)
    rows = _below_header(_rows(source, is_phone), is_phone)
    if not rows:
        raise source.error("the file holds no words")
    if _have_no_phones(rows):
        return [Pronunciation(row.word) for row in rows]

    phones_are_ids = all(field.isdigit() for row in rows for field in row.fields)
    all_have_weights = all(len(row.fields) > 1 and _is_numeral(row.fields[0]) for row in rows)
    found = []
    for row in rows:
        count = 0 if phones_are_ids else _count_of_numbers(source, row, is_phone, all_have_weights)
        weight = number(source, row.fields[0], "a pronunciation's probability", row.line) if count else 1.0
        if weight < 0:
            raise source.error(f"a pronunciation's probability cannot be {weight}", row.line)
        phones = tuple(row.fields[count:])
        variant = _VARIANT.fullmatch(row.word) if phones else None
        found.append(Pronunciation(variant[1] if variant else row.word, phones, weight))
    return found


def _have_no_phones(rows: list[_Row]) -> bool:
    """Whether they are a symbol table, words with counts, or jieba's words with a count and a part of speech."""
    if all(len(row.fields) == 1 and _is_numeral(row.fields[0]) for row in rows):
        return True
    have_tags = all(len(row.fields) == 2 and is_count(row.fields[0]) and row.fields[1].islower() for row in rows)
    return have_tags and any(int(row.fields[0]) > 1 for row in rows)


def _rows(source: Source, is_phone: IsPhone) -> list[_Row]:
    lines = [(line, text) for line, text in source.lines() if not text.startswith(_COMMENTS)]
    rows = []
    for line, cells in ragged_cells(lines):
        if cells[0].startswith(_COMMENTS):
            continue
        first, *rest = cells[0].split()
        # A cell of its own may hold a word with spaces, such as "new york".
        if len(cells) > 1 and not all(is_number(field) or is_phone(field) for field in rest):
            first, rest = " ".join([first, *rest]), []
        for fields in _alternatives(rest, [cell.split() for cell in cells[1:]]):
            has_comment = "#" in fields[:-1] and not is_phone("#")  # as some of CMUdict's lines have
            rows.append(_Row(line, first, fields[: fields.index("#")] if has_comment else fields))
    return rows


def _alternatives(in_first_cell: list[str], cells: list[list[str]]) -> list[list[str]]:
    """The fields of each pronunciation on a line. Its cells hold one phone each, or else one pronunciation each."""
    numbers = list(takewhile(lambda cell: all(map(_is_numeral, cell)), cells))
    others = [cell for cell in cells[len(numbers) :] if cell[0] != "#"]
    if in_first_cell or all(len(cell) == 1 for cell in others):
        return [list(chain(in_first_cell, *cells))]
    return [list(chain(*numbers, cell)) for cell in others]


def _below_header(rows: list[_Row], is_phone: IsPhone) -> list[_Row]:
    """Less a spreadsheet's header and any titles above it."""
    for header_line, word, fields in rows[: _MOST_TITLES + 1]:
        if word.lower() in _HEADINGS and any(map(_LATER_HEADING.match, fields)):
            below = [row for row in rows if row.line > header_line]
            return below if all(row.fields for row in below[:_MOST_TITLES]) else rows  # or it is "word count" in a list
        if fields and all(map(is_phone, fields)):  # an entry, so no header is to come
            break
    return rows


def _is_numeral(field: str) -> bool:
    """Not "nan" or "inf", which may be phones."""
    return is_number(field) and not field[-1].isalpha()


def _count_of_numbers(source: Source, row: _Row, is_phone: IsPhone, has_weight: bool) -> int:
    """How many of the row's fields come before its phones."""

    def is_no_phone(field: str) -> bool:
        return is_real(field) or (_is_numeral(field) and not is_phone(field))

    fields = row.fields
    numerals = len(list(takewhile(_is_numeral, fields)))
    if not numerals:
        return 0
    is_whole_probability = fields[0] in ("0", "1") and len(fields) > 1  # as a spreadsheet saves 1.0
    if numerals >= WITH_SILENCES and any(map(is_no_phone, fields[1:WITH_SILENCES])):
        count = WITH_SILENCES
    elif has_weight or is_real(fields[0]) or (is_whole_probability and is_no_phone(fields[0])):
        count = 1
    else:
        return 0
    if count == len(fields) or is_real(fields[count]):
        problem = f"{row.word!r} has {numerals} numbers" if numerals < len(fields) else f"{row.word!r} has no phones"
        raise source.error(f"{problem}; expected a word, then none, one or four numbers, then its phones", row.line)
    return count
