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
MOST_STEPS = 500  # of Newton's method
LARGEST_DENSE = 200  # unknowns in a linear system that is solved as a full matrix


class Hypergraph:
    """The equations x[head] += weight * x[left] * x[right], one for each edge, in logs.

    A tail of -1 is an absent factor. An item whose value diverges gets +inf.
    """

    def __init__(self, size: int, head: Array, left: Array, right: Array, log_weight: Array) -> None:
        self.size = size
        self.head = np.array(head, np.int64)
        self.left = np.array(left, np.int64)
        self.right = np.array(right, np.int64)
        self.log_weight = np.array(log_weight, float)
        self._first, self._by_head = grouped(self.head, size)

    def edges_into(self, item: int) -> Array:
        return self._by_head[self._first[item] : self._first[item + 1]]

    def inside(self, semiring: int) -> Array:
        """Each item's value, and after them a 0 for the absent factor."""
        return self._best[0] if semiring == MAX else self._sums

    def best_edge(self, item: int) -> int:
        """The top edge of the item's best derivation. These edges form no cycle."""
        return self._best[1][item]

    def scores(self, semiring: int) -> Array:
        """Each edge's weight, times the values of its tails."""
        values = self.inside(semiring)
        return log_product(self.log_weight, values[self.left], values[self.right])

    def outside(self, semiring: int, seed: Array) -> Array:
        """The weight of all that surrounds each item, given the `seed` of what surrounds the roots."""
        values = self.inside(semiring)
        child = np.concatenate([self.left, self.right])
        sister = np.concatenate([self.right, self.left])
        weight = log_product(np.tile(self.log_weight, 2), values[sister])
        is_live = (child >= 0) & (weight > -np.inf) & (values[child] > -np.inf)
        downward = Distances(self.size, np.tile(self.head, 2)[is_live], child[is_live])
        return downward.solve(semiring, weight[is_live], seed, CRITICAL_SLACK)

    @cached_property
    def _best(self) -> tuple[Array, Array]:
        """The weight of each item's best derivation, and its top edge."""
        values = np.append(np.full(self.size, -np.inf), 0.0)
        best_edge = np.full(self.size, -1)
        parts = self._components(self.log_weight > -np.inf)
        order = parts.order, parts.bounds, parts.cyclic
        _maximize(*order, self._first, self._by_head, self.left, self.right, self.log_weight, values, best_edge)
        return values, best_edge

    @cached_property
    def _sums(self) -> Array:
        is_live = self.scores(MAX) > -np.inf
        parts = self._components(is_live)
        order = parts.order, parts.bounds, parts.cyclic
        edges = self._first, self._by_head, self.left, self.right, np.where(is_live, self.log_weight, -np.inf)
        values = self.inside(MAX).copy()  # a lower bound, from which Newton's method can start
        part = -1
        while (part := _sum_acyclic(part + 1, *order, *edges, values)) >= 0:
            self._sum_cyclic(parts, part, is_live, values)
        return values

    def _sum_cyclic(self, parts: Components, part: int, is_live: Array, values: Array) -> None:
        """Solves one component in `values`. Precondition: those that it depends on are solved."""
        items = parts.order[parts.bounds[part] : parts.bounds[part + 1]]
        head, slot = spread(self._first, items)
        edges = self._by_head[slot]
        head = head[is_live[edges]]
        edges = edges[is_live[edges]]
        # A tail outside the component is known, and joins the edge's weight. The others are numbered within it.
        log_weight = self.log_weight[edges]
        unknowns = []
        for tail in self.left[edges], self.right[edges]:
            is_unknown = (tail >= 0) & (parts.of[tail] == part)
            log_weight = log_weight + np.where(is_unknown, 0, values[tail])
            unknowns.append(np.where(is_unknown, parts.rank[tail] - parts.bounds[part], -1))
        left, right = unknowns
        values[items] = _least_solution(values[items], head, left, right, log_weight)

    def _components(self, is_live: Array) -> Components:
        child = np.concatenate([self.left[is_live], self.right[is_live]])
        head = np.tile(self.head[is_live], 2)
        return components(self.size, child[child >= 0], head[child >= 0])


def _least_solution(lower_bound: Array, head: Array, left: Array, right: Array, log_weight: Array) -> Array:
    """Solves the equations of one strongly connected component."""
    size = len(lower_bound)
    if not (np.isfinite(lower_bound).all() and np.isfinite(log_weight).all()):
        return np.full(size, np.inf)
    if ((left >= 0) & (right >= 0)).any():
        return _newton(lower_bound, head, left, right, log_weight)
    # With one unknown tail at most, the equations are those of sums over paths.
    is_constant = (left < 0) & (right < 0)
    constants = np.full(size, -np.inf)
    np.logaddexp.at(constants, head[is_constant], log_weight[is_constant])
    child, edge = _tails(left, right)
    return Distances(size, child, head[edge]).sums(log_weight[edge], constants)


def _tails(left: Array, right: Array) -> tuple[Array, Array]:
    """Every tail that is not absent, and its edge."""
    child = np.concatenate([left, right])
    edge = np.tile(np.arange(len(left)), 2)
    return child[child >= 0], edge[child >= 0]


def _newton(values: Array, head: Array, left: Array, right: Array, log_weight: Array) -> Array:
    """Newton's method from below, with each unknown measured against its current value.

    At a critical point the root is double: the error only halves, and rounding stops it near 1e-8. Twice the step is
    then the whole error, so we keep that estimate from while the step is still well above the noise.
    """
    size = len(values)
    child, edge = _tails(left, right)
    extrapolated = values
    step_size = earlier_size = np.inf  # of the last two steps
    for _ in range(MOST_STEPS):
        padded = np.append(values, 0.0)
        with np.errstate(over="ignore"):
            fraction = np.exp(log_weight + padded[left] + padded[right] - values[head])  # of its head, for each edge
        residual = np.bincount(head, fraction, size) - 1
        is_noise = abs(residual).max() <= 1e-15 * max(1.0, abs(values).max())
        step = _newton_step(head[edge], child, fraction[edge], residual)

        is_critical = 1e-9 < step_size < 1e-6 and 0.35 < step_size / earlier_size < 0.65
        if is_critical and (step is None or is_noise):
            is_one = abs(extrapolated).max() < CRITICAL_SLACK
            return np.zeros(size) if is_one else extrapolated
        if step is None:
            return np.full(size, np.inf)

        earlier_size = step_size
        step_size = abs(step).max()
        if step_size > 3e-6:
            extrapolated = values + np.log1p(2 * step)
        values = values + np.log1p(step)
        has_stalled = earlier_size <= step_size < 1e-10
        if step_size < 1e-14 or is_noise or has_stalled:
            return values
    raise LimitError(f"the grammar's total weight did not settle in {MOST_STEPS} Newton steps")


def _newton_step(row: Array, column: Array, jacobian: Array, residual: Array) -> Array | None:
    """Solves (I - J) step = residual, where J has these entries. None means that the iteration has left the region in
    which a solution can lie: J's spectral radius has reached 1, or the residual has overflowed.
    """
    size = len(residual)
    if not np.isfinite(residual).all():
        return None
    if size > LARGEST_DENSE:
        # The solver wants a positive answer, so it gets the step plus a constant of the step's own size.
        shift = 2 * max(abs(residual).max(), 1e-300)
        of_shift = positive_solution(row, column, jacobian, np.full(size, shift), SLACK)
        of_both = positive_solution(row, column, jacobian, residual + shift, SLACK)
        return None if of_shift is None or of_both is None else of_both - of_shift
    system = np.eye(size)
    np.subtract.at(system, (row, column), jacobian)
    try:
        step, probe = np.linalg.solve(system, np.stack([residual, np.ones(size)], axis=1)).T
    except np.linalg.LinAlgError:
        return None
    # The solution for all ones is positive exactly when the radius is under 1.
    return step if (probe > 0).all() and np.isfinite(step).all() else None


@kernel
def _sum_acyclic(
    first_part: int,
    order: Array,
    bounds: Array,
    is_cyclic: Array,
    first: Array,
    by_head: Array,
    left: Array,
    right: Array,
    log_weight: Array,
    values: Array,
) -> int:
    """The inside algorithm, over components in topological order.

    Result: `values` is summed up to the next cyclic component, which is returned; -1 at the end.
    Precondition: the components before `first_part` are summed. Cost: O(edges).
    """
    for part in range(first_part, len(is_cyclic)):
        if is_cyclic[part]:
            return part
        item = order[bounds[part]]
        total = -np.inf
        for slot in range(first[item], first[item + 1]):
            edge = by_head[slot]
            if log_weight[edge] > -np.inf:
                total = log_add(total, log_weight[edge] + values[left[edge]] + values[right[edge]])
        values[item] = total
    return -1


@kernel
def _maximize(
    order: Array,
    bounds: Array,
    is_cyclic: Array,
    first: Array,
    by_head: Array,
    left: Array,
    right: Array,
    log_weight: Array,
    values: Array,
    best_edge: Array,
) -> None:
    """Bellman-Ford on a hypergraph, over components in topological order.

    Result: `values` has each item's best derivation, or +inf if it can gain without end, and `best_edge` its top edge.
    Precondition: `values` is -inf, with a last 0 for the absent tail. Cost: O(items × edges) in a component.
    """
    for part in range(len(is_cyclic)):
        rounds = 0
        is_settled = False
        while not is_settled:
            rounds += 1
            is_settled = True
            # No best derivation repeats an item down a branch, so a gain after this many rounds never ends.
            is_endless = rounds > bounds[part + 1] - bounds[part]
            for place in range(bounds[part], bounds[part + 1]):
                item = order[place]
                for slot in range(first[item], first[item + 1]):
                    edge = by_head[slot]
                    left_value = values[left[edge]]
                    right_value = values[right[edge]]
                    if log_weight[edge] == -np.inf or left_value == -np.inf or right_value == -np.inf:
                        continue
                    score = log_weight[edge] + left_value + right_value
                    margin = 1e-15 * abs(score) + SLACK if is_cyclic[part] and score < np.inf else 0.0
                    if score - margin > values[item]:
                        values[item] = np.inf if is_endless else score
                        best_edge[item] = edge
                        is_settled = not is_cyclic[part]
