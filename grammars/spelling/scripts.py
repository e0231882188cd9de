"""What a script says about where its words end."""

from __future__ import annotations

import re
import string
import unicodedata
from itertools import product

_IDEOGRAPHS = "\u2e80-\u2fdf\u3005-\u3007\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af"
_KANA_AND_BOPOMOFO = "\u3040-\u312f\u31f0-\u31ff\uff66-\uff9f"
_WIDE_PUNCTUATION = "\u3001-\u303f\uff01-\uff0f\uff1a-\uff20\uff3b-\uff40\uff5b-\uff65"
_THAI_LAO_TIBETAN_BURMESE_KHMER = "\u0e00-\u109f\u1780-\u17ff"
_UNSPACED = _IDEOGRAPHS + _KANA_AND_BOPOMOFO + _WIDE_PUNCTUATION + _THAI_LAO_TIBETAN_BURMESE_KHMER

IDEOGRAPH = re.compile(f"[{_IDEOGRAPHS}]")
UNSPACED = re.compile(f"[{_UNSPACED}]")  # a character of a script that puts no spaces between its words
SPACE_BESIDE_UNSPACED = re.compile(f"(?<=[{_UNSPACED}]) | (?=[{_UNSPACED}])")
_SPACED_LETTER = rf"[^\W_{_UNSPACED}]"
SCRIPT_CHANGE = re.compile(f"(?<=[{_UNSPACED}])(?={_SPACED_LETTER})|(?<={_SPACED_LETTER})(?=[{_UNSPACED}])")
MOST_CHANGES = 4  # of script in one word, for each to have a choice of its own


def spaced_where_scripts_change(text: str) -> list[str]:
    """Each way to have spaces where a script that has none meets one that has them, as in 卡拉OK."""
    first, *later = SCRIPT_CHANGE.split(text)
    if len(later) > MOST_CHANGES:
        return [text, " ".join([first, *later])]
    return [first + "".join(parts) for parts in product(*((part, f" {part}") for part in later))]


def is_punctuation(character: str) -> bool:
    return unicodedata.category(character)[0] == "P"


def split_at_signs(text: str) -> str:
    """With spaces around each punctuation mark and ideograph, which is how BERT's tokenizer first cuts a text."""
    if text.isascii() and text.isalnum():
        return text
    spaced = (f" {character} " if _stands_alone(character) else character for character in text)
    return " ".join("".join(spaced).split())


def _stands_alone(character: str) -> bool:
    return character in string.punctuation or is_punctuation(character) or bool(IDEOGRAPH.match(character))
