"""A grammar with no input: all of its derivations, of any length."""

from __future__ import annotations

import numpy as np

from grammars.algebra.derivations import best_of, edges_of
from grammars.algebra.forest import Choices, Forest
from grammars.algebra.hypergraph import Hypergraph
from grammars.algebra.semiring import MAX, log_product
from grammars.support.lazy import cached_property
from grammars.weights import Array
from pcfg.chart import Chart, Quantity, Spans, WordUses
from pcfg.grammar.binary import FIRST_WORD, Binary
from pcfg.reader import Reader, SeedEdges


class UnboundedChart(Chart):
    """It has one log value for each item, in `inside`, and no spans."""

    def __init__(self, binary: Binary, semiring: int) -> None:
        self._binary = binary
        self._semiring = semiring
        self._edges = np.arange(binary.edge_count)
        self._graph = binary.hypergraph(self._edges, 0 if binary.pattern is None else binary.pattern[0, 0])
        self.inside = self._graph.inside(semiring)[:-1]
        if self.total == np.inf:
            is_infinite = self.inside == np.inf
            is_looping = is_infinite & (self._outside == np.inf)
            culprits = np.flatnonzero(is_looping if is_looping.any() else is_infinite)
            raise binary.divergence(culprits, semiring, "the derivations")

    @property
    def total(self) -> float:
        return float(self.inside[self._binary.root])

    @cached_property
    def _outside(self) -> Array:
        return self._graph.outside(self._semiring, self._binary.at_root())

    @cached_property
    def _edge_uses(self) -> Array:
        """The log posterior of each edge."""
        return log_product(self._graph.scores(self._semiring), self._outside[self._binary.head]) - self.total

    def constituents(self, quantity: Quantity) -> Spans:
        if quantity == "posterior":
            value = log_product(self.inside, self._outside, np.array(-self.total))
        else:
            value = self.inside if quantity == "inside" else self._outside
        items = np.flatnonzero(self._binary.label >= 0)
        return _without_spans(self._binary.label[items], value[items])

    def rule_uses(self, rules: Array) -> Spans:
        edges = np.flatnonzero(self._binary.edges_of_rules(rules))
        return _without_spans(self._binary.rule[edges], self._edge_uses[edges])

    def rule_counts(self) -> Array:
        if self._semiring == MAX:
            return self._binary.sums_by_rule(np.array(edges_of(best_of(self.forest()))))
        return self._binary.sums_by_rule(self._edges, np.exp(self._edge_uses))

    def word_uses(self) -> WordUses:
        binary = self._binary
        edges = np.flatnonzero(binary.word >= FIRST_WORD)
        symbol = binary.word[edges] - FIRST_WORD
        return WordUses(np.full(len(edges), -1), symbol, binary.completes[edges], np.exp(self._edge_uses[edges]))

    def input_uses(self) -> tuple[Array, Array]:
        return np.zeros(0), np.zeros(0)

    def forest(self) -> Forest:
        return Forest(self._binary.root, lambda item: choices_in(self._graph, self._semiring, item, self._edges, 0))

    def reader(self) -> Reader:
        none = np.zeros(0, np.int64)
        return Reader(self._binary, self._binary.grammar.symbols, SeedEdges(none, none, none, np.zeros(0)))


def _without_spans(what: Array, value: Array) -> Spans:
    nowhere = np.zeros(len(what), np.int64)
    return Spans(nowhere, nowhere, what, value)


def choices_in(graph: Hypergraph, semiring: int, item: int, edge_numbers: Array, first_node: int) -> Choices:
    """The edges into an item, for a forest in which edge e is edge_numbers[e] and item x is the node first_node + x."""
    edges = graph.edges_into(item)
    inside = graph.inside(semiring)
    scores = log_product(graph.log_weight[edges], inside[graph.left[edges]], inside[graph.right[edges]])
    order = np.flatnonzero(scores > -np.inf)
    if semiring == MAX:  # another edge may tie with the best and yet loop, so the best comes first
        is_other = edges[order] != graph.best_edge(item)
        order = order[np.lexsort((-scores[order], is_other))]
    edges = edges[order]
    tails = np.array([graph.left[edges], graph.right[edges]])
    nodes = np.where(tails >= 0, first_node + tails, -1)
    return Choices(scores[order], np.array([edge_numbers[edges], *nodes]))
