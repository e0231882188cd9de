"""A full chart's memory, and its kernels run in slices.

Only right tails are needed outside the start at which they were found, and they are few beside the prefixes of rules.
So a chart that outgrows its pool keeps just those, and works out the rest of one start's values again when asked.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from threading import RLock
from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import LOG, REAL
from grammars.support.memory import RESERVE, available_bytes, require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array, log
from pcfg.backtrace import best_ways, gathered, ways_in
from pcfg.kernels import INSIDE, OUTSIDE, Cells, Outer
from pcfg.spans import DONE, FULL, PAUSED, Entries, Scratch
from pcfg.store import REMEDY, Job, Store

CELLS_PER_ARC = 30  # a cell costs about this much less than an arc of a composition
SMALL_POOL, LARGEST_POOL = RESERVE // 16, 2**27  # values; a small pool is taken without asking the system
POOL_SHARE = 1 / 8  # of free memory: a posterior has pools for maxima, sums and outside values, and may have neighbours
SLICE, SLICE_IN_LOGS = 2**27, 2**23  # steps between pauses
ENTRIES_AT_ONCE = 2**21
NO_VALUES = np.zeros(0)


class _Starts(NamedTuple):
    semiring: int
    cells: Cells
    outer: Array
    starts: tuple[int, int]

    def entries(self, items: Array, outside: bool) -> Entries:
        outer = self.outer if outside else NO_VALUES
        keys, logs = gathered(self.semiring, self.cells, outer, items.astype(np.int64, copy=False), *self.starts)
        return Entries(*keys, *logs)

    def outside(self, start: Array, end: Array, item: Array) -> Array:
        cells, logs = self.cells, np.full(len(start), -np.inf)
        record = cells.record[start, item]
        held = (record >= 0) & (cells.first_end[record] <= end) & (cells.scale[start, end] > -np.inf)
        values = self.outer[cells.offset[record[held]] + end[held]]
        logs[held] = (log(values) if self.semiring == REAL else values) - cells.scale[start[held], end[held]]
        return logs


class Runs(Store):
    def __init__(self, job: Job, semiring: int) -> None:
        super().__init__(job, semiring)
        size, items, columns = job.size, job.plan.binary.size, self.layout.columns
        room = items * size * (size - 1) // 2
        what = f"the chart, of {items:,} items over {size - 2:,} nodes,"
        job.limits.check("max_arcs", room // CELLS_PER_ARC, f"{what} is as big as {room // CELLS_PER_ARC:,} arcs")
        require_bytes(8 * size * size * (columns + 5) + 28 * size * items, what, REMEDY)
        if room > SMALL_POOL:
            room = max(size * items, int(min(room, LARGEST_POOL, available_bytes() * POOL_SHARE / 8)))
        self.cells = Cells(
            record=np.full((size, items), -1, np.int32),
            row=np.zeros(size + 1, np.int64),
            item=np.empty(size * items, np.uint32),
            offset=np.empty(size * items, np.int64),
            first_end=np.empty(size * items, np.int32),
            values=self._pool(room),
            tails=np.empty(size * columns * size),
            first_start=np.full((size, columns), size, np.int32),
            last_start=np.full((size, columns), -1, np.int32),
            scale=np.full((size, size), -np.inf),
            least=np.empty((size, size)),
            variant=np.ascontiguousarray(job.plan.variant[job.place[:, None], job.place]),
            first_seed=np.searchsorted(job.seeds.span, np.arange(size * size + 1)),
        )
        self._slice = SLICE_IN_LOGS if semiring == LOG else SLICE
        self._holds_all, self._held, self._used = True, -1, 0
        self._outer: Outer | None = None  # of the last whole pass
        self._turn = RLock()  # threads that share a posterior take turns at holding a start

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_turn"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _turn=RLock())

    def _pool(self, room: int) -> Array:
        values = np.empty(self.job.size + room)
        values[: self.job.size] = 0  # what the kernels pad their lists with
        return values

    def fill(self) -> bool:
        """False if scaled sums would lose mass."""
        size, binary = self.job.size, self.job.plan.binary
        status, stopped = self._inside(size - 1, 0)
        if status == FULL:
            self._holds_all, self.cells = False, self.cells._replace(values=self._pool(size * binary.size))
            if not all(self._hold(start) for start in range(stopped, -1, -1)):
                return False
        elif status != DONE:
            return False
        elif len(self.cells.values) > max(SMALL_POOL, self._used):
            self.cells.values.resize(self._used, refcheck=False)  # nothing has a view of it yet
        if self.cells.record[0, binary.root] >= 0:  # it can only span the whole input
            value = self.cells.values[self._root_place]
            self.total = float((log(value) if self.semiring == REAL else value) + self.cells.scale[0, -1])
        return True

    @property
    def _root_place(self) -> int:
        return self.cells.offset[self.cells.record[0, self.job.plan.binary.root]] + self.job.size - 1

    def _inside(self, first: int, last: int) -> tuple[int, int]:
        """Fill these starts from the beginning of the pool. Returns why the kernel stopped, and at which start."""
        job, cursor = self.job, np.array([first, 0, 0, self.job.size, 0])
        given = self.layout, self.weights, job.seeds, job.pruning, self.cells, self._scratch()
        while (status := INSIDE[self.semiring](*given, cursor, last, self._slice)) == PAUSED:
            report_progress("nodes of the chart", job.size - int(cursor[0]), job.size)
        self._used = int(cursor[3])
        return status, int(cursor[0])

    def _hold(self, start: int) -> bool:
        """Have this start's values in the pool. False if scaled sums would lose mass."""
        if self._holds_all or start == self._held:
            return True
        self._held = -1
        report_progress("nodes of the chart", self.job.size - start, self.job.size)
        self.cells.record[start], self.cells.row[start + 1] = -1, 0
        if self._inside(start, start)[0] == DONE:
            self._held = start
        return self._held == start

    def _scratch(self) -> Scratch:
        return Scratch.of(self.semiring, self.layout, self.job.size)

    def _blank(self, count: int) -> Array:
        return np.zeros(count) if self.semiring == REAL else np.full(count, -np.inf)

    def _outside(self, outer: Outer, first: int, last: int) -> None:
        if self.total == -np.inf:
            return
        if first == 0:
            root = self._root_place
            outer.values[root] = 1 / self.cells.values[root] if self.semiring == REAL else -self.normalizer
        cursor = np.array([first, self.job.size, 0, 0])
        given = self.layout, self.weights, self.cells, self._scratch(), outer
        while OUTSIDE[self.semiring](*given, cursor, last, self._slice) == PAUSED:
            report_progress("nodes of the chart", int(cursor[0]), self.job.size)

    def _blank_outer(self, values: int) -> Outer:
        require_bytes(8 * values + self.cells.tails.nbytes, "the chart's outside pass", REMEDY)
        return Outer(self._blank(values), np.empty_like(self.cells.tails), self._blank(len(self.layout.link_head)))

    def parts(self, outside: bool) -> Iterator[_Starts]:
        return self._held_parts(outside) if self._holds_all else self._refilled_parts(outside)

    def _held_parts(self, outside: bool) -> Iterator[_Starts]:
        size = self.job.size
        if outside and self._outer is None:
            outer = self._blank_outer(self._used)
            self._outside(outer, 0, size - 1)
            self._outer = outer._replace(tails=NO_VALUES)
        step = max(1, size * ENTRIES_AT_ONCE // self._used)
        for low in range(0, size, step):
            values = NO_VALUES if self._outer is None else self._outer.values
            yield _Starts(self.semiring, self.cells, values, (low, min(low + step, size)))
            report_progress("nodes of the chart", low, size)

    def _refilled_parts(self, outside: bool) -> Iterator[_Starts]:
        outer = self._blank_outer(0) if outside else None
        for start in range(self.job.size):
            with self._turn:
                self._hold(start)
                if outer is not None:
                    outer = outer._replace(values=self._blank(self._used))
                    self._outside(outer, start, start)
                yield _Starts(
                    self.semiring, self.cells, NO_VALUES if outer is None else outer.values, (start, start + 1)
                )
        if outer is not None:
            self._outer = Outer(NO_VALUES, NO_VALUES, outer.link_counts)

    def link_counts(self) -> Array:
        if self._outer is None:
            for _ in self.parts(outside=True):
                pass
        assert self._outer is not None
        return log(self._outer.link_counts) if self.semiring == REAL else self._outer.link_counts

    def ways(self, node: int) -> tuple[Array, Array]:
        job, plan = self.job, self.job.plan
        with self._turn:
            self._hold(node // (plan.binary.size * job.size))
            return ways_in(
                self.semiring, plan.incoming(), self.weights, job.seeds, self.cells, len(plan.binary.head), node
            )

    def best(self, root: int) -> Callable[[], Array] | None:
        plan = self.job.plan
        given = self.semiring, plan.incoming(), self.weights, self.job.seeds, self.cells, len(plan.binary.head)
        return (lambda: best_ways(*given, root)) if self._holds_all else None
