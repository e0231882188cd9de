"""A binary grammar laid out for the kernels, with its empty and unary closures solved.

A *pair* is an edge whose two tails both cover input. A *link* is an edge whose head covers the same span as one
tail; its other tail, if it has one, is empty, and is called its ghost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.distance import close
from grammars.algebra.grouping import classes, grouped
from grammars.algebra.semiring import LOG, MAX, REAL, SLACK, SMALLEST, WIDEST
from grammars.errors import LimitError
from grammars.support.memory import require_bytes
from grammars.weights import Array
from pcfg.binary import Binary

LARGEST_CYCLE = 1500  # items in one knot of unary rules, whose closure takes cubic time
TIE_BREAK = 1e-9  # taken from the links of a cycle of weight 1, so that no best parse goes round it


class Layout(NamedTuple):
    pair_first: Array  # by left tail
    pair_column: Array  # the right tail's column
    pair_head: Array
    column: Array  # of each item that is a right tail, else -1
    columns: int
    column_item: Array
    column_first: Array  # where a column's pairs would begin, were they by column
    link_first: Array  # by child
    link_inner: Array  # where a child's links within its own cycle begin
    link_head: Array
    linked: Array  # the heads of links, cycle by cycle in topological order
    is_linked: Array
    knot_first: Array  # each cycle's, or lone item's, place in `linked`
    knot_closure: Array  # where its closure matrix begins, or -1 if it is no cycle


class Incoming(NamedTuple):
    """The pairs and links by head, for walking down a finished chart."""

    first: Array
    edge: Array
    link: Array  # -1 for a pair
    left: Array
    right: Array
    empty: Array
    column: Array


class Weights(NamedTuple):
    """One row for each variant: spans differ in which gates are open over them and at their ends."""

    link: Array
    closure: Array
    floor: float  # a scaled value under this may underflow on a link


def plan_of(binary: Binary) -> Plan:
    if "plan" not in binary.compiled:
        binary.compiled["plan"] = Plan(binary)
    return binary.compiled["plan"]


class Plan:
    def __init__(self, binary: Binary) -> None:
        self.binary, size = binary, binary.size
        left, right = (np.append(~binary.empty, False)[tail] for tail in (binary.left, binary.right))
        pairs = np.flatnonzero(left & right)
        pair_first, order = grouped(binary.left[pairs], size)
        pairs = pairs[order]
        column, tails = np.full(size, -1, np.int32), np.flatnonzero(np.bincount(binary.right[pairs]))
        column[tails] = np.arange(len(tails))

        links = np.flatnonzero(left ^ right)
        child, head = np.where(left, binary.left, binary.right)[links], binary.head[links]
        self.knots = components(size, child, head)
        inner = self.knots.of[child] == self.knots.of[head]
        first, order = grouped(2 * child + inner, 2 * size)
        self.links, self.child, self.inner, head = links[order], child[order], inner[order], head[order]
        self.ghost = np.where(left, binary.right, binary.left)[self.links]
        self.ghost_leads = right[self.links]
        is_linked = np.bincount(head, minlength=size) > 0
        linked = self.knots.order[is_linked[self.knots.order]]
        knot_first = np.append(np.flatnonzero(np.diff(self.knots.of[linked], prepend=-1)), len(linked))
        cells = np.diff(knot_first) ** 2 * self.knots.cyclic[self.knots.of[linked[knot_first[:-1]]]]
        if cells.max(initial=0) > LARGEST_CYCLE**2:
            raise LimitError(f"unary and empty rules tie more than {LARGEST_CYCLE:,} items into one cycle")
        self.closure_size = int(cells.sum())
        self.layout = Layout(
            pair_first.astype(np.uint32),
            column[binary.right[pairs]].astype(np.uint32),
            binary.head[pairs].astype(np.uint32),
            column,
            len(tails),
            tails.astype(np.uint32),
            np.append(0, np.cumsum(np.bincount(column[binary.right[pairs]]))).astype(np.uint64),
            first[::2].astype(np.uint32),
            first[1::2].astype(np.uint32),
            head.astype(np.uint32),
            linked,
            is_linked,
            knot_first,
            np.where(cells > 0, np.cumsum(cells) - cells, -1),
        )
        self.pairs = pairs
        lexical = np.flatnonzero(binary.word >= 0)
        self.word_first, order = grouped(binary.word[lexical], binary.words)
        self.word_edges = lexical[order]

        self.empty_edges = np.flatnonzero(binary.empty[binary.head])
        pattern = np.zeros((1, 1), np.int64) if binary.pattern is None else binary.pattern
        relevant = np.packbits(binary.open[:, np.unique(binary.gate[self.empty_edges])], axis=1)
        places, self.empty_variant = classes(np.zeros(len(pattern)), *relevant[pattern.diagonal()].T)
        self.empties = [binary.hypergraph(self.empty_edges, pattern[place, place]) for place in places]
        starts, ends = (self.empty_variant[side].ravel() for side in np.indices(pattern.shape))
        spans, variant = classes(pattern.ravel(), starts, ends)
        self.variant = variant.reshape(pattern.shape)
        self._variants = pattern.ravel()[spans], starts[spans], ends[spans]
        self._weights: dict[int, tuple[Weights | None, Array]] = {}
        self._incoming: Incoming | None = None

    def incoming(self) -> Incoming:
        if self._incoming is None:
            binary, edges = self.binary, np.append(self.links, self.pairs)
            first, order = grouped(binary.head[edges], binary.size)
            edge, link = edges[order], np.where(order < len(self.links), order, -1)
            tails = binary.left[edge], binary.right[edge]
            self._incoming = Incoming(first, edge, link, *tails, binary.empty, self.layout.column)
        return self._incoming

    def weights(self, semiring: int) -> tuple[Weights | None, Array]:
        """The weights, or None if they are too extreme for REAL; and the items that diverge, which get no loops."""
        if semiring not in self._weights:
            self._weights[semiring] = self._scaled() if semiring == REAL else self._logs(semiring)
        return self._weights[semiring]

    def _scaled(self) -> tuple[Weights | None, Array]:
        logs, divergent = self.weights(LOG)
        assert logs is not None
        every = np.append(logs.link, logs.closure)
        every = every[every > -np.inf]
        if abs(every).max(initial=0) > WIDEST:
            return None, divergent
        return Weights(np.exp(logs.link), np.exp(logs.closure), SMALLEST / np.exp(every.min(initial=0))), divergent

    def _logs(self, semiring: int) -> tuple[Weights, Array]:
        binary, layout, (pattern, starts, ends) = self.binary, self.layout, self._variants
        needed = 24 * len(pattern) * (len(self.links) + self.closure_size)
        require_bytes(needed, "the grammar under these conditions", "give fewer conditions, or prune a shorter input")
        link = np.where(binary.open[np.ix_(pattern, binary.gate[self.links])], binary.log_weight[self.links], -np.inf)
        divergent = np.zeros(binary.size, bool)
        if len(self.empty_edges):
            empty = np.array([graph.inside(semiring) for graph in self.empties])
            divergent = (empty[:, :-1] == np.inf).any(axis=0)
            empty[empty == np.inf] = -np.inf
            link += empty[np.where(self.ghost_leads, starts[:, None], ends[:, None]), self.ghost]
        link = np.ascontiguousarray(link)
        closure = np.empty((len(link), self.closure_size))
        inner = np.flatnonzero(self.inner)
        inner = inner[np.argsort(self.knots.of[self.child[inner]], kind="stable")]
        cycles = np.split(inner, np.flatnonzero(np.diff(self.knots.of[self.child[inner]])) + 1)
        for knot, links in zip(np.flatnonzero(layout.knot_closure >= 0), cycles):
            items = layout.linked[layout.knot_first[knot] : layout.knot_first[knot + 1]]
            ends_of = self.child[links], layout.link_head[links]
            places = tuple(self.knots.rank[end] - self.knots.rank[items[0]] for end in ends_of)
            solved: dict[bytes, tuple[Array, float]] = {}
            for variant, weight in enumerate(link[:, links]):
                if weight.tobytes() not in solved:
                    solved[weight.tobytes()] = _closure(semiring, len(items), places, weight)
                paths, penalty = solved[weight.tobytes()]
                divergent[items[paths.diagonal() == np.inf]] = True
                link[variant, links] -= penalty
                begin = layout.knot_closure[knot]
                closure[variant, begin : begin + paths.size] = np.where(paths == np.inf, 0, paths).ravel()
        return Weights(link, closure, -np.inf), divergent


def _closure(semiring: int, size: int, places: tuple[Array, ...], weight: Array) -> tuple[Array, float]:
    """The weight of all chains of links between the items of a cycle, and what was first taken from each link."""

    def closed(shift: float) -> Array:
        paths = np.full((size, size), -np.inf)
        (np.maximum if semiring == MAX else np.logaddexp).at(paths, places, weight + shift)
        close(semiring, paths, SLACK)
        return paths

    penalty = TIE_BREAK if semiring == MAX and (closed(TIE_BREAK) == np.inf).any() else 0.0
    return closed(-penalty), penalty
