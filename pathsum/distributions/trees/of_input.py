"""The parses of a string or a lattice."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from fst import Trellis
from grammars.algebra.semiring import LOG
from grammars.errors import PathsumError
from grammars.limits import Beam, Limits
from grammars.pcfg import PCFG
from grammars.weights import Array
from pathsum.distributions.trees.base import TreeDistribution
from pathsum.events import language as ev
from pathsum.events.detectors import Channel
from pathsum.events.on_paths import PathEvents
from pathsum.events.on_trees import conjuncts, with_event
from pathsum.evidence import Evidence
from pathsum.table import Axis, Table
from pcfg import BeamSearch, Chart, CompiledGrammar, Input, parse

WORD_ATOMS = (ev.Symbol, ev.Pattern, ev.String)
ROUNDING = 1e-11
BEAM_LOST_ALL = "no parse is left within the beam; raise beam= or width=, or give neither to see if the input has one"


class InputTrees(TreeDistribution):
    """`graph` is the whole input, and `source` has the paths of it that are left to parse."""

    def __init__(self, grammar: PCFG, evidence: Evidence, limits: Limits, beam: Beam | None = None) -> None:
        super().__init__(grammar, evidence, limits, beam)
        if evidence.is_string:
            Input.check_length(evidence.node_count, limits)
        self._ids = grammar.vocabulary.ids(evidence.lattice.symbols)
        self.graph = evidence.lattice.graph()
        self.source = self._whole_source()
        self._plain_grammar = CompiledGrammar(grammar, self._input().has_epsilons)
        self._grammar = self._plain_grammar
        self._off_beam = np.zeros(len(self.graph.source), bool)
        if not evidence.is_string:
            self._thin_lattice()
        self._search: BeamSearch | None = None
        if beam is not None:
            self._search = BeamSearch(self._grammar, self._input(), beam)
            self.conditions = (partial(InputTrees._has_mass_outside, search=self._search, off_beam=self._off_beam),)

    def _whole_source(self) -> Trellis:
        return Trellis.build(self.graph, [], self.limits)

    def _thin_lattice(self) -> None:
        """Drops the arcs that are off the beam, and the nodes that are then on no path."""
        if self.beam is not None:
            self._off_beam = BeamSearch.arcs_to_drop(self._grammar, self.evidence.lattice.graph(self._ids), self.beam)
        self.source = self.source.without(self._off_beam)
        if self.limits.max_length != Limits.max_length:
            Input.check_length(self.source.graph.size, self.limits)

    def _input(self) -> Input:
        is_whole_string = self.evidence.is_string and not self._is_changed
        source = self.source
        return Input(self.evidence.lattice, self._ids, source.graph, source.position, self.limits, is_whole_string)

    def _parse(self, grammar: CompiledGrammar, semiring: int) -> Chart:
        if self._search is not None:
            return self._search.parse(grammar, self._input(), semiring)
        return parse(grammar, self._input(), semiring)

    def _span_axes(self) -> list[Axis]:
        return [self.evidence.positions("start"), self.evidence.positions("end")]

    @property
    def _words(self) -> Channel:
        return Channel("word", self.evidence.lattice.symbols, self.model.vocabulary)

    def _grammar_over_words(self) -> CompiledGrammar:
        return self._grammar.over_tokens(self._ids)

    def _word_arcs(self, arcs: tuple[int, ...]) -> tuple[int, ...]:
        return arcs

    # The beam.

    @property
    def is_exact(self) -> bool:
        return self._search is None or not (self._off_beam.any() or self._search.drops_items)

    def _has_mass_outside(self, search: BeamSearch, off_beam: Array) -> bool:
        """Whether some parse here was dropped by another posterior's beam."""
        if off_beam.any() and self.input_counts()[0][off_beam].any():
            return True
        if not search.drops_items:
            return False
        if search.fits(self._plain_grammar):
            if self._search is None or not self._search.drops_items:
                return search.parse(self._grammar, self._input(), LOG).total < self.log_total - ROUNDING
            if self._search.drops_same_as(search):
                return False
        raise PathsumError("a posterior under a beam is compared with an exact one from the same rules")

    def why_impossible(self) -> str:
        if self.is_exact:
            return super().why_impossible()
        unknown = self.evidence.unknown_words(self.model.vocabulary) if self.evidence.is_string else ""
        return f"no parse: {unknown}" if unknown else BEAM_LOST_ALL

    # Inside and outside weights.

    @property
    def _has_split_nodes(self) -> bool:
        """An event on words copies a node for each state of its automaton, and a span would count once a copy."""
        return len(np.unique(self.source.position)) < len(self.source.position)

    def _with_dead_nodes(self) -> Self:
        """A label covers a span even where no whole path does, so dead nodes count while the lattice is short."""
        is_plain = not self._is_changed and self._search is None
        has_lost_nodes = self.source.graph.size < self.graph.size
        is_short = self.graph.size <= self.limits.max_length + 1
        return self.changed(source=self._whole_source()) if is_plain and has_lost_nodes and is_short else self

    def log_inside(self) -> Table:
        if self._has_split_nodes:
            is_dropped = np.bincount(self.source.graph.label, minlength=len(self.graph.source)) == 0
            plain = self.changed(source=self._whole_source().without(is_dropped))
        else:
            plain = self._with_dead_nodes()
        return self._table(plain.solver(LOG).constituents("inside"), self.labels, "log")

    def log_outside(self) -> Table:
        has_one_item_a_label = self._grammar is self._plain_grammar and not self.model.labels
        if not has_one_item_a_label or self._has_split_nodes or not self.is_exact:
            return super().log_outside()
        chart = parse(self._grammar, self._with_dead_nodes()._input(), LOG)
        return self._table(chart.constituents("outside"), self.labels, "log")

    # Counts and events.

    def input_counts(self) -> tuple[Array, Array]:
        log_arcs, log_stops = self.solver(LOG).input_uses()
        arcs = np.bincount(self.source.graph.label, np.exp(log_arcs), len(self.graph.source))
        stops = np.bincount(self.source.position, np.exp(log_stops), self.graph.size)
        return arcs, stops

    def _input_events(self) -> PathEvents:
        return PathEvents(self.source, self.evidence, {"symbols": self._words}, "symbols", self.limits)

    def _expected_words(self, atoms: tuple[ev.Atom, ...]) -> float:
        source, on_arcs, on_stops = self._input_events().counted(atoms)
        log_arcs, log_stops = self.changed(source=source).solver(LOG).input_uses()
        return np.exp(log_arcs) @ on_arcs + np.exp(log_stops) @ on_stops

    def restricted(self, event: ev.Event) -> Self:
        """A part that is about words alone narrows the input, which is cheaper than rewriting the grammar."""
        on_words: list[ev.Event] = []
        on_parses: list[ev.Event] = []
        for part in conjuncts(event):
            if all(isinstance(atom, WORD_ATOMS) for atom in ev.atoms_in(part)):
                on_words.append(part)
            else:
                on_parses.append(part)
        changes: dict[str, Any] = {}
        if on_words:
            changes["source"] = self._input_events().restricted(ev.All(tuple(on_words)))
        if on_parses:
            grammar = self._grammar_over_words()
            changes["_grammar"] = with_event(grammar, ev.All(tuple(on_parses)), self.evidence, self._words, self.limits)
        return self.changed(**changes)

    def keeping(self, kept: Array) -> Self:
        with_markers = np.pad(kept, [(0, 1), (0, 1), (0, 0)], constant_values=True)
        return self.changed(_grammar=self._grammar_over_words().keeping(with_markers))

    def keeping_input(self, arcs: Array, stops: Array | None = None) -> Self:
        """Only the parses that keep to the arcs of the input, and end at the nodes, which these masks pick."""
        source = self.source
        if stops is not None:
            log_stop = np.where(stops[source.position], source.graph.log_stop, -np.inf)
            source = replace(source, graph=source.graph._replace(log_stop=log_stop))
        return self.changed(source=source.without(~arcs[source.graph.label]))
