"""Numbers, words and names as fields of a line of text."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterator
from pathlib import Path

from grammars.errors import PathsumError
from grammars.text.source import Source

_NUMBER = re.compile(r"[-+−]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|inf|infinity|nan)", re.ASCII | re.IGNORECASE)
_UNWRITABLE = re.compile("[\0\n\r]|^\ufeff")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_real(text: str) -> bool:
    """Whether it is a number with a fraction or an exponent, which no id or count has."""
    return is_number(text) and text[-1].isdigit() and not text.lstrip("+-−").isdigit()


def as_float(text: str) -> float:
    """With a decimal point or comma; NaN for what is no number."""
    return float(text.replace(",", ".").replace("−", "-")) if is_number(text) else math.nan


def is_count(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 19


def number(source: Source, text: str, what: str, line: int, infinity: float | None = None) -> float:
    """A finite number, with a decimal point or comma, or else the one `infinity` that stands for weight zero."""
    value = as_float(text)
    if not math.isfinite(value) and value != infinity:
        raise source.error(f"{what} must be a finite number, not {text[:40]!r}", line)
    return value


def count(source: Source, text: str, what: str, line: int) -> int:
    if not is_count(text):
        raise source.error(f"{what} must be a whole number from 0 up, not {text[:40]!r}", line)
    return int(text)


def log_of(source: Source, value: float, what: str, line: int) -> float:
    if value < 0:
        raise source.error(f"{what} is {value}, but a probability cannot be negative", line)
    return math.log(value) if value else -math.inf


def content_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Stripped lines that are neither blank nor comments."""
    return ((line, text) for line, raw in source.lines() if (text := raw.strip()) and not text.startswith("#"))


def stem_of(source: Source) -> str | None:
    """The file's name without its folder and extension, to name a lattice that has no name of its own."""
    return None if not source.name or source.name.startswith("<") else Path(source.name.removesuffix(".gz")).stem


def writable(symbol: object, format: str, reserved: Container[str] = (), *, spaces: bool = False) -> str:
    """The symbol as one field, or an error if it would be read back as something else."""
    text = str(symbol)
    if not text or text in reserved or _UNWRITABLE.search(text) or not (spaces or text.split() == [text]):
        if not text:
            why = "it is empty"
        elif text in reserved:
            why = "it is reserved"
        elif text.startswith("\ufeff"):
            why = "it begins with a byte-order mark"
        else:
            why = "it has white space or a NUL"
        raise PathsumError(f"{format} cannot hold the symbol {text!r}: {why}")
    return text


def key_of(name: object, index: int) -> str:
    """An utterance's name as one field; the utterance at `index` 0 is "utt1" if it has none."""
    return "_".join(_UNWRITABLE.sub(" ", "" if name is None else str(name)).split()) or f"utt{index + 1}"
