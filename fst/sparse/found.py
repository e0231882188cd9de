"""Running the search within the limits, and reading what it found."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fst.core.machine import Machine
from fst.core.steps import Steps
from fst.sparse.arcs import Kept, Sums, Window, describe, index, list_rows, log_stops
from fst.sparse.cascade import KEY_BITS, prepared
from fst.sparse.moves import FULL, Moves, Problem
from fst.sparse.reading import Reading, Watching
from fst.sparse.search import (
    CYCLIC,
    DONE,
    DROPPED,
    GAINS,
    NEEDS_ENTRIES,
    NEEDS_SCRATCH,
    PAUSED,
    Cut,
    Entries,
    Row,
    search,
    trace,
)
from fst.traversal.options import Backtrace
from grammars.algebra.grouping import spread
from grammars.algebra.semiring import MAX
from grammars.errors import LimitError
from grammars.limits import Beam, Limits
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array

FIRST_ROOM = 256  # for one row's states and one state's moves; a power of two
ARCS_IN_A_WINDOW = 2**17
ENTRIES_PER_ARC = 4  # an entry takes about a quarter of the memory of a trellis's arc
MOVES_PER_ARC = 100  # a move that is not stored takes about a hundredth of the time of a trellis's arc
MANY_ENTRIES = 2_000_000
ENTRIES_IN_A_SLICE = 10_000_000
_BY_ENTRY = ("key", "score", "previous", "is_read")
_REMEDY = "give beam= and width= (--beam, --width), or narrower ones"
_NO_FLOATS, _NO_MARKS = np.empty(0), np.empty(0, np.int64)


class Found:
    """The entries of a search, numbered row by row. Entry 0 is the start. Of their scores only the best path's stay."""

    def __init__(
        self,
        machines: Sequence[Machine],
        reading: Reading,
        watching: Watching,
        limits: Limits,
        beam: Beam | None = None,
        guided: bool = True,
    ) -> None:
        self.machines, self.limits, layout = machines, limits, prepared(machines)
        self.problem, self._room = Problem(layout.cascade, reading, watching), FIRST_ROOM
        self._event_shift = int(layout.cascade.shift[-1]) + reading.held_bits
        if self._event_shift + len(watching.automaton.row).bit_length() > KEY_BITS:
            raise LimitError(
                f"the cascade has over 2^{KEY_BITS} states; compose some of its machines first, with to_fst"
            )
        if beam is None:
            cut = Cut(*Beam(), False, _NO_FLOATS, 0.0)
        else:
            cut = Cut(*beam, guided, *(layout.guide if guided else (np.zeros(1), 0.0)))
        entries = self._search(cut)
        self.has_dropped, self.is_cyclic, self.gains = (
            bool(entries.findings[what]) for what in (DROPPED, CYCLIC, GAINS)
        )
        self.size, self._first, self._listed = int(entries.first[-1]), entries.first, entries.listed
        self._key, self._is_read = entries.key, entries.is_read
        self.best_weight, self.best_trail = self._trace(entries)
        # How far the best path fell behind a row's best, which says whether a beam was wide enough.
        self.deepest_lag = float(
            (entries.leader[self._ranks(self.best_trail)] - entries.score[self.best_trail]).max(initial=0)
        )

    def _search(self, cut: Cut) -> Entries:
        rows, room = len(self.problem.reading.position), 4 * len(self.problem.reading.position) + FIRST_ROOM
        by_entry = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int32), np.empty(room, bool)
        entries = Entries(
            np.zeros(rows + 1, np.int64), np.zeros(rows, np.int64), np.empty(rows), *by_entry, np.zeros(3, bool)
        )
        row, moves, rank = Row.of(self._room), self.moves(), 0
        while True:
            status, rank = search(self.problem, cut, entries, row, moves, rank)
            size = int(entries.first[rank])
            what = f"the composition has {size:,} states or more, which is as big as {size // ENTRIES_PER_ARC:,} arcs"
            self.limits.check("max_arcs", size // ENTRIES_PER_ARC, f"with no narrower beam, {what}")
            if status == PAUSED and rank > rows // 100:
                foreseen = int(entries.listed.sum()) // rank * rows // MOVES_PER_ARC
                self.limits.check(
                    "max_arcs", foreseen, f"with no narrower beam, the search would cost as much as {foreseen:,} arcs"
                )
            if size > MANY_ENTRIES and self.problem.reading.scores.size and rank < rows:
                # Frames offer every symbol at every position, so the rows to come are no smaller.
                foreseen = size * rows // (rank + 1) // ENTRIES_PER_ARC
                self.limits.check(
                    "max_arcs",
                    foreseen,
                    f"with no narrower beam (try beam=10, --beam 10), the search would be as big as {foreseen:,} arcs",
                )
            if status == DONE:
                self._resize(entries, size)
                return entries
            if status == NEEDS_SCRATCH:
                moves = self._more_moves()
                row = Row.of(self._room)
            elif status == NEEDS_ENTRIES:
                foreseen = size * rows // (rank + 1)
                self._resize(entries, max(min(foreseen + foreseen // 8, 2 * size), size + size // 8) + self._room)
            report_progress("positions read", rank, rows)

    def _resize(self, entries: Entries, room: int) -> None:
        """In place, so that the old and the new are never both held."""
        if room >= 2**31:
            raise LimitError(f"the search has over two billion states; {_REMEDY}")
        require_bytes(21 * (room - len(entries.key)), "the search", _REMEDY)
        for name in _BY_ENTRY:
            getattr(entries, name).resize(room, refcheck=False)

    def moves(self) -> Moves:
        """Once a pass has listed every entry's moves, this is room for any of them."""
        return Moves.of(self._room, len(self.machines))

    def _more_moves(self) -> Moves:
        self._room *= 4
        require_bytes(300 * self._room, "one row of the search", _REMEDY)
        return self.moves()

    def _trace(self, entries: Entries) -> tuple[float, Array]:
        if self.gains:
            return np.inf, _NO_MARKS
        trail = np.empty(2 * len(entries.listed) + 8, np.int64)
        best, used = trace(self.problem, entries, trail)
        if used > len(trail):
            trace(self.problem, entries, trail := np.empty(used, np.int64))
        return float(best), trail[:used][::-1].copy()

    # Entries.

    def _ranks(self, entries: Array) -> Array:
        return (
            self.kept.rank[entries].astype(np.int64)
            if "kept" in vars(self)
            else self._first.searchsorted(entries, "right") - 1
        )

    def positions(self, entries: Array) -> Array:
        return self.problem.reading.position[self._ranks(entries)]

    def states(self, entries: Array, stages: slice = slice(None)) -> list[Array]:
        cascade, keys = self.problem.cascade, self._key[entries]
        return [(keys >> shift) & mask for shift, mask in zip(cascade.shift[:-1][stages], cascade.mask[stages])]

    def event_states(self, entries: Array) -> Array:
        return self._key[entries] >> self._event_shift

    def reached(self) -> Array:
        return np.sort(self.problem.reading.position[np.diff(self._first) > 0])

    @property
    def holds_symbols(self) -> bool:
        return self.problem.reading.held_bits > 0

    @cached_property
    def kept(self) -> Kept:
        require_bytes(12 * self.size, "the index of the search", _REMEDY)
        rank = np.repeat(np.arange(len(self._listed), dtype=np.int32), np.diff(self._first))
        kept = Kept(self._first, rank, self._key, self._is_read, np.full(2 * self.size, -1, np.int32))
        for low in range(0, self.size, ENTRIES_IN_A_SLICE):
            index(kept, low, min(low + ENTRIES_IN_A_SLICE, self.size))
            report_progress("states indexed", low, self.size)
        return kept

    @cached_property
    def stops(self) -> tuple[Array, Array]:
        """The entries at which a path can stop, and the log weight of stopping."""
        entries = spread(self._first, np.flatnonzero(self.problem.reading.log_stop > -np.inf))[1]
        log_stop = np.empty(len(entries))
        log_stops(self.problem, self.kept, entries, log_stop)
        return entries[log_stop > -np.inf], log_stop[log_stop > -np.inf]

    def blank_sums(self, semiring: int) -> Sums:
        require_bytes(24 * self.size, "a pass over the search", _REMEDY)
        return Sums(np.full(self.size, -np.inf), np.zeros(0 if semiring == MAX else self.size))

    # Arcs.

    @cached_property
    def _cuts(self) -> list[int]:
        """The rows at which windows begin, and the end."""
        window = np.cumsum(self._listed) // ARCS_IN_A_WINDOW
        return [0, *(np.flatnonzero(np.diff(window)) + 1).tolist(), len(window)]

    def windows(
        self, *, backwards: bool = False, useful: Array = _NO_FLOATS, is_detailed: bool = True
    ) -> Iterator[Window]:
        """The arcs between kept entries, or between those where `useful` is not -inf. Each window is valid until the
        next.
        """
        if len(self._cuts) > 2:
            yield from self._listed_windows(backwards, useful, is_detailed)
        elif len(useful):
            window = self._only_window
            is_useful = (useful[window.source] > -np.inf) & (useful[window.target] > -np.inf)
            yield Window(*(np.compress(is_useful, column, axis=-1) for column in window))
        else:
            yield self._only_window

    @cached_property
    def _only_window(self) -> Window:
        """A small search lists its arcs once."""
        return Window(*(column.copy() for column in next(self._listed_windows(False, _NO_FLOATS, True))))

    def _listed_windows(self, backwards: bool, useful: Array, is_detailed: bool) -> Iterator[Window]:
        spans = list(zip(self._cuts, self._cuts[1:]))
        moves, room = (
            self.moves(),
            Window.of(min(int(self._listed.sum()), ARCS_IN_A_WINDOW) + self._room, len(self.machines)),
        )
        for done, (low, high) in enumerate(spans[::-1] if backwards else spans):
            while (count := list_rows(self.problem, self.kept, useful, moves, room, low, high, is_detailed)) == FULL:
                if len(room.source) > 4 * (self._listed[low:high].sum() + self._room):
                    moves = self._more_moves()
                require_bytes(200 * len(room.source), "one row's arcs", _REMEDY)
                room = Window.of(2 * len(room.source), len(self.machines))
            yield room.first(count)
            report_progress("windows of arcs summed", done, len(spans))

    def steps(self, window: Window) -> Steps:
        ends, is_read = (window.source, window.target), window.is_read if self.holds_symbols else None
        state = self.states(window.source, slice(-1, None))[0]
        positions = self.positions(window.source), self.positions(window.target)
        return Steps(self.machines, *ends, *positions, window.input_arc, list(window.arcs), state, is_read)

    @property
    def most_options(self) -> int:
        groups = int(np.diff(self.problem.reading.first_out).max())
        return (
            int(min(self._room * (groups + 1), self._listed.sum() + self._room * self.has_dropped * (groups + 1))) + 1
        )

    def best_steps(self) -> Steps:
        return self._described(self.best_trail, _NO_MARKS)[0]

    def steps_along(self, trail: Backtrace) -> tuple[Steps, float]:
        steps, log_weight = self._described(trail.places, trail.marks)
        last, log_stop = self.stops
        return steps, log_weight + float(log_stop[last.searchsorted(trail.places[-1])])

    def _described(self, entries: Array, marks: Array) -> tuple[Steps, float]:
        window, moves = Window.of(len(entries) - 1, len(self.machines)), self.moves()
        while not describe(self.problem, self._ranks(entries), self._key[entries], marks, moves, window):
            moves = self._more_moves()
        return self.steps(window._replace(source=entries[:-1], target=entries[1:])), float(window.log_weight.sum())
