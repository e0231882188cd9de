"""Words outside a lexicon, which it writes as SPELLED and which are known only by the units that it has read."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from grammars.algebra.graph import relabeled
from grammars.algebra.grouping import grouped, spread
from grammars.automata import Transducer
from grammars.errors import PathsumError
from grammars.lexicon import units_read_by
from grammars.transforms.lexicons import SPELLED
from grammars.units import alphabet_of
from grammars.vocabulary import EPSILON
from grammars.weights import Array


class Speller:
    """What a lexicon that writes SPELLED can spell.

    `texts` has the text that each of its units adds to a word, and `word_starts` the states at which a word begins.
    Units may be parts of characters, so those texts are compared with a word only once it is `encoded`.
    """

    def __init__(self, lexicon: Transducer) -> None:
        alphabet = alphabet_of(units_read_by(lexicon))
        self.texts = [text.strip(" ") for text in alphabet.texts]
        self.encoded = alphabet.encoded
        self._lexicon = lexicon
        self._spelled = lexicon.output_symbols.index(SPELLED)
        self._first, self._order = grouped(lexicon.source, len(lexicon.states))
        self._units_by_text: dict[str, list[int]] = {"": [EPSILON]}
        for unit, text in enumerate(self.texts):
            self._units_by_text.setdefault(text, []).append(unit)
        after_words = lexicon.target[lexicon.output != EPSILON]
        is_end = lexicon.log_start > -np.inf
        if lexicon.log_stop is not None:
            is_end |= lexicon.log_stop > -np.inf
        self.word_starts = np.union1d(np.flatnonzero(is_end), after_words)

    def audible(self, units: Array) -> Array:
        """These units, with -1 for each that adds no text, such as a separator."""
        return relabeled(units, np.array([unit if text else -1 for unit, text in enumerate(self.texts)]))

    def can_spell(self, word: str) -> bool:
        """Whether some units with this text are written as SPELLED, and not only as a word of the lexicon."""
        word = self.encoded(word)
        reached: dict[int, set[int]] = defaultdict(set)  # the lexicon's states after so many letters
        reached[0].update(self.word_starts.tolist())
        for begin in range(len(word) + 1):
            states = self._after_pauses(reached[begin])
            if not states:
                continue
            for end in range(begin, len(word) + 1):
                text = word[begin:end]
                if text not in self._units_by_text:
                    continue
                arcs = self._arcs_reading(states, text)
                if end == len(word) and (self._lexicon.output[arcs] == self._spelled).any():
                    return True
                reached[end] |= self._within_word(arcs)
        return False

    def _after_pauses(self, states: set[int]) -> set[int]:
        """These states, and those that they reach by arcs that add no text and write nothing."""
        reached = set(states)
        frontier = states
        while frontier:
            frontier = self._within_word(self._arcs_reading(frontier, "")) - reached
            reached |= frontier
        return reached

    def _arcs_reading(self, states: set[int], text: str) -> Array:
        """The arcs from these states whose unit has this text."""
        _, places = spread(self._first, np.fromiter(states, np.int64))
        arcs = self._order[places]
        return arcs[np.isin(self._lexicon.label[arcs], self._units_by_text[text])]

    def _within_word(self, arcs: Array) -> set[int]:
        """The targets of the arcs among these that write nothing."""
        return set(self._lexicon.target[arcs[self._lexicon.output[arcs] == EPSILON]].tolist())


def require_handed_on_at_once(transducer: Transducer) -> None:
    """Refuses a transducer that may write SPELLED after it has read a further word.

    Only the spelling of the lexicon's latest word is remembered.
    """
    reads_spelled = (transducer.label >= 0) & (transducer.label == transducer.vocabulary.find(SPELLED))
    other_ways_in = np.union1d(transducer.target[~reads_spelled], np.flatnonzero(transducer.log_start > -np.inf))
    follows_spelled = (transducer.label == EPSILON) & ~np.isin(transducer.source, other_ways_in)
    writes_spelled = transducer.output == transducer.output_symbols.index(SPELLED)
    if (writes_spelled & ~reads_spelled & ~follows_spelled).any():
        raise PathsumError(
            f"a transducer after the lexicon writes {SPELLED} where it has not just read it, so the word's spelling "
            "is lost; write it on the arc that reads it, or write <unk>"
        )
