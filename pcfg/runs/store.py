"""The memory of a chart of runs, and its kernels run in slices.

Only right tails are needed outside the start at which they were found, and they are few beside the prefixes of rules.
So a chart that outgrows its pool of values keeps just those, and works out one start's values again when asked.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from threading import RLock
from typing import Any, NamedTuple

import numpy as np

from grammars.algebra.forest import Choices
from grammars.algebra.semiring import LOG, REAL
from grammars.support.lazy import cached_property
from grammars.support.memory import RESERVE, available_bytes, require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array, log
from pcfg.runs.backtrace import backtrace, find_entries
from pcfg.runs.inside import inside
from pcfg.runs.outside import Outside, UsedPairs, outside
from pcfg.runs.tables import CURSOR_FIELDS, END, NEW_START, START, VALUES, ActivePairs, Records, Splits, Tails
from pcfg.stores.base import DONE, FULL, PAUSED, REMEDY, Entries, Job, Store
from pcfg.stores.choices import first_of, room_for
from pcfg.stores.links import scratch_for, zeros

CELLS_PER_ARC = 30  # a cell costs about this much less than an arc of a composition
SMALL_POOL = RESERVE // 16  # values; a pool of this size is taken without asking the system
LARGEST_POOL = 2**27
POOL_FRACTION = 1 / 8  # of free memory, since a posterior has pools for maxima, sums and outside values
SLICE = 2**27  # steps between pauses
SLICE_IN_LOGS = 2**23
ENTRIES_AT_ONCE = 2**21
NODES_PER_WORD = 16  # the first guess at the size of a derivation
PROGRESS = "nodes of the chart"


class Runs(Store):
    """The semiring is REAL, LOG or MAX."""

    def __init__(self, job: Job, semiring: int) -> None:
        super().__init__(job, semiring)
        size, items, columns = job.size, job.plan.binary.size, len(job.plan.column_item)
        room = items * size * (size - 1) // 2
        arcs = room // CELLS_PER_ARC
        what = f"the chart, of {items:,} items over {size - 2:,} nodes,"
        job.limits.check("max_arcs", arcs, f"{what} is as big as {arcs:,} arcs")
        require_bytes(8 * size * size * (columns + 5) + 28 * size * items, what, REMEDY)
        if room > SMALL_POOL:
            affordable = min(room, LARGEST_POOL, available_bytes() * POOL_FRACTION / 8)
            room = max(size * items, int(affordable))

        self.records = Records(
            number=np.full((size, items), -1, np.int32),
            bounds=np.zeros(size + 1, np.int64),
            item=np.empty(size * items, np.uint32),
            offset=np.empty(size * items, np.int64),
            first_end=np.empty(size * items, np.int32),
        )
        self.values = self._new_pool(room)
        self.scale = np.full((size, size), -np.inf)
        self._tails = Tails(
            values=np.empty((size, columns, size)),
            first_start=np.full((size, columns), size, np.int32),
            last_start=np.full((size, columns), -1, np.int32),
        )
        self._least = np.empty((size, size))
        self._variant = np.ascontiguousarray(job.plan.variants.of_span[job.place[:, None], job.place])
        self._first_seed = np.searchsorted(job.seeds.span, np.arange(size * size + 1))
        self._slice = SLICE_IN_LOGS if semiring == LOG else SLICE

        self._values_used = 0
        self._holds_all = True
        self._held_start = -1  # the one start that is in the pool, if it cannot hold all
        self._lock = RLock()  # threads that use one posterior take turns at holding a start
        self._outside_values: Array | None = None  # kept only if the pool holds all
        self._link_counts: Array | None = None

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=RLock())

    def _new_pool(self, room: int) -> Array:
        values = np.empty(self.job.size + room)
        values[: self.job.size] = 0  # the kernels pad their lists of pairs with the offset 0
        return values

    def logs(self, values: Array) -> Array:
        return log(values) if self.semiring == REAL else values

    def _common_arguments(self) -> tuple[Any, ...]:
        """The first arguments of both passes, with fresh room for their work."""
        plan, size = self.plan, self.job.size
        room = len(plan.pair_edges) + 4  # the pairs are read four at a time
        active = ActivePairs(
            first=plan.column_first,
            last=np.zeros(len(plan.column_item), np.uint64),
            offset=np.zeros(room, np.uint64),
            head=np.zeros(room, np.uint32),
        )
        grammar = plan.pairs, plan.column_item, plan.links, plan.is_link_head, plan.link_order, self.weights
        chart = self._variant, self.records, self.values, self._tails, self.scale
        room_for_work = active, Splits(np.empty(size), np.empty(size)), scratch_for(plan, self.semiring)
        return self.semiring, *grammar, *chart, *room_for_work

    # The inside pass.

    def fill(self) -> bool:
        """Runs the inside pass. Returns False if scaled sums would lose mass."""
        size, binary = self.job.size, self.plan.binary
        status, stopped_at = self._inside(size - 1, 0)
        if status == FULL:
            self._holds_all = False
            self.values = self._new_pool(size * binary.size)
            if not all(self._hold(start) for start in range(stopped_at, -1, -1)):
                return False
        elif status != DONE:
            return False
        elif len(self.values) > max(SMALL_POOL, self._values_used):
            self.values.resize(self._values_used, refcheck=False)  # nothing has a view of it yet
        if self.records.number[0, binary.root] >= 0:  # the root can only span the whole input
            self.total = float(self.logs(self.values[self._root_address]) + self.scale[0, -1])
        return True

    @property
    def _root_address(self) -> int:
        record = self.records.number[0, self.plan.binary.root]
        return self.records.offset[record] + self.job.size - 1

    def _inside(self, first_start: int, last_start: int) -> tuple[int, int]:
        """Fills these starts from the beginning of the pool. Returns why the kernel stopped, and at which start."""
        job = self.job
        cursor = _cursor_at(first_start)
        cursor[VALUES] = job.size
        arguments = *self._common_arguments(), self._least, job.seeds, self._first_seed, job.pruning
        while (status := inside(*arguments, cursor, last_start, self._slice)) == PAUSED:
            report_progress(PROGRESS, job.size - int(cursor[START]), job.size)
        self._values_used = int(cursor[VALUES])
        return status, int(cursor[START])

    def _hold(self, start: int) -> bool:
        """Makes sure that this start's values are in the pool. Returns False if scaled sums would lose mass."""
        if self._holds_all or start == self._held_start:
            return True
        self._held_start = -1
        report_progress(PROGRESS, self.job.size - start, self.job.size)
        self.records.number[start] = -1
        self.records.bounds[start + 1] = 0
        status, _ = self._inside(start, start)
        if status == DONE:
            self._held_start = start
        return status == DONE

    # The outside pass.

    def _new_outside(self, values: int) -> Outside:
        tails = self._tails.values
        require_bytes(8 * values + tails.nbytes, "the chart's outside pass", REMEDY)
        link_counts = zeros(self.semiring, len(self.plan.link_edges))
        return Outside(zeros(self.semiring, values), np.empty_like(tails), link_counts)

    def _outside(self, result: Outside, first_start: int, last_start: int) -> None:
        if self.total == -np.inf:
            return
        if first_start == 0:
            root = self._root_address
            result.values[root] = 1 / self.values[root] if self.semiring == REAL else -self.normalizer
        room = len(self.plan.pair_edges) + 1
        used = UsedPairs(np.empty(room, np.uint64), np.empty(room), np.empty(self.job.size))
        span_inside = zeros(self.semiring, self.plan.binary.size)
        arguments = *self._common_arguments(), span_inside, used, result
        cursor = _cursor_at(first_start)
        while outside(*arguments, cursor, last_start, self._slice) == PAUSED:
            report_progress(PROGRESS, int(cursor[START]), self.job.size)

    def parts(self, with_outside: bool) -> Iterator[_Starts]:
        return self._held_parts(with_outside) if self._holds_all else self._refilled_parts(with_outside)

    def _held_parts(self, with_outside: bool) -> Iterator[_Starts]:
        size = self.job.size
        if with_outside and self._outside_values is None:
            result = self._new_outside(self._values_used)
            self._outside(result, 0, size - 1)
            self._link_counts = result.link_counts
            self._outside_values = result.values
        step = max(1, size * ENTRIES_AT_ONCE // self._values_used)
        for low in range(0, size, step):
            yield _Starts(self, (low, min(low + step, size)), self._outside_values)
            report_progress(PROGRESS, low, size)

    def _refilled_parts(self, with_outside: bool) -> Iterator[_Starts]:
        result = self._new_outside(0) if with_outside else None
        for start in range(self.job.size):
            with self._lock:
                self._hold(start)
                outside_values = None
                if result is not None:
                    outside_values = zeros(self.semiring, self._values_used)
                    self._outside(result._replace(values=outside_values), start, start)
                yield _Starts(self, (start, start + 1), outside_values)
        if result is not None:
            self._link_counts = result.link_counts

    def link_counts(self) -> Array:
        if self._link_counts is None:
            for _ in self.parts(with_outside=True):
                pass
        assert self._link_counts is not None
        return self.logs(self._link_counts)

    # The backtrace.

    @cached_property
    def _backtrace_arguments(self) -> tuple[Any, ...]:
        plan = self.plan
        grammar = plan.incoming, plan.column_of, self.weights.link, self._variant
        seeds = self.job.seeds, self._first_seed, plan.binary.edge_count
        return self.semiring, *grammar, *seeds, self.records, self.values, self._tails, self.scale

    def _backtrace(self, node: int, choices: Choices, most_nodes: int) -> tuple[Array, int, int]:
        """Returns the kernel's `best`, and its two results."""
        nodes = np.empty(2 * most_nodes + 1, np.int64)
        nodes[0] = node
        best = np.empty((3, most_nodes), np.int64)
        reached, count = backtrace(*self._backtrace_arguments, choices, nodes, best)
        return best, reached, count

    def choices(self, node: int) -> Choices:
        span, item = divmod(node, self.plan.binary.size)
        start, end = divmod(span, self.job.size)
        seeds = self._first_seed.item(span + 1) - self._first_seed.item(span)
        choices = room_for(self.plan.in_degree[item] * (end - start) + seeds)
        with self._lock:
            self._hold(start)
            _, _, count = self._backtrace(node, choices, 1)
        return first_of(choices, count)

    def quick_backtrace(self, root: int) -> Callable[[], Array] | None:
        return partial(self._best_derivation, root) if self._holds_all else None

    def _best_derivation(self, root: int) -> Array:
        choices = room_for(self.plan.largest_in_degree * self.job.size + len(self.job.seeds.span))
        most_nodes = NODES_PER_WORD * self.job.size
        while True:
            best, reached, _ = self._backtrace(root, choices, most_nodes)
            if reached <= most_nodes:
                return best[:, :reached]
            most_nodes *= 4


def _cursor_at(start: int) -> Array:
    cursor = np.zeros(len(CURSOR_FIELDS), np.int64)
    cursor[START] = start
    cursor[END] = NEW_START
    return cursor


class _Starts(NamedTuple):
    """A `Part` of the chart."""

    runs: Runs
    starts: tuple[int, int]
    outside_values: Array | None  # None if they were not asked for

    def entries(self, items: Array) -> Entries:
        runs, (low, high) = self.runs, self.starts
        room = np.count_nonzero(runs.records.number[low:high].take(items, axis=1) >= 0) * (len(runs.scale) - low)
        start, end, which, address = np.empty((4, room), np.int64)
        entries = Entries(start, end, which, np.empty(room), address)
        items = items.astype(np.int64, copy=False)
        count = find_entries(runs.semiring, runs.records, runs.values, runs.scale, items, low, high, entries)
        return Entries(*(column[:count] for column in entries))

    def outside_of(self, entries: Entries) -> Array:
        return self._log_outside(entries.start, entries.end, entries.address)

    def outside_at(self, start: Array, end: Array, item: Array) -> Array:
        records = self.runs.records
        record = records.number[start, item]
        is_held = (record >= 0) & (records.first_end[record] <= end) & (self.runs.scale[start, end] > -np.inf)
        start, end = start[is_held], end[is_held]
        logs = np.full(len(record), -np.inf)
        logs[is_held] = self._log_outside(start, end, records.offset[record[is_held]] + end)
        return logs

    def _log_outside(self, start: Array, end: Array, address: Array) -> Array:
        assert self.outside_values is not None
        return self.runs.logs(self.outside_values[address]) - self.runs.scale[start, end]
