"""Sums over the derivations of a recursive grammar: the least solution of a system of quadratic equations."""

from __future__ import annotations

import numpy as np

from grammars.algebra.components import Components, components
from grammars.algebra.distance import Distances, positive_solution
from grammars.algebra.grouping import grouped, spread
from grammars.algebra.semiring import MAX, SLACK, log_add, log_product
from grammars.errors import LimitError
from grammars.support.compiled import kernel
from grammars.support.lazy import cached_property
from grammars.weights import Array

CRITICAL_SLACK = 1e-9  # at a critical point the solution itself is only good to about 1e-11


class Hypergraph:
    """x[head] += weight * x[left] * x[right], in logs, where -1 is an absent factor. What diverges is +inf."""

    def __init__(self, size: int, head: Array, left: Array, right: Array, log_weight: Array) -> None:
        self.size = size
        self.head, self.left, self.right = (np.array(part, np.int64) for part in (head, left, right))
        self.log_weight = np.array(log_weight, float)
        self.first, self.edges = grouped(self.head, size)

    def inside(self, semiring: int) -> Array:
        """Each item's value, and after them a 0 for the absent factor."""
        return self.best[0] if semiring == MAX else self._sums

    def scores(self, semiring: int) -> Array:
        values = self.inside(semiring)
        return log_product(self.log_weight, values[self.left], values[self.right])

    def outside(self, semiring: int, seed: Array) -> Array:
        """The weight of all that surrounds each item, given the `seed` of what surrounds the roots."""
        values = self.inside(semiring)
        child, sister = np.concatenate([self.left, self.right]), np.concatenate([self.right, self.left])
        weight = log_product(np.tile(self.log_weight, 2), values[sister])
        live = (child >= 0) & (weight > -np.inf) & (values[child] > -np.inf)
        down = Distances(self.size, np.tile(self.head, 2)[live], child[live])
        return down.solve(semiring, weight[live], seed, CRITICAL_SLACK)

    @cached_property
    def best(self) -> tuple[Array, Array]:
        """Each item's best derivation, and its top edge. Those edges form no cycle."""
        values, via = np.append(np.full(self.size, -np.inf), 0.0), np.full(self.size, -1)
        parts = self._components(self.log_weight > -np.inf)
        _maximize(parts, self.first, self.edges, self.left, self.right, self.log_weight, values, via)
        return values, via

    @cached_property
    def _sums(self) -> Array:
        live = self.scores(MAX) > -np.inf
        parts, weight = self._components(live), np.where(live, self.log_weight, -np.inf)
        values, part = self.best[0].copy(), -1
        while (part := _sum_from(part + 1, parts, self.first, self.edges, self.left, self.right, weight, values)) >= 0:
            items = parts.order[parts.bounds[part] : parts.bounds[part + 1]]
            head, slot = spread(self.first, items)
            edges = self.edges[slot]
            head, edges = head[live[edges]], edges[live[edges]]
            constant, tails = self.log_weight[edges], []
            for tail in self.left[edges], self.right[edges]:
                inner = (tail >= 0) & (parts.of[tail] == part)
                constant = constant + np.where(inner, 0, values[tail])
                tails.append(np.where(inner, parts.rank[tail] - parts.bounds[part], -1))
            values[items] = _newton(values[items], head, tails[0], tails[1], constant)
        return values

    def _components(self, live: Array) -> Components:
        child, head = np.concatenate([self.left[live], self.right[live]]), np.tile(self.head[live], 2)
        return components(self.size, child[child >= 0], head[child >= 0])


def _newton(values: Array, head: Array, left: Array, right: Array, log_weight: Array) -> Array:
    """Newton's method from below on one component, with each unknown measured against its current value.

    At a critical point the root is double: the error only halves, and rounding stops it near 1e-8. Twice the step
    is then the whole error, so we keep that estimate from while the step is still well above the noise.
    """
    size, diverged = len(values), np.full(len(values), np.inf)
    if not (np.isfinite(values).all() and np.isfinite(log_weight).all()):
        return diverged
    child, edge = np.concatenate([left, right]), np.tile(np.arange(len(head)), 2)
    child, edge = child[child >= 0], edge[child >= 0]
    is_linear = not ((left >= 0) & (right >= 0)).any()
    if is_linear:
        inflow = np.full(size, -np.inf)
        given = (left < 0) & (right < 0)
        np.logaddexp.at(inflow, head[given], log_weight[given])
        return Distances(size, child, head[edge]).sums(log_weight[edge], inflow)
    doubled, strides = values, [np.inf, np.inf]
    for _ in range(500):
        padded = np.append(values, 0.0)
        with np.errstate(over="ignore"):
            share = np.exp(log_weight + padded[left] + padded[right] - values[head])
        residual = np.bincount(head, share, size) - 1
        noise = 1e-15 * max(1.0, abs(values).max())
        step = _step(head[edge], child, share[edge], residual) if np.isfinite(residual).all() else None
        halving = 1e-9 < strides[-1] < 1e-6 and 0.35 < strides[-1] / strides[-2] < 0.65
        if halving and (step is None or abs(residual).max() <= noise):
            return np.zeros(size) if abs(doubled).max() < CRITICAL_SLACK else doubled
        if step is None:
            return diverged
        strides.append(abs(step).max())
        if strides[-1] > 3e-6:
            doubled = values + np.log1p(2 * step)
        values = values + np.log1p(step)
        if strides[-1] < 1e-14 or abs(residual).max() <= noise or (strides[-1] >= strides[-2] and strides[-1] < 1e-10):
            return values
    raise LimitError("the grammar's total weight did not settle in 500 Newton steps")


def _step(row: Array, column: Array, slope: Array, residual: Array) -> Array | None:
    """Solves (I - J) step = residual, or gives None once J's spectral radius has reached 1."""
    size = len(residual)
    if size > 200:
        # The solver wants a positive answer, so it gets the step plus a constant of the step's own size.
        shift = 2 * max(abs(residual).max(), 1e-300)
        spare = positive_solution(row, column, slope, np.full(size, shift), SLACK)
        both = positive_solution(row, column, slope, residual + shift, SLACK)
        return None if spare is None or both is None else both - spare
    system = np.eye(size)
    np.subtract.at(system, (row, column), slope)
    try:
        step, probe = np.linalg.solve(system, np.stack([residual, np.ones(size)], axis=1)).T
    except np.linalg.LinAlgError:
        return None
    return step if (probe > 0).all() and np.isfinite(step).all() else None


@kernel
def _sum_from(
    begin: int, parts: Components, first: Array, edges: Array, left: Array, right: Array, weight: Array, values: Array
) -> int:
    """The inside algorithm, in topological order.

    Result: `values` is summed up to the next cyclic component, which is returned; -1 at the end.
    Precondition: the components before `begin` are summed. Cost: O(edges).
    """
    for part in range(begin, len(parts.cyclic)):
        if parts.cyclic[part]:
            return part
        item, total = parts.order[parts.bounds[part]], -np.inf
        for edge in edges[first[item] : first[item + 1]]:
            if weight[edge] > -np.inf:
                total = log_add(total, weight[edge] + values[left[edge]] + values[right[edge]])
        values[item] = total
    return -1


@kernel
def _maximize(
    parts: Components, first: Array, edges: Array, left: Array, right: Array, weight: Array, values: Array, via: Array
) -> None:
    """Bellman-Ford on a hypergraph, a component at a time.

    Result: each item's best derivation, or +inf if it can gain without end, and its top edge in `via`.
    Precondition: `values` is -inf, with a last 0 for the absent tail. Cost: O(items × edges) in a component.
    """
    for part in range(len(parts.cyclic)):
        items = parts.order[parts.bounds[part] : parts.bounds[part + 1]]
        rounds, changed = 0, True
        while changed:
            rounds, changed = rounds + 1, False
            for item in items:
                for edge in edges[first[item] : first[item + 1]]:
                    if min(weight[edge], values[left[edge]], values[right[edge]]) == -np.inf:
                        continue
                    score = weight[edge] + values[left[edge]] + values[right[edge]]
                    margin = 1e-15 * abs(score) + SLACK if parts.cyclic[part] and score < np.inf else 0.0
                    if score - margin > values[item]:
                        # No best derivation repeats an item down a branch, so a later gain never ends.
                        values[item], via[item] = score if rounds <= len(items) else np.inf, edge
                        changed = parts.cyclic[part]
