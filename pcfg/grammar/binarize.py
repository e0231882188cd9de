"""From a user's grammar to its `Binary`.

The root is BEGIN start END, so a lattice's stop weights can be those of END arcs. An item that can be empty gets a twin
that always is. The input's epsilons are SKIP words, and each is absorbed before a right tail. So a span starts and ends
with a real word, and every path has each of its parses once.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from grammars.algebra.semiring import MAX
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.weights import numbered
from pcfg.grammar.binary import BEGIN, END, FIRST_WORD, SKIP, Binary


def binary_of(grammar: PCFG, has_epsilons: bool = False) -> Binary:
    """`has_epsilons` says whether the input has any."""
    if has_epsilons:
        return grammar.cached("binary with skips", lambda: _with_skips(binary_of(grammar)))
    return grammar.cached("binary", lambda: _with_empty_twins(_binarized(grammar)))


def _binarized(grammar: PCFG) -> Binary:
    item_of: dict[Hashable, int] = numbered(grammar.nonterminals)
    edges: list[tuple[int, int, int, int, int, float]] = []  # (head, left, right, word, rule, log weight)

    def own_item(key: Hashable, left: int, right: int, word: int) -> int:
        """An item that is no nonterminal. It is made, with its one edge, when it is first needed."""
        if key not in item_of:
            item_of[key] = len(item_of)
            edges.append((item_of[key], left, right, word, -1, 0.0))
        return item_of[key]

    def word_of(terminal: Terminal) -> int:
        return FIRST_WORD + grammar.vocabulary.index[terminal.word]

    def tail_of(part: str | Terminal) -> int:
        return own_item(part, -1, -1, word_of(part)) if isinstance(part, Terminal) else item_of[part]

    def sequence_of(tails: list[int]) -> int:
        prefix = tails[0] if tails else -1
        for tail in tails[1:]:
            prefix = own_item((prefix, tail), prefix, tail, -1)
        return prefix

    for number, (lhs, rhs, weight) in enumerate(grammar.rules):
        if not weight:
            continue
        if len(rhs) == 1 and isinstance(rhs[0], Terminal):
            edges.append((item_of[lhs], -1, -1, word_of(rhs[0]), number, math.log(weight)))
        else:
            body = sequence_of([tail_of(part) for part in rhs])
            edges.append((item_of[lhs], body, -1, -1, number, math.log(weight)))
    begin = own_item(BEGIN, -1, -1, BEGIN)
    end = own_item(END, -1, -1, END)
    root = sequence_of([begin, item_of[grammar.start], end])

    head, left, right, word, rule, log_weight = map(np.array, zip(*edges))
    symbol = np.arange(len(item_of))
    symbol[len(grammar.nonterminals) :] = -1
    return Binary(
        grammar=grammar,
        root=root,
        words=FIRST_WORD + len(grammar.symbols),
        symbol=symbol,
        empty=np.zeros(len(symbol), bool),
        head=head,
        left=left,
        right=right,
        word=word,
        rule=rule,
        log_weight=log_weight,
        gate=np.zeros(len(head), np.int64),
        origin=head,
        is_open=np.ones((1, 1), bool),
    )


def _with_empty_twins(plain: Binary) -> Binary:
    """Splits each nullable item into one that covers some input and a twin that covers none."""
    wordless = np.flatnonzero(plain.word < 0)
    if (plain.left[wordless] >= 0).all():
        return plain
    nullable = np.flatnonzero(plain.unweighted_hypergraph(wordless).inside(MAX)[:-1] == 0)
    twin = np.full(plain.size + 1, -1)  # the last is that of an absent tail
    twin[nullable] = plain.size + np.arange(len(nullable))

    head, left, right = plain.head, plain.left, plain.right
    left_is_nullable = twin[left] >= 0
    right_is_nullable = twin[right] >= 0
    is_nullable = (plain.word < 0) & (left_is_nullable | (left < 0)) & (right_is_nullable | (right < 0))
    # An edge has up to four copies: with no tail empty, with the left, with the right, and with all.
    has_copy = np.array(
        [(plain.word >= 0) | (left >= 0), left_is_nullable & (right >= 0), right_is_nullable, is_nullable]
    )
    symbol = np.append(plain.symbol, plain.symbol[nullable])
    return plain.take(
        np.nonzero(has_copy)[1],
        head=np.array([head, head, head, twin[head]])[has_copy],
        left=np.array([left, twin[left], left, twin[left]])[has_copy],
        right=np.array([right, right, twin[right], twin[right]])[has_copy],
        symbol=symbol,
        empty=np.arange(len(symbol)) >= plain.size,
    )


def _with_skips(plain: Binary) -> Binary:
    """Replaces each right tail X by a new item P, with the edges P -> X and P -> SKIP P."""
    is_pair = plain.covers_input(plain.left) & plain.covers_input(plain.right)
    tails, tail_of_pair = np.unique(plain.right[is_pair], return_inverse=True)
    skip = plain.size
    padded = skip + 1 + np.arange(len(tails))
    right = plain.right.copy()
    right[is_pair] = padded[tail_of_pair]
    absent = np.full(len(tails), -1)
    return replace(plain, right=right).extended(
        1 + len(tails),
        head=np.concatenate([[skip], padded, padded]),
        left=np.concatenate([[-1], tails, np.full(len(tails), skip)]),
        right=np.concatenate([[-1], absent, padded]),
        word=np.concatenate([[SKIP], absent, absent]),
    )
