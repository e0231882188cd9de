"""What `parse` returns, whichever kernel runs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from grammars.algebra.forest import Forest
from grammars.weights import Array
from pcfg.reader import Reader

Quantity = Literal["posterior", "inside", "outside"]


class Spans(NamedTuple):
    """Log values over spans between the user's positions, which are all 0 if there is no input.

    A span may repeat, once for each state of an event.
    """

    start: Array
    end: Array
    what: Array  # a label or a rule
    value: Array


class WordUses(NamedTuple):
    """The ways to read a word."""

    arc: Array  # of the lattice, or -1 if there is no input
    symbol: Array  # the word's index in the lattice's symbols, or in the grammar's if there is no input
    label: Array  # directly over the word, or -1
    expected_count: Array


class Chart(ABC):
    """The parses of one input under one grammar, in the semiring LOG or MAX.

    In MAX, what is called a posterior is a max-marginal divided by the best parse's weight. With no input it is an
    expected count, which is infinite at a critical point. Only `total` and `constituents` may be asked for if there is
    no parse.
    """

    @property
    @abstractmethod
    def total(self) -> float:
        """The log weight of all parses, or of the best."""

    @abstractmethod
    def constituents(self, quantity: Quantity) -> Spans:
        """The quantity for each label. A label has an outside weight even where it cannot cover the words."""

    @abstractmethod
    def rule_uses(self, rules: Array) -> Spans:
        """The posterior over each span of the rules that this mask picks."""

    @abstractmethod
    def rule_counts(self) -> Array:
        """Each rule's expected count, or its count in the best parse."""

    @abstractmethod
    def word_uses(self) -> WordUses:
        """The posterior of each way to read a word."""

    @abstractmethod
    def input_uses(self) -> tuple[Array, Array]:
        """The log posterior of each arc of the input's graph, and of stopping at each of its nodes."""

    @abstractmethod
    def forest(self) -> Forest:
        """The derivations, to rank, sample or count."""

    @abstractmethod
    def reader(self) -> Reader:
        """Turns a derivation of the forest into the user's tree and words."""
