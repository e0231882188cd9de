"""A chart whose commonest questions take the matrix products."""

from __future__ import annotations

import numpy as np

from grammars.algebra.semiring import LOG
from grammars.weights import Array
from pcfg.acyclic import AcyclicChart, Fill
from pcfg.chart import Quantity, Spans
from pcfg.dense.sums import DenseSums
from pcfg.grammar.binary import label_ids
from pcfg.grammar.compiled import CompiledGrammar
from pcfg.inputs import Input


class DenseChart(AcyclicChart):
    """The total, the constituents' posteriors and the rules' counts come from `sums`.

    The other questions are about single edges, which the matrices sum over. They fill a store, as for any grammar.
    """

    def __init__(self, grammar: CompiledGrammar, given: Input, fill: Fill, sums: DenseSums) -> None:
        super().__init__(grammar, given, LOG, fill)
        self._sums = sums

    @property
    def total(self) -> float:
        return self._sums.total

    def constituents(self, quantity: Quantity) -> Spans:
        if quantity != "posterior":
            return super().constituents(quantity)
        posteriors = self._sums.posteriors()
        label = label_ids(self._grammar.model)[self._sums.layout.nonterminal]
        posteriors[:, :, label < 0] = 0
        start, width, symbol = np.nonzero(posteriors)
        return Spans(start, start + width, label[symbol], np.log(posteriors[start, width, symbol]))

    def rule_counts(self) -> Array:
        return self._sums.rule_counts()
