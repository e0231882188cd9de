"""Shortest distance, exactly: in topological order, with each cyclic component solved as a linear system."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from grammars.algebra.components import Components, components
from grammars.algebra.grouping import grouped, spread
from grammars.algebra.semiring import LOG, MAX, SLACK, log_add, plus
from grammars.support.compiled import kernel
from grammars.weights import Array

LARGEST_DENSE = 40  # components up to this size are eliminated in logs
LARGEST_DIRECT = 2000  # past this size a factorisation may fill in, so iteration is tried first


class Distances:
    """Solves x[target] += x[source] * weight, in logs. A value that diverges is +inf."""

    def __init__(self, size: int, source: Array, target: Array) -> None:
        self.first, self.arcs = grouped(source, size)
        self.source, self.target = source[self.arcs], target[self.arcs]
        self.parts = components(size, self.source, self.target)

    def sums(self, log_weight: Array, initial: Array, slack: float = SLACK) -> Array:
        """The summed weight of all paths into each node. A cycle within `slack` of weight 1 diverges."""
        values, weight, part = np.array(initial, float), log_weight[self.arcs], -1
        while (part := _sum_from(part, self.parts, self.first, self.target, weight, values, slack)) >= 0:
            self._solve_large(part, weight, values, slack)
        return values

    def maxima(self, log_weight: Array, initial: Array) -> tuple[Array, Array]:
        """The best path into each node, and its last arc (-1 for none). Those arcs form no cycle."""
        values, via = np.array(initial, float), np.full(len(initial), -1)
        _maximize(self.parts, self.first, self.source, self.target, log_weight[self.arcs], values, via)
        return values, np.append(self.arcs, -1)[via]

    def solve(self, semiring: int, log_weight: Array, initial: Array, slack: float = SLACK) -> Array:
        return self.maxima(log_weight, initial)[0] if semiring == MAX else self.sums(log_weight, initial, slack)

    def _solve_large(self, part: int, weight: Array, values: Array, slack: float) -> None:
        parts = self.parts
        nodes = parts.order[parts.bounds[part] : parts.bounds[part + 1]]
        source, arcs = spread(self.first, nodes)
        inner = (parts.of[self.target[arcs]] == part) & (weight[arcs] > -np.inf)
        source, weight = source[inner], weight[arcs[inner]]
        target = parts.rank[self.target[arcs[inner]]] - parts.bounds[part]
        own = Distances(len(nodes), source, target)
        if len(own.parts.cyclic) > 1:  # arcs of weight zero held it together
            values[nodes] = own.sums(weight, values[nodes], slack)
            return
        # Each unknown is measured against a lower bound on it, which keeps the system within a float's range.
        floor = own.maxima(weight, values[nodes])[0]
        _raise_floor(own.first, own.target, weight[own.arcs], values[nodes], floor)
        ratio = None
        if np.isfinite(floor).all():
            scaled = np.exp(weight + floor[source] - floor[target])
            ratio = positive_solution(target, source, scaled, np.exp(values[nodes] - floor), slack)
        values[nodes] = np.inf if ratio is None else floor + np.log(ratio)


def positive_solution(row: Array, column: Array, value: Array, constant: Array, slack: float) -> Array | None:
    """The x with x = A x + constant for a nonnegative A, or None if A's spectral radius is not under 1 - slack."""
    from scipy import sparse
    from scipy.sparse import linalg

    size = len(constant)
    matrix = sparse.csc_array((value, (row, column)), shape=(size, size))
    system = sparse.eye_array(size, format="csc") - matrix

    def iterated(right: Array) -> Array | None:
        guess = np.zeros(size)
        for _ in range(5):
            guess = guess + linalg.gmres(system, right - system @ guess, rtol=1e-10, restart=40, maxiter=4)[0]
            if (abs(right - system @ guess) <= 1e-14 * (abs(right) + matrix @ abs(guess))).all():
                return guess
        return None

    def converges(solution: Any, steps: Any) -> bool:
        # `steps` solves the system for `solution`, so their ratio is a mean path length, near 1 / (1 - radius).
        return bool((steps > 0).all() and (steps * slack < solution).all())

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if size > LARGEST_DIRECT and (solution := iterated(constant)) is not None:
            if not (solution > 0).all():
                return None
            if (steps := iterated(solution)) is not None and steps.max() < 1e4 * solution.max():
                return solution
        try:
            factors = linalg.splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        except RuntimeError:
            return None
        solution = factors.solve(constant)
        return solution if (solution > 0).all() and converges(solution, factors.solve(solution)) else None


@kernel
def close(semiring: int, matrix: Array, slack: float) -> None:
    """Lehmann's algorithm, of which Floyd-Warshall is the MAX case.

    Result: log weights of arcs become those of all paths, the empty one included, in place; +inf if they diverge.
    Precondition: the matrix is square. Cost: O(size³).
    """
    size = len(matrix)
    for via in range(size):
        loop = matrix[via, via]
        if semiring == MAX:
            repeats = 0.0 if loop <= slack else np.inf
        else:
            repeats = -math.log(-math.expm1(loop)) if loop < -slack else np.inf
        for target in range(size):
            if target != via and matrix[via, target] > -np.inf:
                matrix[via, target] += repeats
        matrix[via, via] = repeats
        for source in range(size):
            into = matrix[source, via]
            if source != via and into > -np.inf:
                matrix[source, via] = -np.inf
                for target in range(size):
                    if matrix[via, target] > -np.inf:
                        matrix[source, target] = plus(semiring, matrix[source, target], into + matrix[via, target])


@kernel
def _sum_from(
    solved: int, parts: Components, first: Array, target: Array, weight: Array, values: Array, slack: float
) -> int:
    """Shortest distance in topological order, with small cyclic components closed by `close`.

    Result: `values` is summed up to the next component that needs a sparse solve, which is returned; -1 at the end.
    Precondition: components up to `solved` are summed. Cost: O(arcs), and the cube of each small component.
    """
    order, bounds, of, rank, cyclic = parts
    for part in range(max(solved, 0), len(cyclic)):
        begin, size = bounds[part], bounds[part + 1] - bounds[part]
        if cyclic[part] and part != solved:
            if size > LARGEST_DENSE:
                for place in range(begin, begin + size):
                    if values[order[place]] > -np.inf:
                        return part
                continue
            paths, inflow = np.full((size, size), -np.inf), np.empty(size)
            for local in range(size):
                node = order[begin + local]
                inflow[local], values[node] = values[node], -np.inf
                for arc in range(first[node], first[node + 1]):
                    if of[target[arc]] == part:
                        other = rank[target[arc]] - begin
                        paths[local, other] = log_add(paths[local, other], weight[arc])
            close(np.int64(LOG), paths, slack)
            for local in range(size):
                for other in range(size):
                    if min(inflow[local], paths[local, other]) > -np.inf:
                        node = order[begin + other]
                        values[node] = log_add(values[node], inflow[local] + paths[local, other])
        for place in range(begin, begin + size):
            node = order[place]
            for arc in range(first[node], first[node + 1]):
                if of[target[arc]] != part and min(values[node], weight[arc]) > -np.inf:
                    values[target[arc]] = log_add(values[target[arc]], values[node] + weight[arc])
    return -1


@kernel
def _raise_floor(first: Array, target: Array, weight: Array, inflow: Array, floor: Array) -> None:
    """One Gauss-Seidel sweep: paths that only run forwards can outweigh the best by more than a float holds.

    Result: `floor` is a higher lower bound on each sum. Precondition: it is a lower bound. Cost: O(arcs).
    """
    for node in range(len(floor)):
        floor[node] = max(floor[node], inflow[node])
        for arc in range(first[node], first[node + 1]):
            inflow[target[arc]] = log_add(inflow[target[arc]], floor[node] + weight[arc])


@kernel
def _maximize(
    parts: Components, first: Array, source: Array, target: Array, weight: Array, values: Array, via: Array
) -> None:
    """Bellman-Ford within each component, in topological order.

    Result: each node's best weight, or +inf past a cycle that gains, and its last arc in `via`.
    Precondition: `values` has the initial weights. Cost: O(arcs) if acyclic, and O(nodes × arcs) in a component.
    """
    order, bounds, of, _, cyclic = parts
    stale, walked = np.full(len(values), True), np.full(len(values), -1)
    walk = 0
    for part in range(len(cyclic)):
        nodes = order[bounds[part] : bounds[part + 1]]
        changed = True
        while changed:
            changed = False
            for node in nodes:
                if not stale[node] or values[node] == -np.inf:
                    continue
                stale[node] = False
                for arc in range(first[node], first[node + 1]):
                    other, inner = target[arc], of[target[arc]] == part
                    if weight[arc] == -np.inf:
                        continue
                    score = values[node] + weight[arc]
                    margin = 1e-15 * abs(score) + SLACK if inner and score < np.inf else 0.0
                    if score - margin > values[other]:
                        values[other], via[other], stale[other] = score, arc, True
                        changed |= inner
            # The best arcs close a loop only if it gains weight, and then no path through it is best.
            earliest = walk
            for node in nodes[: len(nodes) if changed else 0]:
                while of[node] == part and via[node] >= 0 and walked[node] < earliest:
                    walked[node] = walk
                    node = source[via[node]]
                if walked[node] == walk and values[node] < np.inf:
                    values[node], stale[node] = np.inf, True
                walk += 1
