"""Prefix weights for a grammar, a word at a time, in logs: Earley's algorithm with left-corner closures.

A column holds what is predicted at a position, with all that could follow it summed out. Left recursion is a cycle
among left corners, and is solved like any other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.distance import Distances
from grammars.algebra.grouping import spread
from grammars.algebra.semiring import LOG, log_add, log_product
from grammars.pcfg import PCFG
from grammars.support.compiled import kernel
from grammars.weights import Array, log_sum, log_sum_by
from pcfg.grammar.binarize import binary_of
from pcfg.grammar.binary import BEGIN, END, FIRST_WORD
from pcfg.grammar.closures import link_weights
from pcfg.grammar.plan import plan_of
from pcfg.unbounded import UnboundedChart


class Waiting(NamedTuple):
    """The pairs whose left tail ends at a position, and which wait there for their right tail."""

    start: Array
    head: Array
    right: Array
    left_inside: Array


class Column(NamedTuple):
    predicted: Array  # [item]: the weight of all that can surround it, if it begins here
    word_edges: Array  # the edges that can read the last word
    weight: Array  # the prefix's weight with each
    waiting: Waiting


Columns = tuple[Column, ...]


class Predictor:
    """The state after a prefix is a tuple of columns, which begins as `start` and never changes."""

    def __init__(self, grammar: PCFG) -> None:
        self._binary = binary = binary_of(grammar)
        inside = UnboundedChart(binary, LOG).inside
        self._plan = plan = plan_of(binary)
        self._pair_first = plan.pairs.first.astype(np.int64)
        self._pair_head = binary.head[plan.pair_edges]
        self._pair_right = binary.right[plan.pair_edges]

        self._link_weight = link_weights(plan, LOG).link[0]
        self._up_links = Distances(binary.size, plan.link_child, plan.link_head)
        # An item's left corners are its links' children and its pairs' left tails. The right tail may be anything.
        corner = np.append(plan.link_child, binary.left[plan.pair_edges])
        self._down_corners = Distances(binary.size, np.append(plan.link_head, self._pair_head), corner)
        can_finish = np.where(inside[corner] > -np.inf, 0, -np.inf)
        self._corner_weight = log_product(np.append(self._link_weight, inside[self._pair_right]), can_finish)

        none = np.zeros(0, np.int64)
        predicted = self._down_corners.sums(self._corner_weight, binary.at_root())
        before_all = Column(predicted, none, np.zeros(0), Waiting(none, none, none, np.zeros(0)))
        self.start = self._after((before_all,), BEGIN)

    def total(self, columns: Columns) -> float:
        """The log weight of all strings that begin with the prefix."""
        return log_sum(columns[-1].weight)

    def following(self, columns: Columns) -> Array:
        """The weight of the prefix with each next word, and last that of its ending here."""
        edges = self._plan.word_edges
        by_word = log_sum_by(self._binary.word[edges], self._weights_with(columns, edges), self._binary.words)
        return np.append(by_word[FIRST_WORD:], by_word[END])

    def states(self, columns: Columns) -> Array:
        """The weight of the prefix with each label over its last word."""
        last = columns[-1]
        labels = len(self._binary.grammar.reported_states)
        return log_sum_by(self._binary.completes[last.word_edges] + 1, last.weight, labels + 1)[1:]

    def advance(self, columns: Columns, word: int) -> Columns:
        """The state after one more of the grammar's words."""
        return self._after(columns, FIRST_WORD + word)

    def _weights_with(self, columns: Columns, edges: Array) -> Array:
        """The weight of the prefix if each of these edges reads the next word."""
        return columns[-1].predicted[self._binary.head[edges]] + self._binary.log_weight[edges]

    def _after(self, columns: Columns, word: int) -> Columns:
        binary, plan = self._binary, self._plan
        edges = plan.word_edges[plan.word_first[word] : plan.word_first[word + 1]]
        sums = np.full((len(columns), binary.size), -np.inf)  # [start, item], over the spans that end with this word
        sums[-1] = log_sum_by(binary.head[edges], binary.log_weight[edges], binary.size)
        wanted = np.full((1, binary.size), -np.inf)  # the weight of all that can surround each right tail
        pieces = []
        for start in range(len(columns) - 1, -1, -1):
            predicted, _, _, earlier = columns[start]
            is_predicted = predicted > -np.inf
            inside = self._up_links.sums(self._link_weight, np.where(is_predicted, sums[start], -np.inf))
            inside[~is_predicted] = -np.inf
            _add_products(sums, earlier.start, earlier.head, earlier.left_inside, inside, earlier.right)
            waiting = self._waiting_from(start, inside, is_predicted)
            first_row = np.zeros_like(waiting.head)
            _add_products(wanted, first_row, waiting.right, waiting.left_inside, predicted, waiting.head)
            pieces.append(waiting)
        predicted = self._down_corners.sums(self._corner_weight, wanted[0])
        waiting = Waiting(*map(np.concatenate, zip(*pieces)))
        return *columns, Column(predicted, edges, self._weights_with(columns, edges), waiting)

    def _waiting_from(self, start: int, inside: Array, is_predicted: Array) -> Waiting:
        """The pairs whose head is predicted at this start, and whose left tail has an `inside` value from there."""
        lefts = np.flatnonzero(inside > -np.inf)
        owner, pair = spread(self._pair_first, lefts)
        is_kept = is_predicted[self._pair_head[pair]]
        left, pair = lefts[owner[is_kept]], pair[is_kept]
        return Waiting(np.full(len(pair), start), self._pair_head[pair], self._pair_right[pair], inside[left])


@kernel
def _add_products(sums: Array, row: Array, column: Array, value: Array, factors: Array, which: Array) -> None:
    """Earley's completer, in logs, as a sparse matrix times a vector.

    Result: for each n, value[n] times factors[which[n]] is added to sums[row[n], column[n]].
    Precondition: `factors` is not a part of `sums`. Cost: O(values).
    """
    for entry in range(len(row)):
        factor = factors[which[entry]]
        if factor > -np.inf:
            cell = row[entry], column[entry]
            sums[cell] = log_add(sums[cell], value[entry] + factor)
