"""The strings of a batch, as ids end to end."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import chain
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from grammars.errors import PathsumError
from grammars.support.lazy import cached_property
from grammars.vocabulary import UNKNOWN, Vocabulary, is_unobserved
from grammars.weights import Array

_looking_up = Lock()  # two threads at once would only hand the GIL to and fro, and neither would reach its kernel


class NotAString(Exception):
    """A token of a batch is not a word: it is a skip, a gap, or something that no model reads."""


class PackedStrings(NamedTuple):
    """String n is ids[bounds[n] : bounds[n + 1]]. Under a model that holds its input, the ids are 0, 1, 2 and so on.

    Where some tags are known, an id stands for a pair: the model's symbol `symbols[id]`, which must be emitted under
    the tag `tags[id]` unless that is negative. The two are given together.
    """

    ids: Array
    bounds: Array
    symbols: Array | None = None
    tags: Array | None = None

    def ids_of(self, strings: slice) -> Array:
        """The ids of these strings, end to end."""
        return self.ids[self.bounds[strings.start] : self.bounds[strings.stop]]


class JoinedTokens(Sequence[Any]):
    """A copy of some lists of tokens, end to end. One list is far less work for the garbage collector than many."""

    def __init__(self, strings: Sequence[Sequence[Hashable]]) -> None:
        self.bounds = _bounds_of(strings)
        self.tokens = list(chain.from_iterable(strings))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, index: Any) -> Any:
        number = range(len(self))[index]
        if isinstance(number, range):
            return [self[each] for each in number]
        return self.tokens[self.bounds[number] : self.bounds[number + 1]]


def _bounds_of(strings: Sequence[Sequence[Hashable]]) -> Array:
    lengths = np.fromiter(map(len, strings), np.int64, len(strings))
    return np.append(0, lengths.cumsum())


class TokenStrings:
    """Like `PackedStrings`, for lists of tokens.

    They are looked up a piece at a time, so that one thread's lookups overlap another's kernel.
    """

    symbols = tags = None

    def __init__(self, strings: Sequence[Sequence[Hashable]], vocabulary: Vocabulary) -> None:
        self.strings = strings
        self._vocabulary = vocabulary
        self._ids: dict[tuple[int, int], Array] = {}

    @cached_property
    def bounds(self) -> Array:
        return self.strings.bounds if isinstance(self.strings, JoinedTokens) else _bounds_of(self.strings)

    def ids_of(self, strings: slice) -> Array:
        key = strings.start, strings.stop
        with _looking_up:
            if key not in self._ids:
                self._ids[key] = self._looked_up(self._tokens_of(strings))
        return self._ids[key]

    def _tokens_of(self, strings: slice) -> list[Hashable]:
        if isinstance(self.strings, JoinedTokens):
            return self.strings.tokens[self.bounds[strings.start] : self.bounds[strings.stop]]
        return list(chain.from_iterable(self.strings[strings]))

    def _looked_up(self, tokens: list[Hashable]) -> Array:
        try:
            ids = self._vocabulary.ids(tokens)
        except PathsumError:
            raise NotAString from None
        for place in np.flatnonzero(ids < 0).tolist():
            if ids[place] != UNKNOWN or is_unobserved(tokens[place]):
                raise NotAString
        return ids


Strings = PackedStrings | TokenStrings
