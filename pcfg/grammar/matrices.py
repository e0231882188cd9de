"""A dense grammar's weights as matrices.

A symbol is *wide* if it has binary rules, and *narrow* if it has none and so covers just one word. The wide symbols
come first. Weights and their gradients have the same layout, so neither is ever rearranged.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.weights import Array, numbered

FEWEST_RULES = 2000  # binary rules in a dense grammar
LEAST_DENSITY = 0.1  # the fraction of all possible binary rules that it has
LEAST_LOG = -600.0  # of a weight that is given as a log
LARGEST_WEIGHT = 1e20


class Blocks(NamedTuple):
    """Views of one flat array that has a value for every possible rule."""

    root: Array  # [symbol], as the whole parse
    wide: Array  # [wide left and wide right, head]
    narrow_right: Array  # [narrow right, any left and head]
    narrow_left: Array  # [narrow left, wide right and head]
    lexicon: Array  # [word, symbol]


class Layout:
    """Where each rule lies in the blocks. Precondition: the grammar `is_dense`."""

    def __init__(self, grammar: PCFG) -> None:
        heads = numbered(rule.lhs for rule in grammar.rules if len(rule.rhs) == 2)
        self._index = numbered([*heads, *grammar.nonterminals])
        self._word_index = grammar.vocabulary.index
        self.wide = wide = len(heads)
        self.symbols = symbols = len(self._index)
        self.nonterminal = np.argsort([self._index[name] for name in grammar.nonterminals])  # of each symbol
        self.start = self._index[grammar.start]
        self.start_is_a_child = any(grammar.start in rule.rhs for rule in grammar.rules)
        self._shapes = [
            (symbols,),
            (wide * wide, wide),
            (symbols - wide, symbols * wide),
            (symbols - wide, wide * wide),
            (len(grammar.symbols), symbols),
        ]
        self._bounds = [0, *np.cumsum([math.prod(shape) for shape in self._shapes]).tolist()]
        self.size = self._bounds[-1]
        self.place = np.array([self._place_of(lhs, rhs) for lhs, rhs, _ in grammar.rules])

    def _place_of(self, lhs: str, rhs: tuple[str | Terminal, ...]) -> int:
        index, wide, symbols = self._index, self.wide, self.symbols
        first_root, first_wide, first_narrow_right, first_narrow_left, first_word, _ = self._bounds
        head = index[lhs]
        if isinstance(rhs[0], Terminal):
            return first_word + self._word_index[rhs[0].word] * symbols + head
        if len(rhs) == 1:
            return first_root + index[rhs[0]]
        left, right = index[rhs[0]], index[rhs[1]]
        if right >= wide:
            return first_narrow_right + ((right - wide) * symbols + left) * wide + head
        if left >= wide:
            return first_narrow_left + ((left - wide) * wide + right) * wide + head
        return first_wide + (left * wide + right) * wide + head

    def blocks(self, flat: Array) -> Blocks:
        ranges = pairwise(self._bounds)
        return Blocks(*(flat[begin:end].reshape(shape) for (begin, end), shape in zip(ranges, self._shapes)))


class Matrices(NamedTuple):
    layout: Layout
    blocks: Blocks
    rule_weights: Array
    least: float  # the least weight that is not zero, or 1 if that is less


def own_matrices(grammar: PCFG) -> Matrices | None:
    """None unless the grammar is dense, and its weights suit scaled sums."""

    def build() -> Matrices | None:
        if not is_dense(grammar):
            return None
        weights = np.array([rule.weight for rule in grammar.rules], float)
        if weights.max() > LARGEST_WEIGHT:
            return None
        return _matrices(grammar, weights, weights.min(initial=1.0, where=weights > 0))

    return grammar.cached("matrices", build)


def reweighted_matrices(grammar: PCFG, log_weights: Array) -> Matrices | None:
    """As `own_matrices`, with these log weights in place of the grammar's."""
    if not is_dense(grammar):
        return None
    least_log = log_weights.min(initial=0.0)
    if least_log == -np.inf:  # a masked minimum is slower, so it is taken only where it is needed
        least_log = log_weights.min(initial=0.0, where=log_weights > -np.inf)
    if least_log < LEAST_LOG or log_weights.max() > math.log(LARGEST_WEIGHT):
        return None
    return _matrices(grammar, np.exp(log_weights), math.exp(least_log))


def _matrices(grammar: PCFG, weights: Array, least: float) -> Matrices | None:
    layout = grammar.cached("dense layout", lambda: Layout(grammar))
    blocks = layout.blocks(np.bincount(layout.place, weights, layout.size))
    if layout.start_is_a_child and blocks.root.any():  # its unary rules could then apply below the root
        return None
    blocks.root[layout.start] = 1
    return Matrices(layout, blocks, weights, least)


def is_dense(grammar: PCFG) -> bool:
    """Whether it has many of the binary rules that it could have, and is in Chomsky normal form but for unary rules
    from its start symbol.
    """
    return grammar.cached("is dense", lambda: _has_many_binary_rules(grammar) and _is_in_normal_form(grammar))


def _has_many_binary_rules(grammar: PCFG) -> bool:
    heads = [rule.lhs for rule in grammar.rules if len(rule.rhs) == 2]
    possible = len(set(heads)) * len(grammar.nonterminals) ** 2
    return len(heads) >= max(1, FEWEST_RULES, LEAST_DENSITY * possible)


def _is_in_normal_form(grammar: PCFG) -> bool:
    for lhs, rhs, _ in grammar.rules:
        if len(rhs) == 2:
            is_normal = not isinstance(rhs[0], Terminal) and not isinstance(rhs[1], Terminal)
        else:
            is_normal = len(rhs) == 1 and (isinstance(rhs[0], Terminal) or lhs == grammar.start)
        if not is_normal:
            return False
    return True
