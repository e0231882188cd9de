"""The ways in which a vocabulary shows where words end, and the text that a unit stands for in each."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

LETTERS = "letters"
CHARACTERS = "characters"
PHONES = "phones"
SENTENCEPIECE = "sentencepiece"
BYTE_LEVEL = "byte-level"
WORDPIECE = "wordpiece"
SUBWORD_NMT = "subword-nmt"
END_OF_WORD = "end-of-word"

AFFIXES = {SENTENCEPIECE: "▁", BYTE_LEVEL: "Ġ", WORDPIECE: "##", SUBWORD_NMT: "@@", END_OF_WORD: "</w>"}
SCHEMES = (LETTERS, CHARACTERS, PHONES, *AFFIXES)
MARK_BEGINNINGS = (SENTENCEPIECE, BYTE_LEVEL, WORDPIECE)
MARK_ENDS = (SUBWORD_NMT, END_OF_WORD)
SPLIT_AT_SIGNS = (WORDPIECE, SUBWORD_NMT, END_OF_WORD)  # whose tokenizers make a word of each punctuation mark

BYTE_PIECE = re.compile(r"<0x([0-9A-F]{2})>")
_SILENCES = ("SIL", "sil", "<sil>", "!SIL")
_SILENCE_AMONG_PIECES = "<sil>"  # there, the others may be parts of words
# Hugging Face's tokenizers take the space out of each of these as they decode.
_UNTIDY = (" .", " ?", " !", " ,", " ' ", " n't", " 'm", " 's", " 've", " 're")


def _byte_alphabet() -> dict[str, int]:
    """GPT-2's: a printable byte of Latin-1 stands for itself, and the others take the characters from U+0100 on."""
    printable = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
    others = [byte for byte in range(0x100) if byte not in printable]
    return {chr(byte): byte for byte in printable} | {chr(0x100 + rank): byte for rank, byte in enumerate(others)}


BYTE_OF_CHARACTER = _byte_alphabet()


class Convention(NamedTuple):
    """All that must be known of a vocabulary, besides its names and its blank, to go between its units and text."""

    scheme: str
    affix: str = ""  # that marks a piece
    separators: tuple[str, ...] = ()  # the units that stand between words, among letters or phones
    marks: frozenset[str] = frozenset()  # the units that spell nothing, such as <s>
    has_byte_fallback: bool = False  # a piece such as <0xC3> is that byte
    marks_first_word: bool = True  # as SentencePiece does, and GPT-2 does not
    is_lowered: bool = False  # the units stand for their lower case
    # These bear only on a whole text.
    tidies_pieces: bool = False
    tidies_text: bool = False
    shown_marks: tuple[tuple[str, str], ...] = ()  # those that the tokenizer writes out, each with its text

    @property
    def has_bytes(self) -> bool:
        """Whether a unit may be part of a character."""
        return self.scheme == BYTE_LEVEL or self.has_byte_fallback

    def is_silence(self, name: str) -> bool:
        return name == _SILENCE_AMONG_PIECES if self.scheme in AFFIXES else name in _SILENCES

    def is_byte(self, name: str) -> bool:
        return self.has_byte_fallback and BYTE_PIECE.fullmatch(name) is not None

    def bytes_of(self, name: str) -> bytes:
        """What the unit adds to a text, in UTF-8. A boundary between words is a space."""
        if name in self.separators:
            return b" "
        if name in self.marks or self.is_silence(name):
            return b""
        if self.is_byte(name):
            return bytes.fromhex(name[3:5])
        if self.scheme == BYTE_LEVEL and all(character in BYTE_OF_CHARACTER for character in name):
            return bytes(BYTE_OF_CHARACTER[character] for character in name)
        text = self._with_spaces(name)
        return (text.lower() if self.is_lowered else text).encode(errors="replace")

    def _with_spaces(self, name: str) -> str:
        affix = self.affix
        if self.scheme == SENTENCEPIECE:
            return name.replace(affix, " ")
        if self.scheme == WORDPIECE:
            continues = name.startswith(affix) and name != affix
            return name.removeprefix(affix) if continues else f" {name}"
        if self.scheme == SUBWORD_NMT:
            goes_on = name.endswith(affix) and name != affix
            return name.removesuffix(affix) if goes_on else f"{name} "
        if self.scheme == END_OF_WORD:
            return name.replace(affix, " ")
        return name

    def text_of(self, names: Iterable[str]) -> str:
        """The text that these units spell, with the spaces that their tokenizer would give it."""
        shown = {name: text.encode() for name, text in self.shown_marks}
        pieces = [shown.get(name) or self.bytes_of(name) for name in names]
        if self.scheme == PHONES:
            phones = b" ".join(pieces).split()
            return b" ".join(phones).decode(errors="replace")
        if self.tidies_pieces:
            pieces = list(map(_tidied, pieces))
        whole = b"".join(pieces)
        if self.scheme == LETTERS:
            whole = b" ".join(whole.split())
        elif self.scheme in MARK_ENDS:
            whole = whole.removesuffix(b" ")
        elif self.scheme in (SENTENCEPIECE, WORDPIECE) and self.marks_first_word:
            whole = whole.removeprefix(b" ")
        return (_tidied(whole) if self.tidies_text else whole).decode(errors="replace")


def _tidied(text: bytes) -> bytes:
    for untidy in _UNTIDY:
        text = text.replace(untidy.encode(), untidy.strip().encode())
    return text
