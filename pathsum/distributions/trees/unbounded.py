"""A grammar with no input: its parses of every string."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from grammars.algebra.semiring import LOG
from grammars.errors import PathsumError
from grammars.vocabulary import ANY
from grammars.weights import Array
from pathsum.distributions.trees.base import TreeDistribution
from pathsum.events import language as ev
from pathsum.events.detectors import Channel
from pathsum.events.on_trees import positions_as_patterns, with_event
from pathsum.table import Axis
from pcfg import Chart, CompiledGrammar, parse


class UnboundedTrees(TreeDistribution):
    """Its tables have no axes for spans, and hold expected counts. A beam does nothing."""

    def _parse(self, grammar: CompiledGrammar, semiring: int) -> Chart:
        return parse(grammar, None, semiring)

    def _span_axes(self) -> list[Axis]:
        return []

    @property
    def _words(self) -> Channel:
        return Channel("word", self.model.symbols, self.model.vocabulary)

    def _grammar_over_words(self) -> CompiledGrammar:
        return self._grammar

    def _word_arcs(self, arcs: tuple[int, ...]) -> None:
        return None

    def input_counts(self) -> tuple[Array, Array]:
        return np.zeros(0), np.zeros(0)

    def restricted(self, event: ev.Event) -> Self:
        event = positions_as_patterns(event)
        return self.changed(_grammar=with_event(self._grammar, event, self.evidence, self._words, self.limits))

    def keeping(self, kept: Array) -> Self:
        return self.changed(_grammar=self._grammar.keeping(kept[None, None]))

    def _expected_words(self, atoms: tuple[ev.Atom, ...]) -> float:
        names = [atom.name for atom in atoms if isinstance(atom, ev.Symbol) and atom.at is None]
        if len(names) == len(atoms):
            named = [self._words.resolve(name) for name in names if name is not ANY]
            uses = self.solver(LOG).word_uses()
            if ANY in names:
                return uses.expected_count.sum()
            return uses.expected_count[np.isin(uses.symbol, named)].sum()
        if len(atoms) == 1 and not isinstance(atoms[0], ev.Pattern):  # it occurs once at most
            return math.exp(self.log_prob(atoms[0]))
        raise PathsumError(
            "with no input, a grammar counts single words but not patterns; give length=, or ask for prob"
        )
