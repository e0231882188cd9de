"""One grammar over one acyclic input, in one semiring."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.forest import Choices, Forest
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import grouped, spread
from grammars.algebra.semiring import LOG, MAX, REAL, log_product
from grammars.errors import PathsumError
from grammars.limits import Limits
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.vocabulary import EPSILON
from grammars.weights import Array, log_sum_by, max_by
from pcfg.beam import NO_PRUNING, Dropped
from pcfg.binary import BEGIN, END, FIRST_WORD, SKIP, Binary
from pcfg.lists import Lists
from pcfg.plan import plan_of
from pcfg.runs import Runs
from pcfg.spans import Seeds
from pcfg.store import PHANTOM, REMEDY, Job, Part, Store
from pcfg.unbounded import choices_in

FEW_NODES = 64  # up to here, runs are quick however little they hold
MOST_NODES = 1000  # of a lattice whose chart is full, unless max_length says otherwise
SPARSE_SHARE = 0.02  # lists are the quicker while their steps are under this share of nodes³
BYTES_PER_ENTRY = 160  # of a table over spans, while it is sorted


class Spans(NamedTuple):
    """Log values over spans between the user's positions. A span may repeat, once for each state of an event."""

    start: Array
    end: Array
    what: Array
    value: Array


def check_length(nodes: int, limits: Limits) -> None:
    limits.check("max_length", nodes - 1, f"the input has {nodes - 1:,} words or nodes after its start")


class Input:
    """An input's nodes in topological order, between a BEGIN arc and END arcs, which follow its own arcs."""

    def __init__(self, given: Graph, position: Array, limits: Limits) -> None:
        """`position` is the user's position of each node, and then that of the markers."""
        parts = components(given.size, given.source, given.target)
        if parts.cyclic.any():
            raise PathsumError("a grammar needs an input without cycles, and this lattice has one")
        if limits.max_length != Limits.max_length:  # the default leaves a lattice to be judged by its work
            check_length(given.size, limits)
        self.given, self.size, self.limits = given, given.size + 2, limits
        node, self.ends = parts.rank + 1, np.flatnonzero(given.log_stop > -np.inf)
        self.position = position[np.concatenate([[-1], parts.order, [-1]])]
        word = np.where(given.label >= 0, given.label + FIRST_WORD, np.where(given.label == EPSILON, SKIP, -1))
        self.word = np.concatenate([word, [BEGIN], np.full(len(self.ends), END)])
        self.source = np.concatenate([node[given.source], [0], node[self.ends]])
        self.target = np.concatenate([node[given.target], [node[given.start]], np.full(len(self.ends), self.size - 1)])
        self.log_weight = np.concatenate([given.log_weight, [0.0], given.log_stop[self.ends]])


class Chart:
    """Posteriors come as logs. In the MAX semiring they are max-marginals less the best weight."""

    def __init__(
        self, binary: Binary, given: Input, semiring: int, everywhere: bool = False, dropped: Dropped | None = None
    ) -> None:
        """REAL becomes LOG if any mass would be lost. With `everywhere`, each label has a vanishing weight over each
        span, so that it gets an outside value even where it cannot cover the words. `dropped` is a beam's record.
        """
        self.binary, self.given, self.plan = binary, given, plan_of(binary)
        self.semiring = MAX if semiring == MAX else LOG
        self._place = np.zeros(given.size, np.int64) if self.plan.variant.shape == (1, 1) else given.position
        self._sow(everywhere)
        divergent = self.plan.weights(self.semiring)[1]
        if divergent.any() and len(culprits := np.flatnonzero(divergent & binary.useful(given.word))):
            raise binary.divergence(culprits, semiring, "the unary cycles or empty derivations")
        pruning = dropped.pruning(self.plan, given.position) if dropped else NO_PRUNING
        self._store = self._filled(Job(self.plan, self.seeds, self._place, pruning, given.limits), semiring)
        self.total = self._store.total

    def _filled(self, job: Job, semiring: int) -> Store:
        """Lists are tried first on a large input, and given up as soon as the chart proves full."""
        size, limits = job.size, job.limits
        must_be_sparse = size - 2 > MOST_NODES and limits.max_length == Limits.max_length
        if size > FEW_NODES and (must_be_sparse or not self._is_one_path):
            lists = Lists(job, self.semiring)
            if lists.fill(limits.max_arcs if must_be_sparse else min(limits.max_arcs, SPARSE_SHARE * size**3)):
                return lists
        if must_be_sparse:
            what = f"the lattice, which a beam= would thin, fills too much of its chart to have {size - 2:,} nodes"
            limits.check("max_length", size - 3, what)
        if semiring == REAL and self.plan.weights(REAL)[0] is not None and (scaled := Runs(job, REAL)).fill():
            return scaled
        runs = Runs(job, self.semiring)
        runs.fill()
        return runs

    @property
    def _is_one_path(self) -> bool:
        return len(self.given.source) < self.given.size and len(self.given.ends) == 1

    def _sow(self, everywhere: bool) -> None:
        binary, given, plan = self.binary, self.given, self.plan
        arcs = np.flatnonzero((given.word >= 0) & (given.log_weight > -np.inf))
        spans = given.source * given.size + given.target
        arcs = arcs[np.argsort(spans[arcs], kind="stable")]
        owner, slot = spread(plan.word_first, given.word[arcs])
        arc, edge = arcs[owner], plan.word_edges[slot]
        if binary.pattern is not None:
            pattern = binary.pattern[self._place[given.source[arc]], self._place[given.target[arc]]]
            allowed = binary.open[pattern, binary.gate[edge]]
            arc, edge = arc[allowed], edge[allowed]
        self.seed_arc, self.seed_edge = arc, edge
        span, head, weight = spans[arc], binary.head[edge], given.log_weight[arc] + binary.log_weight[edge]
        if everywhere:
            items = np.flatnonzero((binary.symbol >= 0) & ~binary.empty)
            require_bytes(BYTES_PER_ENTRY * len(items) * given.size**2 / 2, "the table of outside weights", REMEDY)
            starts, ends = np.triu_indices(given.size - 2, 1)
            span = np.append(span, np.repeat((starts + 1) * given.size + ends + 1, len(items)))
            order = np.argsort(span, kind="stable")
            head, weight = (
                np.append(head, np.tile(items, len(starts))),
                np.append(weight, np.full(len(span) - len(weight), PHANTOM)),
            )
            span, head, weight = span[order], head[order], weight[order]
        self.seeds = Seeds(span, head, weight)

    def _added(self, group: Array, values: Array, size: int) -> Array:
        return (max_by if self.semiring == MAX else log_sum_by)(group, values, size)

    def _collected(self, read: Callable[[Part], Spans], outside: bool = True) -> Spans:
        """What `read` finds in each part of the store, between the chart's own nodes."""
        found, count = [], 0
        for part in self._store.parts(outside):
            found.append(read(part))
            count += len(found[-1].value)
            self.given.limits.check("max_arcs", count, f"the table has {count:,} entries or more")
            require_bytes(BYTES_PER_ENTRY * count, "the table over spans", REMEDY)
        return found[0] if len(found) == 1 else Spans(*map(np.concatenate, zip(*found)))

    def _link_uses(self, links: Array) -> Spans:
        weights = self.plan.weights(self.semiring)[0]
        assert weights is not None

        def read(part: Part) -> Spans:
            start, end, which, inner, _ = part.entries(self.plan.child[links], outside=False)
            link = links[which]
            weight = weights.link[self.plan.variant[self._place[start], self._place[end]], link]
            value = log_product(inner, weight, part.outside(start, end, self.plan.layout.link_head[link]))
            return Spans(*(column[value > -np.inf] for column in (start, end, link, value)))

        return self._collected(read)

    @cached_property
    def _seed_uses(self) -> Array:
        start, end = self.given.source[self.seed_arc], self.given.target[self.seed_arc]
        uses = self.seeds.log_weight.copy()
        for part in self._store.parts(outside=True):
            own = slice(*np.searchsorted(start, part.starts))
            uses[own] += part.outside(start[own], end[own], self.seeds.head[own])
        return uses

    @cached_property
    def _empties(self) -> list[tuple[int, Array, Array]]:
        """(node, inside, outside) of the empty items at each node."""
        if not len(self.plan.empty_edges):
            return []
        start, end, link, value = self._link_uses(np.flatnonzero(self.plan.ghost >= 0))
        bounds, order = grouped(np.where(self.plan.ghost_leads[link], start, end), self.given.size)
        found = []
        for node in range(1, self.given.size - 1):
            graph = self.plan.empties[self.plan.empty_variant[self._place[node]]]
            inside, here = graph.inside(self.semiring), order[bounds[node] : bounds[node + 1]]
            if len(here):
                ghost = self.plan.ghost[link[here]]
                outside = graph.outside(self.semiring, self._added(ghost, value[here] - inside[ghost], graph.size))
            found.append((node, inside, outside if len(here) else np.full(graph.size, -np.inf)))
        return found

    def _empty_uses(self) -> list[Spans]:
        binary, edges, found = self.binary, self.plan.empty_edges, []
        for node, _, outside in self._empties:
            scores = self.plan.empties[self.plan.empty_variant[self._place[node]]].scores(self.semiring)
            nodes = np.full(len(edges), node)
            found.append(Spans(nodes, nodes, edges, log_product(scores, outside[binary.head[edges]])))
        return found

    def _joined(self, parts: list[Spans]) -> Spans:
        start, end, what, value = map(np.concatenate, zip(*parts))
        live = value > -np.inf
        return Spans(self.given.position[start[live]], self.given.position[end[live]], what[live], value[live])

    def constituents(self, inside: bool = True, outside: bool = True) -> Spans:
        """By label: inside values, outside values or, with both, posteriors."""
        label = self.binary.label
        items, empty = np.flatnonzero(label >= 0), np.flatnonzero((label >= 0) & self.binary.empty)
        shift = 0.0 if inside else self._store.normalizer

        def chosen(inner: Array, outer: Array) -> Array:
            value = log_product(inner, outer) if inside and outside else inner if inside else outer + shift
            return np.where(value > PHANTOM / 2, value, -np.inf)

        def read(part: Part) -> Spans:
            start, end, which, inner, outer = part.entries(items, outside)
            return Spans(start, end, label[items[which]], chosen(inner, outer))

        parts = [self._collected(read, outside)]
        for node, inner, outer in self._empties if len(empty) else ():
            nodes = np.full(len(empty), node)
            parts.append(Spans(nodes, nodes, label[empty], chosen(inner[empty], outer[empty])))
        return self._joined(parts)

    def rule_uses(self, rules: Array) -> Spans:
        """The posterior over each span of the rules that the mask `rules` picks."""
        given, wanted = self.given, np.append(rules, False)[self.binary.rule]
        start, end, link, value = self._link_uses(np.flatnonzero(wanted[self.plan.links]))
        words = Spans(given.source[self.seed_arc], given.target[self.seed_arc], self.seed_edge, self._seed_uses)
        start, end, edge, value = self._joined(
            [Spans(start, end, self.plan.links[link], value), words, *self._empty_uses()]
        )
        keep = wanted[edge]
        return Spans(start[keep], end[keep], self.binary.rule[edge[keep]], value[keep])

    def rule_counts(self) -> Array:
        parts = [(self.seed_edge, self._seed_uses), (self.plan.links, self._store.link_counts())]
        edge, value = map(np.concatenate, zip(*parts, *((uses.what, uses.value) for uses in self._empty_uses())))
        return np.bincount(self.binary.rule[edge] + 1, np.exp(value), len(self.binary.grammar.rules) + 1)[1:]

    def word_uses(self) -> tuple[Array, Array, Array]:
        """(input arc, label or -1, posterior) of each way to read a word."""
        return self.seed_arc, self.binary.completes[self.seed_edge], np.exp(self._seed_uses)

    def input_uses(self) -> tuple[Array, Array]:
        """The log posterior of each arc of the input, and of stopping at each node."""
        given, arcs = self.given, len(self.given.given.source)
        uses = self._added(self.seed_arc, self._seed_uses, len(given.word))
        return uses[:arcs], self._added(given.ends, uses[arcs + 1 :], given.given.size)

    def forest(self) -> Forest:
        size, items, plan = self.given.size, self.binary.size, self.plan

        def choices(node: int) -> Choices:
            span, item = divmod(node, items)
            if span % (size + 1) == 0:
                graph = plan.empties[plan.empty_variant[self._place[span % size]]]
                return choices_in(graph, self.semiring, item, plan.empty_edges, span * items)
            scores, ways = self._store.ways(node)
            if self.semiring == MAX and len(scores) > 1:
                order = (-scores).argsort(kind="stable")
                scores, ways = scores[order], ways.take(order, axis=1)
            return Choices(scores, ways)

        root = (size - 1) * items + self.binary.root
        return Forest(root, choices, None if len(plan.empty_edges) else self._store.best(root))
