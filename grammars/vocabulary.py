"""From the tokens that users type to a model's symbol ids."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from enum import Enum
from functools import lru_cache
from itertools import chain, repeat
from numbers import Integral
from typing import Any

import numpy as np

from grammars.errors import PathsumError, unknown_name
from grammars.support.lazy import cached_property
from grammars.support.unknown_words import stand_ins
from grammars.weights import Array, numbered

EPSILON = -1
UNKNOWN = -2
GAP = -3  # the id of ANY
BEGIN, END = "<s>", "</s>"
_MISSING = ("MaskedConstant", "NAType")  # NumPy's and pandas'
MOST_REMEMBERED = 50_000
FEW_TOKENS = 32  # up to which Python searches them sooner than NumPy


class Unobserved(Enum):
    """`ANY` is a token that was not observed: the sum is over all symbols there."""

    ANY = "ANY"

    def __repr__(self) -> str:
        return "ANY"

    __str__ = __repr__


ANY = Unobserved.ANY


def is_unobserved(token: object) -> bool:
    """ANY, NaN, or a masked entry."""
    return (
        token is ANY or (isinstance(token, float | np.floating) and token != token) or type(token).__name__ in _MISSING
    )


class Vocabulary:
    """A model's symbols. `unknown` says what stands in for other words: None for nothing, "classes" for the
    shape and suffix classes among the symbols, or else the one symbol that does, such as "<unk>".
    """

    def __init__(self, symbols: Iterable[Hashable], unknown: str | None = None) -> None:
        self.symbols = tuple(symbols)
        self.unknown = unknown
        self.index = {symbol: number for number, symbol in enumerate(self.symbols)}
        if None in self.index:
            raise PathsumError("None is epsilon, and cannot be a symbol here")
        if unknown not in (None, "classes") and unknown not in self.index:
            raise unknown_name("symbol to stand for unknown words:", unknown, self.symbols)

    def __len__(self) -> int:
        return len(self.symbols)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vocabulary) and (self.symbols, self.unknown) == (other.symbols, other.unknown)

    def __reduce__(self) -> tuple[Any, ...]:
        return Vocabulary, (self.symbols, self.unknown)

    @cached_property
    def _by_text(self) -> dict[str, int]:
        return {as_text(symbol): number for number, symbol in enumerate(self.symbols)}

    @cached_property
    def _types(self) -> set[type]:
        return set(map(type, self.symbols))

    def find(self, token: Hashable) -> int:
        """The id of the symbol itself, however its accents are composed and whether it is 3 or "3"."""
        number = self.index.get(token)
        return self._by_text.get(as_text(token), UNKNOWN) if number is None else number

    def id(self, token: Hashable) -> int:
        """The id of the symbol or of its stand-in; EPSILON for None, GAP for ANY, and UNKNOWN if nothing does."""
        if token is None:
            return EPSILON
        if token is ANY:
            return self.index.get(ANY, GAP)
        number = self.find(token)
        if number != UNKNOWN or self.unknown is None:
            return number
        if not isinstance(token, str | Integral) and type(token) not in self._types:
            raise PathsumError(
                f"{token!r:.60} is a {type(token).__name__}, not a word; give one input, or use infer_many for several"
            )
        if self.unknown != "classes":
            return self.index[self.unknown]
        return next((self.index[name] for name in stand_ins(as_text(token)) if name in self.index), UNKNOWN)

    def ids(self, tokens: Sequence[Hashable] | Array) -> Array:
        if isinstance(tokens, np.ndarray):
            if len(tokens) and tokens.min() >= 0 and tokens.max() < len(tokens):
                return self.ids(range(int(tokens.max()) + 1))[tokens]
            tokens = tokens.tolist()
        try:
            numbers = np.fromiter(map(self.index.get, tokens, repeat(UNKNOWN)), np.int64, len(tokens))
        except TypeError:
            raise PathsumError("a token must be a str, an int or a tuple; for many inputs use infer_many") from None
        if len(numbers) <= FEW_TOKENS and UNKNOWN not in numbers.tolist():
            return numbers
        for place in (numbers == UNKNOWN).nonzero()[0].tolist():
            numbers[place] = self._remembered_id(tokens[place])
        return numbers

    @cached_property
    def _remembered_id(self) -> Callable[[Hashable], int]:
        """A recogniser's unseen words recur in every lattice, and finding their classes holds the GIL."""
        return lru_cache(MOST_REMEMBERED, typed=True)(self.id)


def as_text(name: object) -> str:
    return unicodedata.normalize("NFC", str(name))


def coded(symbols: Sequence[Hashable], first: Iterable[Hashable] = ()) -> tuple[tuple[Hashable, ...], Array]:
    """The distinct symbols, and each one's id; None is EPSILON."""
    index = numbered(symbol for symbol in chain(first, symbols) if symbol is not None)
    return tuple(index), np.array([index.get(symbol, EPSILON) for symbol in symbols], np.int64)


def decoded(symbols: Sequence[Hashable], ids: Array) -> list[Hashable]:
    return [None if number == EPSILON else symbols[number] for number in ids.tolist()]


def checked_token_type(token_type: str | None) -> str | None:
    if token_type not in (None, "byte", "utf8"):
        raise PathsumError(f"token_type must be 'byte', 'utf8' or None, not {token_type!r}")
    return token_type
