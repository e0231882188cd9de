"""Transducers from units to words, as plain arcs. A word is written on its last unit, so there are no epsilons."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from grammars.transforms.spelling import SPELLED, Alphabet, Spelling
from grammars.vocabulary import EPSILON
from grammars.weights import Array

MOST_EXITS = 4_000_000  # pairs of a prefix and a unit, past which unknown words get a loop of their own
# At one price for any length, an unknown word would swallow its neighbours. So past a usual length, each further unit
# costs about what a letter of running text does.
USUAL_LENGTH, LOG_FURTHER_UNIT = 7, math.log(0.1)


class Entry(NamedTuple):
    word: Hashable
    spelling: Spelling
    log_weight: float = 0.0


class LexiconArcs(NamedTuple):
    """State 0 is the start. `label` is a unit, and `output` a place in `words`."""

    source: Array
    label: Array
    output: Array
    target: Array
    log_weight: Array
    log_stop: Array
    words: tuple[Hashable, ...]


def _assembled(arcs: Sequence[Array], size: int, stops: list[int], words: Iterable[Hashable]) -> LexiconArcs:
    """Each of `arcs` has five rows."""
    *ids, log_weight = np.concatenate(arcs, axis=1)
    source, label, output, target = (column.astype(np.int64) for column in ids)
    return LexiconArcs(
        source, label, output, target, log_weight, np.where(np.isin(np.arange(size), stops), 0.0, -np.inf), tuple(words)
    )


def _rows(arcs: Iterable[tuple[float, ...]]) -> Array:
    return np.array(list(arcs), float).reshape(-1, 5).T


def _between_words(alphabet: Alphabet, after: int, before: int) -> list[tuple[float, ...]]:
    """From the end of one word to where the next may begin. They are one state unless there is a separator."""
    arcs: list[tuple[float, ...]] = [(before, pause, EPSILON, before, 0) for pause in alphabet.pauses]
    return arcs + [(after, pause, EPSILON, before, 0) for pause in alphabet.pauses if after != before]


def word_loop(
    entries: Iterable[Entry], alphabet: Alphabet, log_unknown: float | None
) -> tuple[LexiconArcs, list[Hashable]]:
    """Any sequence of the words, through a trie of their spellings; and the words that the units cannot spell."""
    after = int(alphabet.separator is not None)
    state: dict[Spelling, int] = {}
    words: dict[Hashable, int] = {}
    unspelled: dict[Hashable, None] = {}
    arcs = dict.fromkeys(_between_words(alphabet, after, 0))

    def state_at(prefix: Spelling) -> int:
        return state.setdefault(prefix, len(state) + after + 1) if prefix else 0

    for word, spelling, log_weight in entries:
        if not (pieces := alphabet.pieces(spelling)):
            unspelled[word] = None
        for begin, end, unit in pieces:
            if end < len(spelling):
                arcs[state_at(spelling[:begin]), unit, EPSILON, state_at(spelling[:end]), 0] = None
            else:
                arcs[state_at(spelling[:begin]), unit, words.setdefault(word, len(words)), after, log_weight] = None
    known = _rows(arcs)
    size = len(state) + after + 1
    missing = [word for word in unspelled if word not in words]
    if log_unknown is None:
        return _assembled([known], size, [0, after], words), missing
    lengths = np.array([0] * (after + 1) + [len(prefix) for prefix in state])
    others = _other_words(known, alphabet, lengths, after, len(words), log_unknown)
    return _assembled([known, *others], size + USUAL_LENGTH, [0, after], [*words, SPELLED]), missing


def _other_words(
    known: Array, alphabet: Alphabet, lengths: Array, after: int, word: int, log_weight: float
) -> list[Array]:
    """Wherever the trie has no arc for a unit, the spelling strays from it or ends as an unknown word. `lengths` has
    the length of each state's prefix, and the new states after those count a stray's length.

    If that would take too many arcs, it strays at its first unit, and a known word can then be spelled both ways.
    """
    size, counted = len(lengths), np.arange(1, USUAL_LENGTH + 1) if word else np.array([USUAL_LENGTH])
    is_complete = size * len(alphabet.units) <= MOST_EXITS
    in_trie = np.array([0, *(range(after + 1, size) if is_complete else ())])
    states, length = np.append(in_trie, size + counted - 1), np.append(lengths[in_trie], counted) + 1
    stray = size + np.clip(length, counted[0], USUAL_LENGTH) - 1
    further = np.maximum(length - USUAL_LENGTH, 0) * (LOG_FURTHER_UNIT if word else 0.0)
    allowed = np.vstack([alphabet.can_begin(), np.tile(alphabet.can_continue(), (len(states) - 1, 1))])
    arcs = []
    for output in EPSILON, word:
        free = allowed.copy()
        if is_complete:
            is_alike = ((known[2] == EPSILON) == (output == EPSILON)) & np.isin(known[0], states)
            source, unit = known[:2, is_alike].astype(np.int64)
            free[states.searchsorted(source), unit] = False
        row, unit = np.nonzero(free)
        target, weight = (stray[row], further[row]) if output == EPSILON else (after, further[row] + log_weight)
        arcs.append(np.stack(np.broadcast_arrays(states[row], unit, output, target, weight)))
    return arcs


def word_chain(spellings: Sequence[Sequence[Spelling]], alphabet: Alphabet) -> LexiconArcs:
    """Just these words in order, each by any of its spellings. Word n is written as n."""
    arcs, before, size = _between_words(alphabet, 0, 0), 0, 1
    stops = [0]
    for word, ways in enumerate(spellings):
        after, size = size, size + 1
        for spelling in dict.fromkeys(ways):
            for begin, end, unit in alphabet.pieces(spelling):
                source, is_last = size + begin - 1 if begin else before, end == len(spelling)
                arcs.append((source, unit, word if is_last else EPSILON, after if is_last else size + end - 1, 0))
            size += len(spelling) - 1
        before, size = (after, size) if alphabet.separator is None else (size, size + 1)
        arcs += _between_words(alphabet, after, before)
        stops = [after, before]
    return _assembled([_rows(arcs)], size, stops, range(len(spellings)))
