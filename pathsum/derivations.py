"""The best derivations, random ones and their number, for any trellis or chart. Nothing here recurses."""

from __future__ import annotations

import heapq
import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np

from grammars.algebra.forest import Choices, Forest
from grammars.limits import Limits

Derivation = list[Any]  # its score, its edge, each tail's derivation or None, and room for what a reader makes of it
ARCS_PER_STEP = 10  # a step taken in Python costs about as much as this many arcs in a kernel


def edges_of(derivation: Derivation) -> list[int]:
    """Top down and left to right."""
    edges, stack = [], [derivation]
    while stack:
        _, edge, left, right, _ = stack.pop()
        edges.append(edge)
        if right is not None:
            stack.append(right)
        if left is not None:
            stack.append(left)
    return edges


class _Ranking:
    """A node's derivations so far, and a heap of (-score, choice, left rank, right rank) for the next."""

    __slots__ = ("choices", "found", "heap", "last", "pending")

    def __init__(self, choices: Choices) -> None:
        self.choices, self.found = choices, list[Derivation]()
        self.heap: list[tuple[float, int, int, int]] = []
        self.pending: tuple[float, int, int, int] | None = (-choices.score[0], 0, 0, 0)  # chosen, but not yet built
        self.last: tuple[float, int, int, int] | None = None  # built, but its successors are not yet in the heap


class _Rankings(dict[int, _Ranking]):
    def __init__(self, forest: Forest) -> None:
        self.choices = forest.choices

    def __missing__(self, node: int) -> _Ranking:
        self[node] = _Ranking(self.choices(node))
        return self[node]


def best_first(forest: Forest) -> Iterator[Derivation]:
    """Each node ranks its derivations only as far as its parents ask (Huang and Chiang's lazy algorithm).

    A derivation is built only from earlier ones, so cycles need no special care.
    """
    rankings = _Rankings(forest)
    root = rankings[forest.root]
    while root.pending or root.last:
        known, stack = len(root.found), [root]
        while stack:
            needed = _advance(stack[-1], rankings)
            if needed is None:
                stack.pop()
            else:
                stack.append(needed)
        yield from root.found[known:]


def _advance(node: _Ranking, rankings: _Rankings) -> _Ranking | None:
    """Find the node's next derivation, if it has one; or return a tail that must find its own first."""
    scores, edges, lefts, rights = node.choices
    if node.last:
        cost, choice, on_left, on_right = node.last
        # Ranks (i, j) are reached by raising i while j is 0, and then j, so each comes up once.
        left = rankings[lefts[choice]] if lefts[choice] >= 0 and not on_right else None
        right = rankings[rights[choice]] if rights[choice] >= 0 else None
        if left and len(left.found) == on_left + 1 and left.last:
            return left
        if right and len(right.found) == on_right + 1 and right.last:
            return right
        heap = node.heap
        if left and len(left.found) > on_left + 1:
            heapq.heappush(heap, (cost + left.found[on_left][0] - left.found[on_left + 1][0], choice, on_left + 1, 0))
        if right and len(right.found) > on_right + 1:
            loss = right.found[on_right][0] - right.found[on_right + 1][0]
            heapq.heappush(heap, (cost + loss, choice, on_left, on_right + 1))
        if not on_left and not on_right and choice + 1 < len(scores):
            heapq.heappush(heap, (-scores[choice + 1], choice + 1, 0, 0))
        node.last, node.pending = None, heapq.heappop(heap) if heap else None
    if node.pending:
        cost, choice, on_left, on_right = node.pending
        first = second = None
        if lefts[choice] >= 0:
            left = rankings[lefts[choice]]
            if not left.found:
                return left
            first = left.found[on_left]
        if rights[choice] >= 0:
            right = rankings[rights[choice]]
            if not right.found:
                return right
            second = right.found[on_right]
        node.found.append([-cost, edges[choice], first, second, None])
        node.last, node.pending = node.pending, None
    return None


def drawn(forest: Forest, count: int, generator: np.random.Generator, limits: Limits) -> Iterator[Derivation]:
    """Independent derivations, each with probability in proportion to its weight. They have no score."""

    @cache
    def options(node: int) -> tuple[list[float], list[int], list[int], list[int]]:
        scores, edges, lefts, rights = forest.choices(node)
        peak = max(scores)
        running = list(accumulate(math.exp(score - peak) for score in scores))
        return [part / running[-1] for part in running], edges, lefts, rights

    randoms: list[float] = []
    for _ in range(count):
        holder: list[Any] = [None]
        steps, stack = 0, [(forest.root, holder, 0)]
        while stack:
            if not randoms:
                limits.check("max_arcs", ARCS_PER_STEP * steps, f"a sample has {steps:,} steps and goes on")
                randoms = generator.random(1024).tolist()
            node, parent, slot = stack.pop()
            running, edges, lefts, rights = options(node)
            choice, steps = bisect_right(running, randoms.pop()), steps + 1
            derivation = parent[slot] = [None, edges[choice], None, None, None]
            stack += [(tail, derivation, slot) for slot, tail in ((3, rights[choice]), (2, lefts[choice])) if tail >= 0]
        yield holder[0]


def counted(forest: Forest, limits: Limits) -> int | float:
    """The exact number of derivations, or inf if they can loop."""
    counts, opened, work = {-1: 1}, set[int](), 0
    stack: list[tuple[int, Choices | None]] = [(forest.root, None)]
    while stack:
        node, choices = stack.pop()
        if choices is not None:
            counts[node] = sum(counts[left] * counts[right] for left, right in zip(choices.left, choices.right))
            work += len(choices.edge) * (ARCS_PER_STEP + counts[node].bit_length() // 512)
            limits.check("max_arcs", work, f"counting exactly costs as much as {work:,} arcs or more")
        elif node not in counts:
            if node in opened:
                return math.inf
            opened.add(node)
            choices = forest.choices(node)
            stack.append((node, choices))
            stack += [(tail, None) for tail in {*choices.left, *choices.right} if tail not in counts]
    return counts[forest.root]
