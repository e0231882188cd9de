"""A user's grammar as edges with at most two tails, which is all that the chart sees.

Right-hand sides share their prefixes in a trie. An item that can be empty has a twin that always is, so every other
item covers some input. The root is BEGIN start END, which carries a lattice's stop weights as those of END arcs. Where
the input has epsilons they are SKIP words, and each is absorbed before a right tail: so a span starts and ends with a
real word, and every path has each of its parses once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from grammars.algebra.graph import relabeled
from grammars.algebra.hypergraph import Hypergraph
from grammars.algebra.semiring import MAX
from grammars.errors import DivergenceError, listed
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.support.lazy import cached_property
from grammars.weights import Array, numbered

SKIP, BEGIN, END, FIRST_WORD = range(4)
EDGE_FIELDS = ("head", "left", "right", "word", "rule", "log_weight", "gate", "origin")


@dataclass(frozen=True)
class Binary:
    """An edge has two tails, a `left` one, a `word`, or nothing; -1 is absent. Its `rule` completes a constituent.

    An edge may be used over the span (i, j) only if open[pattern[i, j], gate]. The last position is BEGIN's and END's.
    A pattern of one entry stands for every span.
    """

    grammar: PCFG
    symbol: Array  # each item's nonterminal, or -1
    empty: Array
    root: int
    words: int
    head: Array
    left: Array
    right: Array
    word: Array
    rule: Array
    log_weight: Array
    gate: Array
    origin: Array  # each edge's head before any rewrite, or -1
    open: Array
    pattern: Array | None = None
    compiled: dict[str, Any] = field(default_factory=dict, init=False, compare=False)  # what others make of it

    @property
    def size(self) -> int:
        return len(self.symbol)

    @cached_property
    def label(self) -> Array:
        """Each item's index in `grammar.reported_states`, or -1."""
        return relabeled(self.symbol, label_ids(self.grammar))

    @cached_property
    def completes(self) -> Array:
        """The label of the constituent that each edge completes, or -1."""
        return np.where(self.rule >= 0, self.label[self.head], -1)

    def take(self, edges: Array, **fields: Any) -> Binary:
        return replace(self, **{name: getattr(self, name)[edges] for name in EDGE_FIELDS} | fields)

    def hypergraph(self, edges: Array, pattern: int = 0) -> Hypergraph:
        """These edges with the input left out, so that a word weighs 1."""
        weight = np.where(self.open[pattern, self.gate[edges]], self.log_weight[edges], -np.inf)
        return Hypergraph(self.size, self.head[edges], self.left[edges], self.right[edges], weight)

    def useful(self, words: Array) -> Array:
        """Which items are part of some derivation of the root from these words."""
        edges = np.flatnonzero(((self.word < 0) | np.isin(self.word, words)) & (self.log_weight > -np.inf))
        possible = Hypergraph(self.size, self.head[edges], self.left[edges], self.right[edges], np.zeros(len(edges)))
        return possible.inside(MAX)[:-1] + possible.outside(MAX, self.at_root()) == 0

    def at_root(self) -> Array:
        return np.where(np.arange(self.size) == self.root, 0.0, -np.inf)

    def divergence(self, items: Array, semiring: int, what: str) -> DivergenceError:
        names = listed(self.grammar.nonterminals[symbol] for symbol in np.unique(self.symbol[items]) if symbol >= 0)
        if semiring == MAX:
            return DivergenceError(f"no parse is best: {what} of {names} can gain weight without end")
        return DivergenceError(f"the sum over parses diverges: {what} of {names} have infinite total weight")


def label_ids(grammar: PCFG) -> Array:
    """Each nonterminal's index in `grammar.reported_states`, or -1."""
    index = numbered(grammar.reported_states)
    return grammar.cached(
        "label ids", lambda: np.array([index.get(grammar.label(n), -1) for n in grammar.nonterminals])
    )


def binary_of(grammar: PCFG, skips: bool = False) -> Binary:
    """With `skips`, for input that has epsilons."""
    if skips:
        return grammar.cached("binary with skips", lambda: _with_skips(binary_of(grammar)))
    return grammar.cached("binary", lambda: _with_empty_twins(_binarized(grammar)))


def _binarized(grammar: PCFG) -> Binary:
    item: dict[Any, int] = numbered(grammar.nonterminals)
    edges: list[tuple[int, int, int, int, int, float]] = []

    def derived(key: Any, left: int, right: int, word: int) -> int:
        if key not in item:
            item[key] = len(item)
            edges.append((item[key], left, right, word, -1, 0.0))
        return item[key]

    def word_of(terminal: Terminal) -> int:
        return FIRST_WORD + grammar.vocabulary.index[terminal.word]

    def joined(tails: list[int]) -> int:
        prefix = tails[0] if tails else -1
        for tail in tails[1:]:
            prefix = derived((prefix, tail), prefix, tail, -1)
        return prefix

    for number, (lhs, rhs, weight) in enumerate(grammar.rules):
        if not weight:
            continue
        if len(rhs) == 1 and isinstance(rhs[0], Terminal):
            edges.append((item[lhs], -1, -1, word_of(rhs[0]), number, math.log(weight)))
        else:
            tails = [derived(part, -1, -1, word_of(part)) if isinstance(part, Terminal) else item[part] for part in rhs]
            edges.append((item[lhs], joined(tails), -1, -1, number, math.log(weight)))
    root = joined([derived(BEGIN, -1, -1, BEGIN), item[grammar.start], derived(END, -1, -1, END)])
    head, left, right, word, rule, log_weight = map(np.array, zip(*edges))
    symbol = np.arange(len(item))
    symbol[len(grammar.nonterminals) :] = -1
    words, gate, always = FIRST_WORD + len(grammar.symbols), np.zeros(len(head), np.int64), np.ones((1, 1), bool)
    empty = np.zeros(len(item), bool)
    return Binary(grammar, symbol, empty, root, words, head, left, right, word, rule, log_weight, gate, head, always)


def _with_empty_twins(plain: Binary) -> Binary:
    wordless = np.flatnonzero(plain.word < 0)
    if (plain.left[wordless] >= 0).all():
        return plain
    tails = plain.head[wordless], plain.left[wordless], plain.right[wordless]
    nullable = np.flatnonzero(Hypergraph(plain.size, *tails, np.zeros(len(wordless))).inside(MAX)[:-1] == 0)
    twin = np.full(plain.size + 1, -1)
    twin[nullable] = plain.size + np.arange(len(nullable))
    head, left, right = plain.head, plain.left, plain.right
    left_empty, right_empty = twin[left] >= 0, twin[right] >= 0
    all_empty = (plain.word < 0) & (left_empty | (left < 0)) & (right_empty | (right < 0))
    kinds = [
        ((plain.word >= 0) | (left >= 0), head, left, right),
        (left_empty & (right >= 0), head, twin[left], right),
        (right_empty, head, left, twin[right]),
        (all_empty, twin[head], twin[left], twin[right]),
    ]
    head, left, right = (np.concatenate([kind[part][kind[0]] for kind in kinds]) for part in (1, 2, 3))
    symbol = np.append(plain.symbol, plain.symbol[nullable])
    edges = np.concatenate([np.flatnonzero(kind[0]) for kind in kinds])
    return plain.take(
        edges, head=head, left=left, right=right, symbol=symbol, empty=np.arange(len(symbol)) >= plain.size
    )


def _with_skips(plain: Binary) -> Binary:
    pairs = (plain.right >= 0) & ~plain.empty[plain.left] & ~plain.empty[plain.right]
    tails, which = np.unique(plain.right[pairs], return_inverse=True)
    skip, padded = plain.size, plain.size + 1 + np.arange(len(tails))
    right = plain.right.copy()
    right[pairs] = padded[which]
    absent = np.full(len(tails), -1)
    return extended(
        replace(plain, right=right),
        1 + len(tails),
        head=np.concatenate([[skip], padded, padded]),
        left=np.concatenate([[-1], tails, np.full(len(tails), skip)]),
        right=np.concatenate([[-1], absent, padded]),
        word=np.concatenate([[SKIP], absent, absent]),
    )


def extended(binary: Binary, items: int, **edges: Array) -> Binary:
    """With more items of our own, and more edges, of weight 1."""
    count = len(edges["head"])
    defaults = {"log_weight": 0.0, "gate": 0}
    added: dict[str, Any] = {
        name: np.append(getattr(binary, name), edges.get(name, np.full(count, defaults.get(name, -1))))
        for name in EDGE_FIELDS
    }
    symbol, empty = np.append(binary.symbol, np.full(items, -1)), np.append(binary.empty, np.zeros(items, bool))
    return replace(binary, symbol=symbol, empty=empty, **added)
