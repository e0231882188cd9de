"""What a cascade reads or writes, as whole words with their times: along one path, or as a lattice of them all."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from fst import ArcPath, Steps, Trellis
from fst.core.machine import Machine, machine_of
from fst.words.lattice import BLANK, HOLD, IDLE, NO_TIME, SEPARATOR, UNIT, Stretches, Units, WordArcs, word_arcs
from grammars.algebra.graph import Graph
from grammars.algebra.path_sums import PathSums
from grammars.algebra.semiring import LOG
from grammars.lattice import Lattice
from grammars.model import assembled
from grammars.transforms.spelling import SEPARATORS, SILENCES, text_of
from grammars.vocabulary import coded, decoded
from grammars.weights import Array
from pathsum.events.output import Output
from pathsum.events.path_channels import PathChannels
from pathsum.evidence import Evidence

# Words less likely than this are left out of a lattice, or it would have each word between every two frames.
EXACT_FLOOR, BEAM_FLOOR = 1e-15, 1e-7
FEW_ARCS, FEW_PATHS = 10_000, 100_000  # a trellis with no more than these has no need of a floor


class WordLattice(NamedTuple):
    """The lattice's paths sum to 1. `best` has the weight of each arc's best alignment, in place of their sum, and
    `written` its word among the names of the `Wording`.
    """

    lattice: Lattice
    best: Array
    written: Array
    stretches: Stretches


def has_few_paths(trellis: Trellis) -> bool:
    graph = trellis.graph
    return len(graph.source) < FEW_ARCS and PathSums(graph.unweighted()).total(LOG) < math.log(FEW_PATHS)


def wording_of(channels: PathChannels, on: str) -> Wording:
    """Of what is read (`on` is "symbols") or written ("output")."""
    machines = [machine_of(model) for model in channels.models]
    return Wording(machines, channels.evidence, channels.output if on == "output" else None)


class Wording:
    """Of the `output` or, with None, of what is read."""

    def __init__(self, machines: Sequence[Machine], evidence: Evidence, output: Output | None) -> None:
        self.machines, self.evidence = machines, evidence
        self.output = output or Output((), evidence.symbols)

    def _units(self, input_arc: Array, read_arc: Array, steps: Steps | None) -> Units:
        evidence, frames, output = self.evidence, self.evidence.frames, self.output
        symbol, is_read = evidence.symbols_on(input_arc), evidence.symbols_on(read_arc) >= 0
        times = np.full((len(input_arc), 2), NO_TIME)
        if frames is not None:
            is_held = (symbol != frames.blank_column) & (input_arc >= 0)
            frame = input_arc // len(frames.symbols)
            if frames.frame_shift is not None:
                times = np.where(
                    input_arc[:, None] >= 0, np.column_stack([frame, frame + 1]) * frames.frame_shift, NO_TIME
                )
        else:
            lattice = evidence.lattice
            is_held = (
                np.zeros(len(symbol), bool) if lattice.holds is None else np.append(lattice.holds, False)[input_arc]
            )
            if lattice.times is not None:
                times = np.nan_to_num(np.vstack([lattice.times, [np.nan] * 2]), nan=NO_TIME)[input_arc]
        role = np.where(is_read, UNIT, np.where(is_held, HOLD, np.where(input_arc >= 0, BLANK, IDLE)))
        unit, first_writer = symbol, 0
        restarts = np.zeros(len(symbol), bool)
        if output.stage is not None:
            role[_is_pause(symbol, evidence.symbols)] = SEPARATOR
            first_writer = next(n for n, one in enumerate(self.machines) if one.emits or one.output is not None)
        if output.spelled >= 0 and steps is not None:  # a machine before the lexicon may change the units
            unit, first_writer = output.units_on(steps), output.spelling_stage
            restarts = output.word_starts_on(steps) & (unit >= 0)
            role[role == UNIT] = HOLD
            role[unit >= 0] = UNIT
            role[_is_pause(unit, self.machines[first_writer].vocabulary.symbols)] = SEPARATOR
        writes_last = output.stage is None or self.machines[first_writer].writes_last
        begin, end = times.T.copy()
        return Units(role, np.where(role == UNIT, unit, -1), restarts, begin, end, writes_last, output.spelled)

    def _named(self, found: WordArcs, steps: Steps | None) -> list[Hashable]:
        words = decoded(self.output.names, found.graph.label)
        for arc, units in found.spellings.items():
            lexicon = self.machines[self.output.spelling_stage]
            names = self.evidence.symbols if steps is None else lexicon.vocabulary.symbols
            words[arc] = text_of(names[unit] for unit in units)
        return words

    def along(self, walk: ArcPath) -> tuple[tuple[Hashable, ...], Array]:
        """A path's words, and their times, with NaN for none."""
        words = self.evidence.symbols_on(walk.read_arc)
        if walk.steps is not None:
            words = self.output.words_on(walk.steps, words)
        elif self.output.stage is not None and walk.written is not None:
            words = walk.written
        line = Graph.of_string(words)
        found = word_arcs(line, np.zeros(line.size), self._units(walk.input_arc, walk.read_arc, walk.steps), 0.0)
        arcs = [arc for arc in np.argsort(found.graph.source).tolist() if found.graph.label[arc] >= 0]
        names = self._named(found, walk.steps)
        return tuple(names[arc] for arc in arcs), _known(found.times[arcs])

    def floor_for(self, trellis: Trellis, is_exact: bool) -> float:
        if has_few_paths(trellis):
            return 0.0
        # Any spelling can be an unknown word, so a large graph of them has too many to keep the faintest.
        has_many_spellings = self.output.spelled >= 0 and len(trellis.graph.source) >= FEW_ARCS
        return EXACT_FLOOR if is_exact and not has_many_spellings else BEAM_FLOOR

    def words_on(self, steps: Steps) -> Array:
        return self.output.words_on(steps, self.evidence.symbols_on(steps.read_arc))

    def lattice(self, trellis: Trellis, floor: float, keep_links: bool = False) -> WordLattice:
        steps, paths = trellis.steps, trellis.paths
        units = self._units(steps.input_arc, steps.read_arc, steps)
        found = word_arcs(paths.pushed._replace(label=self.words_on(steps)), paths.log_visits, units, floor, keep_links)
        live = (
            Trellis(found.graph._replace(label=np.arange(len(found.best))), np.arange(found.graph.size)).trimmed().graph
        )
        names, times = self._named(found, steps), _known(found.times[live.label])
        symbols, label = coded([names[arc] for arc in live.label.tolist()])
        lattice = assembled(
            Lattice,
            name=self.evidence.name,
            nodes=tuple(range(live.size)),
            symbols=symbols,
            start_node=live.start,
            source=live.source,
            label=label,
            target=live.target,
            log_weight=live.log_weight,
            log_stop=live.log_stop,
            times=None if np.isnan(times).all() else times,
        )
        arcs = live.label
        return WordLattice(lattice, found.best[arcs], found.graph.label[arcs], found.stretches.of_arcs(arcs))


def _is_pause(ids: Array, names: Sequence[Hashable]) -> Array:
    return np.isin(ids, [number for number, name in enumerate(names) if name in SEPARATORS or name in SILENCES])


def _known(times: Array) -> Array:
    return np.where(times == NO_TIME, np.nan, np.round(times, 9))
