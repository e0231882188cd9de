"""The distribution over the parses of a grammar."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from types import MethodType
from typing import Any

import numpy as np

from fst.explicit.trellis import Trellis
from grammars.algebra.derivations import Derivation, best_of, counted, drawn, edges_of
from grammars.algebra.forest import Forest
from grammars.algebra.graph import relabeled
from grammars.algebra.ranking import best_first
from grammars.algebra.semiring import LOG, MAX, REAL, log_product
from grammars.errors import PathsumError
from grammars.limits import Beam, Limits
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.vocabulary import ANY, EPSILON
from grammars.weights import Array
from pathsum.distributions.base import Distribution
from pathsum.distributions.diagnosis import why_no_parse
from pathsum.distributions.parse_reader import ParseReader
from pathsum.events import language as ev
from pathsum.events.detectors import Channel
from pathsum.events.on_paths import PathEvents
from pathsum.events.on_trees import rule_names, rules_matching, span_of, with_event
from pathsum.evidence import Evidence
from pathsum.structures import Parse, RuleUse
from pathsum.table import Axis, Table, entropies
from pcfg.binary import FIRST_WORD, Binary, binary_of, label_ids
from pcfg.chart import Chart, Input, Spans, check_length
from pcfg.dense import DenseChart, matrices_of
from pcfg.phrases import with_phrase
from pcfg.rewrite import keeping, over_tokens
from pcfg.search import BeamSearch, arcs_off_beam
from pcfg.unbounded import Unbounded

WORD_ATOMS = (ev.Symbol, ev.Pattern, ev.String)
ROUNDING = 1e-11
BEAM_LOST_ALL = "no parse is left within the beam; raise beam= or width=, or give neither to see if the input has one"


class TreeDistribution(Distribution[Parse]):
    """With no input, tables have no span axes."""

    def __init__(self, grammar: PCFG, evidence: Evidence, limits: Limits, beam: Beam | None = None) -> None:
        super().__init__(grammar, evidence, limits, beam)
        self._rewritten: Binary | None = None  # its words are the input's own tokens
        self._solved: dict[Any, Any] = {}
        self._is_changed = False
        self._search: BeamSearch | None = None
        if evidence.is_absent:
            return
        if evidence.is_string:
            check_length(len(evidence.tokens) + 1, limits)
        self._ids = grammar.vocabulary.ids(evidence.lattice.symbols)
        self.graph = evidence.lattice.graph()
        self.source = Trellis.build(self.graph, [], limits)
        off_beam = np.zeros(len(self.graph.source), bool)
        if not evidence.is_string:
            if beam is not None:
                off_beam = arcs_off_beam(self._binary, evidence.lattice.graph(self._ids), beam)
            self.source = self.source.without(off_beam)  # and without its dead nodes
            if limits.max_length != Limits.max_length:
                check_length(self.source.graph.size, limits)
        if beam is not None:
            self._search = BeamSearch(self._binary, self._input(), beam, off_beam)
            self.conditions = (partial(TreeDistribution._has_mass_outside, search=self._search),)

    @property
    def is_exact(self) -> bool:
        return self._search is None or self._search.is_exact

    def _has_mass_outside(self, search: BeamSearch) -> bool:
        """Whether some parse here was dropped by another posterior's beam."""
        if search.off_beam.any() and self.input_counts()[0][search.off_beam].any():
            return True
        own = self._search.dropped if self._search else None
        if search.dropped is None or (own and own.is_same_as(search.dropped) and search.fits(self._base)):
            return False
        if own or not search.fits(self._base):
            raise PathsumError("a posterior under a beam is compared with an exact one from the same rules")
        return Chart(self._binary, self._input(), REAL, dropped=search.dropped).total < self.log_total - ROUNDING

    def _chart(self, binary: Binary, semiring: int) -> Chart:
        return Chart(binary, self._input(), semiring, dropped=self._search.dropped if self._search else None)

    def changed(self, **fields: Any) -> TreeDistribution:
        return super().changed(**fields, _solved={}, _is_changed=True)

    @property
    def _base(self) -> Binary:
        return binary_of(self.model, not self.evidence.is_absent and bool((self.graph.label == EPSILON).any()))

    @property
    def _binary(self) -> Binary:
        return self._rewritten or self._base

    @property
    def _by_token(self) -> Binary:
        return self._binary if self._rewritten or self.evidence.is_absent else over_tokens(self._binary, self._ids)

    @property
    def _words(self) -> Channel:
        return Channel(
            "word",
            self.model.symbols if self.evidence.is_absent else self.evidence.lattice.symbols,
            self.model.vocabulary,
        )

    def _input(self) -> Input:
        tokens = relabeled(self.source.graph.label, self.graph.label)
        graph = self.source.graph._replace(label=tokens if self._rewritten else relabeled(tokens, self._ids))
        return Input(graph, np.append(self.source.position, self.graph.size), self.limits)

    def solver(self, semiring: int) -> Any:
        if semiring not in self._solved:
            if self.evidence.is_absent:
                self._solved[semiring] = Unbounded(self._binary, semiring)
            elif semiring == MAX and self._search and not self._is_changed:
                self._solved[semiring] = self._search.chart
            else:
                self._solved[semiring] = self._chart(self._binary, MAX if semiring == MAX else REAL)
        return self._solved[semiring]

    @property
    def _dense(self) -> DenseChart | None:
        if "dense" not in self._solved:
            is_plain = self.evidence.is_string and self.whole is None and self._rewritten is None and self.is_exact
            matrices = matrices_of(self.model) if is_plain and len(self._ids) and self._ids.min() >= 0 else None
            chart = DenseChart(matrices, self._ids[self.graph.label]) if matrices else None
            self._solved["dense"] = chart if chart and not math.isnan(chart.total) else None
        return self._solved["dense"]

    # Totals and tables.

    def total(self, semiring: int) -> float:
        return self._dense.total if semiring == LOG and self._dense else self.solver(semiring).total

    def _table(self, spans: Spans, last: Axis, add: str) -> Table:
        """From log values; with `add="sum"` the table has their exponentials."""
        axes = [last] if self.evidence.is_absent else [*map(self.evidence.positions, ("start", "end")), last]
        return Table.of_entries(
            axes, spans[3 - len(axes) : 3], np.exp(spans.value) if add == "sum" else spans.value, add
        )

    @property
    def labels(self) -> Axis:
        return self.model.cached("label axis", lambda: Axis("label", self.model.reported_states))

    def constituents(self, semiring: int, inside: bool = True, outside: bool = True) -> Spans:
        solver = self.solver(semiring)
        if not self.evidence.is_absent:
            return solver.constituents(inside, outside)
        items = np.flatnonzero(self._binary.label >= 0)
        parts = [solver.inside[items]] * inside + [solver.outside[items]] * outside
        parts += [-solver.total] * (inside and outside)
        return Spans(items, items, self._binary.label[items], log_product(*parts))

    def marginals(self, semiring: int) -> Table:
        self.require_mass(semiring)
        if semiring == MAX:
            return self._maxima(self.constituents(MAX), self.labels)
        if not self._dense:
            return self._table(self.constituents(LOG), self.labels, "sum")
        start, end, symbol, value = self._dense.marginals(self.model.nonterminals.index(self.model.start))
        label = label_ids(self.model)[symbol]
        return self._table(
            Spans(*(part[label >= 0] for part in (start, end, label, np.log(value)))), self.labels, "sum"
        )

    def _maxima(self, spans: Spans, axis: Axis) -> Table:
        return self._table(spans._replace(value=spans.value + self.total(MAX)), axis, "max")

    def log_inside(self) -> Table:
        plain = self._with_dead_nodes()
        if self._has_split_nodes:
            dropped = np.bincount(self.source.graph.label, minlength=len(self.graph.source)) == 0
            plain = self.changed(source=Trellis.build(self.graph, [], self.limits).without(dropped))
        return self._table(plain.constituents(LOG, outside=False), self.labels, "log")

    def _with_dead_nodes(self) -> TreeDistribution:
        """A label covers a span even where no whole path does, so these count while the lattice is short."""
        if self.evidence.is_absent or self._is_changed or self._search:
            return self
        if not self.source.graph.size < self.graph.size <= self.limits.max_length + 1:
            return self
        return self.changed(source=Trellis.build(self.graph, [], self.limits))

    @property
    def _has_split_nodes(self) -> bool:
        """An event on words copies a node for each state of its automaton, and a span would count once a copy."""
        return not self.evidence.is_absent and len(np.unique(self.source.position)) < len(self.source.position)

    def log_outside(self) -> Table:
        is_plain = not (self._rewritten or self.model.labels or self.evidence.is_absent or self._has_split_nodes)
        if is_plain and self.is_exact:
            chart = Chart(self._binary, self._with_dead_nodes()._input(), LOG, everywhere=True)
            return self._table(chart.constituents(inside=False), self.labels, "log")
        # Several items share a label, each with its own outside; their mean keeps the identity above.
        both, inside = self._table(self.constituents(LOG), self.labels, "log"), self.log_inside()
        indices, values = both.entries()
        return Table.of_entries(both.dimensions, indices, values + self.log_total - inside.at(*indices), "log")

    def rule_uses(self, semiring: int, rules: Array | None = None) -> Spans:
        rules = np.ones(len(self.model.rules), bool) if rules is None else rules
        if not self.evidence.is_absent:
            return self.solver(semiring).rule_uses(rules)
        edges = np.flatnonzero(np.append(rules, False)[self._binary.rule])
        return Spans(edges, edges, self._binary.rule[edges], self.solver(semiring).edge_uses[edges])

    def rule_marginals(self, semiring: int) -> Table:
        self.require_mass(semiring)
        uses, (axis, name) = self.rule_uses(semiring), rule_names(self.model)
        named = uses._replace(what=name[uses.what])
        return self._maxima(named, axis) if semiring == MAX else self._table(named, axis, "sum")

    def rule_counts(self) -> Table:
        self.require_mass()
        axis, name = rule_names(self.model)
        return Table([axis], np.bincount(name, self.parameter_counts()[0], len(axis.labels)))

    def position_entropy(self) -> Table:
        lattice = self.require_input("position_entropy")
        _, arc, label, value = self.word_states()
        axes = [self.evidence.positions(spare=1), Axis("label", range(len(self.labels.labels) + 1))]
        return entropies(axes[:1], *Table.of_entries(axes, (lattice.source[arc], label + 1), value).entries())

    def why_impossible(self) -> str:
        if not self.is_exact:
            unknown = self.evidence.unknown_words(self.model.vocabulary) if self.evidence.is_string else ""
            return f"no parse: {unknown}" if unknown else BEAM_LOST_ALL
        return why_no_parse(self.model, self.evidence, lambda: self.solver(MAX).constituents(outside=False))

    # Parses.

    def ranked(self, most: int | None) -> Iterator[Parse]:
        self.require_mass(MAX)
        return map(self.reader(MAX), best_first(self.forest(MAX), most))

    def samples(self, count: int, generator: np.random.Generator) -> list[Parse]:
        return list(map(self.reader(LOG), drawn(self.forest(LOG), count, generator, self.limits)))

    def count(self) -> int | float:
        binary = self._binary
        ones = replace(binary, log_weight=np.zeros(len(binary.head)))
        if self._rewritten is None:
            ones = self.model.cached(("unweighted", binary.size), lambda: ones)
        solver = Unbounded(ones, MAX) if self.evidence.is_absent else self._chart(ones, MAX)
        return counted(solver.forest(), self.limits, self._multiplicities(solver)) if solver.total > -np.inf else 0

    def _multiplicities(self, solver: Any) -> dict[int, int]:
        """For each edge of the solver's forest that stands for several structures, how many."""
        return {}

    def _seed_arcs(self, chart: Chart) -> Array:
        """The arc of the input that each of the chart's seeds reads, or -1 for a marker."""
        return np.append(self.source.graph.label, np.full(len(chart.given.word), -1))[chart.seed_arc]

    def forest(self, semiring: int) -> Forest:
        return self.solver(semiring).forest()

    def reader(self, semiring: int) -> Callable[[Derivation], Parse]:
        if self.evidence.is_absent:
            reader = ParseReader(self._binary, self.model.symbols, None)
        else:
            chart = self.solver(semiring)
            arc = self._seed_arcs(chart)
            seeds = chart.seed_edge, arc, relabeled(arc, self.graph.label), chart.seeds.log_weight
            reader = ParseReader(self._binary, self.evidence.lattice.symbols, seeds)

        def log_total() -> float:
            return self.log_total

        # A method is one object where a partial is four, and most of a long list's time is the garbage collector's.
        fields, tree = reader.fields, reader.tree
        return lambda derivation: Parse(MethodType(fields, derivation), log_total, MethodType(tree, derivation))

    # Counts and events.

    def input_counts(self) -> tuple[Array, Array]:
        arcs, stops = map(np.exp, self.solver(LOG).input_uses())
        source, given = self.source, self.graph
        return np.bincount(source.graph.label, arcs, len(given.source)), np.bincount(source.position, stops, given.size)

    def parameter_counts(self, semiring: int = LOG) -> list[Array]:
        if semiring == MAX:
            chart = self.solver(MAX)
            rule = np.append(
                chart.binary.rule, chart.binary.rule[chart.seed_edge]
            )  # seeds are numbered after the edges
            return [np.bincount(rule[edges_of(best_of(self.forest(MAX)))] + 1, minlength=len(self.model.rules) + 1)[1:]]
        if self._dense:
            return [self._dense.rule_counts(np.exp(self.model.parameters().log_weights))]
        return [self.solver(LOG).rule_counts()]

    def word_states(self) -> tuple[Sequence[Hashable], Array, Array, Array]:
        arc, label, value = self.solver(LOG).word_uses()
        own = arc < len(self.source.graph.label)
        arc, label, value = self.source.graph.label[arc[own]], label[own], value[own]
        read = self.graph.label[arc] >= 0
        return self.labels.labels, arc[read], label[read], value[read]

    def _input_events(self) -> PathEvents:
        return PathEvents(self.source, self.evidence, {"symbols": self._words}, "symbols", self.limits)

    def restricted(self, event: ev.Event) -> TreeDistribution:
        on_words, others = list[ev.Event](), list[ev.Event]()
        for part in event.events if isinstance(event, ev.All) else (event,):
            only_words = all(isinstance(atom, WORD_ATOMS) for atom in ev.atoms_in(part))
            (on_words if only_words and not self.evidence.is_absent else others).append(part)
        changes: dict[str, Any] = {}
        if on_words:
            changes["source"] = self._input_events().restricted(ev.All(tuple(on_words)))
        if others:
            changes["_rewritten"] = with_event(
                self._by_token, ev.All(tuple(others)), self.evidence, self._words, self.limits
            )
        return self.changed(**changes)

    def with_phrase(self, label: int, tokens: Sequence[int]) -> TreeDistribution:
        """Only the parses in which the label covers just these words, numbered as in the input's symbols."""
        return self.changed(_rewritten=with_phrase(self._by_token, label, tokens, self.limits))

    def expected_count(self, atoms: tuple[ev.Atom, ...]) -> float:
        structural = [atom for atom in atoms if isinstance(atom, ev.Constituent | ev.Rule)]
        total = self._expected_words(tuple(atom for atom in atoms if atom not in structural))
        matches = [(rules_matching(self.model, atom), span_of(atom, self.evidence)) for atom in structural]
        anywhere = np.any(
            [np.zeros(len(self.model.rules), bool), *(rules for rules, span in matches if span is None)], axis=0
        )
        total += self.parameter_counts()[0][anywhere].sum()
        for place in {span for _, span in matches if span is not None}:
            uses = self.rule_uses(LOG, np.any([rules for rules, span in matches if span == place], axis=0) & ~anywhere)
            total += np.exp(uses.value[(uses.start == place[0]) & (uses.end == place[1])]).sum()
        return float(total)

    def _expected_words(self, atoms: tuple[ev.Atom, ...]) -> float:
        if not atoms:
            return 0.0
        if not self.evidence.is_absent:
            source, on_arcs, on_stops = self._input_events().counted(atoms)
            arcs, stops = map(np.exp, self.changed(source=source).solver(LOG).input_uses())
            return arcs @ on_arcs + stops @ on_stops
        names = [atom.name for atom in atoms if isinstance(atom, ev.Symbol) and atom.at is None]
        if len(names) == len(atoms):
            words = [FIRST_WORD + self._words.resolve(name) for name in names if name is not ANY]
            is_named = self._binary.word >= FIRST_WORD if ANY in names else np.isin(self._binary.word, words)
            return np.exp(self.solver(LOG).edge_uses[is_named]).sum()
        if len(atoms) == 1 and not isinstance(atoms[0], ev.Pattern):
            return math.exp(self.log_prob(atoms[0]))
        raise PathsumError(
            "with no input, a grammar counts single words but not patterns; give length=, or ask for prob"
        )

    def parts(self) -> Iterable[tuple[RuleUse, float]]:
        grammar, uses = self.model, self.rule_uses(LOG)
        table = self._table(uses, Axis("rule", range(len(grammar.rules))), "sum")
        for key, count in table.items():
            *span, number = key if isinstance(key, tuple) else (None, None, key)
            lhs, rhs, weight = grammar.rules[number]
            parts = tuple(part.word if isinstance(part, Terminal) else grammar.label(part) or part for part in rhs)
            yield RuleUse(grammar.label(lhs) or lhs, parts, weight, *span), count

    def keeping(self, kept: Array) -> TreeDistribution:
        """Only the parses all of whose constituents are `kept`, which is indexed like `marginals`."""
        kept = (
            kept[None, None]
            if self.evidence.is_absent
            else np.pad(kept, [(0, 1), (0, 1), (0, 0)], constant_values=True)
        )
        return self.changed(_rewritten=keeping(self._by_token, kept))

    def keeping_input(self, arcs: Array, stops: Array | None = None) -> TreeDistribution:
        """Only the parses that keep to the arcs of the input, and end at the nodes, which these masks pick."""
        source = self.source
        if stops is not None:
            log_stop = np.where(stops[source.position], source.graph.log_stop, -np.inf)
            source = replace(source, graph=source.graph._replace(log_stop=log_stop))
        return self.changed(source=source.without(~arcs[source.graph.label]))
