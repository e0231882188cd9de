"""The words of a transcript as they are spoken, with the ways to spell each in a recogniser's units."""

from __future__ import annotations

import re
from collections.abc import Sequence

from grammars.errors import PathsumError, listed
from grammars.spelling.alphabet import Alphabet, Spelling
from grammars.spelling.orthography import JOINERS, Cases, folded, is_silent
from grammars.spelling.scripts import runs_of_script
from pathsum.speech.lexicon import Words, entries_of, pronunciations_of

_JOINER = re.compile(f"[{re.escape(JOINERS)}]")

Ways = list[Spelling]


def spoken_words(
    tokens: Sequence[str], alphabet: Alphabet, pronunciations: Words | None
) -> tuple[list[int], list[Ways]]:
    """For each spoken word, the number of the token that it comes from; and for each, the ways to spell it.

    Punctuation alone is no word. A token is split at its hyphens, unless the units have one or it has a pronunciation.
    """
    distinct = list(dict.fromkeys(tokens))
    if pronunciations is None:
        cases = Cases(distinct)
        words_of = {token: _spelled(token, alphabet, cases) for token in distinct}
        cure = "write numbers out, or for phones give pronunciations= (--lexicon)"
    else:
        known = _by_word(pronunciations, alphabet)
        words_of = {token: _pronounced(token, known) for token in distinct}
        cure = "add their pronunciations"
    if missing := dict.fromkeys(word for words in words_of.values() for word, ways in words if not ways):
        raise PathsumError(f"the symbols cannot spell {listed(missing)}; {cure}")

    token_of_word = [number for number, token in enumerate(tokens) for _ in words_of[token]]
    return token_of_word, [ways for token in tokens for _, ways in words_of[token]]


def _spelled(token: str, alphabet: Alphabet, cases: Cases) -> list[tuple[str, Ways]]:
    """The token's spoken words, each with its ways. A line of Chinese is cut around any English in it."""

    def spoken(words: list[str]) -> list[tuple[str, Ways]]:
        return [(word, _ways(word, alphabet, cases)) for word in words if _without_outer_punctuation(word)]

    parts = alphabet.orthography.parts(token)
    cut = spoken([run for part in parts for run in runs_of_script(part)])
    return cut if all(ways for _, ways in cut) else spoken(parts)


def _ways(word: str, alphabet: Alphabet, cases: Cases) -> Ways:
    """The punctuation around a word belongs to the sentence, so the network may leave it out."""
    forms = dict.fromkeys([word, _without_outer_punctuation(word)])
    return list(dict.fromkeys(spelling for form in forms for spelling in alphabet.spellings(form, cases)))


def _pronounced(token: str, known: dict[str, Ways]) -> list[tuple[str, Ways]]:
    def look_up(word: str) -> Ways:
        # An apostrophe at a word's end may be its own, as in 'em.
        forms = word, _without_outer_punctuation(word, keeps="'"), _without_outer_punctuation(word)
        return next((known[form] for form in forms if form in known), [])

    parts = [token] if look_up(folded(token)) else _JOINER.split(token)
    return [(word, look_up(folded(word))) for word in parts if _without_outer_punctuation(word)]


def _without_outer_punctuation(word: str, keeps: str = "") -> str:
    return word.strip("".join(sign for sign in word if is_silent(sign) and sign not in keeps)).strip()


def _by_word(pronunciations: Words, alphabet: Alphabet) -> dict[str, Ways]:
    """The spellings of each word that the units can pronounce, under its folded text."""
    known: dict[str, Ways] = {}
    for word, spelling, _ in entries_of(pronunciations_of(pronunciations, alphabet), alphabet):
        ways = known.setdefault(folded(word), [])
        if spelling not in ways:
            ways.append(spelling)
    return known
