"""An HMM over a string with tokens that were not observed."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

import fst
from fst import Trellis
from grammars.algebra.semiring import LOG, MAX
from grammars.hmm import HMM
from grammars.limits import Beam, Limits
from grammars.model import Model, replaced
from grammars.vocabulary import ANY, Vocabulary
from grammars.weights import Array, Sparse
from pathsum.distributions.paths import PathDistribution
from pathsum.events import language as ev
from pathsum.events.on_paths import channels_of, place_of
from pathsum.evidence import Evidence
from pathsum.structures import Arc


class GappedDistribution(PathDistribution):
    """The symbol at a gap is summed out, so a path is just its states.

    For that the HMM gets one more symbol, which each state emits with all of its weight. A question about the symbols
    at the gaps is asked of the *filled* distribution, over the lattice that has every symbol at each gap. So is a
    condition on them, unless it is sure to hold.
    """

    def __init__(self, hmm: HMM, evidence: Evidence, limits: Limits, beam: Beam | None, engine: str) -> None:
        self._gapped = hmm.cached("with gaps", lambda: _with_gap_symbol(hmm))
        self._engine = engine
        super().__init__(hmm, evidence, limits, beam, engine)
        # How it was narrowed, which the filled distribution must repeat.
        self._events: tuple[ev.Event, ...] = ()
        self._is_pruned = False
        self._filled_input = cache(lambda: evidence.with_gaps_filled(hmm.symbols, limits))

    @property
    def models(self) -> tuple[Model, ...]:
        return (self._gapped,)

    def own_parameter_counts(self, semiring: int = LOG) -> list[Array]:
        """A gap's count is divided among the state's symbols as it would emit them."""
        (counts,) = self.parameter_counts(semiring)
        emissions = self._gapped.sparse_emissions
        others, emitted = np.split(counts, [len(counts) - len(emissions.value)])
        tag_count, symbol_count = emissions.shape
        is_gap = emissions.column == symbol_count - 1
        per_weight = np.bincount(emissions.row[is_gap], emitted[is_gap] / emissions.value[is_gap], tag_count)
        with_gaps = emitted + per_weight[emissions.row] * emissions.value
        return [np.concatenate([others, with_gaps[~is_gap]])]

    def over(self, trellis: Trellis) -> PathDistribution:
        return super().over(trellis).changed(_is_pruned=True)

    def filled(self) -> PathDistribution:
        """The same paths, each with all the symbols that its states can emit at the gaps."""
        filled = self.remembered("filled", self._filled)
        return filled.changed(
            whole=self.whole, conditions=self.conditions, beam=self.beam, _unnarrowed=self._unnarrowed
        )

    def _filled(self) -> PathDistribution:
        filled = PathDistribution(self.model, self._filled_input(), self.limits, None, self._engine)
        if self._is_pruned or not self.is_exact:
            is_gap = np.array([token is ANY for token in self.evidence.tokens])
            return filled.over(fst.with_gaps_filled(self.trellis, self.model, is_gap, self.limits))
        for event in self._events:
            filled = filled.restricted(event)
        return filled

    def with_channel(self, on: str | None) -> PathDistribution:
        return self.filled() if (on or self.channels.default) == "symbols" else self

    def _sees_gaps(self, atoms: Iterable[ev.Atom]) -> bool:
        unplaced = [atom for atom in atoms if not self._is_at_an_observed_token(atom)]
        return "symbols" in channels_of(unplaced, self.channels.default)

    def _is_at_an_observed_token(self, atom: ev.Atom) -> bool:
        if not isinstance(atom, ev.Symbol) or atom.at is None:
            return False
        return self.evidence.tokens[place_of(atom, self.evidence, True)] is not ANY

    def restricted(self, event: ev.Event) -> Any:
        parts = event.events if isinstance(event, ev.All) else (event,)
        on_gaps = [part for part in parts if self._sees_gaps(ev.atoms_in(part))]
        if not on_gaps:
            return super().restricted(event).changed(_events=(*self._events, event))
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
    own = hmm.sparse_emissions
    tag_count, gap = own.shape
    totals = np.bincount(own.row, own.value, tag_count)
    emitting = np.flatnonzero(totals)
    row = np.append(own.row, emitting)
    column = np.append(own.column, np.full(len(emitting), gap))
    value = np.append(own.value, totals[emitting])
    order = np.argsort(row, kind="stable")
    emissions = Sparse((tag_count, gap + 1), row[order], column[order], value[order])
    return replaced(hmm, vocabulary=Vocabulary([*hmm.symbols, ANY], hmm.vocabulary.unknown), sparse_emissions=emissions)
