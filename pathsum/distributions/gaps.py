"""An HMM over a string with tokens that were not observed."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fst.core.machine import machine_of
from fst.explicit.product import BYTES_PER_ARC
from fst.explicit.trellis import Stage, Trellis
from grammars.algebra.graph import Graph, relabeled
from grammars.algebra.grouping import grouped, spread
from grammars.algebra.semiring import LOG, MAX
from grammars.hmm import HMM
from grammars.limits import Beam, Limits
from grammars.model import Model, replaced
from grammars.support.memory import require_bytes
from grammars.vocabulary import ANY, Vocabulary
from grammars.weights import Array, Sparse
from pathsum.distributions.paths import PathDistribution
from pathsum.events import language as ev
from pathsum.events.on_paths import place_of, watched_by
from pathsum.evidence import Evidence
from pathsum.structures import Arc


class GappedDistribution(PathDistribution):
    """The symbol at a gap is summed out, so a path is its states: the HMM gets one more symbol, which each state emits
    with all of its weight. A question about those symbols is asked of the *filled* distribution, over the lattice that
    has every symbol at each gap. So is a condition on them, unless it is sure to hold.
    """

    def __init__(self, hmm: HMM, evidence: Evidence, limits: Limits, beam: Beam | None, engine: str) -> None:
        self._gapped, self._engine = hmm.cached("with gaps", lambda: _with_gap_symbol(hmm)), engine
        super().__init__(hmm, evidence, limits, beam, engine)

    @property
    def models(self) -> tuple[Model, ...]:
        return (self._gapped,)

    def model_counts(self, semiring: int = LOG) -> list[Array]:
        """A gap's count is shared among the state's symbols as it would emit them."""
        (counts,), emits = self.parameter_counts(semiring), self._gapped.sparse_emissions
        others, emitted = np.split(counts, [len(counts) - len(emits.value)])
        is_gap, row = emits.column == emits.shape[1] - 1, emits.row
        per_weight = np.bincount(row[is_gap], emitted[is_gap] / emits.value[is_gap], emits.shape[0])
        return [np.concatenate([others, (emitted + per_weight[row] * emits.value)[~is_gap]])]

    def filled(self) -> PathDistribution:
        """The same paths, each with all the symbols that its states can emit at the gaps."""
        filled = self.composition.remembered("filled", self._filled)
        return filled.changed(whole=self.whole, conditions=self.conditions, beam=self.beam, _search=self._search)

    def _filled(self) -> PathDistribution:
        evidence = self._search.remembered(
            "filled input", lambda: self.evidence.with_gaps_filled(self.model.symbols, self.limits)
        )
        filled = PathDistribution(self.model, evidence, self.limits, None, self._engine)
        if self._base is not self._search or not self.is_exact:
            return filled.over(self._filled_trellis())
        return filled if self._event is None else filled.restricted(self._event)

    def _filled_trellis(self) -> Trellis:
        """Each arc that emits at a gap becomes one for each of its state's symbols."""
        trellis, machine = self.trellis.trimmed(), machine_of(self.model)
        graph, (gapped, states, taken) = trellis.graph, trellis.stages[0]
        symbols = len(self.model.symbols)

        # Group 0 has no arcs, and is for those that stay. Group q + 1 has the HMM's own arcs from state q.
        emits_gap = gapped.graph.label == symbols
        is_gap = emits_gap[taken]
        first, order = grouped(machine.graph.source + 1, machine.graph.size + 1)
        group = np.where(is_gap, gapped.graph.source[taken] + 1, 0)
        size = len(taken) + int(np.diff(first)[group].sum())
        self.limits.check("max_arcs", size, f"the tokens that were not observed stand for {size:,} arcs")
        require_bytes(BYTES_PER_ARC * size, "filling the input's gaps", "give fewer unobserved tokens at once")
        split, slots = spread(first, group)
        arcs = np.append(np.flatnonzero(~is_gap), split)
        own = np.append(np.cumsum(~emits_gap)[taken[~is_gap]] - 1, order[slots])

        arcs_by_token = np.array([symbols if token is ANY else 1 for token in self.evidence.tokens])
        first_input_arc = relabeled(graph.label[arcs], np.cumsum(arcs_by_token) - arcs_by_token)
        input_arc = first_input_arc + np.where(is_gap[arcs], machine.graph.label[own], 0)
        log_weight = machine.graph.log_weight[own]
        filled = Graph(graph.start, graph.source[arcs], input_arc, graph.target[arcs], log_weight, graph.log_stop)
        return Trellis(filled, trellis.position, (Stage(machine, states, own),), trellis.engine).trimmed()

    def with_channel(self, on: str | None) -> PathDistribution:
        return self.filled() if (on or self.default_channel) == "symbols" else self

    def _sees_gaps(self, atoms: Iterable[ev.Atom]) -> bool:
        unplaced = [atom for atom in atoms if not self._is_at_an_observed_token(atom)]
        return "symbols" in watched_by(unplaced, self.default_channel)

    def _is_at_an_observed_token(self, atom: ev.Atom) -> bool:
        if not isinstance(atom, ev.Symbol) or atom.at is None:
            return False
        return self.evidence.tokens[place_of(atom, self.evidence, True)] is not ANY

    def restricted(self, event: ev.Event) -> Any:
        parts = event.events if isinstance(event, ev.All) else (event,)
        on_gaps = [part for part in parts if self._sees_gaps(ev.atoms_in(part))]
        if not on_gaps:
            return super().restricted(event)
        others = tuple(part for part in parts if part not in on_gaps)
        narrower = self.restricted(ev.All(others)) if others else self.changed()
        filled = narrower.filled()
        unsure = tuple(part for part in on_gaps if filled.restricted(~part).total(MAX) > -np.inf)
        return filled.restricted(ev.All(unsure)) if unsure else narrower

    def log_prob(self, event: ev.Event) -> float:
        if self._sees_gaps(ev.atoms_in(ev.checked_event(event))):
            self.require_mass()
            return self.filled().log_prob(event)
        return super().log_prob(event)

    def expected_count(self, atoms: tuple[ev.Atom, ...]) -> float:
        return self.filled().expected_count(atoms) if self._sees_gaps(atoms) else super().expected_count(atoms)

    def parts(self) -> Iterable[tuple[Arc, float]]:
        return self.filled().parts()


def _with_gap_symbol(hmm: HMM) -> HMM:
    """The model's own entries keep their order, even those that training has made zero."""
    emits, (tags, symbols) = hmm.sparse_emissions, hmm.sparse_emissions.shape
    totals = np.bincount(emits.row, emits.value, tags)
    emitting = np.flatnonzero(totals)
    row, column = np.append(emits.row, emitting), np.append(emits.column, np.full(len(emitting), symbols))
    order = np.argsort(row, kind="stable")
    emissions = Sparse((tags, symbols + 1), row[order], column[order], np.append(emits.value, totals[emitting])[order])
    return replaced(hmm, vocabulary=Vocabulary([*hmm.symbols, ANY], hmm.vocabulary.unknown), sparse_emissions=emissions)
