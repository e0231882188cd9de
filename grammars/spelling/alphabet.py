"""How words are spelled in a network's units, and which words its units spell.

Every scheme is brought to one form here. A unit is some text, with a space on each side where it marks a boundary
between words, and a *separator* is a space alone. Where units may be parts of characters, text is *encoded* with one
character for each byte of its UTF-8.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from grammars.spelling.orthography import Cases, Orthography, all_cases
from grammars.spelling.schemes import (
    AFFIXES,
    BYTE_LEVEL,
    MARK_BEGINNINGS,
    MARK_ENDS,
    SPLIT_AT_SIGNS,
    Convention,
)
from grammars.spelling.scripts import is_ideograph, is_unspaced, spaced_where_scripts_change, split_at_signs
from grammars.support.lazy import cached_property
from grammars.vocabulary import as_text
from grammars.weights import Array

SPACE = " "
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as Python's surrogateescape has it
_NAMED_BYTE = re.compile(r"<0x([89A-F][0-9A-F])>")


Piece = tuple[int, int, int]  # (begin, end, unit): a unit that takes a spelling from one cut to a later one


class Spelling(NamedTuple):
    """A word's encoded text, or its phones, with the pieces that lie on some way through it, in order.

    It `opens` if it needs no boundary before it, whatever its first piece is, and `closes` if it needs none after it.
    """

    text: str | tuple[int, ...]
    pieces: tuple[Piece, ...]
    opens: bool
    closes: bool


class Edges(NamedTuple):
    """By unit: whether something holds at its left end, and at its right."""

    left: Array
    right: Array


class Alphabet:
    """The units are known by their columns. `pauses` are the separators and silences, which may stand between words."""

    def __init__(self, symbols: Sequence[Hashable], convention: Convention, blank: int | None) -> None:
        self.symbols = tuple(symbols)
        self._convention = convention
        self._has_bytes = convention.has_bytes
        self._blank = blank
        self._names = list(map(str, symbols))
        self.texts = [self._text_of(name) for name in self._names]  # encoded; empty for a mark
        if blank is not None:
            self.texts[blank] = ""
        self.pauses = [
            unit
            for unit, (name, text) in enumerate(zip(self._names, self.texts))
            if text == SPACE or (convention.is_silence(name) and unit != blank)
        ]

        # Names that were never seen with a matrix do not show that MMS's first column is its blank.
        self._may_lack_hyphen = blank is None and self._names[:1] == ["-"]

        has_separator = SPACE in self.texts
        self.marks_words = has_separator or convention.scheme in AFFIXES
        self.marks_first_word = convention.scheme in MARK_BEGINNINGS and convention.marks_first_word
        # Whether a word's first and last pieces may be bare ones, which leave the boundary to something else.
        self.may_begin_bare = has_separator or not self.marks_first_word
        self.may_end_bare = has_separator or convention.scheme not in MARK_ENDS

    def _text_of(self, name: str) -> str:
        data = self._convention.bytes_of(name)
        if data.isspace():
            return SPACE
        return data.decode("latin-1" if self._has_bytes else "utf-8")

    # What each unit is.

    @cached_property
    def is_audible(self) -> Array:
        """By unit: whether it adds text to a word."""
        return np.array([text not in ("", SPACE) for text in self.texts], bool)

    @cached_property
    def boundaries(self) -> Edges:
        """Where units mark the boundary of a word."""
        left = [text.startswith(SPACE) for text in self.texts]
        right = [text.endswith(SPACE) for text in self.texts]
        return Edges(np.array(left, bool), np.array(right, bool))

    @cached_property
    def unspaced(self) -> Edges:
        """Where they have a character of a script without spaces, beside which a word may end unmarked."""
        return self._edges_with(is_unspaced)

    @cached_property
    def ideographs(self) -> Edges:
        return self._edges_with(is_ideograph)

    def _edges_with(self, is_of_kind: Callable[[str], bool]) -> Edges:
        texts = [self.decoded(text).strip(SPACE) for text in self.texts]
        left = [is_of_kind(text[:1]) for text in texts]
        right = [is_of_kind(text[-1:]) for text in texts]
        return Edges(np.array(left, bool), np.array(right, bool))

    @property
    def is_mostly_unspaced(self) -> bool:
        return bool(2 * self.unspaced.left.sum() > self.is_audible.sum())

    # From units to words.

    def encoded(self, word: str) -> str:
        """The inverse of `decoded`."""
        if not self._has_bytes or (word.isascii() and "<" not in word):
            return word
        parts = _NAMED_BYTE.split(word)  # text and a byte's digits, in turns
        parts[::2] = [part.encode(errors="replace").decode("latin-1") for part in parts[::2]]
        parts[1::2] = [chr(int(digits, 16)) for digits in parts[1::2]]
        return "".join(parts)

    def decoded(self, text: str) -> str:
        """A byte that is part of no character is shown as in <0xC3>, so that words which differ do not look alike."""
        if not self._has_bytes or text.isascii():
            return text
        word = text.encode("latin-1").decode(errors="surrogateescape")
        return _STRAY_BYTE.sub(lambda stray: f"<0x{ord(stray[0]) & 0xFF:02X}>", word)

    def word_of(self, units: Iterable[int]) -> str:
        """The one word that these units spell."""
        return self.decoded("".join(self.texts[unit].strip(SPACE) for unit in units))

    def word_starts(self, units: Array) -> Array:
        """The places at which words begin among these units, which may include pauses and marks.

        Where the vocabulary marks no words, each ideograph is one.
        """
        places = np.flatnonzero(self.is_audible[units])
        pauses_before = np.cumsum(np.isin(units, self.pauses))[places]
        edges = self.boundaries if self.marks_words else self.ideographs
        audible = units[places]
        begins = np.ones(len(places), bool)
        begins[1:] = edges.right[audible[:-1]] | edges.left[audible[1:]] | (np.diff(pauses_before) > 0)
        return places[begins]

    # From words to units.

    @cached_property
    def orthography(self) -> Orthography:
        convention = self._convention
        letters: set[str] = set()
        spare_bytes: set[int] = set()
        for name, text in zip(self._names, self.texts):
            if convention.is_byte(name) or convention.scheme == BYTE_LEVEL:
                spare_bytes.update(map(ord, text))
            if not convention.is_byte(name):
                whole = text.encode("latin-1").decode(errors="ignore") if convention.has_bytes else text
                letters.update(whole, as_text(whole))
        return Orthography(letters - {SPACE}, spare_bytes)

    def spellings(self, word: str, cases: Cases | None = None) -> list[Spelling]:
        """The ways to spell the word; none if the units cannot.

        Where they have both cases, it may be in any other that `cases` allows, or in any at all if its own will not do.
        """
        if word in self._convention.marks and (mark := self.pronounced([word])):  # such as <noise>
            return [mark]
        if self.orthography.case is not None:
            return self._spellings_of([word])
        found = self._spellings_of([word] if cases is None else [word, *cases.others_of(word)])
        return found or self._spellings_of([form for form in all_cases(word) if form != word])

    def _spellings_of(self, words: list[str]) -> list[Spelling]:
        texts = dict.fromkeys([text for word in words for text in self._forms(word)])
        return [spelling for text in texts if (spelling := self.spelling_of(text))]

    def _forms(self, word: str) -> list[str]:
        """The texts that a network with these units may give for the word."""
        fitted = self.orthography.fitted(word)
        if fitted == word and word.isascii() and word.isalpha():  # as most words are
            return [word]
        forms = self.orthography.with_either_apostrophe(fitted)
        if self._may_lack_hyphen:
            forms += [SPACE.join(form.replace("-", SPACE).split()) for form in forms]
        if self._convention.scheme in SPLIT_AT_SIGNS:
            forms += [split_at_signs(form) for form in forms]
        if self.marks_words:
            forms = [spaced for form in forms for spaced in spaced_where_scripts_change(form)]
        else:
            forms = [form.replace(SPACE, "") for form in forms]
        if self._has_bytes:  # with which a tokenizer spells any text just as it is
            forms.append(word.strip())
        return forms

    def spelling_of(self, word: str) -> Spelling | None:
        """Of exactly this text, or None if the units cannot spell it."""
        text = self._comparable(self.encoded(word))
        opens, closes = is_unspaced(word[:1]), is_unspaced(word[-1:])

        may_begin_bare, may_end_bare = opens or self.may_begin_bare, closes or self.may_end_bare
        if self._convention.scheme not in AFFIXES and self._in_longer_units.isdisjoint(text):  # so no cut is in doubt
            pieces = self._letters_of(text)
        else:
            pieces = self._pieces_of(text, may_begin_bare, may_end_bare)
        return Spelling(text, pieces, opens, closes) if text and pieces else None

    def _letters_of(self, text: str) -> tuple[Piece, ...]:
        units_of = self._units_by_text
        try:
            return tuple([(cut, cut + 1, unit) for cut, letter in enumerate(text) for unit in units_of[letter]])
        except KeyError:
            return ()

    def _pieces_of(self, text: str, may_begin_bare: bool, may_end_bare: bool) -> tuple[Piece, ...]:
        """The text stands between two spaces, which its first and last pieces take unless they are bare.

        Those spaces are no pieces by themselves, for separators stand between words and not in them.
        """
        padded = f" {text} "
        units_of, longest = self._units_by_text, self._longest
        found = []
        reached = {0, 1} if may_begin_bare else {0}
        for begin in range(len(padded) - 1):
            if begin not in reached:
                continue
            first_end = max(begin + 1, 2)  # past the first space
            last_end = min(begin + longest, len(padded))
            for end in range(first_end, last_end + 1):
                for unit in units_of.get(padded[begin:end], ()):
                    found.append((begin, end, unit))
                    reached.add(end)

        useful = []
        length = len(text)
        finishes = {length + 1, length + 2} if may_end_bare else {length + 2}
        for begin, end, unit in reversed(found):
            if end in finishes:
                finishes.add(begin)
                useful.append((begin - 1 if begin else 0, end - 1 if end <= length else length, unit))
        return tuple(reversed(useful))

    def needs_pause_before(self, spelling: Spelling) -> bool:
        """Whether a separator must come before the word, unless the word before it has left a boundary."""
        is_marked = self.boundaries.left
        return not spelling.opens and not any(is_marked[unit] for begin, _, unit in spelling.pieces if begin == 0)

    def needs_pause_after(self, spelling: Spelling) -> bool:
        is_marked, length = self.boundaries.right, len(spelling.text)
        return not spelling.closes and not any(is_marked[unit] for _, end, unit in spelling.pieces if end == length)

    @cached_property
    def _units_by_text(self) -> dict[str, list[int]]:
        units_of: dict[str, list[int]] = {}
        for unit, text in enumerate(self.texts):
            units_of.setdefault(self._comparable(text), []).append(unit)
        units_of.pop("", None)
        return units_of

    def _comparable(self, text: str) -> str:
        """Decomposed, so that "é" is spelled by one unit or by two. Bytes are compared as they are."""
        return text if self._has_bytes else unicodedata.normalize("NFD", text)

    @cached_property
    def _in_longer_units(self) -> frozenset[str]:
        """The characters of the units that have several."""
        return frozenset("".join(text for text in self._units_by_text if len(text) > 1))

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self._units_by_text), default=1)

    # From pronunciations to units.

    @cached_property
    def _unit_by_name(self) -> dict[str, int]:
        exact = {name: unit for unit, name in enumerate(self._names) if unit != self._blank}
        return {as_text(name): unit for name, unit in exact.items()} | exact

    def unit_of(self, phone: Hashable) -> int | None:
        """The unit with this name in any Unicode form; failing that, in another case or without its stress."""
        name = str(phone)
        if name in self._unit_by_name:
            return self._unit_by_name[name]
        stems = as_text(name), as_text(name).rstrip("012")
        forms = (case(stem) for stem in stems if stem for case in (str, str.upper, str.lower))
        return next((self._unit_by_name[form] for form in forms if form in self._unit_by_name), None)

    def pronounced(self, phones: Iterable[Hashable]) -> Spelling | None:
        """None if a phone is no unit. Separators at its ends are left out, since they stand between any two words."""
        units = []
        for phone in phones:
            if (unit := self.unit_of(phone)) is None:
                return None
            units.append(unit)
        inner = [place for place, unit in enumerate(units) if self.texts[unit] != SPACE]
        if not inner:
            return None
        units = units[inner[0] : inner[-1] + 1]
        # Where no separator could supply a boundary, the dictionary is taken at its word.
        opens = bool(self.unspaced.left[units[0]]) or not self.may_begin_bare
        closes = bool(self.unspaced.right[units[-1]]) or not self.may_end_bare
        pieces = tuple([(cut, cut + 1, unit) for cut, unit in enumerate(units)])
        return Spelling(tuple(units), pieces, opens, closes)
