"""How words are spelled in a recogniser's units: letters, word pieces or phones."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from grammars.errors import PathsumError
from grammars.weights import Array

SPOKEN_MARKS = "&%@#"  # punctuation that stands for a word
SEPARATORS = ("|", " ", "<space>", "▁")
SILENCES = ("SIL", "sil", "<sil>", "!SIL")
WORD_STARTS, CONTINUATION = ("▁", "Ġ"), "##"
SPELLED = "<unk:spelled>"  # what a lexicon writes for a word outside it; answers show the word as it was spelled
_SPECIAL = re.compile(r"<.+>|\[[A-Z]+\]")

Spelling = str | tuple[int, ...]  # text, or units


class Piece(NamedTuple):
    """A unit that takes a spelling from one cut to a later one."""

    begin: int
    end: int
    unit: int


class Alphabet:
    """`separator` is the unit that stands between words, if there is one, and `pauses` those that may."""

    def __init__(self, units: Sequence[Hashable]) -> None:
        self.units, names = tuple(units), [str(unit) for unit in units]
        self._number = {name: number for number, name in enumerate(names)}
        self._mark = next(
            (mark for mark in WORD_STARTS if any(name.startswith(mark) and name != mark for name in names)), ""
        )
        self._has_continuations = any(name.startswith(CONTINUATION) and name != CONTINUATION for name in names)
        has_pieces = bool(self._mark) or self._has_continuations
        self.separator = None
        if not has_pieces:
            self.separator = next((self._number[name] for name in SEPARATORS if name in self._number), None)
        self.marks_words = has_pieces or self.separator is not None
        self.pauses = [self._number[name] for name in SILENCES if name in self._number]
        if self.separator is not None:
            self.pauses.append(self.separator)
        own = {
            name: number
            for number, name in enumerate(names)
            if name and number not in self.pauses and not _SPECIAL.fullmatch(name)
        }
        self._first = {name: n for name, n in own.items() if name.startswith(self._mark) and not self._continues(name)}
        if self._has_continuations:
            self._later = {name.removeprefix(CONTINUATION): n for name, n in own.items() if self._continues(name)}
        else:
            self._later = {name: n for name, n in own.items() if not (self._mark and name.startswith(self._mark))}
        self._longest = max(map(len, own), default=1)
        letters = "".join(name.removeprefix(self._mark) for name in own)
        self._case: Callable[[str], str] = str
        if letters.isupper():
            self._case = str.upper
        elif letters.islower():
            self._case = str.lower
        self._letters = set(letters)

    def _continues(self, name: str) -> bool:
        return self._has_continuations and name.startswith(CONTINUATION) and name != CONTINUATION

    def can_begin(self) -> Array:
        return np.isin(np.arange(len(self.units)), list(self._first.values()))

    def can_continue(self) -> Array:
        return np.isin(np.arange(len(self.units)), list(self._later.values()))

    def words_of(self, units: Iterable[Hashable]) -> list[str]:
        """What these units spell. Marks such as <unk> spell nothing."""
        words: list[list[str]] = [[]]
        for name in map(str, units):
            is_pause = self._number[name] in self.pauses
            if is_pause or (self.separator is None and name in self._first):
                words.append([])
            if not is_pause and not _SPECIAL.fullmatch(name):
                words[-1].append(name)
        return [text for text in map(text_of, words) if text]

    def of_text(self, word: Hashable) -> str:
        """In the units' case, if they have only one."""
        return self._mark + self._case(unicodedata.normalize("NFC", str(word)))

    def of_spoken_text(self, word: str) -> str:
        """Likewise, without the punctuation and the accents that no unit has. Empty if nothing is left."""
        kept = []
        for letter in self._case(unicodedata.normalize("NFC", word).replace("’", "'")):
            parts = letter if letter in self._letters else unicodedata.normalize("NFKD", letter)
            kept += [
                part
                for part in parts
                if part in self._letters or unicodedata.category(part)[0] not in "PM" or part in SPOKEN_MARKS
            ]
        text = (
            "".join(kept).strip("'-")
            if any(unicodedata.category(part)[0] != "P" or part in SPOKEN_MARKS for part in kept)
            else ""
        )
        return self._mark + text if text else ""

    def of_pronunciation(self, phones: Iterable[Hashable]) -> tuple[int, ...] | None:
        """None if a phone is no unit, in any case and with or without its stress. A last separator is dropped."""
        units = []
        for phone in map(str, phones):
            forms = (case(name) for name in (phone, phone.rstrip("012")) for case in (str, str.upper, str.lower))
            if (unit := next((self._number[form] for form in forms if form in self._number), None)) is None:
                return None
            units.append(unit)
        return tuple(units[:-1] if units and units[-1] == self.separator else units) or None

    def pieces(self, spelling: Spelling) -> list[Piece]:
        """Those that lie on some way to spell all of it, in order of their beginnings."""
        if not isinstance(spelling, str):
            return [Piece(cut, cut + 1, unit) for cut, unit in enumerate(spelling)]
        found, finishes = list[Piece](), {len(spelling)}
        for begin in range(len(spelling) - 1, -1, -1):
            units = self._later if begin else self._first
            for end in range(begin + 1, min(begin + self._longest, len(spelling)) + 1):
                if end in finishes and spelling[begin:end] in units:
                    found.append(Piece(begin, end, units[spelling[begin:end]]))
                    finishes.add(begin)
        reached, useful = {0}, []
        for piece in reversed(found):
            if piece.begin in reached:
                reached.add(piece.end)
                useful.append(piece)
        return useful


def text_of(units: Iterable[Hashable]) -> str:
    """The word that these units spell."""
    names = [str(unit) for unit in units if unit not in SEPARATORS and unit not in SILENCES]
    return "".join(name.removeprefix(CONTINUATION).lstrip("".join(WORD_STARTS)) for name in names)


def require_units(alphabet: Alphabet) -> None:
    if not alphabet.can_begin().any():
        raise PathsumError(
            "the units have nothing to spell words with; give a network's symbols, such as frames.symbols"
        )
