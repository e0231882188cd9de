"""A vocabulary's convention, where there are only its names to go by."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Hashable, Sequence

from grammars.spelling.schemes import (
    AFFIXES,
    BYTE_LEVEL,
    BYTE_OF_CHARACTER,
    BYTE_PIECE,
    CHARACTERS,
    END_OF_WORD,
    LETTERS,
    MARK_BEGINNINGS,
    PHONES,
    SENTENCEPIECE,
    WORDPIECE,
    Convention,
)
from grammars.spelling.scripts import is_unspaced

LEAST_MARKED = 0.1  # of the longer units, for an affix to be the vocabulary's scheme and not a chance
LEAST_IN_BYTE_ALPHABET = 0.95  # the rest may be tokens that were added by hand
# Of the units, for them to be phones: those of several letters, as in ARPAbet, or those with a letter of the IPA.
LEAST_LONG, LEAST_PHONETIC = 0.25, 0.1
LEAST_ARPABET = 0.4  # likewise where there is a separator: those of two capitals

DISAMBIGUATION = re.compile(r"#\d+")
# Other names in square brackets, such as [laughter], are written out in transcripts.
_MARK = re.compile(r"<[^<>\s]*\w[^<>\s]*>|\[([A-Z]+|unused\d+|blank|pad|unk)\]|madeupword\d+|⁇|▁⁇▁")
_ARPABET = re.compile(r"[A-Z]{2}[012]?")
_PHONETIC = re.compile("[\u0250-\u02ff]")
_SPACES = (" ", "<space>", "<SPACE>", "[SPACE]", "[space]", "▁")
_BAR = "|"
_SIGNS_OF_PRINT = ("{", "\\", "^", "~")  # which an OCR network has, and a speech network does not


def looks_like_mark(name: str) -> bool:
    """Whether the name is like <s> or [UNK], and stands for no text."""
    if name in _SPACES or name == AFFIXES[END_OF_WORD] or BYTE_PIECE.fullmatch(name):
        return False
    return _MARK.fullmatch(name) is not None


def guessed(symbols: Sequence[Hashable], scheme: str | None = None, marks: Collection[str] | None = None) -> Convention:
    """The convention that fits the vocabulary as a whole. The scheme and the marks are guessed too, unless given."""
    names = list(map(str, symbols))
    marks = frozenset(_marks_among(names) if marks is None else marks)
    has_byte_fallback = any(map(BYTE_PIECE.fullmatch, names))
    spelling = [name for name in names if name and name not in marks and not BYTE_PIECE.fullmatch(name)]
    separators = _separators(spelling)
    if scheme is None:
        has_names = any(isinstance(symbol, str) for symbol in symbols)
        scheme = _scheme(spelling, separators) if has_names else PHONES
    return Convention(
        scheme=scheme,
        affix=AFFIXES.get(scheme, ""),
        separators=separators if scheme in (LETTERS, PHONES) else (),
        marks=marks,
        has_byte_fallback=has_byte_fallback,
        marks_first_word=scheme != BYTE_LEVEL,
        tidies_pieces=scheme == WORDPIECE,
    )


def _marks_among(names: list[str]) -> list[str]:
    """A table that was made for a decoding graph also has #0, #1 and so on."""
    marks = list(filter(looks_like_mark, names))
    if "#0" in names:
        marks += filter(DISAMBIGUATION.fullmatch, names[names.index("#0") :])
    return marks


def _separators(names: list[str]) -> tuple[str, ...]:
    present = set(names)
    spaces = tuple(name for name in _SPACES if name in present)
    bar_is_print = "▁" in present or any(sign in present for sign in _SIGNS_OF_PRINT)
    if _BAR not in present or (spaces and bar_is_print):
        return spaces
    return (_BAR, *spaces)


def _scheme(names: list[str], separators: tuple[str, ...]) -> str:
    spaced = [name for name in names if not is_unspaced(name[0]) and name not in separators]
    long = [name for name in spaced if _letter_count(name) > 1]
    if _are_all_bytes(names):
        return BYTE_LEVEL

    marked = {scheme: sum(_is_marked(name, scheme) for name in names) for scheme in AFFIXES}
    if not _are_in_byte_alphabet(names):
        del marked[BYTE_LEVEL]
    scheme = max(marked, key=marked.__getitem__)
    # Letters that have a separator of their own are not made pieces by one odd entry.
    fewest = 2 if set(separators) - {AFFIXES[SENTENCEPIECE]} else 1
    if marked[scheme] >= max(fewest, LEAST_MARKED * len(long)):
        return scheme

    if separators:  # letters may include a few digraphs, so only ARPAbet is told from them
        is_arpabet = sum(map(bool, map(_ARPABET.fullmatch, long))) > LEAST_ARPABET * len(names)
        return PHONES if is_arpabet else LETTERS
    phonetic = [name for name in spaced if _PHONETIC.search(name)]
    if len(long) > LEAST_LONG * len(names) or len(phonetic) > LEAST_PHONETIC * len(names):
        return PHONES
    return CHARACTERS


def _letter_count(name: str) -> int:
    if name.isascii():
        return len(name)
    return sum(unicodedata.category(character)[0] != "M" for character in name)


def _is_marked(name: str, scheme: str) -> bool:
    """Whether the name is the scheme's affix on some text. A run such as ### is only text."""
    affix = AFFIXES[scheme]
    has_affix = name.startswith(affix) if scheme in MARK_BEGINNINGS else name.endswith(affix)
    return has_affix and name != affix and set(name) != {affix[0]}


def _are_in_byte_alphabet(names: list[str]) -> bool:
    alphabet = set(BYTE_OF_CHARACTER)
    return sum(map(alphabet.issuperset, names)) >= LEAST_IN_BYTE_ALPHABET * len(names)


def _are_all_bytes(names: list[str]) -> bool:
    """Whether it is GPT-2's alphabet, with no longer pieces."""
    return len(names) == len(BYTE_OF_CHARACTER) and set(names) == set(BYTE_OF_CHARACTER)
