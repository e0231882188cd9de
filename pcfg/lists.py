"""A sparse chart's memory, which grows as it is needed, and its kernels run in slices."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from grammars.algebra.grouping import grouped, spread
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array
from pcfg.list_kernels import (
    CELL_FIELDS,
    END,
    FIRST_ENTRY,
    LAST_ENTRY,
    SPLIT_FIELDS,
    START,
    Tables,
    inside,
    outside,
    ways_in,
)
from pcfg.spans import DONE, FULL, Entries, Scratch
from pcfg.store import REMEDY, Job, Store

SLICE = 2**22  # steps between pauses


class Lists(Store):
    """It is its own one part. The semiring is LOG or MAX."""

    def __init__(self, job: Job, semiring: int) -> None:
        super().__init__(job, semiring)
        size, entries = job.size, 16 * job.size + 2 * job.plan.binary.size
        self.starts = 0, size
        self.tables = Tables(
            cells=np.empty((4 * size, len(CELL_FIELDS)), np.int64),
            splits=np.empty((4 * size, len(SPLIT_FIELDS)), np.int64),
            item=np.empty(entries, np.int64),
            value=np.empty(entries),
            row=np.zeros(size + 1, np.int64),
            waiting=np.full(size, -1),
            tail_entry=np.full(self.layout.columns, -1),
        )

    def fill(self, most_steps: float) -> bool:
        """False if it would take more steps than that."""
        job, scratch = self.job, Scratch.of(self.semiring, self.layout, 0)
        cursor = np.array([job.size - 1, 0, 0, 0, 0, 0, 0])
        given = self.semiring, self.layout, self.weights, job.plan.variant, job.place, job.seeds, job.pruning
        while True:
            status = inside(*given, self.tables, scratch, cursor, int(min(most_steps, cursor[-1] + SLICE)))
            start, _, _, cells, splits, entries, steps = cursor.tolist()
            if status == DONE:
                break
            if steps > most_steps:
                return False
            if status == FULL:
                self._grow(cells + 1, splits + job.size, entries + job.plan.binary.size)
            report_progress("nodes of the chart", job.size - start, job.size)
        tables = self.tables
        self.tables = tables._replace(
            cells=tables.cells[:cells], item=tables.item[:entries], value=tables.value[:entries]
        )
        self._root = np.flatnonzero(self.tables.item == job.plan.binary.root)  # it can only span the whole input
        self.total = float(self.tables.value[self._root].max(initial=-np.inf))
        return True

    def _grow(self, cells: int, splits: int, entries: int) -> None:
        for name, needed in ("cells", cells), ("splits", splits), ("item", entries), ("value", entries):
            old = getattr(self.tables, name)
            if needed > len(old):
                require_bytes(2 * old.nbytes, "the chart", REMEDY)
                new = np.empty((2 * len(old), *old.shape[1:]), old.dtype)
                new[: len(old)] = old
                self.tables = self.tables._replace(**{name: new})

    @cached_property
    def _outer(self) -> tuple[Array, Array]:
        require_bytes(6 * self.tables.value.nbytes, "the chart's outside pass", REMEDY)
        outer, counts = np.full(len(self.tables.value), -np.inf), np.full(len(self.layout.link_head), -np.inf)
        outer[self._root] = -self.normalizer
        scratch, cells = Scratch.of(self.semiring, self.layout, 0), len(self.tables.cells)
        given, cell = (self.semiring, self.layout, self.weights, self.tables, scratch, outer, counts), cells - 1
        while (cell := outside(*given, cell, SLICE)) >= 0:
            report_progress("spans of the chart", cells - cell, cells)
        return outer, counts

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """Each entry's start and end."""
        cells = self.tables.cells
        counts = cells[:, LAST_ENTRY] - cells[:, FIRST_ENTRY]
        return np.repeat(cells[:, START], counts), np.repeat(cells[:, END], counts)

    def _keys(self, start: Array, end: Array, item: Array) -> Array:
        """They rise with the cells, so they are nearly in order already."""
        size = self.job.size
        return ((size - start) * size + end) * self.job.plan.binary.size + item

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        keys = self._keys(*self._spans, self.tables.item)
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    def parts(self, outside: bool) -> Iterator[Lists]:
        yield self

    def entries(self, items: Array, outside: bool) -> Entries:
        first, order = grouped(items, self.job.plan.binary.size)
        entry, slot = spread(first, self.tables.item)
        outer = self._outer[0][entry] if outside else np.zeros(len(entry))
        return Entries(self._spans[0][entry], self._spans[1][entry], order[slot], self.tables.value[entry], outer)

    def outside(self, start: Array, end: Array, item: Array) -> Array:
        (keys, order), wanted = self._index, self._keys(start, end, item)
        slot = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[slot] == wanted, self._outer[0][order[slot]], -np.inf)

    def link_counts(self) -> Array:
        return self._outer[1]

    def ways(self, node: int) -> tuple[Array, Array]:
        plan = self.job.plan
        return ways_in(plan.incoming(), self.weights, self.job.seeds, self.tables, len(plan.binary.head), node)
