"""The memory of a chart of lists, which grows as it is needed, and its kernels run in slices."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from grammars.algebra.forest import Choices
from grammars.algebra.grouping import grouped, spread
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array
from pcfg.lists.backtrace import list_choices
from pcfg.lists.inside import AT_END, AT_SEED, AT_START, CELLS, CURSOR_FIELDS, ENTRIES, SPLITS, STEPS, inside
from pcfg.lists.outside import outside
from pcfg.lists.tables import CELL_FIELDS, END, FIRST_ENTRY, LAST_ENTRY, SPLIT_FIELDS, START, Tables
from pcfg.stores.base import DONE, FULL, REMEDY, Entries, Job, Store
from pcfg.stores.choices import first_of, room_for
from pcfg.stores.links import scratch_for

SLICE = 2**22  # steps between pauses


class Lists(Store):
    """The semiring is LOG or MAX. The store is its own one `Part`."""

    def __init__(self, job: Job, semiring: int) -> None:
        super().__init__(job, semiring)
        size = job.size
        entries = 16 * size + 2 * job.plan.binary.size
        self.starts = 0, size
        self._tables = Tables(
            cells=np.empty((4 * size, len(CELL_FIELDS)), np.int64),
            splits=np.empty((4 * size, len(SPLIT_FIELDS)), np.int64),
            item=np.empty(entries, np.uint32),
            value=np.empty(entries),
        )
        self._bounds = np.zeros(size + 1, np.int64)

    def _common_arguments(self) -> tuple[Any, ...]:
        """The first arguments of both passes, with fresh room for their work."""
        plan = self.plan
        grammar = plan.pairs, plan.column_of, plan.links, plan.is_link_head, plan.link_order, self.weights
        tail_entry = np.full(len(plan.column_item), -1)
        return self.semiring, *grammar, self._tables, scratch_for(plan, self.semiring), tail_entry

    # The inside pass.

    def fill(self, most_steps: float) -> bool:
        """Runs the inside pass. Gives up, and returns False, if it would take more steps than that."""
        job = self.job
        first_seed = np.searchsorted(job.seeds.span, np.arange(job.size + 1) * job.size)
        cursor = np.zeros(len(CURSOR_FIELDS), np.int64)
        cursor[AT_START] = job.size - 1
        cursor[AT_END] = job.size
        cursor[AT_SEED] = first_seed[job.size - 1]
        of_input = self.plan.variants.of_span, job.place, job.seeds, first_seed, job.pruning
        waiting = np.full(job.size, -1)
        while True:
            work = int(min(most_steps, cursor[STEPS] + SLICE))
            status = inside(*self._common_arguments(), *of_input, self._bounds, waiting, cursor, work)
            if status == DONE:
                break
            if cursor[STEPS] > most_steps:
                return False
            if status == FULL:
                self._grow(cursor)
            report_progress("nodes of the chart", job.size - int(cursor[AT_START]), job.size)

        cells, splits, item, value = self._tables
        self._tables = Tables(cells[: cursor[CELLS]], splits, item[: cursor[ENTRIES]], value[: cursor[ENTRIES]])
        self._root_entries = np.flatnonzero(self._tables.item == self.plan.binary.root)  # one at most
        self.total = float(value[self._root_entries].max(initial=-np.inf))
        return True

    def _grow(self, cursor: Array) -> None:
        """Doubles each table that could not take one more cell."""
        entries = cursor[ENTRIES] + self.plan.binary.size
        needed = Tables(cursor[CELLS] + 1, cursor[SPLITS] + self.job.size, entries, entries)
        for name, table, rows in zip(Tables._fields, self._tables, needed):
            if rows > len(table):
                require_bytes(2 * table.nbytes, "the chart", REMEDY)
                larger = np.empty((2 * len(table), *table.shape[1:]), table.dtype)
                larger[: len(table)] = table
                self._tables = self._tables._replace(**{name: larger})

    # The outside pass.

    @cached_property
    def _outside(self) -> tuple[Array, Array]:
        """The outside value of each entry, and the count of each link."""
        require_bytes(6 * self._tables.value.nbytes, "the chart's outside pass", REMEDY)
        values = np.full(len(self._tables.value), -np.inf)
        values[self._root_entries] = -self.normalizer
        link_counts = np.full(len(self.plan.link_edges), -np.inf)
        span_inside = np.full(self.plan.binary.size, -np.inf)
        arguments = *self._common_arguments(), span_inside, values, link_counts
        cells = len(self._tables.cells)
        cell = cells - 1
        while (cell := outside(*arguments, cell, SLICE)) >= 0:
            report_progress("spans of the chart", cells - cell, cells)
        return values, link_counts

    def link_counts(self) -> Array:
        return self._outside[1]

    # Reading the values.

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """Each entry's start and end."""
        cells = self._tables.cells
        counts = cells[:, LAST_ENTRY] - cells[:, FIRST_ENTRY]
        return np.repeat(cells[:, START], counts), np.repeat(cells[:, END], counts)

    def _keys(self, start: Array, end: Array, item: Array) -> Array:
        """A number for each item over each span. They rise with the cells, so they are nearly sorted already."""
        size = self.job.size
        return ((size - start) * size + end) * self.plan.binary.size + item

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        """The entries' keys in order, and the entry of each."""
        keys = self._keys(*self._spans, self._tables.item)
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    def parts(self, with_outside: bool) -> Iterator[Lists]:
        yield self

    def entries(self, items: Array) -> Entries:
        first, by_item = grouped(items, self.plan.binary.size)
        entry, slot = spread(first, self._tables.item.astype(np.int64))
        start, end = self._spans
        return Entries(start[entry], end[entry], by_item[slot], self._tables.value[entry], entry)

    def outside_of(self, entries: Entries) -> Array:
        return self._outside[0][entries.address]

    def outside_at(self, start: Array, end: Array, item: Array) -> Array:
        keys, entry = self._index
        wanted = self._keys(start, end, item)
        slot = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[slot] == wanted, self._outside[0][entry[slot]], -np.inf)

    @cached_property
    def _seeds_of_span(self) -> dict[int, tuple[int, int]]:
        """Where each span's seeds begin and end, if it has any."""
        spans, first = np.unique(self.job.seeds.span, return_index=True)
        return dict(zip(spans.tolist(), pairwise([*first.tolist(), len(self.job.seeds.span)])))

    @cached_property
    def _backtrace_arguments(self) -> tuple[Any, ...]:
        plan = self.plan
        return plan.incoming, self.weights.link, self.job.seeds, plan.binary.edge_count, self._tables, self._bounds

    def choices(self, node: int) -> Choices:
        span, item = divmod(node, self.plan.binary.size)
        start, end = divmod(span, self.job.size)
        first_seed, last_seed = self._seeds_of_span.get(span, (0, 0))
        choices = room_for(self.plan.in_degree[item] * (end - start) + last_seed - first_seed)
        count = list_choices(*self._backtrace_arguments, first_seed, last_seed, start, end, item, choices)
        return first_of(choices, count)
