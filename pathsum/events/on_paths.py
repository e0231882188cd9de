"""Events on a trellis: give each arc its letter, and compose with the event's automaton."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import numpy as np

from fst import Counted, Trellis
from grammars.algebra.components import components
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import classes
from grammars.limits import Limits
from grammars.weights import Array, whole_number
from pathsum.events import language as ev
from pathsum.events.automaton import Tally, compiled, counting, deciding
from pathsum.events.detectors import NONE, Channel, Letter, Scope, detector_of
from pathsum.events.output import OutputChannel
from pathsum.evidence import Evidence


def place_of(atom: ev.Atom, evidence: Evidence, on_words: bool) -> int:
    """The index of the position that the atom is anchored at. With `on_words`, states stand only where words begin."""
    at = getattr(atom, "at", None)
    if at is None:
        return NONE
    if evidence.is_absent:
        return whole_number(at, "with no input, a position")
    spare = (isinstance(atom, ev.Symbol) or on_words) + (isinstance(atom, ev.Transition) and on_words)
    return evidence.positions(spare=spare).index(at)


class PathEvents:
    """For one event, since the channels note which names it mentions."""

    def __init__(
        self,
        trellis: Trellis,
        evidence: Evidence,
        channels: dict[str, Channel],
        default: str,
        limits: Limits,
        has_states_at_words: bool = False,
    ) -> None:
        self._has_states_at_words = has_states_at_words
        self.trellis = trellis
        self.evidence, self.limits = evidence, limits
        self.scope = Scope(channels, default, limits, self._place, self._last_phase)

    def restricted(self, event: ev.Event) -> Trellis:
        self._find_anchors(ev.atoms_in(event))
        residue = compiled(event, self.scope)
        kind, letters = self._letters(channels_of(ev.atoms_in(event), self.scope.default_channel))
        automaton = deciding(residue, letters, self._first_phase, self.limits)
        return self._crossed(kind, automaton.graph(automaton.final))[0].trimmed()

    def counted(self, atoms: tuple[ev.Atom, ...]) -> Counted:
        self._find_anchors(atoms)
        tally = Tally([detector_of(atom, self.scope) for atom in atoms], 0, None, True)
        kind, letters = self._letters(channels_of(atoms, self.scope.default_channel))
        automaton = counting(tally, letters, self._first_phase, self.limits)
        trellis, arc, state = self._crossed(kind, automaton.graph(np.ones(len(automaton.final), bool)))
        return Counted(trellis, automaton.amount[arc], automaton.final[state])

    def _crossed(self, kind: Array, automaton: Graph) -> tuple[Trellis, Array, Array]:
        trellis, product = self.trellis.crossed(kind, automaton, self.limits)
        if self.evidence.is_absent:
            trellis = replace(trellis, position=np.zeros_like(trellis.position))
        return trellis, product.right_arc, product.right_node

    def _place(self, atom: ev.Atom) -> int:
        return place_of(atom, self.evidence, self._has_states_at_words)

    def _find_anchors(self, atoms: Iterable[ev.Atom]) -> None:
        self.anchors = np.array(sorted({self._place(atom) for atom in atoms} - {NONE}), np.int64)
        if not len(self.anchors):
            self._phases = np.zeros(int(self.trellis.position.max()) + 1, np.int64)
            return
        if self.evidence.is_absent:
            self._count_words(int(self.anchors[-1]) + 1)
            rank = np.arange(self.anchors[-1] + 2)
        else:
            lattice = self.evidence.lattice
            rank = components(len(lattice.nodes), np.array(lattice.source), np.array(lattice.target)).of
        self._phases = np.searchsorted(np.unique(rank[self.anchors]), rank)

    def _count_words(self, most: int) -> None:
        """With no input a position is a number of words, so the trellis is unrolled that far."""
        self.limits.check("max_states", most, f"the event counts {most:,} words")
        counts = np.arange(most + 1)
        target = np.append(counts, np.minimum(counts + 1, most))
        counter = Graph(
            0, np.tile(counts, 2), np.repeat([0, 1], most + 1), target, np.zeros(len(target)), np.zeros(most + 1)
        )
        is_word = (self.evidence.words_read(self.trellis.steps) >= 0).astype(np.int64)
        unrolled, product = self.trellis.crossed(is_word, counter, self.limits)
        self.trellis = replace(unrolled, position=product.right_node)

    def _last_phase(self, place: int) -> int:
        return 0 if place == NONE else int(self._phases[place])

    @property
    def _first_phase(self) -> int:
        return int(self._phases[self.trellis.position[self.trellis.graph.start]])

    def _letters(self, used: set[str]) -> tuple[Array, list[Letter]]:
        steps, channels = self.trellis.steps, self.scope.channels
        words = self.evidence.words_read(steps)
        columns = {
            "state_at": np.where(np.isin(steps.visit_position, self.anchors), steps.visit_position, NONE),
            "symbol_at": np.where(np.isin(steps.position, self.anchors), steps.position, NONE),
            "phase": self._phases[steps.position],
            "next_phase": self._phases[steps.next_position],
        }
        if "states" in used:
            columns["states"] = channels["states"].reduced(steps.visit)
            columns["carried"] = (steps.visit != NONE) & ~steps.takes_arc
        if "symbols" in used:
            columns["symbols"] = channels["symbols"].reduced(words)
        if "output" in used:
            columns |= cast(OutputChannel, channels["output"]).columns(steps, words)
        examples, kind = classes(*columns.values())
        rows = zip(*(column[examples].tolist() for column in columns.values()))
        return kind, [Letter(**dict(zip(columns, row))) for row in rows]


def channels_of(atoms: Iterable[ev.Atom], default: str) -> set[str]:
    """The channels that these atoms are about."""
    fixed = {ev.State: "states", ev.Transition: "states", ev.Symbol: "symbols"}
    return {fixed.get(type(atom)) or getattr(atom, "on", None) or default for atom in atoms}
