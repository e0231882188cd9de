"""What both kinds of chart do within one span, and how their kernels stop and go on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from grammars.algebra.semiring import REAL, plus, times, zero
from grammars.support.compiled import inline
from grammars.weights import Array
from pcfg.plan import Layout

signed: Any = np.int64  # also keeps a constant from compiling a helper once more for its own value
unsigned: Any = np.uint64  # an index that cannot be negative spares a check in the inner loops

DONE, PAUSED, FULL, LOST = range(4)  # why a kernel returned; LOST means that scaled sums would lose mass


class Seeds(NamedTuple):
    """What the input's arcs put into the chart, in order of span."""

    span: Array  # start * nodes + end
    head: Array
    log_weight: Array


class Entries(NamedTuple):
    """The values that are not zero, for some items. Logs; `outer` is divided by the total."""

    start: Array
    end: Array
    which: Array  # the place of its item among those asked for
    inner: Array
    outer: Array


class Scratch(NamedTuple):
    """Room for one start's work. The kernels allocate nothing, which spares them all counting of references."""

    sums: Array  # [item], all zero between spans
    inner: Array
    scaled: Array  # [split]
    gathered: Array
    factor: Array
    spare: Array
    pair_end: Array  # [column]: its listed pairs run from the layout's column_first to here
    pair_offset: Array
    pair_head: Array
    link: Array  # the links from records that no link leads to
    link_child: Array
    found: Array

    @classmethod
    def of(cls, semiring: int, layout: Layout, size: int) -> Scratch:
        items, pairs, links = len(layout.column), len(layout.pair_head) + 4, len(layout.link_head)
        sums, inner = np.full((2, items), 0.0 if semiring == REAL else -np.inf)
        numbers = sums, inner, *np.empty((3, size)), np.empty(items + pairs)
        return cls(
            *numbers,
            *(np.zeros(count, np.uint64) for count in (layout.columns, pairs, pairs, links, links, items + pairs)),
        )


@inline
def _apply_closure(
    semiring: int, items: Array, closure: Array, begin: int, down: bool, values: Array, spare: Array
) -> None:
    """Multiply one cycle's values by its closure matrix, or going `down` by the transpose. Cost: O(items²)."""
    count = len(items)
    for local in range(count):
        spare[local], values[items[local]] = values[items[local]], zero(semiring)
    for local in range(count):
        for other in range(count if spare[local] != zero(semiring) else 0):
            weight = closure[begin + (other * count + local if down else local * count + other)]
            values[items[other]] = plus(semiring, values[items[other]], times(semiring, spare[local], weight))


@inline
def close_span(
    semiring: int, layout: Layout, scratch: Scratch, links: int, link_weight: Array, closure: Array
) -> float:
    """Unary closure: follow the links upwards, in topological order.

    Result: `scratch.sums` is closed; returns the least value that went into a cycle.
    Precondition: the first `links` of `scratch.link` leave the items that no link leads to. Cost: O(links + cycles²).
    """
    sums, nothing, lowest = scratch.sums, zero(semiring), np.inf
    for slot in range(unsigned(links)):
        link = scratch.link[slot]
        value = times(semiring, sums[scratch.link_child[slot]], link_weight[link])
        sums[layout.link_head[link]] = plus(semiring, sums[layout.link_head[link]], value)
    for knot in range(len(layout.knot_closure)):
        items = layout.linked[layout.knot_first[knot] : layout.knot_first[knot + 1]]
        if layout.knot_closure[knot] >= 0:
            for item in items:
                lowest = min(lowest, sums[item] if sums[item] != nothing else np.inf)
            _apply_closure(semiring, items, closure, layout.knot_closure[knot], False, sums, scratch.spare)
        for item in items:
            if sums[item] != nothing:
                for link in range(layout.link_first[item], layout.link_inner[item]):
                    value = times(semiring, sums[item], link_weight[link])
                    sums[layout.link_head[link]] = plus(semiring, sums[layout.link_head[link]], value)
    return lowest


@inline
def open_span(
    semiring: int, layout: Layout, scratch: Scratch, links: int, link_weight: Array, closure: Array, counts: Array
) -> None:
    """The reverse of `close_span`, with its precondition and cost.

    Result: the outside values in `scratch.sums` have passed down the links, whose uses are added to `counts`.
    """
    around, inner, nothing = scratch.sums, scratch.inner, zero(semiring)
    for knot in range(len(layout.knot_closure) - 1, -1, -1):
        items = layout.linked[layout.knot_first[knot] : layout.knot_first[knot + 1]]
        for item in items:
            if inner[item] != nothing:
                for link in range(layout.link_first[item], layout.link_inner[item]):
                    value = times(semiring, link_weight[link], around[layout.link_head[link]])
                    around[item] = plus(semiring, around[item], value)
                    counts[link] = plus(semiring, counts[link], times(semiring, value, inner[item]))
        if layout.knot_closure[knot] >= 0:
            _apply_closure(semiring, items, closure, layout.knot_closure[knot], True, around, scratch.spare)
            for item in items:
                around[item] = around[item] if inner[item] != nothing else nothing
            for item in items:
                for link in range(layout.link_inner[item], layout.link_first[item + 1]):
                    value = times(semiring, link_weight[link], around[layout.link_head[link]])
                    counts[link] = plus(semiring, counts[link], times(semiring, value, inner[item]))
    for slot in range(unsigned(links)):
        link, child = scratch.link[slot], scratch.link_child[slot]
        value = (
            times(semiring, link_weight[link], around[layout.link_head[link]]) if inner[child] != nothing else nothing
        )
        around[child] = plus(semiring, around[child], value)
        counts[link] = plus(semiring, counts[link], times(semiring, value, inner[child]))
