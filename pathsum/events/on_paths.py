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
from pathsum.events.automaton import OccurrenceCounter, compiled, counting, deciding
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
    if isinstance(atom, ev.Transition) and on_words:
        words_needed = 2
    elif isinstance(atom, ev.Symbol) or on_words:
        words_needed = 1
    else:
        words_needed = 0
    return evidence.positions(spare=words_needed).index(at)


class PathEvents:
    """Applies an event to a trellis. It serves one event only, since the channels note which names that mentions."""

    def __init__(
        self,
        trellis: Trellis,
        evidence: Evidence,
        channels: dict[str, Channel],
        default: str,
        limits: Limits,
        has_states_at_words: bool = False,
    ) -> None:
        self.trellis = trellis
        self.evidence = evidence
        self.limits = limits
        self.scope = Scope(channels, default, limits, self._place, self._last_phase)
        self._has_states_at_words = has_states_at_words

    def restricted(self, event: ev.Event) -> Trellis:
        """The trellis of the paths on which the event holds."""
        atoms = list(ev.atoms_in(event))
        self._find_anchors(atoms)
        residue = compiled(event, self.scope)
        letter_of_arc, letters = self._letters(atoms)
        automaton = deciding(residue, letters, self._first_phase, self.limits)
        trellis, _, _ = self._crossed(letter_of_arc, automaton.graph(automaton.final))
        return trellis.trimmed()

    def counted(self, atoms: tuple[ev.Atom, ...]) -> Counted:
        """A trellis of the same paths, with the occurrences of the atoms on each of its arcs and stops."""
        self._find_anchors(atoms)
        counter = OccurrenceCounter([detector_of(atom, self.scope) for atom in atoms])
        letter_of_arc, letters = self._letters(atoms)
        automaton = counting(counter, letters, self._first_phase, self.limits)
        every_state = np.ones(len(automaton.final), bool)
        trellis, arc, state = self._crossed(letter_of_arc, automaton.graph(every_state))
        return Counted(trellis, automaton.amount[arc], automaton.final[state])

    def _crossed(self, letter_of_arc: Array, automaton: Graph) -> tuple[Trellis, Array, Array]:
        """The product with the automaton, and the automaton's arc and state at each of the product's."""
        trellis, product = self.trellis.crossed(letter_of_arc, automaton, self.limits)
        if self.evidence.is_absent:  # the positions were only for the anchors
            trellis = replace(trellis, position=np.zeros_like(trellis.position))
        return trellis, product.right_arc, product.right_node

    def _place(self, atom: ev.Atom) -> int:
        return place_of(atom, self.evidence, self._has_states_at_words)

    def _find_anchors(self, atoms: Iterable[ev.Atom]) -> None:
        """Sets `anchors`, the positions that the atoms name, and `_phases`, how many of them precede each position."""
        self.anchors = np.array(sorted({self._place(atom) for atom in atoms} - {NONE}), np.int64)
        if not len(self.anchors):
            self._phases = np.zeros(int(self.trellis.position.max()) + 1, np.int64)
            return
        if self.evidence.is_absent:
            past_anchors = int(self.anchors[-1]) + 1
            self._unroll(past_anchors)
            rank = np.arange(past_anchors + 1)
        else:
            # The nodes of one cycle have the same rank, so a path never goes back to an earlier phase.
            lattice = self.evidence.lattice
            rank = components(len(lattice.nodes), np.array(lattice.source), np.array(lattice.target)).of
        self._phases = np.searchsorted(np.unique(rank[self.anchors]), rank)

    def _unroll(self, most: int) -> None:
        """With no input, a position is a number of words. This gives each node that number, up to `most`."""
        self.limits.check("max_states", most, f"the event counts {most:,} words")
        counts = np.arange(most + 1)
        word_counter = Graph(  # label 0 keeps the count, and label 1 raises it
            start=0,
            source=np.tile(counts, 2),
            label=np.repeat([0, 1], len(counts)),
            target=np.append(counts, np.minimum(counts + 1, most)),
            log_weight=np.zeros(2 * len(counts)),
            log_stop=np.zeros(len(counts)),
        )
        is_word = self.evidence.words_read(self.trellis.steps) >= 0
        unrolled, product = self.trellis.crossed(is_word.astype(np.int64), word_counter, self.limits)
        self.trellis = replace(unrolled, position=product.right_node)

    def _last_phase(self, place: int) -> int:
        return 0 if place == NONE else int(self._phases[place])

    @property
    def _first_phase(self) -> int:
        return int(self._phases[self.trellis.position[self.trellis.graph.start]])

    def _letters(self, atoms: Iterable[ev.Atom]) -> tuple[Array, list[Letter]]:
        """The number of each arc's letter, and the distinct letters."""
        used = channels_of(atoms, self.scope.default_channel)
        steps = self.trellis.steps
        channels = self.scope.channels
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
        examples, letter_of_arc = classes(*columns.values())
        rows = zip(*(column[examples].tolist() for column in columns.values()))
        return letter_of_arc, [Letter(**dict(zip(columns, row))) for row in rows]


def channels_of(atoms: Iterable[ev.Atom], default: str) -> set[str]:
    """The channels that these atoms are about."""
    return {_channel_of(atom, default) for atom in atoms}


def _channel_of(atom: ev.Atom, default: str) -> str:
    if isinstance(atom, ev.State | ev.Transition):
        return "states"
    if isinstance(atom, ev.Symbol):
        return "symbols"
    if isinstance(atom, ev.Pattern | ev.String) and atom.on:
        return atom.on
    return default
