"""A word in the characters that a vocabulary has. Lexicons, grammars and transcripts all go this way."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable
from itertools import product
from typing import Literal

from grammars.spelling.scripts import is_punctuation, joined_as_written
from grammars.vocabulary import as_text

SPOKEN_SIGNS = "&%@#"  # punctuation that stands for a word, and so cannot be passed over
_APOSTROPHES = "'’ʼ‘`´"
_HYPHENS = "-‐‑"
_UNICODE_FORMS: tuple[Literal["NFC", "NFD", "NFKC", "NFKD"], ...] = ("NFC", "NFD", "NFKC", "NFKD")
JOINERS = _HYPHENS + "‒–—―/_"  # which stand between two spoken words
_ONE_OF_EACH = str.maketrans(dict.fromkeys(_APOSTROPHES, "'") | dict.fromkeys(_HYPHENS, "-"))


def folded(word: Hashable) -> str:
    """The same for words that differ only in case, in Unicode form, or in their kind of apostrophe or hyphen."""
    text = str(word)
    if text.isascii():
        return text.lower().replace("`", "'")
    return as_text(as_text(text).casefold()).translate(_ONE_OF_EACH)


class Cases:
    """What a list of words says about their case."""

    def __init__(self, words: Iterable[Hashable]) -> None:
        self._listed = {word for word in words if isinstance(word, str)}
        self._is_upper = sum(map(str.isupper, self._listed)) > 2 * sum(map(str.islower, self._listed))

    def is_free(self, word: str) -> bool:
        """Whether its case says nothing of how it is written: "the" may begin a sentence, and CMUdict has "THE"."""
        return word.islower() or (self._is_upper and word.isupper())

    def others_of(self, word: str) -> list[str]:
        """The other cases that it may be written in, less any that is listed as a word of its own."""
        if not self.is_free(word):
            return []
        return [form for form in all_cases(word) if form != word and form not in self._listed]


def all_cases(word: str) -> list[str]:
    return list(dict.fromkeys([word.lower(), word.capitalize(), word.upper()]))


def is_silent(character: str) -> bool:
    """Whether it is punctuation that nobody says, or a character that does not show."""
    if character in SPOKEN_SIGNS:
        return False
    return is_punctuation(character) or unicodedata.category(character) == "Cf"


class Orthography:
    """`letters` are the characters in a vocabulary's units. Any other can be spelled if it has only `spare_bytes`."""

    def __init__(self, letters: Collection[str], spare_bytes: Collection[int]) -> None:
        self._letters = frozenset(letters)
        self._spare_bytes = frozenset(spare_bytes)
        self._nearest = _Translation(self._nearest_to)
        all_letters = "".join(letters)
        self.case: Callable[[str], str] | None = None  # if the units have only one
        if all_letters.isupper():
            self.case = str.upper
        elif all_letters.islower():
            self.case = str.lower

    def fitted(self, word: str) -> str:
        """With the nearest thing that the units have for each character, and spaces between its spoken parts."""
        # A word's case is changed as a whole, since a letter's other form may depend on its neighbours.
        text = as_text(word if self.case is None else self.case(word))
        if self._letters.issuperset(text):
            return text
        return joined_as_written(text.translate(self._nearest).split())

    def with_either_apostrophe(self, text: str) -> list[str]:
        """A network that has both the straight and the curly one may use either."""
        if "'" in self._letters and "’" in self._letters and ("'" in text or "’" in text):
            return [text, text.replace("’", "'"), text.replace("'", "’")]
        return [text]

    def parts(self, word: str) -> list[str]:
        """The word as it is written, cut at each hyphen or the like that the units lack."""
        return "".join(" " if self._nearest[ord(character)] == " " else character for character in word).split()

    def _nearest_to(self, character: str) -> str:
        """Empty if it can be passed over. One that cannot, such as a digit, stays as it is and spells nothing."""
        if character.isspace():
            return " "
        if character in self._letters:
            return character
        if character in _APOSTROPHES:
            return next((other for other in _APOSTROPHES if other in self._letters), "")
        if character in _HYPHENS:
            return next((other for other in _HYPHENS if other in self._letters), " ")
        for cased, form in product((character, character.lower(), character.upper()), _UNICODE_FORMS):
            if self._letters.issuperset(text := unicodedata.normalize(form, cased)):
                return text
        if character in JOINERS:
            return " "
        if is_silent(character):
            return ""
        if self._spare_bytes.issuperset(character.encode(errors="replace")):
            return character
        if unicodedata.category(character)[0] == "M":  # an accent
            return ""
        decomposed = unicodedata.normalize("NFKD", character)
        return character if decomposed == character else decomposed.translate(self._nearest)


class _Translation(dict[int, str]):
    """A table for `str.translate` that works out each entry when it is first wanted."""

    def __init__(self, translate: Callable[[str], str]) -> None:
        self._translate = translate

    def __missing__(self, code: int) -> str:
        self[code] = self._translate(chr(code))
        return self[code]
