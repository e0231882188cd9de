"""The best derivation, random ones and their number, for any trellis or chart. Nothing here recurses."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from grammars.algebra.forest import Forest
from grammars.limits import Limits
from grammars.weights import Array

ARCS_PER_STEP = 10  # a step taken in Python costs about as much as this many arcs in a kernel
_NO_TAIL = -1
_RANDOMS_AT_A_TIME = 1024
_BITS_PER_ARC = 512  # multiplying integers of this length costs about as much as one arc


@dataclass
class Store:
    """Numbered derivations. Number n uses `edge[n]`, and its tails' derivations are `left[n]` and `right[n]`, or -1.

    They are flat lists, so that the garbage collector has no nested objects to visit. A caller may keep in `made` what
    it has built from each derivation.
    """

    edge: list[int] = field(default_factory=list)
    left: list[int] = field(default_factory=list)
    right: list[int] = field(default_factory=list)
    made: dict[int, Any] = field(default_factory=dict)


Derivation = tuple[Store, int]  # a store, and a number in it


def edges_of(derivation: Derivation) -> list[int]:
    """The derivation's edges, top down and left to right."""
    store, root = derivation
    edges = []
    stack = [root]
    while stack:
        number = stack.pop()
        if number != _NO_TAIL:
            edges.append(store.edge[number])
            stack += store.right[number], store.left[number]
    return edges


def _expanded(root: int, choose: Callable[[int], Sequence[int]]) -> Derivation:
    """Builds a derivation breadth first. `choose` gives a node's edge, left tail and right tail."""
    store = Store()
    nodes = [root]
    for node in nodes:
        edge, left, right = choose(node)
        store.edge.append(edge)
        for tail, numbers in (left, store.left), (right, store.right):
            if tail < 0:
                numbers.append(_NO_TAIL)
            else:
                numbers.append(len(nodes))
                nodes.append(tail)
    return store, 0


def best_of(forest: Forest) -> Derivation:
    """The derivation that takes each node's first choice."""
    if forest.best is not None:
        return Store(*forest.best().tolist()), 0
    return _expanded(forest.root, lambda node: forest.choices(node).ways[:, 0].tolist())


def drawn(forest: Forest, count: int, generator: np.random.Generator, limits: Limits) -> Iterator[Derivation]:
    """Independent derivations, each with probability in proportion to its weight."""
    randoms: list[float] = []
    steps = 0

    @cache
    def options(node: int) -> tuple[list[float], Array]:
        """The cumulative probabilities of the node's choices, and the choices."""
        scores, ways = forest.choices(node)
        running = np.exp(scores - scores.max()).cumsum()
        return (running / running[-1]).tolist(), ways

    def choose(node: int) -> Sequence[int]:
        nonlocal steps
        if not randoms:
            limits.check("max_arcs", ARCS_PER_STEP * steps, f"a sample has {steps:,} steps and goes on")
            randoms.extend(generator.random(_RANDOMS_AT_A_TIME).tolist())
        steps += 1
        cumulative, ways = options(node)
        chosen = bisect_right(cumulative, randoms.pop())
        return ways[:, chosen].tolist()

    for _ in range(count):
        steps = 0
        yield _expanded(forest.root, choose)


def counted(forest: Forest, limits: Limits, multiplicity: Mapping[int, int] | None = None) -> int | float:
    """The exact number of derivations, or inf if they can loop. An edge in `multiplicity` counts as that many."""
    times = (multiplicity or {}).get
    counts = {_NO_TAIL: 1}
    entered: set[int] = set()
    work = 0
    # A node is on the stack twice: with None, to list its tails, and beneath them with its choices, to add them up.
    stack: list[tuple[int, list[list[int]] | None]] = [(forest.root, None)]
    while stack:
        node, ways = stack.pop()
        if ways is not None:
            edges, lefts, rights = ways
            counts[node] = sum(
                times(edge, 1) * counts[left] * counts[right] for edge, left, right in zip(edges, lefts, rights)
            )
            work += len(edges) * (ARCS_PER_STEP + counts[node].bit_length() // _BITS_PER_ARC)
            limits.check("max_arcs", work, f"counting exactly costs as much as {work:,} arcs or more")
        elif node not in counts:
            if node in entered:  # it is its own descendant
                return math.inf
            entered.add(node)
            edges, lefts, rights = forest.choices(node).ways.tolist()
            stack.append((node, [edges, lefts, rights]))
            stack += [(tail, None) for tail in {*lefts, *rights} if tail not in counts]
    return counts[forest.root]
