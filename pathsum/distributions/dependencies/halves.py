"""An input in half words, which is what a dependency grammar's split-head PCFG reads."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from grammars.algebra.components import components
from grammars.errors import PathsumError
from grammars.lattice import Lattice
from grammars.support.lazy import cached_property
from grammars.vocabulary import EPSILON, Vocabulary
from grammars.weights import Array


@dataclass(frozen=True)
class Half:
    """Half a word of the input. The PCFG knows it by its text, so words that it reads alike still differ here."""

    word: Hashable
    terminal: int

    def __str__(self) -> str:
        return str(self.terminal)


def terminals_of(word: Hashable, vocabulary: Vocabulary) -> tuple[int, int]:
    """The PCFG's terminals for the two halves of a word."""
    first = 2 * vocabulary.id(word)
    return first, first + 1


class HalfWords:
    """Each arc that reads a word keeps its number, but reads the first half and ends at a new node, the word's middle.
    The arcs for the second halves follow all the input's own.
    """

    def __init__(self, words: Lattice, vocabulary: Vocabulary) -> None:
        self.words = words
        self._vocabulary = vocabulary
        self.word_arcs = np.flatnonzero(words.label != EPSILON)
        self.middles = len(words.nodes) + np.arange(len(self.word_arcs))
        self.node_count = len(words.nodes) + len(self.word_arcs)

    def halves_of(self, word: Hashable) -> tuple[Half | None, Half | None]:
        if word is None:  # an epsilon
            return None, None
        first, second = terminals_of(word, self._vocabulary)
        return Half(word, first), Half(word, second)

    @cached_property
    def _rank(self) -> Array:
        """Each node's place in a topological order of the input."""
        words = self.words
        order = components(len(words.nodes), words.source.copy(), words.target.copy())
        if order.cyclic.any():
            raise PathsumError("in a lattice with cycles a word may recur, so an arc's ends have no numbers")
        return order.rank

    def lattice(self) -> Lattice:
        """The lattice of half words. The input may have no cycle."""
        words, word_arcs = self.words, self.word_arcs
        nodes = range(len(self._rank) + len(word_arcs))
        source = np.append(words.source, self.middles)
        target = np.append(words.target, words.target[word_arcs])
        target[word_arcs] = self.middles
        halves = [self.halves_of(word) for word in words.words]
        symbols = [first for first, _ in halves] + [halves[arc][1] for arc in word_arcs]
        arcs = zip(source.tolist(), symbols, target.tolist(), [1] * len(source))
        unweighted = Lattice(words.start_node, list(arcs), {0: 1}, nodes=nodes)
        log_weight = np.append(words.log_weight, np.zeros(len(word_arcs)))
        log_stop = np.append(words.log_stop, np.full(len(word_arcs), -np.inf))
        return unweighted.reweighted(log_weight, log_stop)

    def paths_through(self, required: list[int]) -> tuple[Array, Array]:
        """Which arcs and stops of the half words are left, if a path must take each of these arcs of the input."""
        words = self.words
        arcs = np.ones(len(words.source), bool)
        stops = np.ones(len(words.nodes), bool)
        for arc in required:
            is_early = self._rank <= self._rank[words.source[arc]]
            bypasses = is_early[words.source] & ~is_early[words.target]
            bypasses[arc] = False
            arcs &= ~bypasses
            stops &= ~is_early
        of_middles = np.ones(len(self.middles), bool)
        return np.append(arcs, of_middles), np.append(stops, of_middles)
