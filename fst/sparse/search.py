"""Running the search's kernel over an input acceptor, with room that grows, and within the limits."""

from __future__ import annotations

from collections.abc import Sequence

from fst.core.constraint import Constraint
from fst.core.machine import Machine
from fst.sparse.acceptor import InputAcceptor
from fst.sparse.backtrace import best_path
from fst.sparse.beam import LOOK_AHEAD_BEAM, NO_BEAM, PLAIN_BEAM, Pruning
from fst.sparse.expansion import ArcList
from fst.sparse.look_ahead import NO_LOOK_AHEAD
from fst.sparse.operands import operands_of
from fst.sparse.prepared import prepared
from fst.sparse.result import SearchResult
from fst.sparse.room import REMEDY, first_room, more_room
from fst.sparse.token_passing import DONE, PAUSED, ROW_IS_FULL, TOKENS_ARE_FULL, pass_tokens
from fst.sparse.tokens import Row, Tokens
from grammars.errors import LimitError
from grammars.limits import Beam, Limits
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress

# The limit is on the arcs of an explicit graph, so the search's size and work are reckoned in those.
TOKENS_PER_ARC = 4  # in memory
LISTED_PER_ARC = 100  # in time: arcs that are listed and not stored
MANY_TOKENS = 2_000_000  # enough to foresee the final number from
BYTES_PER_TOKEN = 21

_UNPRUNED = Pruning(NO_BEAM, *Beam())


class Search:
    """A search under way. Its rows are made in order of rank, and a row never changes once it is made.

    Unless the beam `looks_ahead`, it is a plain one. The search must `read` an acceptor before anything else.
    """

    def __init__(
        self, machines: Sequence[Machine], limits: Limits, beam: Beam | None = None, looks_ahead: bool = True
    ) -> None:
        self._machines = machines
        self._limits = limits
        layout = prepared(machines)
        self._cascade = layout.cascade
        self._look_ahead = NO_LOOK_AHEAD
        if beam is None:
            self._pruning = _UNPRUNED
        elif looks_ahead:
            self._pruning = Pruning(LOOK_AHEAD_BEAM, *beam)
            self._look_ahead = layout.look_ahead
        else:
            self._pruning = Pruning(PLAIN_BEAM, *beam)
        self._rows_made = 0
        self._set_room(first_room())

    def read(self, acceptor: InputAcceptor, constraint: Constraint | None = None) -> None:
        """Sets the input. It may replace another, if the two agree on all arcs into and out of the rows made so far."""
        self._operands = operands_of(acceptor, self._cascade, self._look_ahead, constraint)
        rows = len(acceptor.position)
        if self._rows_made == 0:
            self._tokens = Tokens.with_room(rows, 4 * rows + self._room)
        else:
            self._tokens.resize_rows(rows)

    def advance(self, rank: int) -> None:
        """Makes the rows before this rank, which is that of the latest node known to exist."""
        self._make_rows(self._tokens, rank, rank + 1)

    def partial(self) -> SearchResult:
        """The rows so far and a trial of the next, with the best path to that one, which need not be able to stop.

        The result is valid until the search is next used.
        """
        rows = self._rows_made + 1
        trial = self._tokens._replace(findings=self._tokens.findings.copy())
        try:
            self._make_rows(trial, rows, rows)
        finally:
            self._rows_made = rows - 1
        best = best_path(self._operands, trial, rows, must_stop=False)
        return SearchResult(self._machines, self._operands, trial, rows, best, self._room)

    def finish(self) -> SearchResult:
        """Makes the remaining rows. The search is then over."""
        tokens = self._tokens
        rows = len(self._operands.acceptor.position)
        self._make_rows(tokens, rows, rows)
        tokens.resize(int(tokens.first[rows]))
        best = best_path(self._operands, tokens, rows, must_stop=True)
        return SearchResult(self._machines, self._operands, tokens, rows, best, self._room)

    def _make_rows(self, tokens: Tokens, end: int, rows: int) -> None:
        """Makes the rows up to `end`, out of the `rows` that are known of."""
        while self._rows_made < end:
            begin = self._rows_made
            status, rank = pass_tokens(self._operands, self._pruning, tokens, self._row, self._arcs, begin, end)
            self._rows_made = rank
            self._check_limits(rank, rows, status == PAUSED)
            if status == ROW_IS_FULL:
                self._enlarge_row()
            elif status == TOKENS_ARE_FULL:
                self._enlarge_tokens(rank, rows)
            if status != DONE:
                report_progress("positions read", rank, rows)

    def _check_limits(self, rank: int, rows: int, has_paused: bool) -> None:
        """Refuses a search that is too large, or that will be once it has made all the rows that are known of."""
        size = int(self._tokens.first[rank])
        arcs = size // TOKENS_PER_ARC
        if arcs > self._limits.max_arcs:
            what = f"the composition has {size:,} states or more, which is as big as {arcs:,} arcs"
            self._limits.check("max_arcs", arcs, f"with no narrower beam, {what}")
        if has_paused and rank > rows // 100:
            listed = int(self._tokens.arc_count[:rank].sum())
            arcs = listed // rank * rows // LISTED_PER_ARC
            what = f"the search would cost as much as {arcs:,} arcs"
            self._limits.check("max_arcs", arcs, f"with no narrower beam, {what}")
        if size > MANY_TOKENS and self._operands.acceptor.is_frames and rank < rows:
            # Frames offer every symbol at every position, so the rows to come are no smaller.
            arcs = size * rows // (rank + 1) // TOKENS_PER_ARC
            what = f"the search would be as big as {arcs:,} arcs"
            self._limits.check("max_arcs", arcs, f"with no narrower beam (try beam=10, --beam 10), {what}")

    def _set_room(self, room: int) -> None:
        self._room = room
        self._row = Row.with_room(room)
        self._arcs = ArcList.with_room(room, len(self._machines))

    def _enlarge_row(self) -> None:
        self._set_room(more_room(self._room))

    def _enlarge_tokens(self, rank: int, rows: int) -> None:
        """Aims at a little over the foreseen size, but grows by at least an eighth and at most doubles."""
        size = int(self._tokens.first[rank])
        foreseen = size * rows // (rank + 1)
        wanted = min(foreseen + foreseen // 8, 2 * size)
        room = max(wanted, size + size // 8) + self._room
        if room >= 2**31:
            raise LimitError(f"the search has over two billion states; {REMEDY}")
        require_bytes(BYTES_PER_TOKEN * (room - len(self._tokens.key)), "the search", REMEDY)
        self._tokens.resize(room)
