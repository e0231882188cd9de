"""The chart of any grammar over any acyclic input.

A store holds the values of the items that cover some input. Those of the empty items are worked out here, node by node.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grammars.algebra.derivations import best_of, edges_of
from grammars.algebra.forest import Choices, Forest
from grammars.algebra.graph import relabeled
from grammars.algebra.grouping import grouped
from grammars.algebra.hypergraph import Hypergraph
from grammars.algebra.semiring import MAX, log_product
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.weights import Array, log_sum_by, max_by
from pcfg.chart import Chart, Quantity, Spans, WordUses
from pcfg.grammar.closures import closures_of
from pcfg.grammar.compiled import CompiledGrammar
from pcfg.grammar.plan import plan_of
from pcfg.inputs import Input, SortedInput
from pcfg.reader import Reader, SeedEdges
from pcfg.seeds import seeds_of, with_vanishing_seeds
from pcfg.stores.base import BYTES_PER_ENTRY, REMEDY, VANISHING, Job, Part, Store
from pcfg.stores.beam import NO_PRUNING, Dropped
from pcfg.unbounded import choices_in

Fill = Callable[[Job, int], Store]  # chooses a store for a job and a semiring, and runs its inside pass


class AcyclicChart(Chart):
    """The inside pass runs when the first question needs it."""

    def __init__(
        self, grammar: CompiledGrammar, given: Input, semiring: int, fill: Fill, dropped: Dropped | None = None
    ) -> None:
        self._grammar = grammar
        self._given = given
        self._semiring = semiring
        self._fill = fill
        self._dropped = dropped

    def _filled(self, with_every_label: bool) -> _Values:
        return _Values(self._grammar, self._given, self._semiring, self._fill, self._dropped, with_every_label)

    @cached_property
    def _values(self) -> _Values:
        return self._filled(with_every_label=False)

    @property
    def total(self) -> float:
        return self._values.store.total

    def constituents(self, quantity: Quantity) -> Spans:
        values = self._filled(with_every_label=True) if quantity == "outside" else self._values
        return values.between_positions(values.constituents(quantity))

    def rule_uses(self, rules: Array) -> Spans:
        values, binary = self._values, self._grammar.binary
        is_wanted = binary.edges_of_rules(rules)
        link_edges = values.plan.link_edges
        of_links = values.link_uses(np.flatnonzero(is_wanted[link_edges]))
        of_links = of_links._replace(what=link_edges[of_links.what])
        start, end, edge, value = values.between_positions([of_links, values.seed_uses, *values.empty_edge_uses()])
        kept = is_wanted[edge]
        return Spans(start[kept], end[kept], binary.rule[edge[kept]], value[kept])

    def rule_counts(self) -> Array:
        values, binary = self._values, self._grammar.binary
        if self._semiring == MAX:
            grammar_edge = np.append(np.arange(binary.edge_count), values.seed_edge)
            return binary.sums_by_rule(grammar_edge[edges_of(best_of(self.forest()))])
        # No pair completes a rule, so these are all the edges that count.
        of_empties = values.empty_edge_uses()
        edges = [values.seed_edge, values.plan.link_edges, *(uses.what for uses in of_empties)]
        logs = [values.seed_uses.value, values.store.link_counts(), *(uses.value for uses in of_empties)]
        return binary.sums_by_rule(np.concatenate(edges), np.exp(np.concatenate(logs)))

    def _seed_edges(self) -> SeedEdges:
        values, given = self._values, self._given
        markers = np.full(1 + len(values.nodes.stops), -1)
        arc = np.append(given.graph.label, markers)[values.seed_arc]
        return SeedEdges(values.seed_edge, arc, relabeled(arc, given.lattice.label), values.seeds.log_weight)

    def word_uses(self) -> WordUses:
        seeds = self._seed_edges()
        is_word = seeds.token >= 0
        label = self._grammar.binary.completes[seeds.edge[is_word]]
        posterior = np.exp(self._values.seed_uses.value[is_word])
        return WordUses(seeds.arc[is_word], seeds.token[is_word], label, posterior)

    def input_uses(self) -> tuple[Array, Array]:
        values, graph = self._values, self._given.graph
        uses = values.added(values.seed_arc, values.seed_uses.value, len(values.nodes.word))
        arcs = len(graph.source)
        of_end_arcs = uses[arcs + 1 :]
        return uses[:arcs], values.added(values.nodes.stops, of_end_arcs, graph.size)

    def forest(self) -> Forest:
        values, binary, semiring = self._values, self._grammar.binary, self._semiring
        size, items, empty_edges = values.nodes.size, binary.size, values.plan.empty_edges

        def choices(node: int) -> Choices:
            span, item = divmod(node, items)
            start, end = divmod(span, size)
            if start == end:
                return choices_in(values.empty_graph_at(start), semiring, item, empty_edges, span * items)
            found = values.store.choices(node)
            if semiring != MAX or len(found.scores) == 1:
                return found
            best_first = (-found.scores).argsort(kind="stable")
            return Choices(found.scores[best_first], found.ways.take(best_first, axis=1))

        root = (size - 1) * items + binary.root
        if len(empty_edges):  # a store cannot read their derivations
            return Forest(root, choices)
        return Forest(root, choices, values.store.quick_backtrace(root))

    def reader(self) -> Reader:
        return Reader(self._grammar.binary, self._given.lattice.symbols, self._seed_edges())


class _EmptyItems(NamedTuple):
    """The log values of the empty items at one node, indexed by item."""

    node: int
    inside: Array
    outside: Array


class _Values:
    """A filled store, and what is read from it. Its spans are between the nodes of the sorted input."""

    def __init__(
        self,
        grammar: CompiledGrammar,
        given: Input,
        semiring: int,
        fill: Fill,
        dropped: Dropped | None,
        with_every_label: bool,
    ) -> None:
        self._semiring = semiring
        self._limits = given.limits
        self.nodes = nodes = SortedInput(given, grammar)
        self.plan = plan = plan_of(grammar.binary)
        self._place = plan.places(nodes.position)
        self.seeds, self.seed_arc, self.seed_edge = seeds_of(plan, nodes, self._place)
        seeds = with_vanishing_seeds(self.seeds, plan.binary, nodes.size) if with_every_label else self.seeds
        self._check_convergence()
        pruning = dropped.pruning(plan, nodes.position) if dropped else NO_PRUNING
        job = Job(plan, seeds, self._place, pruning, given.limits, nodes.is_one_path, with_every_label)
        self.store = fill(job, semiring)

    def _check_convergence(self) -> None:
        """An item of infinite weight does no harm unless a parse of these words can use it."""
        binary = self.plan.binary
        is_divergent = closures_of(self.plan, self._semiring).is_divergent
        if not is_divergent.any():
            return
        culprits = np.flatnonzero(is_divergent & binary.useful(self.nodes.word))
        if len(culprits):
            raise binary.divergence(culprits, self._semiring, "the unary cycles or empty derivations")

    def added(self, group: Array, logs: Array, size: int) -> Array:
        """The semiring's sum of each group."""
        return max_by(group, logs, size) if self._semiring == MAX else log_sum_by(group, logs, size)

    def between_positions(self, pieces: list[Spans]) -> Spans:
        """Joins the pieces, drops their zeros, and turns nodes into the user's positions."""
        start, end, what, value = map(np.concatenate, zip(*pieces))
        kept = value > -np.inf
        position = self.nodes.position
        return Spans(position[start[kept]], position[end[kept]], what[kept], value[kept])

    def _collected(self, read: Callable[[Part], Spans], with_outside: bool) -> Spans:
        """What `read` finds in each part of the store, within the limits on a table's size."""
        pieces = []
        count = 0
        for part in self.store.parts(with_outside):
            pieces.append(read(part))
            count += len(pieces[-1].value)
            self._limits.check("max_arcs", count, f"the table has {count:,} entries or more")
            require_bytes(BYTES_PER_ENTRY * count, "the table over spans", REMEDY)
        return pieces[0] if len(pieces) == 1 else Spans(*map(np.concatenate, zip(*pieces)))

    def constituents(self, quantity: Quantity) -> list[Spans]:
        """The quantity by label, in pieces."""
        binary = self.plan.binary
        labelled = np.flatnonzero(binary.label >= 0)
        needs_outside = quantity != "inside"

        def read(part: Part) -> Spans:
            entries = part.entries(labelled)
            value = entries.log_inside
            if needs_outside:
                value = self._combined(quantity, value, part.outside_of(entries))
            return Spans(entries.start, entries.end, binary.label[labelled[entries.which]], _real(value))

        pieces = [self._collected(read, needs_outside)]
        empty = labelled[binary.empty[labelled]]
        if len(empty):
            for node, inside, outside in self._empty_items:
                here = np.full(len(empty), node)
                value = self._combined(quantity, inside[empty], outside[empty])
                pieces.append(Spans(here, here, binary.label[empty], _real(value)))
        return pieces

    def _combined(self, quantity: Quantity, inside: Array, outside: Array) -> Array:
        if quantity == "posterior":
            return log_product(inside, outside)
        return inside if quantity == "inside" else outside + self.store.normalizer

    def link_uses(self, links: Array) -> Spans:
        """The posterior of each of these links over each span."""
        plan = self.plan
        log_weight = closures_of(plan, self._semiring).logs.link

        def read(part: Part) -> Spans:
            start, end, which, inside, _ = part.entries(plan.link_child[links])
            link = links[which]
            variant = plan.variants.of_span[self._place[start], self._place[end]]
            value = log_product(inside, log_weight[variant, link], part.outside_at(start, end, plan.link_head[link]))
            kept = value > -np.inf
            return Spans(start[kept], end[kept], link[kept], value[kept])

        return self._collected(read, with_outside=True)

    @cached_property
    def seed_uses(self) -> Spans:
        """The posterior of each seed, under the grammar's edge that it applies."""
        start = self.nodes.source[self.seed_arc]
        end = self.nodes.target[self.seed_arc]
        uses = self.seeds.log_weight.copy()
        for part in self.store.parts(with_outside=True):
            own = slice(*np.searchsorted(start, part.starts))
            uses[own] += part.outside_at(start[own], end[own], self.seeds.head[own])
        return Spans(start, end, self.seed_edge, uses)

    # The empty items.

    def empty_graph_at(self, node: int) -> Hypergraph:
        return self.plan.empty_graph_at(self._place[node])

    @cached_property
    def _empty_items(self) -> list[_EmptyItems]:
        """An empty item's outside value comes from the links that have it as a tail."""
        plan = self.plan
        if not len(plan.empty_edges):
            return []
        start, end, link, posterior = self.link_uses(np.flatnonzero(plan.empty_tail >= 0))
        first, by_node = grouped(np.where(plan.empty_tail_is_left[link], start, end), self.nodes.size)
        found = []
        for node in range(1, self.nodes.size - 1):
            graph = self.empty_graph_at(node)
            inside = graph.inside(self._semiring)
            here = by_node[first[node] : first[node + 1]]
            if len(here):
                tail = plan.empty_tail[link[here]]
                from_links = self.added(tail, posterior[here] - inside[tail], graph.size)
                outside = graph.outside(self._semiring, from_links)
            else:
                outside = np.full(graph.size, -np.inf)
            found.append(_EmptyItems(node, inside, outside))
        return found

    def empty_edge_uses(self) -> list[Spans]:
        """The posterior of each edge of an empty item, in a piece for each node."""
        edges = self.plan.empty_edges
        head = self.plan.binary.head[edges]
        pieces = []
        for node, _, outside in self._empty_items:
            here = np.full(len(edges), node)
            inside = self.empty_graph_at(node).scores(self._semiring)
            pieces.append(Spans(here, here, edges, log_product(inside, outside[head])))
        return pieces


def _real(logs: Array) -> Array:
    """Sets to zero whatever owes its weight to a vanishing seed."""
    return np.where(logs > VANISHING / 2, logs, -np.inf)
