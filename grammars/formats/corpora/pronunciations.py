"""Lists of words, and dictionaries: Kaldi's, the Montreal Forced Aligner's, CMUdict, Sphinx's and flashlight's."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from grammars.text.fields import is_number, is_real, number
from grammars.text.source import PathLike, Source
from grammars.text.spreadsheets import ragged_cells

_VARIANT = re.compile(r"(.+)\(\d+\)")
_COMMENTS = (";;;", "## ", "# ")
_HEADINGS = ("word", "words", "grapheme", "graphemes", "orthography", "spelling")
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
    if all(len(row.fields) == 1 and _is_numeral(row.fields[0]) for row in rows):  # a symbol table, or counts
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
        fields = rest + [field for cell in cells[1:] for field in cell.split()]
        if "#" in fields[:-1] and not is_phone("#"):  # a comment, as CMUdict has some
            del fields[fields.index("#") :]
        rows.append(_Row(line, first, fields))
    return rows


def _below_header(rows: list[_Row], is_phone: IsPhone) -> list[_Row]:
    for place, (_, word, fields) in enumerate(rows[: _MOST_TITLES + 1]):
        names_columns = bool(fields) and not any(is_number(field) or is_phone(field) for field in fields)
        if word.lower() in _HEADINGS and names_columns:
            return rows[place + 1 :]
    return rows


def _is_numeral(field: str) -> bool:
    """Not "nan" or "inf", which may be phones."""
    return is_number(field) and not field[-1].isalpha()


def _count_of_numbers(source: Source, row: _Row, is_phone: IsPhone, has_weight: bool) -> int:
    """How many of the row's fields come before its phones."""

    def is_no_phone(field: str) -> bool:
        return is_real(field) or (_is_numeral(field) and not is_phone(field))

    fields = row.fields
    numerals = next((place for place, field in enumerate(fields) if not _is_numeral(field)), len(fields))
    if numerals >= WITH_SILENCES and any(map(is_no_phone, fields[1:WITH_SILENCES])):
        count = WITH_SILENCES
    elif has_weight or (numerals and is_real(fields[0])):
        count = 1
    else:  # a spreadsheet saves 1.0 as 1
        count = int(len(fields) > 1 and fields[0] in ("0", "1") and not is_phone(fields[0]))
    if count and (count == len(fields) or is_real(fields[count])):
        problem = f"{row.word!r} has {numerals} numbers" if numerals < len(fields) else f"{row.word!r} has no phones"
        raise source.error(f"{problem}; expected a word, then none, one or four numbers, then its phones", row.line)
    return count
