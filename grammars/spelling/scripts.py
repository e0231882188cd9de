"""What a script says about where its words end.

Characters are looked up in ranges, since regular expressions over so many would be slow to compile at each start.
"""

from __future__ import annotations

import string
import unicodedata
from bisect import bisect_right
from itertools import pairwise, product

MOST_CHANGES = 4  # of script in one word, for each to have a choice of its own

# Code points, from the first up to but not including the second.
_IDEOGRAPHS = [
    (0x2E80, 0x2FE0),
    (0x3005, 0x3008),
    (0x3400, 0x4DC0),
    (0x4E00, 0xA000),
    (0xF900, 0xFB00),
    (0x20000, 0x323B0),
]
_KANA_AND_BOPOMOFO = [(0x3040, 0x3130), (0x31F0, 0x3200), (0xFF66, 0xFFA0)]
_WIDE_PUNCTUATION = [(0x3001, 0x3005), (0x3008, 0x3040), (0xFF01, 0xFF10), (0xFF1A, 0xFF21), (0xFF5B, 0xFF66)]
_THAI_LAO_TIBETAN_BURMESE_KHMER = [(0x0E00, 0x10A0), (0x1780, 0x1800)]


def _bounds(ranges: list[tuple[int, int]]) -> list[str]:
    """A character is in one of the ranges if an odd number of these are at or before it."""
    return [chr(bound) for pair in sorted(ranges) for bound in pair]


_IDEOGRAPH_BOUNDS = _bounds(_IDEOGRAPHS)
_UNSPACED_BOUNDS = _bounds(_IDEOGRAPHS + _KANA_AND_BOPOMOFO + _WIDE_PUNCTUATION + _THAI_LAO_TIBETAN_BURMESE_KHMER)


def is_ideograph(character: str) -> bool:
    return bisect_right(_IDEOGRAPH_BOUNDS, character) % 2 == 1


def is_unspaced(character: str) -> bool:
    """Whether it is of a script that puts no spaces between its words. The empty string is not."""
    return bisect_right(_UNSPACED_BOUNDS, character) % 2 == 1


def is_punctuation(character: str) -> bool:
    return unicodedata.category(character)[0] == "P"


def joined_as_written(words: list[str]) -> str:
    """With a space between two words, unless either side of it is of a script that has none."""
    text = words[0] if words else ""
    for word in words[1:]:
        text += word if is_unspaced(text[-1]) or is_unspaced(word[0]) else f" {word}"
    return text


def runs_of_script(text: str) -> list[str]:
    """The text, cut wherever a script without spaces meets a letter or a digit of another, as in 卡拉OK."""
    if text.isascii():
        return [text]
    cuts = [
        cut
        for cut, (before, after) in enumerate(pairwise(text), 1)
        if is_unspaced(before) != is_unspaced(after) and (after if is_unspaced(before) else before).isalnum()
    ]
    return [text[begin:end] for begin, end in pairwise([0, *cuts, len(text)])]


def spaced_where_scripts_change(text: str) -> list[str]:
    """Each way to have a space, or none, between its runs."""
    first, *later = runs_of_script(text)
    if len(later) > MOST_CHANGES:
        return [text, " ".join([first, *later])]
    return [first + "".join(parts) for parts in product(*((part, f" {part}") for part in later))]


def split_at_signs(text: str) -> str:
    """With spaces around each punctuation mark and ideograph, which is how BERT's tokenizer first cuts a text."""
    spaced = (f" {character} " if _stands_alone(character) else character for character in text)
    return " ".join("".join(spaced).split())


def _stands_alone(character: str) -> bool:
    return character in string.punctuation or is_punctuation(character) or is_ideograph(character)
