"""Binary search and hashing, for kernels."""

from __future__ import annotations

from grammars.support.compiled import inline, inline_scalar
from grammars.weights import Array

_MULTIPLIER = 0x5851F42D4C957F2D  # Knuth's, from MMIX


@inline
def first_from(labels: Array, low: int, high: int, label: int) -> int:
    """The first place from `low` on whose label is this one or later, or else `high`. The labels must be sorted."""
    # Labels often run without a gap, and then the place can be counted.
    guess = low + label - labels[low] if low < high else low
    if low < guess < high and labels[guess] == label and labels[guess - 1] < label:
        return guess
    while low < high:
        middle = (low + high) // 2
        if labels[middle] < label:
            low = middle + 1
        else:
            high = middle
    return low


@inline_scalar
def run_of(labels: Array, low: int, high: int, label: int) -> tuple[int, int]:
    """The part of a sorted range that has this label."""
    begin = first_from(labels, low, high, label)
    end = begin
    while end < high and labels[end] == label:
        end += 1
    return begin, end


@inline
def scrambled(key: int) -> int:
    """A hash of 31 bits, which depend on all of the key's."""
    return (key * _MULTIPLIER >> 33) & 0x7FFFFFFF
