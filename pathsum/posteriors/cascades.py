"""The posterior of a cascade that ends with a grammar."""

from __future__ import annotations

import math
from typing import Any

from grammars.algebra.semiring import MAX
from grammars.automata import PFSA
from grammars.errors import DivergenceError, PathsumError
from grammars.limits import Beam, Limits
from grammars.model import Model
from grammars.pcfg import PCFG
from grammars.support.lazy import cached_property
from grammars.transforms.regular import has_silent_symbols
from pathsum.distributions.cascade_trees import cascade_trees
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.trees import InputTrees, TreeDistribution
from pathsum.events.language import string
from pathsum.evidence import Evidence
from pathsum.posteriors.trees import TreePosterior
from pathsum.questions.frames import frame_marginals
from pathsum.structures import Parse, arcs_of, fields_of
from pathsum.table import Table


class CascadePosterior(TreePosterior):
    """The lattice of words and its chart are built when a question first needs them.

    The best parse under a finite-state grammar needs neither: the grammar is searched as one more machine, and only the
    best words are parsed.
    """

    def __init__(
        self, machines: tuple[Model, ...], grammar: PCFG, evidence: Evidence, limits: Limits, beam: Beam | None
    ) -> None:
        if not evidence.is_acyclic:
            raise PathsumError("a cascade that ends with a grammar needs an input, without cycles")
        self._machines = machines
        self._grammar = grammar
        self._evidence = evidence
        self._limits = limits
        self._beam = beam

    @cached_property
    def _distribution(self) -> TreeDistribution:  # type: ignore[override]
        return cascade_trees(self._machines, self._grammar, self._evidence, self._limits, self._beam)

    def frame_marginals(self) -> Table:
        """The posterior of each entry of the Frames.

        Returns
        -------
        Table
            Indexed by [frame, symbol], with the blank among the symbols. Each frame's row sums to 1.

        Raises
        ------
        PathsumError
            If the input is not Frames.
        NoPathError
            If the grammar has no parse of anything that the frames can spell.
        """
        return frame_marginals(self._distribution)

    def best(self) -> Parse:
        has_lattice = "_distribution" in vars(self)
        if not has_lattice and self._beam is None and (best := self._best_as_a_machine()):
            return best
        return super().best()

    def _best_as_a_machine(self) -> Parse | None:
        """None unless the search with the grammar as an acceptor is sure to give the chart's answer."""
        if (acceptor := self._grammar.cached("as an acceptor", lambda: _acceptor_of(self._grammar))) is None:
            return None
        paths = PathDistribution((*self._machines, acceptor), self._evidence, self._limits)
        try:
            if paths.total(MAX) == -math.inf:
                return None
        except DivergenceError:
            return None
        path = paths.best()
        arcs = arcs_of(path)
        assert arcs is not None and arcs.written is not None
        if self._grammar.vocabulary.ids(path.output).tolist() != arcs.written[arcs.written >= 0].tolist():
            return None  # the grammar would read a spelled word as itself, and it came as <unk>
        parsed = InputTrees(self._grammar, Evidence(list(path.output)), self._limits).best()

        def fields() -> dict[str, Any]:
            placed = self._distribution.best()
            if placed.symbols != parsed.symbols:  # a tie
                placed = self._distribution.given(string(parsed.symbols)).best()
            return fields_of(parsed) | {"word_arcs": placed.word_arcs, "log_weight": path.log_weight}

        best = Parse(fields, lambda: self.log_total, lambda: parsed.tree)
        vars(best).update(symbols=parsed.symbols, log_weight=path.log_weight)
        return best


def _acceptor_of(grammar: PCFG) -> PFSA | None:
    """One with a path for each parse. A symbol that derives only the empty string would have its parses summed."""
    if has_silent_symbols(grammar.rule_set):
        return None
    try:
        return PFSA.from_grammar(grammar)
    except PathsumError:
        return None
