"""The interface to this package: the steps of a path or a trellis go in, and whole words with their times come out."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fst.core.inputs import Input
from fst.core.machine import machine_of
from fst.core.steps import ArcPath, Steps
from fst.explicit.trellis import Trellis
from fst.words.lattice import ArcRoles, Stretches, WordArcs, word_arcs
from fst.words.stretches import BLANK, HOLD, IDLE, NO_TIME, NONE, PAUSE, UNIT
from grammars import ctc
from grammars.algebra.graph import Graph
from grammars.lattice import Lattice
from grammars.lexicon import lexicon_units, units_read_by
from grammars.model import Model, assembled
from grammars.spelling.alphabet import Alphabet
from grammars.units import alphabet_of, units_of
from grammars.vocabulary import coded, decoded
from grammars.weights import Array


class WordLattice(NamedTuple):
    """A lattice of words whose paths sum to 1. Each arc stands for all of its alignments."""

    lattice: Lattice
    best: Array  # by arc: the log weight of its best alignment, in place of their sum
    written: Array  # by arc: its word, among the `names` of the steps
    stretches: Stretches


class LexiconSteps(NamedTuple):
    """What a lexicon that spells words does on each step. It may read other units than the input's."""

    model: Model
    unit: Array  # that it reads, among its symbols, or -1
    begins_word: Array  # whether a spelling begins, where the words written do not show it

    @property
    def alphabet(self) -> Alphabet:
        return alphabet_of(units_read_by(self.model))


@dataclass(frozen=True)
class WordSteps:
    """The steps of a path or of a trellis, with the `word` that each writes: a place in `names`, or -1."""

    input: Input
    steps: Steps | ArcPath
    word: Array
    names: Sequence[Hashable]
    writer: Model | None  # the model that turns units into words; None if the words are the input's own symbols
    spelled: int  # the word that stands for the text of its own units, or -1
    lexicon: LexiconSteps | None  # which reads those units, if there is such a word

    def along_path(self) -> tuple[tuple[Hashable, ...], Array]:
        """For the steps of one path: its words, and their times as rows (begin, end), with NaN for none."""
        path = Graph.of_string(self.word)
        found = word_arcs(path, np.zeros(path.size), self._roles(), floor=0.0)
        in_order = np.argsort(found.graph.source)
        arcs = in_order[found.graph.label[in_order] != NONE]
        return tuple(self._names_of(found, arcs)), _seconds(found.times[arcs])

    def lattice(self, trellis: Trellis, floor: float, keep_links: bool) -> WordLattice:
        """For the steps of this trellis: the lattice of its words, less those whose posterior is under `floor`.

        `keep_links` keeps what `Alignments` needs.
        """
        pushed = trellis.paths.pushed._replace(label=self.word)
        found = word_arcs(pushed, trellis.paths.log_visits, self._roles(), floor, keep_links)
        numbered = found.graph._replace(label=np.arange(len(found.best)))
        trimmed = Trellis(numbered, np.arange(numbered.size)).trimmed().graph
        arcs = trimmed.label
        symbols, label = coded(self._names_of(found, arcs))
        times = _seconds(found.times[arcs])
        lattice = assembled(
            Lattice,
            name=self.input.name,
            nodes=tuple(range(trimmed.size)),
            symbols=symbols,
            start_node=trimmed.start,
            source=trimmed.source,
            label=label,
            target=trimmed.target,
            log_weight=trimmed.log_weight,
            log_stop=trimmed.log_stop,
            times=None if np.isnan(times).all() else times,
        )
        return WordLattice(lattice, found.best[arcs], found.graph.label[arcs], found.stretches.of_arcs(arcs))

    def _roles(self) -> ArcRoles:
        input_arc = self.steps.input_arc
        symbol = self.input.symbols_on(input_arc)
        unit = self.input.symbols_on(self.steps.read_arc)
        is_read = unit != NONE
        is_pause = np.zeros(len(unit), bool)
        restarts = np.zeros(len(unit), bool)
        if self.writer is not None:
            is_pause = np.isin(symbol, self._input_pauses())
        if self.lexicon is not None:
            unit = self.lexicon.unit
            is_pause = np.where(unit != NONE, np.isin(unit, self.lexicon.alphabet.pauses), is_pause)
            restarts = self.lexicon.begins_word & (unit != NONE)

        # Each line overrides those before it. A symbol that is read and gives the lexicon no unit counts as a hold.
        role = np.full(len(unit), IDLE, np.int8)
        role[input_arc != NONE] = BLANK
        role[is_read | self._holds(symbol, is_read)] = HOLD
        role[unit != NONE] = UNIT
        role[is_pause] = PAUSE

        writer = self.writer if self.lexicon is None else self.lexicon.model
        writes_last = writer is None or machine_of(writer).writes_last
        begin, end = self._times()
        return ArcRoles(role, np.where(is_pause, NONE, unit), restarts, begin, end, writes_last, self.spelled)

    def _input_pauses(self) -> list[int]:
        """The input's symbols that stand between words. A lexicon knows them best, for an input may have few units."""
        symbols = self.input.symbols
        units = lexicon_units(self.writer)
        if units is None:
            return alphabet_of(units_of(symbols)).pauses
        if units.symbols == symbols:
            return alphabet_of(units).pauses
        names = {units.symbols[unit] for unit in alphabet_of(units).pauses}
        return [number for number, name in enumerate(symbols) if name in names]

    def _holds(self, symbol: Array, is_read: Array) -> Array:
        """Whether each step takes a frame that only prolongs the unit before it."""
        if self.input.frames is not None:
            return ctc.holds_unit(symbol, is_read, self.input.frames.blank_column)
        if self.input.lattice.holds is None:
            return np.zeros(len(symbol), bool)
        return np.append(self.input.lattice.holds, False)[self.steps.input_arc]

    def _times(self) -> tuple[Array, Array]:
        """When each step's part of the input begins and ends, or NO_TIME."""
        input_arc = self.steps.input_arc
        frames = self.input.frames
        if frames is not None and frames.frame_shift is not None:
            frame = input_arc // len(frames.symbols)
            begin = np.where(input_arc == NONE, NO_TIME, frame * frames.frame_shift)
            end = np.where(input_arc == NONE, NO_TIME, (frame + 1) * frames.frame_shift)
            return begin, end
        if frames is None and self.input.lattice.times is not None:
            by_arc = np.vstack([self.input.lattice.times, [NO_TIME, NO_TIME]])  # the last row is for no arc
            begin, end = np.nan_to_num(by_arc, nan=NO_TIME)[input_arc].T
            return begin, end
        unknown = np.full(len(input_arc), NO_TIME)
        return unknown, unknown

    def _names_of(self, found: WordArcs, arcs: Array) -> list[Hashable]:
        """The word on each of these arcs, with None for a gap, and its text for a word that is spelled."""
        words = decoded(self.names, found.graph.label[arcs])
        if found.spellings:
            assert self.lexicon is not None
            alphabet = self.lexicon.alphabet
            for place in np.flatnonzero(found.graph.label[arcs] == self.spelled).tolist():
                words[place] = alphabet.word_of(found.spellings[arcs[place]])
        return words


def _seconds(times: Array) -> Array:
    """Times as users see them: rounded, and with NaN for an unknown one."""
    return np.where(times == NO_TIME, np.nan, np.round(times, 9))
