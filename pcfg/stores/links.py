"""Unary closure within one span, and its reverse. Both stores' kernels call these.

The links out of an item that is itself the head of a link must wait for it, so they are followed in topological order.
The other links can be followed in any order. Those of them whose child is in the chart are listed as *active*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import REAL, plus, times, zero
from grammars.support.compiled import inline, unsigned
from grammars.weights import Array
from pcfg.grammar.plan import LinkOrder, Links, Plan


class Scratch(NamedTuple):
    """Room for one span's work, so that the kernels allocate nothing."""

    sums: Array  # [item]: the span's inside values, or in the outside pass its outside values; zero between spans
    found: Array  # a list of items
    spare: Array
    active_links: Array


def scratch_for(plan: Plan, semiring: int) -> Scratch:
    room = plan.binary.size + len(plan.pair_edges) + 4
    return Scratch(
        sums=zeros(semiring, plan.binary.size),
        found=np.zeros(room, np.uint32),
        spare=np.empty(2 * room),
        active_links=np.zeros(len(plan.link_edges), np.uint32),
    )


def zeros(semiring: int, count: int) -> Array:
    """An array of the semiring's zero."""
    return np.zeros(count) if semiring == REAL else np.full(count, -np.inf)


@inline
def activate_links(links: Links, active_links: Array, count: int, item: int) -> int:
    """Appends the item's links to the first `count`, and returns the new count. Precondition: it heads no link."""
    for link in range(links.first[item], links.first_in_cycle[item]):
        active_links[count] = link
        count += 1
    return count


@inline
def _apply_closure(
    semiring: int, items: Array, closure: Array, from_stride: int, to_stride: int, values: Array, spare: Array
) -> float:
    """Multiplies one cycle's values by its closure matrix, or by the transpose if the strides are swapped.

    Result: returns the least value that went in, zeros aside. Cost: O(items²).
    """
    nothing = zero(semiring)
    least = np.inf
    for source in range(len(items)):
        spare[source] = values[items[source]]
        values[items[source]] = nothing
    for source in range(len(items)):
        value = spare[source]
        if value == nothing:
            continue
        least = min(least, value)
        for target in range(len(items)):
            item = items[target]
            weight = closure[unsigned(source * from_stride + target * to_stride)]
            values[item] = plus(semiring, values[item], times(semiring, value, weight))
    return least


@inline
def close_span(
    semiring: int, links: Links, order: LinkOrder, weight: Array, closure: Array, scratch: Scratch, active: int
) -> float:
    """Unary closure: follows the links upwards.

    Result: `scratch.sums` is closed; returns the least value that went into a cycle, zeros aside.
    Precondition: the first `active` of `scratch.active_links` are the active links. Cost: O(links + cycles²).
    """
    sums = scratch.sums
    least = np.inf
    for slot in range(unsigned(active)):
        link = scratch.active_links[slot]
        head = links.head[link]
        sums[head] = plus(semiring, sums[head], times(semiring, sums[links.child[link]], weight[link]))
    for component in range(len(order.first_closure)):
        items = order.items[order.first[component] : order.first[component + 1]]
        if order.first_closure[component] >= 0:
            matrix = closure[order.first_closure[component] :]
            least = min(least, _apply_closure(semiring, items, matrix, len(items), 1, sums, scratch.spare))
        for item in items:
            value = sums[item]
            if value == zero(semiring):
                continue
            for link in range(links.first[item], links.first_in_cycle[item]):
                head = links.head[link]
                sums[head] = plus(semiring, sums[head], times(semiring, value, weight[link]))
    return least


@inline
def open_span(
    semiring: int,
    links: Links,
    order: LinkOrder,
    weight: Array,
    closure: Array,
    scratch: Scratch,
    active: int,
    inside: Array,
    counts: Array,
) -> None:
    """The reverse of `close_span`, with its precondition and cost. `inside` has the span's values by item.

    Result: the outside values in `scratch.sums` have passed down the links, whose posteriors are added to `counts`.
    """
    outside = scratch.sums
    nothing = zero(semiring)
    for component in range(len(order.first_closure) - 1, -1, -1):
        items = order.items[order.first[component] : order.first[component + 1]]
        for item in items:
            if inside[item] == nothing:
                continue
            for link in range(links.first[item], links.first_in_cycle[item]):
                value = times(semiring, weight[link], outside[links.head[link]])
                outside[item] = plus(semiring, outside[item], value)
                counts[link] = plus(semiring, counts[link], times(semiring, value, inside[item]))
        if order.first_closure[component] < 0:
            continue
        matrix = closure[order.first_closure[component] :]
        _apply_closure(semiring, items, matrix, 1, len(items), outside, scratch.spare)
        for item in items:
            if inside[item] == nothing:
                outside[item] = nothing
        for item in items:
            for link in range(links.first_in_cycle[item], links.first[item + 1]):
                value = times(semiring, weight[link], outside[links.head[link]])
                counts[link] = plus(semiring, counts[link], times(semiring, value, inside[item]))
    for slot in range(unsigned(active)):
        link = scratch.active_links[slot]
        child = links.child[link]
        value = times(semiring, weight[link], outside[links.head[link]])
        if inside[child] == nothing:
            value = nothing
        outside[child] = plus(semiring, outside[child], value)
        counts[link] = plus(semiring, counts[link], times(semiring, value, inside[child]))
