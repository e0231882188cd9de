"""Transducers from units to words, as plain arcs. A word is written on its last unit, so there are no epsilons."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from grammars.spelling.alphabet import SPACE, Alphabet, Edges, Spelling
from grammars.spelling.scripts import is_ideograph
from grammars.vocabulary import EPSILON, as_text
from grammars.weights import Array

SPELLED = "<unk:spelled>"  # what a lexicon writes for a word outside it; answers show the word as it was spelled
MOST_EXITS = 4_000_000  # pairs of a prefix and a unit, past which unknown words get a loop of their own
# At one price for any length, an unknown word would swallow its neighbours. So past a usual length, each further unit
# costs about what a letter of running text does.
USUAL_LENGTH, LOG_FURTHER_UNIT = 7, math.log(0.1)

Arc = tuple[int, int, int, int, float]  # source, unit, output, target, log weight


class Entry(NamedTuple):
    word: Hashable
    spelling: Spelling
    log_weight: float = 0.0


class LexiconArcs(NamedTuple):
    """`label` is a unit, and `output` a place in `words`."""

    start: int
    source: Array
    label: Array
    output: Array
    target: Array
    log_weight: Array
    log_stop: Array
    words: tuple[Hashable, ...]


class _Gap(NamedTuple):
    """The states between two words. They are one state if the units mark no words.

    At `free` the boundary is behind us, and any word may begin. At `tight` it is still owed, by a pause or by the next
    word's first piece.
    """

    free: int
    tight: int

    @classmethod
    def at(cls, state: int, alphabet: Alphabet) -> _Gap:
        return cls(state, state + alphabet.marks_words)

    def start(self, alphabet: Alphabet) -> int:
        return self.tight if alphabet.marks_first_word else self.free

    def pauses(self, alphabet: Alphabet) -> list[Arc]:
        return [(state, pause, EPSILON, self.free, 0) for state in dict.fromkeys(self) for pause in alphabet.pauses]


def _assembled(
    arcs: Sequence[Array], size: int, start: int, stops: Sequence[int], words: Iterable[Hashable]
) -> LexiconArcs:
    """Each of `arcs` has five rows."""
    *ids, log_weight = np.concatenate(arcs, axis=1)
    source, label, output, target = (column.astype(np.int64) for column in ids)
    log_stop = np.full(size, -np.inf)
    log_stop[list(stops)] = 0.0
    return LexiconArcs(start, source, label, output, target, log_weight, log_stop, tuple(words))


def _rows(arcs: Iterable[Arc]) -> Array:
    return np.fromiter(chain.from_iterable(arcs), float).reshape(-1, 5).T


def _arcs_of(
    entry: Entry, word: int, inner_states: Sequence[int], before: _Gap, after: _Gap, alphabet: Alphabet
) -> list[Arc]:
    """The arcs of one spelling, which writes `word`. `inner_states` has the state at each cut inside it."""
    text, pieces, opens, closes = entry.spelling
    marks_left, marks_right = alphabet.boundaries
    length = len(text)
    arcs: list[Arc] = []
    for begin, end, unit in pieces:
        if end < length:
            output, target, log_weight = EPSILON, inner_states[end], 0.0
        else:
            output, log_weight = word, entry.log_weight
            target = after.free if closes or marks_right[unit] else after.tight
        if begin:
            arcs.append((inner_states[begin], unit, output, target, log_weight))
            continue
        arcs.append((before.free, unit, output, target, log_weight))
        if before.tight != before.free and (opens or marks_left[unit]):
            arcs.append((before.tight, unit, output, target, log_weight))

    if isinstance(text, str) and SPACE in text:  # a pause may go on between its spoken parts, as between two words
        between = {inner_states[end] for _, end, _ in pieces if end < length and text[end - 1] == SPACE}
        arcs += [(state, pause, EPSILON, state, 0) for state in sorted(between) for pause in alphabet.pauses]
    return arcs


def word_chain(spellings: Sequence[Sequence[Spelling]], alphabet: Alphabet) -> LexiconArcs:
    """Just these words in order, each by any of its spellings. Word n is written as n."""
    gap = first_gap = _Gap.at(0, alphabet)
    arcs = gap.pauses(alphabet)
    size = gap.tight + 1
    for word, ways in enumerate(spellings):
        before, gap = gap, _Gap.at(size, alphabet)
        size = gap.tight + 1
        for spelling in ways:
            inner_states = range(size - 1, size + len(spelling.text))
            arcs += _arcs_of(Entry(word, spelling), word, inner_states, before, gap, alphabet)
            size += len(spelling.text) - 1
        arcs += gap.pauses(alphabet)
    return _assembled([_rows(arcs)], size, first_gap.start(alphabet), gap, range(len(spellings)))


def word_loop(entries: Iterable[Entry], alphabet: Alphabet, log_unknown: float | None) -> LexiconArcs:
    """Any sequence of the words, through a trie of their spellings. With `log_unknown`, other words too."""
    gap = _Gap.at(0, alphabet)
    first_inner = gap.tight + 1
    state_of: dict[str | tuple[int, ...], int] = {}  # by prefix
    words: dict[Hashable, int] = {}
    arcs = dict.fromkeys(gap.pauses(alphabet))
    for entry in entries:
        text = entry.spelling.text
        inner_states = [0] * len(text)
        for _, end, _ in entry.spelling.pieces:
            if end < len(text) and not inner_states[end]:
                inner_states[end] = state_of.setdefault(text[:end], first_inner + len(state_of))
        word = words.setdefault(entry.word, len(words))
        arcs.update(dict.fromkeys(_arcs_of(entry, word, inner_states, gap, gap, alphabet)))

    known = _rows(arcs)
    size = first_inner + len(state_of)
    if log_unknown is None:
        return _assembled([known], size, gap.start(alphabet), gap, words)
    others = _other_words(known, alphabet, gap, state_of, len(words), log_unknown)
    start = gap.start(alphabet) if words else gap.free
    return _assembled([known, *others], size + USUAL_LENGTH, start, gap, [*words, SPELLED])


# Words outside the lexicon.


class _Roles(NamedTuple):
    """By unit: what it may be in a word that is spelled out. `opens` and `closes` are as in a `Spelling`."""

    begins: Array
    opens: Array
    follows: Array  # another unit of its word
    precedes: Array
    ends: Array
    closes: Array


def _roles(alphabet: Alphabet, only_gathers: bool) -> _Roles:
    """A lexicon that `only_gathers` has no words of its own, and cuts the units just where they say to."""
    is_audible = alphabet.is_audible
    marked = alphabet.boundaries
    if only_gathers and alphabet.marks_words:
        may_cut = must_cut = marked
    else:
        may_cut = _either(marked, alphabet.unspaced)
        # An ideograph says as much as several letters, so at one price a run of them would swallow known words.
        must_cut = _either(marked, alphabet.ideographs)
    return _Roles(
        begins=is_audible & (may_cut.left | alphabet.may_begin_bare | only_gathers),
        opens=is_audible & may_cut.left,
        follows=is_audible & ~must_cut.left,
        precedes=~must_cut.right,
        ends=may_cut.right | alphabet.may_end_bare | only_gathers,
        closes=may_cut.right,
    )


def _either(first: Edges, second: Edges) -> Edges:
    return Edges(first.left | second.left, first.right | second.right)


def _other_words(
    known: Array,
    alphabet: Alphabet,
    gap: _Gap,
    state_of: dict[str | tuple[int, ...], int],
    word: int,
    log_weight: float,
) -> list[Array]:
    """Wherever the trie has no arc for a unit, the spelling strays from it or ends as the unknown `word`.

    If that would take too many arcs, it strays at its first unit, and a known word can then be spelled both ways.
    """
    only_gathers = word == 0
    roles = _roles(alphabet, only_gathers)
    length_at = _lengths_of_prefixes(state_of, alphabet)
    is_complete = (len(length_at) + gap.tight + 1) * len(alphabet.symbols) <= MOST_EXITS
    if not is_complete:
        length_at = {}

    # The new states after the trie's count the units of a stray spelling, from `shortest` up to the usual length.
    first_stray = gap.tight + 1 + len(state_of)
    shortest = USUAL_LENGTH if only_gathers else 1
    length_at |= {first_stray + length - 1: length for length in range(shortest, USUAL_LENGTH + 1)}
    at_gap = {gap.tight: roles.opens, gap.free: roles.begins}
    roots = sorted(at_gap)
    states = np.array([*roots, *length_at])
    readable = np.vstack([*(at_gap[root] for root in roots), np.tile(roles.follows, (len(length_at), 1))])
    length = np.array([0] * len(roots) + list(length_at.values())) + 1  # once one more unit is read
    further = np.maximum(length - USUAL_LENGTH, 0) * (0.0 if only_gathers else LOG_FURTHER_UNIT)

    def free_pairs(allowed: Array, taken: Array) -> tuple[Array, Array]:
        """Each state's row and unit that is `allowed`, and is not on one of the `taken` arcs of the trie."""
        is_free = readable & allowed
        if is_complete:
            source, unit = known[:2, taken & np.isin(known[0], states)].astype(np.int64)
            is_free[states.searchsorted(source), unit] = False
        rows, units = np.nonzero(is_free)
        return rows, units

    row, unit = free_pairs(roles.precedes, known[2] == EPSILON)
    stray = first_stray + np.clip(length[row], shortest, USUAL_LENGTH) - 1
    going_on = np.broadcast_arrays(states[row], unit, EPSILON, stray, further[row])

    row, unit = free_pairs(roles.ends, known[2] != EPSILON)
    after = np.where(roles.closes[unit], gap.free, gap.tight)
    ending = np.broadcast_arrays(states[row], unit, word, after, further[row] + log_weight)
    return [np.stack(going_on), np.stack(ending)]


def _lengths_of_prefixes(state_of: dict[str | tuple[int, ...], int], alphabet: Alphabet) -> dict[int, int]:
    """By state, for the prefixes that an unknown word may have too: those with no space and no ideograph."""
    lengths = {}
    for prefix, state in state_of.items():
        text = prefix if isinstance(prefix, str) else "".join(alphabet.texts[unit] for unit in prefix).lstrip(SPACE)
        if SPACE not in text and not any(map(is_ideograph, alphabet.decoded(text))):
            lengths[state] = len(as_text(prefix) if isinstance(prefix, str) else prefix)
    return lengths
