"""The posterior over the parses of a grammar."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from types import MethodType
from typing import Any, NoReturn

import numpy as np

from fst.trellis import Trellis
from grammars.algebra.forest import Forest
from grammars.algebra.semiring import LOG, MAX, REAL, log_product
from grammars.errors import PathsumError
from grammars.graph import Graph, relabeled
from grammars.limits import Limits
from grammars.pcfg import PCFG, Terminal
from grammars.vocabulary import EPSILON
from grammars.weights import Array
from pathsum.derivations import Derivation
from pathsum.events import language as ev
from pathsum.events.detectors import Channel
from pathsum.events.on_paths import PathEvents
from pathsum.events.on_trees import rule_names, rules_matching, span_of, with_event
from pathsum.evidence import Evidence
from pathsum.posteriors.base import Posterior
from pathsum.posteriors.diagnosis import why_no_parse
from pathsum.posteriors.parses import ParseReader
from pathsum.posteriors.pruning import pruned_trees
from pathsum.structures import Parse, Reading, RuleUse
from pathsum.table import Axis, Table, entropies
from pcfg.binary import FIRST_WORD, Binary, binary_of, label_ids, labels_of
from pcfg.chart import Chart, Input, Spans
from pcfg.dense import DenseChart, matrices_of
from pcfg.rewrite import keeping, over_tokens
from pcfg.unbounded import Unbounded

WORD_ATOMS = (ev.Symbol, ev.Pattern, ev.String)


class TreePosterior(Posterior):
    """With no input, tables have no span axes."""

    _structure_type = Parse

    def __init__(self, grammar: PCFG, evidence: Evidence, limits: Limits) -> None:
        super().__init__(grammar, evidence, limits)
        self._rewritten: Binary | None = None  # its words are the input's own tokens
        self._solved: dict[Any, Any] = {}
        if not evidence.is_absent:
            lattice = evidence.lattice
            limits.check(
                "max_length", len(lattice.nodes) - 1, f"the input has {len(lattice.nodes) - 1:,} words or nodes"
            )
            self._ids = grammar.vocabulary.ids(lattice.symbols)
            self._given = Graph.of_lattice(lattice, np.arange(len(lattice.symbols)))
            self._source = Trellis.build(self._given, [], limits)

    def _changed(self, **fields: Any) -> TreePosterior:
        other = copy(self)
        other.__dict__.pop("log_total", None)
        other.__dict__.update(fields, _solved={})
        return other

    @property
    def _binary(self) -> Binary:
        has_skips = not self._evidence.is_absent and bool((self._given.label == EPSILON).any())
        return self._rewritten or binary_of(self.model, has_skips)

    @property
    def _by_token(self) -> Binary:
        return self._binary if self._rewritten or self._evidence.is_absent else over_tokens(self._binary, self._ids)

    @property
    def _words(self) -> Channel:
        return Channel(
            "word",
            self.model.symbols if self._evidence.is_absent else self._evidence.lattice.symbols,
            self.model.vocabulary,
        )

    def _input(self) -> Input:
        tokens = relabeled(self._source.graph.label, self._given.label)
        graph = self._source.graph._replace(label=tokens if self._rewritten else relabeled(tokens, self._ids))
        return Input(graph, np.append(self._source.position, self._given.size), self._limits)

    def _solver(self, mode: int) -> Any:
        if mode not in self._solved:
            if self._evidence.is_absent:
                self._solved[mode] = Unbounded(self._binary, mode)
            else:
                self._solved[mode] = Chart(self._binary, self._input(), MAX if mode == MAX else REAL)
        return self._solved[mode]

    @property
    def _dense(self) -> DenseChart | None:
        if "dense" not in self._solved:
            is_plain = self._evidence.is_string and self._whole is None and self._rewritten is None
            matrices = matrices_of(self.model) if is_plain and len(self._ids) and self._ids.min() >= 0 else None
            chart = DenseChart(matrices, self._ids[self._given.label]) if matrices else None
            self._solved["dense"] = chart if chart and not math.isnan(chart.total) else None
        return self._solved["dense"]

    # Totals and tables.

    def _total(self, mode: int) -> float:
        return self._dense.total if mode == LOG and self._dense else self._solver(mode).total

    def _table(self, spans: Spans, last: Axis, add: str) -> Table:
        """From log values; with `add="sum"` the table has their exponentials."""
        axes = [last] if self._evidence.is_absent else [*map(self._evidence.positions, ("start", "end")), last]
        return Table.of_entries(
            axes, spans[3 - len(axes) : 3], np.exp(spans.value) if add == "sum" else spans.value, add
        )

    @property
    def _labels(self) -> Axis:
        return self.model.cached("label axis", lambda: Axis("label", labels_of(self.model)))

    def _constituents(self, mode: int, inside: bool = True, outside: bool = True) -> Spans:
        solver = self._solver(mode)
        if not self._evidence.is_absent:
            return solver.constituents(inside, outside)
        items = np.flatnonzero(self._binary.label >= 0)
        parts = [solver.inside[items]] * inside + [solver.outside[items]] * outside
        parts += [-solver.total] * (inside and outside)
        return Spans(items, items, self._binary.label[items], log_product(*parts))

    def marginals(self) -> Table:
        self._require_mass()
        if not self._dense:
            return self._table(self._constituents(LOG), self._labels, "sum")
        start, end, symbol, value = self._dense.marginals(self.model.nonterminals.index(self.model.start))
        label = label_ids(self.model)[symbol]
        return self._table(
            Spans(*(part[label >= 0] for part in (start, end, label, np.log(value)))), self._labels, "sum"
        )

    def _maxima(self, spans: Spans, axis: Axis) -> Table:
        return self._table(spans._replace(value=spans.value + self._total(MAX)), axis, "max")

    def max_marginals(self) -> Table:
        self._require_mass(MAX)
        return self._maxima(self._constituents(MAX), self._labels)

    def log_inside(self) -> Table:
        """[start, end, label]: the weight of all ways in which the label covers the span."""
        plain = self
        if self._has_split_nodes:
            dropped = np.bincount(self._source.graph.label, minlength=len(self._given.source)) == 0
            plain = self._changed(_source=Trellis.build(self._given, [], self._limits).without(dropped))
        return self._table(plain._constituents(LOG, outside=False), self._labels, "log")

    @property
    def _has_split_nodes(self) -> bool:
        """An event on words copies a node for each state of its automaton, and a span would count once a copy."""
        return not self._evidence.is_absent and len(np.unique(self._source.position)) < len(self._source.position)

    def log_outside(self) -> Table:
        """The weight of all that can surround it. Inside plus outside, less log_total, is the log marginal."""
        if not (self._rewritten or self.model.labels or self._evidence.is_absent or self._has_split_nodes):
            chart = Chart(self._binary, self._input(), LOG, everywhere=True)
            return self._table(chart.constituents(inside=False), self._labels, "log")
        # Several items share a label, each with its own outside; their mean keeps the identity above.
        both, inside = self._table(self._constituents(LOG), self._labels, "log"), self.log_inside()
        indices, values = both.entries()
        return Table.of_entries(both._axes, indices, values + self.log_total - inside.at(*indices), "log")

    def _rule_uses(self, mode: int, rules: Array | None = None) -> Spans:
        rules = np.ones(len(self.model.rules), bool) if rules is None else rules
        if not self._evidence.is_absent:
            return self._solver(mode).rule_uses(rules)
        edges = np.flatnonzero(np.append(rules, False)[self._binary.rule])
        return Spans(edges, edges, self._binary.rule[edges], self._solver(mode).edge_uses[edges])

    def _named_rules(self, mode: int) -> tuple[Spans, Axis]:
        self._require_mass(mode)
        uses, (axis, name) = self._rule_uses(mode), rule_names(self.model)
        return uses._replace(what=name[uses.what]), axis

    def rule_marginals(self) -> Table:
        """[start, end, rule], with rules written as "VP -> VP PP"."""
        return self._table(*self._named_rules(LOG), "sum")

    def max_rule_marginals(self) -> Table:
        return self._maxima(*self._named_rules(MAX))

    def rule_counts(self) -> Table:
        """[rule]: its expected number of uses."""
        self._require_mass()
        axis, name = rule_names(self.model)
        return Table([axis], np.bincount(name, self._parameter_counts()[0], len(axis.labels)))

    def position_entropy(self) -> Table:
        """[position]: the entropy of the label over the word that begins there, given that one does."""
        lattice = self._require_input("position_entropy")
        _, arc, label, value = self._word_states()
        axes = [self._evidence.positions(spare=1), Axis("label", range(len(self._labels.labels) + 1))]
        return entropies(axes[:1], *Table.of_entries(axes, (lattice.source[arc], label + 1), value).entries())

    def _why_impossible(self) -> str:
        return why_no_parse(self)

    # Parses.

    def _forest(self, mode: int) -> Forest:
        return self._solver(mode).forest()

    def _possible_forest(self) -> Forest | None:
        binary = self._binary
        ones = replace(binary, log_weight=np.zeros(len(binary.head)))
        if self._rewritten is None:
            ones = self.model.cached(("unweighted", binary.size), lambda: ones)
        solver = Unbounded(ones, MAX) if self._evidence.is_absent else Chart(ones, self._input(), MAX)
        return solver.forest() if solver.total > -np.inf else None

    def _reader(self, mode: int) -> Callable[[Derivation], Parse]:
        if self._evidence.is_absent:
            reader = ParseReader(self._binary, self.model.symbols, None)
        else:
            chart = self._solver(mode)
            arc = np.append(self._source.graph.label, np.full(len(chart.given.word), -1))[chart.seed_arc]
            seeds = chart.seed_edge, arc, relabeled(arc, self._given.label), chart.seeds.log_weight
            reader = ParseReader(self._binary, self._evidence.lattice.symbols, seeds)

        def log_total() -> float:
            return self.log_total

        # A method is one object where a partial is four, and most of a long list's time is the garbage collector's.
        fields, tree = reader.fields, reader.tree
        return lambda derivation: Parse(MethodType(fields, derivation), log_total, MethodType(tree, derivation))

    def _decoded(self, method: str, **options: Any) -> Parse:
        from pathsum.decoding.brackets import most_correct_brackets

        if method != "mbr":
            raise PathsumError(f"the {method} decoder goes position by position, which a tree does not; use 'mbr'")
        return most_correct_brackets(self, **options)

    def _best_strings(self, on: str | None) -> Iterator[Reading]:
        from pathsum.decoding.strings import best_strings_of_trees

        if on not in (None, "symbols"):
            raise PathsumError(f"a grammar has no {on}; its strings are the words, on='symbols'")
        return best_strings_of_trees(self)

    # Counts and events.

    def _input_counts(self) -> tuple[Array, Array]:
        arcs, stops = map(np.exp, self._solver(LOG).input_uses())
        source, given = self._source, self._given
        return np.bincount(source.graph.label, arcs, len(given.source)), np.bincount(source.position, stops, given.size)

    def _parameter_counts(self) -> list[Array]:
        if self._dense:
            return [self._dense.rule_counts(np.exp(self.model.parameters().log_weights))]
        return [self._solver(LOG).rule_counts()]

    def _word_states(self) -> tuple[Sequence[Hashable], Array, Array, Array]:
        arc, label, value = self._solver(LOG).word_uses()
        own = arc < len(self._source.graph.label)
        arc, label, value = self._source.graph.label[arc[own]], label[own], value[own]
        read = self._given.label[arc] >= 0
        return self._labels.labels, arc[read], label[read], value[read]

    def _input_events(self) -> PathEvents:
        return PathEvents(self._source, self._evidence, {"symbols": self._words}, "symbols", self._limits)

    def _restricted(self, event: ev.Event) -> TreePosterior:
        on_words, others = list[ev.Event](), list[ev.Event]()
        for part in event.events if isinstance(event, ev.All) else (event,):
            only_words = all(isinstance(atom, WORD_ATOMS) for atom in ev.atoms_in(part))
            (on_words if only_words and not self._evidence.is_absent else others).append(part)
        changes: dict[str, Any] = {}
        if on_words:
            changes["_source"] = self._input_events().restricted(ev.All(tuple(on_words)))
        if others:
            changes["_rewritten"] = with_event(
                self._by_token, ev.All(tuple(others)), self._evidence, self._words, self._limits
            )
        return self._changed(**changes)

    def _expected_count(self, atoms: tuple[ev.Atom, ...]) -> float:
        structural = [atom for atom in atoms if isinstance(atom, ev.Constituent | ev.Rule)]
        total = self._expected_words(tuple(atom for atom in atoms if atom not in structural))
        matches = [(rules_matching(self.model, atom), span_of(atom, self._evidence)) for atom in structural]
        anywhere = np.any(
            [np.zeros(len(self.model.rules), bool), *(rules for rules, span in matches if span is None)], axis=0
        )
        total += self._parameter_counts()[0][anywhere].sum()
        for place in {span for _, span in matches if span is not None}:
            uses = self._rule_uses(LOG, np.any([rules for rules, span in matches if span == place], axis=0) & ~anywhere)
            total += np.exp(uses.value[(uses.start == place[0]) & (uses.end == place[1])]).sum()
        return float(total)

    def _expected_words(self, atoms: tuple[ev.Atom, ...]) -> float:
        if not atoms:
            return 0.0
        if not self._evidence.is_absent:
            source, on_arcs, on_stops = self._input_events().counted(atoms)
            arcs, stops = map(np.exp, self._changed(_source=source)._solver(LOG).input_uses())
            return arcs @ on_arcs + stops @ on_stops
        names = [atom.name for atom in atoms if isinstance(atom, ev.Symbol) and atom.at is None]
        if len(names) == len(atoms):
            words = [FIRST_WORD + self._words.resolve(name) for name in names]
            return np.exp(self._solver(LOG).edge_uses[np.isin(self._binary.word, words)]).sum()
        if len(atoms) == 1 and not isinstance(atoms[0], ev.Pattern):
            return self.prob(atoms[0])
        raise PathsumError(
            "with no input, a grammar counts single words but not patterns; give length=, or ask for prob"
        )

    def _parts(self) -> Iterable[tuple[RuleUse, float]]:
        grammar, uses = self.model, self._rule_uses(LOG)
        table = self._table(uses, Axis("rule", range(len(grammar.rules))), "sum")
        for key, count in table.items():
            *span, number = key if isinstance(key, tuple) else (None, None, key)
            lhs, rhs, weight = grammar.rules[number]
            parts = tuple(part.word if isinstance(part, Terminal) else grammar.label(part) or part for part in rhs)
            yield RuleUse(grammar.label(lhs) or lhs, parts, weight, *span), count

    def _pruned(
        self, threshold: float | None, beam: float | None, coarse: Mapping[Any, Hashable] | None
    ) -> TreePosterior:
        return pruned_trees(self, threshold, beam, coarse)

    def _keeping(self, kept: Array, kept_arcs: Array | None = None) -> TreePosterior:
        """`kept` is indexed like `marginals`."""
        kept = (
            kept[None, None]
            if self._evidence.is_absent
            else np.pad(kept, [(0, 1), (0, 1), (0, 0)], constant_values=True)
        )
        changes: dict[str, Any] = {"_rewritten": keeping(self._by_token, kept)}
        if kept_arcs is not None:
            changes["_source"] = self._source.without(~kept_arcs[self._source.graph.label])
        return self._changed(**changes)

    def _only_for_paths(self, *_: Any) -> NoReturn:
        raise PathsumError(
            "a grammar has no states and is no finite machine; see log_inside, log_outside and rule_marginals"
        )

    log_forward = log_backward = edge_marginals = max_edge_marginals = to_transducer = _only_for_paths
