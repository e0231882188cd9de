"""What a search kept: its tokens, its best path, and the arcs between the tokens, which it lists on demand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fst.core.machine import Machine
from fst.core.steps import ArcPath, Steps
from fst.sparse.backtrace import BestPath
from fst.sparse.expansion import FULL, ArcList
from fst.sparse.index import TokenIndex, index_of
from fst.sparse.operands import Operands, log_stop_of
from fst.sparse.room import REMEDY, more_room
from fst.sparse.sums import Sums
from fst.sparse.tokens import Tokens
from fst.sparse.view import SparseView
from fst.sparse.windows import BEST_ARC, Selection, Window, list_path, list_rows
from fst.traversal.options import Backtrace, Traversal
from grammars.algebra.grouping import spread
from grammars.support.compiled import kernel, signed
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array

ARCS_IN_A_WINDOW = 2**17
_UNUSED = np.empty(0)


class SearchResult:
    """The tokens are numbered row by row, and token 0 is the start. Only those on the best path keep their scores."""

    def __init__(
        self, machines: Sequence[Machine], operands: Operands, tokens: Tokens, rows: int, best: BestPath, room: int
    ) -> None:
        self.machines = machines
        self.size = int(tokens.first[rows])
        self.best_weight = best.log_weight
        self.has_dropped, self.has_cycle, self.has_gaining_cycle = tokens.findings.tolist()
        self._operands = operands
        self._best = best
        self._room = room  # once a pass has listed the arcs of every token, it is enough for any of them
        self._first = tokens.first[: rows + 1]
        self._arc_count = tokens.arc_count[:rows]
        self._best_score = tokens.best_score[:rows]
        self._key = tokens.key
        self._takes_emitting = tokens.takes_emitting

    @property
    def is_under_ctc(self) -> bool:
        return self._operands.acceptor.ctc_bits > 0

    # Tokens.

    @cached_property
    def index(self) -> TokenIndex:
        return index_of(self._first, self._key, self._takes_emitting)

    def _ranks(self, tokens: Array) -> Array:
        if "index" in vars(self):  # it is quicker, but not worth making for this
            return self.index.rank[tokens].astype(np.int64)
        return self._first.searchsorted(tokens, "right") - 1

    def positions(self, tokens: Array) -> Array:
        """The input's node at each token."""
        return self._operands.acceptor.position[self._ranks(tokens)]

    def states(self, tokens: Array) -> list[Array]:
        """Each machine's state at each token."""
        keys = self._key[tokens]
        return [self._states_in(keys, stage) for stage in range(len(self.machines))]

    def _states_in(self, keys: Array, stage: int) -> Array:
        cascade = self._operands.cascade
        return (keys >> cascade.shift[stage]) & cascade.mask[stage]

    def constraint_states(self, tokens: Array) -> Array:
        return self._key[tokens] >> self._operands.constraint_shift

    def reached(self) -> Array:
        """The input's nodes that have any token."""
        has_tokens = np.diff(self._first) > 0
        return np.sort(self._operands.acceptor.position[has_tokens])

    @cached_property
    def stops(self) -> tuple[Array, Array]:
        """The tokens at which a path can stop, and the log weight of stopping."""
        final_ranks = np.flatnonzero(self._operands.acceptor.log_stop > -np.inf)
        tokens = spread(self._first, final_ranks)[1]
        log_stop = np.empty(len(tokens))
        log_stops(self._operands, self.index, tokens, log_stop)
        can_stop = log_stop > -np.inf
        return tokens[can_stop], log_stop[can_stop]

    # Arcs.

    def windows(
        self, *, last_first: bool = False, has_details: bool = True, backward: Sums | None = None
    ) -> Iterator[Window]:
        """The arcs between the tokens. Each window is valid until the next.

        Given the `backward` values, it leaves out the arcs that lead to no stop.
        """
        if len(self._window_rows) > 1:
            scale = _UNUSED if backward is None else backward.scale
            yield from self._listed_windows(last_first, Selection(has_details, backward is not None, scale))
        elif backward is None:
            yield self._only_window
        else:
            window = self._only_window
            yield window.where((backward.scale[window.source] > -np.inf) & (backward.scale[window.target] > -np.inf))

    @cached_property
    def _window_rows(self) -> list[tuple[int, int]]:
        """The range of rows that each window's arcs enter."""
        window_of_row = np.cumsum(self._arc_count) // ARCS_IN_A_WINDOW
        bounds = (np.flatnonzero(np.diff(window_of_row)) + 1).tolist()
        return list(zip([0, *bounds], [*bounds, len(window_of_row)]))

    @cached_property
    def _only_window(self) -> Window:
        """A small search lists its arcs once, and keeps them."""
        window = next(self._listed_windows(False, Selection(True, False, _UNUSED)))
        return Window(*(column.copy() for column in window))

    def _listed_windows(self, last_first: bool, selection: Selection) -> Iterator[Window]:
        spans = self._window_rows[::-1] if last_first else self._window_rows
        stages = len(self.machines)
        arcs = self._arc_list()
        window = Window.with_room(min(int(self._arc_count.sum()), ARCS_IN_A_WINDOW) + self._room, stages)
        for done, (begin, end) in enumerate(spans):
            while (count := list_rows(self._operands, self.index, selection, arcs, window, begin, end)) == FULL:
                # Either may be too small. If the window already looks ample, the list grows as well.
                room = len(window.source)
                if room > 4 * (self._arc_count[begin:end].sum() + self._room):
                    arcs = self._longer_arc_list()
                require_bytes(200 * room, "one row's arcs", REMEDY)
                window = Window.with_room(2 * room, stages)
            yield window.head(count)
            report_progress("windows of arcs summed", done, len(spans))

    def _arc_list(self) -> ArcList:
        return ArcList.with_room(self._room, len(self.machines))

    def _longer_arc_list(self) -> ArcList:
        self._room = more_room(self._room)
        return self._arc_list()

    def steps(self, window: Window) -> Steps:
        return Steps(
            machines=self.machines,
            source=window.source,
            target=window.target,
            position=self.positions(window.source),
            next_position=self.positions(window.target),
            input_arc=window.input_arc,
            arcs=list(window.arcs),
            state=self._states_in(self._key[window.source], len(self.machines) - 1),
            is_read=window.is_read if self.is_under_ctc else None,
        )

    # Paths.

    @property
    def deepest_lag(self) -> float:
        """The most nats by which the best path was ever behind the best token of its row."""
        lags = self._best_score[self._ranks(self._best.tokens)] - self._best.scores
        return float(lags.max(initial=0))

    def best_steps(self) -> Steps:
        """The best path's steps. Its weight must be finite."""
        tokens = self._best.tokens
        return self.steps(self._arcs_along(tokens, np.full(len(tokens), BEST_ARC)))

    def best_path(self) -> ArcPath:
        return self.best_steps().as_path(self.best_weight)

    def traversal(self, backward: Sums) -> Traversal:
        """For samples and ranked paths. `path_of` reads their backtraces."""
        most_groups = int(np.diff(self._operands.acceptor.first_out).max())
        most_arcs = self._room * (most_groups + 1)
        if not self.has_dropped:  # then the search listed every arc
            most_arcs = min(most_arcs, int(self._arc_count.sum()))
        view = SparseView(self._operands, self.index, backward, self._arc_list())
        return Traversal(view, start=0, steps=len(self._best.tokens) + 8, degree=most_arcs + 1)

    def path_of(self, backtrace: Backtrace) -> ArcPath:
        window = self._arcs_along(backtrace.places, backtrace.marks)
        final_tokens, log_weights = self.stops
        log_stop = log_weights[final_tokens.searchsorted(backtrace.places[-1])]
        return self.steps(window).as_path(float(window.log_weight.sum()) + float(log_stop))

    def _arcs_along(self, tokens: Array, marks: Array) -> Window:
        window = Window.with_room(len(tokens) - 1, len(self.machines))
        window.source[:] = tokens[:-1]
        window.target[:] = tokens[1:]
        arcs = self._arc_list()
        while not list_path(self._operands, self._ranks(tokens), self._key[tokens], marks, arcs, window):
            arcs = self._longer_arc_list()
        return window


@kernel
def log_stops(operands: Operands, index: TokenIndex, tokens: Array, result: Array) -> None:
    """Result: the log weight of stopping at each of these tokens. Cost: O(tokens × stages)."""
    for number in range(len(tokens)):
        token = tokens[number]
        result[number] = log_stop_of(operands, index.key[token], signed(index.rank[token]))
