"""The words of a transcript as they are spoken, with the ways to spell each in a recogniser's units."""

from __future__ import annotations

import re
from collections.abc import Sequence

from grammars.errors import PathsumError, listed
from grammars.transforms.spelling import Alphabet, Spelling
from pathsum.speech.lexicon import Words, entries_of

_DASHES = re.compile("[-‐–—]")
_PUNCTUATION = '.,;:!?"()“”'


def spoken_words(
    tokens: Sequence[str], alphabet: Alphabet, pronunciations: Words | None
) -> tuple[list[int], list[list[Spelling]]]:
    """For each spoken word, the number of the token that it comes from; and for each, the ways to spell it.

    Punctuation alone is no word. A token is split at its hyphens, unless the units have one or it has a pronunciation.
    """
    known = {} if pronunciations is None else _by_word(pronunciations, alphabet)
    spells_hyphens = "-" in alphabet.units
    parts = []
    for number, token in enumerate(tokens):
        if spells_hyphens or token.casefold() in known:
            parts.append((number, token))
        else:
            parts += [(number, part) for part in _DASHES.split(token)]

    spellings: dict[str, list[Spelling]] = {}
    for word in dict.fromkeys(part for _, part in parts):
        text = alphabet.of_spoken_text(word)
        if not text:
            continue
        if pronunciations is None:
            spellings[word] = [text] if alphabet.pieces(text) else []
        else:
            folded = word.casefold()
            spellings[word] = known.get(folded) or known.get(folded.strip(_PUNCTUATION), [])

    if missing := [word for word, ways in spellings.items() if not ways]:
        cure = "add their pronunciations"
        if pronunciations is None:
            cure = "write numbers out, or for phones give pronunciations= (--lexicon)"
        raise PathsumError(f"the symbols cannot spell {listed(missing)}; {cure}")
    token_of_word = [number for number, part in parts if part in spellings]
    return token_of_word, [spellings[part] for _, part in parts if part in spellings]


def _by_word(pronunciations: Words, alphabet: Alphabet) -> dict[str, list[Spelling]]:
    """The spellings of each word that the units can pronounce, under its case-folded text."""
    known: dict[str, list[Spelling]] = {}
    for word, spelling, _ in entries_of(pronunciations, alphabet):
        if spelling:
            known.setdefault(str(word).casefold(), []).append(spelling)
    return known
