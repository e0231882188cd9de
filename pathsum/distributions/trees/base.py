"""The questions about a grammar's parses that are answered in one way, whether or not there is an input."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from types import MethodType
from typing import Any, Self

import numpy as np

from grammars.algebra.derivations import Derivation, counted, drawn
from grammars.algebra.forest import Forest
from grammars.algebra.ranking import best_first
from grammars.algebra.semiring import LOG, MAX
from grammars.limits import Beam, Limits
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.weights import Array
from pathsum.distributions.base import Distribution, required_input
from pathsum.distributions.diagnosis import why_no_parse
from pathsum.events import language as ev
from pathsum.events.detectors import Channel
from pathsum.events.on_trees import rule_names, rules_matching, span_of
from pathsum.evidence import Evidence
from pathsum.structures import Parse, RuleUse
from pathsum.table import Axis, Table, entropies
from pcfg import Chart, CompiledGrammar, Spans


class TreeDistribution(Distribution[Parse]):
    """A condition on parses is a rewrite of `_grammar`, and one on the input's paths is a change of the input."""

    def __init__(self, grammar: PCFG, evidence: Evidence, limits: Limits, beam: Beam | None = None) -> None:
        super().__init__(grammar, evidence, limits, beam)
        self._grammar = CompiledGrammar(grammar)
        self._charts: dict[int, Chart] = {}
        self._is_changed = False

    def changed(self, **fields: Any) -> Self:
        return super().changed(**fields, _charts={}, _is_changed=True)

    # What depends on the input.

    @abstractmethod
    def _parse(self, grammar: CompiledGrammar, semiring: int) -> Chart:
        """A new chart of this grammar over our input."""

    @abstractmethod
    def _span_axes(self) -> list[Axis]:
        """A table's axes for start and end, if it has them."""

    @property
    @abstractmethod
    def _words(self) -> Channel:
        """The words that events may name."""

    @abstractmethod
    def _grammar_over_words(self) -> CompiledGrammar:
        """The grammar, with its words numbered as in `_words`."""

    @abstractmethod
    def _word_arcs(self, arcs: tuple[int, ...]) -> tuple[int, ...] | None:
        """What a parse whose words are on these arcs gives as its `word_arcs`."""

    @abstractmethod
    def _expected_words(self, atoms: tuple[ev.Atom, ...]) -> float:
        """`expected_count` for one or more atoms that are about words alone."""

    @abstractmethod
    def keeping(self, kept: Array) -> Self:
        """Only the parses all of whose constituents are `kept`, which is indexed like `marginals`."""

    # Totals and tables.

    def solver(self, semiring: int) -> Chart:
        """The chart of sums or of maxima, which is kept."""
        if semiring not in self._charts:
            self._charts[semiring] = self._parse(self._grammar, semiring)
        return self._charts[semiring]

    def total(self, semiring: int) -> float:
        return self.solver(semiring).total

    @property
    def labels(self) -> Axis:
        return self.model.cached("label axis", lambda: Axis("label", self.model.reported_states))

    def _table(self, spans: Spans, last_axis: Axis, add: str) -> Table:
        """A table of these log values, or with `add="sum"` of their exponentials."""
        axes = self._span_axes()
        indices = [spans.start, spans.end][: len(axes)]
        values = np.exp(spans.value) if add == "sum" else spans.value
        return Table.of_entries([*axes, last_axis], [*indices, spans.what], values, add)

    def _marginal_table(self, posteriors: Spans, last_axis: Axis, semiring: int) -> Table:
        if semiring == MAX:
            return self._table(posteriors._replace(value=posteriors.value + self.total(MAX)), last_axis, "max")
        return self._table(posteriors, last_axis, "sum")

    def marginals(self, semiring: int) -> Table:
        self.require_mass(semiring)
        return self._marginal_table(self.solver(semiring).constituents("posterior"), self.labels, semiring)

    def log_inside(self) -> Table:
        return self._table(self.solver(LOG).constituents("inside"), self.labels, "log")

    def log_outside(self) -> Table:
        """Several items may have one label, each with its own outside weight. This gives their mean, weighted so that
        inside times outside is still the marginal times the total.
        """
        posteriors = self._table(self.solver(LOG).constituents("posterior"), self.labels, "log")
        indices, log_posteriors = posteriors.entries()
        log_outside = log_posteriors + self.log_total - self.log_inside().at(*indices)
        return Table.of_entries(posteriors.dimensions, indices, log_outside, "log")

    def _every_rule_use(self, semiring: int) -> Spans:
        return self.solver(semiring).rule_uses(np.ones(len(self.model.rules), bool))

    def rule_marginals(self, semiring: int) -> Table:
        self.require_mass(semiring)
        uses = self._every_rule_use(semiring)
        axis, name_of_rule = rule_names(self.model)
        return self._marginal_table(uses._replace(what=name_of_rule[uses.what]), axis, semiring)

    def rule_counts(self) -> Table:
        self.require_mass()
        axis, name_of_rule = rule_names(self.model)
        return Table([axis], np.bincount(name_of_rule, self.solver(LOG).rule_counts(), len(axis.labels)))

    def position_entropy(self) -> Table:
        lattice = required_input(self, "position_entropy")
        _, arc, label, posterior = self.word_states()
        positions = self.evidence.positions(spare=1)
        labels = Axis("label", range(len(self.labels.labels) + 1))  # 0 is for a word with no label of its own
        table = Table.of_entries([positions, labels], (lattice.source[arc], label + 1), posterior)
        return entropies([positions], *table.entries())

    def why_impossible(self) -> str:
        return why_no_parse(self.model, self.evidence, lambda: self.solver(MAX).constituents("inside"))

    # Parses.

    def ranked(self, most: int | None) -> Iterator[Parse]:
        self.require_mass(MAX)
        return map(self.reader(MAX), best_first(self.forest(MAX), most))

    def samples(self, count: int, generator: np.random.Generator) -> list[Parse]:
        return list(map(self.reader(LOG), drawn(self.forest(LOG), count, generator, self.limits)))

    def count(self) -> int | float:
        chart = self._parse(self._grammar.unweighted(), MAX)
        if chart.total == -np.inf:
            return 0
        return counted(chart.forest(), self.limits, self._multiplicities(chart))

    def _multiplicities(self, chart: Chart) -> dict[int, int]:
        """For each edge of the chart's forest that stands for several structures, how many."""
        return {}

    def forest(self, semiring: int) -> Forest:
        return self.solver(semiring).forest()

    def reader(self, semiring: int) -> Callable[[Derivation], Parse]:
        """Turns a derivation of that semiring's forest into a Parse."""
        reader = self.solver(semiring).reader()
        tree = reader.tree

        def fields(derivation: Derivation) -> dict[str, Any]:
            leaves = reader.leaves(derivation)
            return {
                "tree": tree(derivation),
                "symbols": leaves.words,
                "word_states": leaves.labels,
                "word_arcs": self._word_arcs(leaves.arcs),
                "log_weight": leaves.log_weight,
            }

        def log_total() -> float:
            return self.log_total

        # A method is one object where a partial is four, and most of a long list's time is the garbage collector's.
        return lambda derivation: Parse(MethodType(fields, derivation), log_total, MethodType(tree, derivation))

    # Counts and events.

    def parameter_counts(self, semiring: int = LOG) -> list[Array]:
        return [self.solver(semiring).rule_counts()]

    def word_states(self) -> tuple[Sequence[Hashable], Array, Array, Array]:
        uses = self.solver(LOG).word_uses()
        return self.labels.labels, uses.arc, uses.label, uses.expected_count

    def with_phrase(self, label: int, words: Sequence[int]) -> Self:
        """Only the parses in which the label covers just these words, numbered as in the input's symbols."""
        return self.changed(_grammar=self._grammar_over_words().with_phrase(label, words, self.limits))

    def expected_count(self, atoms: tuple[ev.Atom, ...]) -> float:
        on_rules = [atom for atom in atoms if isinstance(atom, ev.Constituent | ev.Rule)]
        on_words = tuple(atom for atom in atoms if atom not in on_rules)
        of_words = self._expected_words(on_words) if on_words else 0.0
        return float(of_words + self._expected_rules(on_rules))

    def _expected_rules(self, atoms: list[ev.Constituent | ev.Rule]) -> float:
        """The expected number of rule uses that are one of these atoms, or several."""
        anywhere = np.zeros(len(self.model.rules), bool)
        by_span: dict[tuple[int, int], Array] = {}
        for atom in atoms:
            rules = rules_matching(self.model, atom)
            span = span_of(atom, self.evidence)
            if span is None:
                anywhere |= rules
            else:
                by_span[span] = rules | by_span.get(span, False)
        chart = self.solver(LOG)
        total = chart.rule_counts()[anywhere].sum()
        for (start, end), rules in by_span.items():
            uses = chart.rule_uses(rules & ~anywhere)
            total += np.exp(uses.value[(uses.start == start) & (uses.end == end)]).sum()
        return total

    def parts(self) -> Iterable[tuple[RuleUse, float]]:
        grammar = self.model

        def shown(part: str | Terminal) -> Any:
            return part.word if isinstance(part, Terminal) else grammar.label(part) or part

        table = self._table(self._every_rule_use(LOG), Axis("rule", range(len(grammar.rules))), "sum")
        for key, count in table.items():
            start, end, number = key if isinstance(key, tuple) else (None, None, key)
            lhs, rhs, weight = grammar.rules[number]
            yield RuleUse(shown(lhs), tuple(map(shown, rhs)), weight, start, end), count
