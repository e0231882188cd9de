"""A binary grammar laid out for the kernels.

A *pair* is an edge whose two tails both cover input. A *link* is an edge whose head covers the same span as one tail,
its child; its other tail, if it has one, is empty. Each item that is the right tail of some pair has a *column*.
Indices are unsigned where they can be, which spares the kernels a test for a negative one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.grouping import classes, grouped
from grammars.algebra.hypergraph import Hypergraph
from grammars.errors import LimitError
from grammars.support.lazy import cached_property
from grammars.weights import Array
from pcfg.grammar.binary import Binary

LARGEST_CYCLE = 1500  # items in one cycle of links, whose closure takes cubic time


class Pairs(NamedTuple):
    """The pairs whose left tail is x are those from first[x] up to first[x + 1]."""

    first: Array
    column: Array  # of the right tail
    head: Array


class Links(NamedTuple):
    """The links whose child is x are those from first[x] up to first[x + 1]. Those that stay in a cycle come last."""

    first: Array
    first_in_cycle: Array  # [item]
    head: Array
    child: Array


class LinkOrder(NamedTuple):
    """The items that are heads of links, by strongly connected component, in topological order."""

    items: Array
    first: Array  # [component]: where it begins in `items`
    first_closure: Array  # [component]: where its closure matrix begins, or -1 if it has no cycle


class Incoming(NamedTuple):
    """The pairs and links whose head is x are those from first[x] up to first[x + 1]."""

    first: Array
    edge: Array
    link: Array  # -1 for a pair
    left: Array
    right: Array
    left_is_empty: Array


class Variants(NamedTuple):
    """Spans of one variant have the same gates open over them and at their two ends, and so the same link weights."""

    of_span: Array  # [start, end]; 1 × 1 if all spans are alike
    pattern: Array  # [variant]
    at_start: Array  # [variant]: the index in `Plan.empty_graphs` that holds at the span's start
    at_end: Array


def plan_of(binary: Binary) -> Plan:
    if "plan" not in binary.cache:
        binary.cache["plan"] = Plan(binary)
    return binary.cache["plan"]


class Plan:
    """The edges of a grammar, sorted into pairs, links, edges that read a word and edges of empty items."""

    def __init__(self, binary: Binary) -> None:
        self.binary = binary
        has_left = binary.covers_input(binary.left)
        has_right = binary.covers_input(binary.right)
        self._lay_out_pairs(np.flatnonzero(has_left & has_right))
        self._lay_out_links(np.flatnonzero(has_left ^ has_right), has_right)
        self._order_links()
        self._lay_out_words()
        self._find_variants()

    def _lay_out_pairs(self, edges: Array) -> None:
        binary = self.binary
        first, by_left = grouped(binary.left[edges], binary.size)
        self.pair_edges = edges[by_left]
        right = binary.right[self.pair_edges]
        self.column_item = np.flatnonzero(np.bincount(right)).astype(np.uint32)
        self.column_of = np.full(binary.size, -1, np.int32)
        self.column_of[self.column_item] = np.arange(len(self.column_item))
        column = self.column_of[right]
        # Where each column's pairs would begin, if the pairs were sorted by column.
        self.column_first = np.append(0, np.cumsum(np.bincount(column))).astype(np.uint64)
        head = binary.head[self.pair_edges]
        self.pairs = Pairs(first.astype(np.uint32), column.astype(np.uint32), head.astype(np.uint32))

    def _lay_out_links(self, edges: Array, has_right: Array) -> None:
        binary = self.binary
        child = np.where(has_right, binary.right, binary.left)[edges]
        head = binary.head[edges]
        self.components = components(binary.size, child, head)
        is_in_cycle = self.components.of[child] == self.components.of[head]
        first, order = grouped(2 * child + is_in_cycle, 2 * binary.size)
        self.link_edges = edges[order]
        self.link_child = child[order]
        self.link_head = head[order]
        self.link_is_in_cycle = is_in_cycle[order]
        self.empty_tail = np.where(has_right, binary.left, binary.right)[self.link_edges]  # or -1
        self.empty_tail_is_left = has_right[self.link_edges]
        self.links = Links(
            first=first[::2].astype(np.uint32),
            first_in_cycle=first[1::2].astype(np.uint32),
            head=self.link_head.astype(np.uint32),
            child=self.link_child.astype(np.uint32),
        )

    def _order_links(self) -> None:
        parts = self.components
        self.is_link_head = np.bincount(self.link_head, minlength=self.binary.size) > 0
        items = parts.order[self.is_link_head[parts.order]]
        begins = np.flatnonzero(np.diff(parts.of[items], prepend=-1))
        first = np.append(begins, len(items))
        is_cyclic = parts.cyclic[parts.of[items[begins]]]
        cells = np.where(is_cyclic, np.diff(first) ** 2, 0)
        if cells.max(initial=0) > LARGEST_CYCLE**2:
            raise LimitError(f"unary and empty rules tie more than {LARGEST_CYCLE:,} items into one cycle")
        self.closure_size = int(cells.sum())
        first_closure = np.where(is_cyclic, np.cumsum(cells) - cells, -1)
        self.link_order = LinkOrder(items.astype(np.uint32), first.astype(np.uint32), first_closure)

    def _lay_out_words(self) -> None:
        lexical = np.flatnonzero(self.binary.word >= 0)
        self.word_first, by_word = grouped(self.binary.word[lexical], self.binary.words)
        self.word_edges = lexical[by_word]

    def _find_variants(self) -> None:
        binary = self.binary
        pattern = np.zeros((1, 1), np.int64) if binary.pattern is None else binary.pattern

        # Positions at which the same edges of empty items are open have one hypergraph between them.
        self.empty_edges = np.flatnonzero(binary.empty[binary.head])
        open_gates = np.packbits(binary.is_open[:, np.unique(binary.gate[self.empty_edges])], axis=1)
        examples, self._empty_graph_of = classes(np.zeros(len(pattern)), *open_gates[pattern.diagonal()].T)
        self.empty_graphs = [binary.hypergraph(self.empty_edges, pattern[place, place]) for place in examples]

        start, end = np.indices(pattern.shape)
        at_start = self._empty_graph_of[start].ravel()
        at_end = self._empty_graph_of[end].ravel()
        spans, variant = classes(pattern.ravel(), at_start, at_end)
        self.variants = Variants(variant.reshape(pattern.shape), pattern.ravel()[spans], at_start[spans], at_end[spans])

    def places(self, position: Array) -> Array:
        """The index in `variants.of_span` of each of these positions."""
        return np.zeros(len(position), np.int64) if self.variants.of_span.shape == (1, 1) else position

    def empty_graph_at(self, place: int) -> Hypergraph:
        """The derivations of the empty items at this place. Its edges are `empty_edges`."""
        return self.empty_graphs[self._empty_graph_of[place]]

    @cached_property
    def incoming(self) -> Incoming:
        binary = self.binary
        edges = np.append(self.link_edges, self.pair_edges)
        first, by_head = grouped(binary.head[edges], binary.size)
        edge = edges[by_head]
        link = np.where(by_head < len(self.link_edges), by_head, -1)
        left = binary.left[edge]
        return Incoming(first, edge, link, left, binary.right[edge], binary.empty[left])

    @cached_property
    def in_degree(self) -> list[int]:
        """How many pairs and links each item is the head of."""
        return np.diff(self.incoming.first).tolist()

    @cached_property
    def largest_in_degree(self) -> int:
        return max(self.in_degree)
