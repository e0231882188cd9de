"""The shape and suffix classes that stand in for unseen words.

Saved models hold these names, so the mapping from a word to its classes must never change.
"""

from __future__ import annotations

from collections.abc import Iterator

LONGEST_SUFFIX = 4
ANY_WORD = "<unk>"


def shape(word: str) -> str:
    if "://" in word or word.startswith("www.") or ("@" in word[1:] and "." in word):
        return "address"
    if not any(map(str.isalpha, word)):
        return "number" if any(map(str.isdigit, word)) else "mark"
    if any(map(str.isdigit, word)):
        return "mixed"
    if word.isupper() and len(word) > 1:
        case = "upper"
    elif word[0].isupper():
        case = "title"
    else:
        case = "lower"
    return f"{case}-hyphen" if "-" in word else case


def classes(word: str) -> list[str]:
    """The word's classes, from the narrowest to the one that holds every word."""
    kind, lowered = shape(word), word.lower()
    lengths = range(min(LONGEST_SUFFIX, len(lowered) - 1), 0, -1)
    return [*(f"<unk:{kind}:{lowered[-length:]}>" for length in lengths), f"<unk:{kind}>", ANY_WORD]


def stand_ins(word: str) -> Iterator[str]:
    """What may stand in for an unseen word, best first: the word in another case, then its classes."""
    if word.isupper() or word.islower():
        yield word.lower()
        yield word.capitalize()
    yield from classes(word)
