"""Shortest distance, exactly: in topological order, with each cyclic component solved as a linear system."""

from __future__ import annotations

import math
import warnings

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.grouping import grouped, spread
from grammars.algebra.semiring import LOG, MAX, SLACK, log_add
from grammars.support.compiled import kernel, signed
from grammars.weights import Array

LARGEST_DENSE = 40  # components up to this size are eliminated in logs
LARGEST_DIRECT = 2000  # past this size a factorisation may fill in, so iteration is tried first
_NONE = -1


class Distances:
    """Solves x[target] += x[source] * weight, in logs, for any weights on one graph. A value that diverges is +inf."""

    def __init__(self, size: int, source: Array, target: Array) -> None:
        self.first, self.arcs = grouped(source, size)
        self.source = source[self.arcs]
        self.target = target[self.arcs]
        self.parts = components(size, self.source, self.target)

    def sums(self, log_weight: Array, initial: Array, slack: float = SLACK) -> Array:
        """The summed weight of all paths into each node. A cycle within `slack` of weight 1 diverges."""
        values = np.array(initial, float)
        weight = log_weight[self.arcs]
        part = _NONE
        while True:
            part = _sum_from(part, *self.parts, self.first, self.target, weight, values, slack)
            if part == _NONE:
                return values
            self._solve_large(part, weight, values, slack)

    def maxima(self, log_weight: Array, initial: Array) -> tuple[Array, Array]:
        """The best path into each node, and its last arc (-1 for none). Those arcs form no cycle."""
        values = np.array(initial, float)
        last_arc = np.full(len(initial), _NONE)
        weight = log_weight[self.arcs]
        parts = self.parts
        _maximize(parts.order, parts.bounds, parts.of, self.first, self.source, self.target, weight, values, last_arc)
        return values, np.append(self.arcs, _NONE)[last_arc]

    def solve(self, semiring: int, log_weight: Array, initial: Array, slack: float = SLACK) -> Array:
        """The maxima for MAX, and otherwise the sums."""
        if semiring == MAX:
            return self.maxima(log_weight, initial)[0]
        return self.sums(log_weight, initial, slack)

    def _solve_large(self, part: int, weight: Array, values: Array, slack: float) -> None:
        """Sums the paths within one component as a sparse linear system, and updates `values`."""
        parts = self.parts
        nodes = parts.order[parts.bounds[part] : parts.bounds[part + 1]]
        source, arcs = spread(self.first, nodes)
        is_inner = (parts.of[self.target[arcs]] == part) & (weight[arcs] > -np.inf)
        arcs = arcs[is_inner]
        source = source[is_inner]
        target = parts.rank[self.target[arcs]] - parts.bounds[part]
        weight = weight[arcs]
        within = Distances(len(nodes), source, target)
        if len(within.parts.cyclic) > 1:  # only arcs of weight zero held it together
            values[nodes] = within.sums(weight, values[nodes], slack)
            return

        # Each unknown is measured against a lower bound on it, which keeps the system within a float's range.
        floor = within.maxima(weight, values[nodes])[0]
        _raise_floor(within.first, within.target, weight[within.arcs], values[nodes], floor)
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
        """Solves by GMRES with iterative refinement. None if that does not reach full precision."""
        guess = np.zeros(size)
        for _ in range(5):
            correction, _ = linalg.gmres(system, right - system @ guess, rtol=1e-10, restart=40, maxiter=4)
            guess = guess + correction
            residual = abs(right - system @ guess)
            if (residual <= 1e-14 * (abs(right) + matrix @ abs(guess))).all():
                return guess
        return None

    # `steps` solves the system again with the solution as its constant. Their ratio is a mean path length, which is
    # near 1 / (1 - radius).
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        solution = iterated(constant) if size > LARGEST_DIRECT else None
        if solution is not None:
            if not (solution > 0).all():
                return None
            steps = iterated(solution)
            if steps is not None and steps.max() < 1e4 * solution.max():
                return solution

        try:
            factors = linalg.splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        except RuntimeError:  # the system is singular
            return None
        solution = factors.solve(constant)
        if not (solution > 0).all():
            return None
        steps = factors.solve(solution)
        converges = (steps > 0).all() and (steps * slack < solution).all()
        return solution if converges else None


@kernel
def close(semiring: int, matrix: Array, slack: float) -> None:
    """Lehmann's algorithm, of which Floyd-Warshall is the MAX case.

    Result: log weights of arcs become those of all paths, the empty one included, in place; +inf if they diverge.
    Precondition: the matrix is square, and the semiring is LOG or MAX. Cost: O(size³).
    """
    size = len(matrix)
    for via in range(size):
        loop = matrix[via, via]
        # The weight of taking the loop any number of times.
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
                        known = matrix[source, target]
                        through = into + matrix[via, target]
                        matrix[source, target] = max(known, through) if semiring == MAX else log_add(known, through)


@kernel
def _sum_from(
    solved: int,
    order: Array,
    bounds: Array,
    component: Array,
    rank: Array,
    cyclic: Array,
    first: Array,
    target: Array,
    weight: Array,
    values: Array,
    slack: float,
) -> int:
    """Shortest distance in topological order, with small cyclic components closed by `close`.

    Result: `values` is summed up to the next component that needs a sparse solve, which is returned; _NONE at the end.
    Precondition: the components before `solved` are done, and the paths within it are summed. It is _NONE at first.
    Cost: O(arcs), and the cube of each small component.
    """
    first_part = 0 if solved == _NONE else solved
    for part in range(first_part, len(cyclic)):
        begin = bounds[part]
        size = bounds[part + 1] - begin
        needs_solving = cyclic[part] and part != solved
        if needs_solving and size > LARGEST_DENSE:
            for place in range(begin, begin + size):
                if values[order[place]] > -np.inf:
                    return part
            continue  # no path reaches it

        if needs_solving:
            # Close the matrix of the component's own arcs.
            paths = np.empty((size, size))
            entering = np.empty(size)
            for row in range(size):
                node = order[begin + row]
                entering[row] = values[node]
                for column in range(size):
                    paths[row, column] = -np.inf
                for arc in range(first[node], first[node + 1]):
                    if component[target[arc]] == part:
                        column = rank[target[arc]] - begin
                        paths[row, column] = log_add(paths[row, column], weight[arc])
            close(signed(LOG), paths, slack)

            # Multiply the weights that enter the component by that matrix.
            for column in range(size):
                total = -np.inf
                for row in range(size):
                    if entering[row] > -np.inf and paths[row, column] > -np.inf:
                        total = log_add(total, entering[row] + paths[row, column])
                values[order[begin + column]] = total

        # Follow the arcs that leave the component.
        for place in range(begin, begin + size):
            node = order[place]
            value = values[node]
            if value == -np.inf:
                continue
            for arc in range(first[node], first[node + 1]):
                other = target[arc]
                if component[other] != part and weight[arc] > -np.inf:
                    values[other] = log_add(values[other], value + weight[arc])
    return _NONE


@kernel
def _raise_floor(first: Array, target: Array, weight: Array, entering: Array, floor: Array) -> None:
    """One Gauss-Seidel sweep. The paths that only run forwards can outweigh the best one by more than a float holds.

    Result: `floor` is a higher lower bound on each sum. Precondition: it is a lower bound. Cost: O(arcs).
    """
    for node in range(len(floor)):
        floor[node] = max(floor[node], entering[node])
        for arc in range(first[node], first[node + 1]):
            other = target[arc]
            entering[other] = log_add(entering[other], floor[node] + weight[arc])


@kernel
def _maximize(
    order: Array,
    bounds: Array,
    component: Array,
    first: Array,
    source: Array,
    target: Array,
    weight: Array,
    values: Array,
    last_arc: Array,
) -> None:
    """Bellman-Ford within each component, in topological order.

    Result: each node's best weight, or +inf past a cycle that gains, and the last arc of its best path.
    Precondition: `values` has the initial weights. Cost: O(arcs) if acyclic, and O(nodes × arcs) in a component.
    """
    is_stale = np.empty(len(values), np.bool_)  # whether a node has improved since its arcs were last relaxed
    traced_by = np.empty(len(values), np.int64)  # the latest backtrace that passed each node
    for node in range(len(values)):
        is_stale[node] = values[node] > -np.inf
        traced_by[node] = _NONE

    backtrace = 0
    for part in range(len(bounds) - 1):
        while True:
            has_changed = False
            for place in range(bounds[part], bounds[part + 1]):
                node = order[place]
                if not is_stale[node]:
                    continue
                is_stale[node] = False
                for arc in range(first[node], first[node + 1]):
                    if weight[arc] == -np.inf:
                        continue
                    other = target[arc]
                    score = values[node] + weight[arc]
                    is_inner = component[other] == part
                    margin = 0.0
                    if is_inner and score < np.inf:  # rounding must not make a cycle of weight 1 gain
                        margin = 1e-15 * abs(score) + SLACK
                    if score - margin > values[other]:
                        values[other] = score
                        last_arc[other] = arc
                        is_stale[other] = True
                        has_changed |= is_inner
            if not has_changed:
                break

            # The best arcs close a loop only if it gains weight, and then no path through it is best.
            earliest = backtrace
            for place in range(bounds[part], bounds[part + 1]):
                node = order[place]
                while component[node] == part and last_arc[node] != _NONE and traced_by[node] < earliest:
                    traced_by[node] = backtrace
                    node = source[last_arc[node]]
                if traced_by[node] == backtrace and values[node] < np.inf:
                    values[node] = np.inf
                    is_stale[node] = True
                backtrace += 1
