"""A user's grammar as a hypergraph whose edges have at most two tails, which is all that the chart sees.

Its nodes are *items*: the nonterminals, and the prefixes of right-hand sides, which rules have in common as in a trie.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from grammars.algebra.graph import relabeled
from grammars.algebra.hypergraph import Hypergraph
from grammars.algebra.semiring import MAX
from grammars.errors import DivergenceError, listed
from grammars.pcfg import PCFG
from grammars.support.lazy import cached_property
from grammars.weights import Array, numbered

# Three words of our own come before the grammar's: an epsilon of the input, and the markers of its two ends.
SKIP, BEGIN, END, FIRST_WORD = range(4)
EDGE_FIELDS = ("head", "left", "right", "word", "rule", "log_weight", "gate", "origin")


@dataclass(frozen=True)
class Binary:
    """An edge has two tails, or a `left` tail alone, or a `word`, or nothing. -1 stands for what it lacks.

    A rewrite can allow an edge over some spans only. It may be used over (i, j) if is_open[pattern[i, j], gate]. The
    last position is that of BEGIN and END, and a 1 × 1 pattern stands for every span.
    """

    grammar: PCFG
    root: int
    words: int  # how many there are, our own included

    # For each item.
    symbol: Array  # its nonterminal, or -1
    empty: Array  # whether it covers no input; every other item covers some

    # For each edge.
    head: Array
    left: Array
    right: Array
    word: Array
    rule: Array  # the rule that it completes, or -1
    log_weight: Array
    gate: Array
    origin: Array  # its head before any rewrite, or -1

    is_open: Array  # [pattern, gate]
    pattern: Array | None = None  # [start, end]; None until a rewrite adds gates
    cache: dict[str, Any] = field(default_factory=dict, init=False, compare=False)  # what other modules derive from it

    @property
    def size(self) -> int:
        """The number of items."""
        return len(self.symbol)

    @property
    def edge_count(self) -> int:
        return len(self.head)

    @cached_property
    def label(self) -> Array:
        """Each item's index in `grammar.reported_states`, or -1."""
        return relabeled(self.symbol, label_ids(self.grammar))

    @cached_property
    def completes(self) -> Array:
        """The label of the constituent that each edge completes, or -1."""
        return np.where(self.rule >= 0, self.label[self.head], -1)

    def edges_of_rules(self, rules: Array) -> Array:
        """Turns a mask over the rules into a mask over the edges."""
        return np.append(rules, False)[self.rule]

    def sums_by_rule(self, edges: Array, counts: Array | None = None) -> Array:
        """Adds up the counts of these edges by the rule that each completes. Without `counts`, each counts once."""
        return np.bincount(self.rule[edges] + 1, counts, len(self.grammar.rules) + 1)[1:]

    def covers_input(self, tails: Array) -> Array:
        """Which of these tails are neither absent nor empty."""
        return np.append(~self.empty, False)[tails]

    def take(self, edges: Array, **fields: Any) -> Binary:
        """A copy with only these edges, which may repeat, and with these fields replaced."""
        taken = {name: getattr(self, name)[edges] for name in EDGE_FIELDS}
        return replace(self, **(taken | fields))

    def extended(self, new_items: int, **new_edges: Array) -> Binary:
        """A copy with more items, which have no symbol, and more edges, which have weight 1 and the first gate."""
        count = len(new_edges["head"])
        defaults = {name: np.full(count, -1) for name in EDGE_FIELDS}
        defaults |= {"log_weight": np.zeros(count), "gate": np.zeros(count, np.int64)}
        added = defaults | new_edges
        edges: dict[str, Any] = {name: np.append(getattr(self, name), added[name]) for name in EDGE_FIELDS}
        symbol = np.append(self.symbol, np.full(new_items, -1))
        empty = np.append(self.empty, np.zeros(new_items, bool))
        return replace(self, symbol=symbol, empty=empty, **edges)

    def hypergraph(self, edges: Array, pattern: int = 0) -> Hypergraph:
        """These edges with the input left out, so that a word weighs 1."""
        log_weight = np.where(self.is_open[pattern, self.gate[edges]], self.log_weight[edges], -np.inf)
        return Hypergraph(self.size, self.head[edges], self.left[edges], self.right[edges], log_weight)

    def unweighted_hypergraph(self, edges: Array) -> Hypergraph:
        """These edges, each of weight 1, with the input and the gates left out."""
        return Hypergraph(self.size, self.head[edges], self.left[edges], self.right[edges], np.zeros(len(edges)))

    def useful(self, words: Array) -> Array:
        """Which items are part of some derivation of the root from these words."""
        is_readable = (self.word < 0) | np.isin(self.word, words)
        possible = self.unweighted_hypergraph(np.flatnonzero(is_readable & (self.log_weight > -np.inf)))
        return possible.inside(MAX)[:-1] + possible.outside(MAX, self.at_root()) == 0

    def at_root(self) -> Array:
        """Log weights over the items: one at the root, and zero elsewhere."""
        return np.where(np.arange(self.size) == self.root, 0.0, -np.inf)

    def divergence(self, items: Array, semiring: int, what: str) -> DivergenceError:
        """The error to raise when `what` of these items have infinite weight."""
        names = listed(self.grammar.nonterminals[symbol] for symbol in np.unique(self.symbol[items]) if symbol >= 0)
        if semiring == MAX:
            return DivergenceError(f"no parse is best: {what} of {names} can gain weight without end")
        return DivergenceError(f"the sum over parses diverges: {what} of {names} have infinite total weight")


def label_ids(grammar: PCFG) -> Array:
    """Each nonterminal's index in `grammar.reported_states`, or -1 if it is hidden."""

    def build() -> Array:
        index = numbered(grammar.reported_states)
        return np.array([index.get(grammar.label(name), -1) for name in grammar.nonterminals])

    return grammar.cached("label ids", build)
