"""Numbering the words of UTF-8 text without making a Python string of each."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grammars.support.compiled import inline, kernel, signed
from grammars.weights import Array

ABSENT = -1
TAB, NEWLINE, SPACE = b"\t\n "


class WordTable(NamedTuple):
    """An open-addressed hash table. Word n is `letters[bounds[n] : bounds[n + 1]]`, and there are `size[0]`."""

    slots: Array
    bounds: Array
    letters: Array
    size: Array

    @classmethod
    def of(cls, words: Sequence[bytes] = (), spare_words: int = 0, spare_bytes: int = 0) -> WordTable:
        room = len(words) + spare_words
        bounds = np.zeros(room + 1, np.int64)
        bounds[1 : len(words) + 1] = np.cumsum([len(word) for word in words])
        text = b"".join(words)
        letters = np.frombuffer(bytearray(text + bytes(spare_bytes)), np.uint8)
        slots = np.full(2 << room.bit_length(), ABSENT, np.int32)
        if words:
            # Read-only, as every other text is, so that `slot_of` is compiled once.
            _fill(np.frombuffer(text, np.uint8), len(words), slots, bounds, letters)
        return cls(slots, bounds, letters, np.array([len(words)]))

    def words(self) -> list[bytes]:
        letters = self.letters.tobytes()
        return [letters[begin:end] for begin, end in pairwise(self.bounds[: self.size[0] + 1].tolist())]

    def with_room_for(self, size: int) -> WordTable:
        """A table that can take all the words of a text of so many bytes."""
        count = int(self.size[0])
        used = int(self.bounds[count])
        if count + size // 2 + 1 < len(self.bounds) and used + size <= len(self.letters):
            return self
        return WordTable.of(self.words(), count + size, used + 4 * size)

    def find_all(self, lines: bytes) -> tuple[Array, Array, Array]:
        """Each word's number or ABSENT, its first byte, and the count of words by each newline. Lines are whole."""
        text = np.frombuffer(lines, np.uint8)
        line_ends = np.empty(lines.count(b"\n"), np.int64)
        count, numbers, begins = _find_all(text, line_ends, self.slots, self.bounds, self.letters)
        return numbers[:count], begins[:count], line_ends


@inline
def is_gap(code: int) -> bool:
    return code <= SPACE and (code == SPACE or code == TAB or code == NEWLINE)  # noqa: SIM109


@inline
def slot_of(text: Array, begin: int, end: int, slots: Array, bounds: Array, letters: Array) -> int:
    """The slot that holds the word `text[begin:end]`, or the empty one that would."""
    code = 0
    for place in range(begin, end):
        code = (code * 1_000_003 + int(text[place])) & 0x7FFFFFFF
    mask = len(slots) - 1
    slot = (code * 1_640_531_527 >> 20) & mask
    length = end - begin
    while slots[slot] != ABSENT:
        word = slots[slot]
        first = bounds[word]
        if bounds[word + 1] - first == length:
            same = 0
            while same < length and letters[first + same] == text[begin + same]:
                same += 1
            if same == length:
                break
        slot = (slot + 1) & mask
    return slot


@inline
def add_word(text: Array, begin: int, end: int, bounds: Array, letters: Array, size: Array) -> int:
    """Stores a new word and gives its number, which the caller puts in the word's slot. The table must have room."""
    word = size[0]
    first = bounds[word]
    for place in range(end - begin):
        letters[first + place] = text[begin + place]
    bounds[word + 1] = first + end - begin
    size[0] = word + 1
    return word


@kernel
def _fill(text: Array, count: int, slots: Array, bounds: Array, letters: Array) -> None:
    """Linear probing. Result: the first `count` words are in their slots.

    Precondition: `text` is a copy of their letters, and they fill under half of the slots. Cost: O(bytes).
    """
    for word in range(count):
        slot = slot_of(text, bounds[word], bounds[word + 1], slots, bounds, letters)
        slots[slot] = word


@kernel
def _find_all(text: Array, line_ends: Array, slots: Array, bounds: Array, letters: Array) -> tuple[int, Array, Array]:
    """One scan of a text, which looks up each word.

    Result: the count of words, and arrays that begin with their numbers and their first bytes. `line_ends` has the
    count of words by each newline. Precondition: the text ends in a newline. Cost: O(bytes).
    """
    numbers = np.empty(len(text) // 2, np.int64)
    begins = np.empty(len(text) // 2, np.int64)
    count = 0
    line = 0
    begin = signed(0)
    for place in range(len(text)):
        if is_gap(text[place]):
            if place > begin:
                numbers[count] = slots[slot_of(text, begin, place, slots, bounds, letters)]
                begins[count] = begin
                count += 1
            if text[place] == NEWLINE:
                line_ends[line] = count
                line += 1
            begin = place + 1
    return count, numbers, begins
