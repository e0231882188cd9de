"""One small model over an acyclic input, as dense rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fst.core.cells import Cells, Kind
from fst.core.steps import LazyPath
from fst.dense.expectations import Expectations
from fst.dense.models import DenseEmitter
from fst.dense.passes import Passes
from fst.dense.paths import best_path, log_weight_of_states, ranked_paths, sampled_paths
from fst.dense.posteriors import NO_POSTERIORS
from fst.dense.rows import LEVEL, REST, Rows
from fst.dense.tables import LISTED
from fst.routes.base import Need, PathRoute
from fst.routes.textbook_tables import by_user_state
from grammars.algebra.semiring import LOG, MAX
from grammars.weights import Array

MOST_EDGE_CELLS = 400_000_000
_ALWAYS_ANSWERED = Need.TOTAL, Kind.STATES, Need.BEST  # the commonest questions, which are tested for first


class DenseRoute(PathRoute):
    """It cannot list the composition's arcs."""

    def __init__(self, passes: Passes) -> None:
        super().__init__(passes.problem)
        self._passes = passes
        self._dense = passes.dense
        self._expectations = Expectations(passes)

    def answers(self, need: Need | Kind, semiring: int) -> bool:
        if need in _ALWAYS_ANSWERED:
            return True
        dense = self._dense
        if need is Kind.EDGES:
            nodes = self._passes.node_count
            is_in_step = self.problem.input.is_string or not dense.emits
            fits = nodes * dense.size**2 <= MOST_EDGE_CELLS
            return is_in_step and fits and nodes >= 2 and dense.form != LISTED
        if need is Kind.PARAMETERS or need is Kind.ENTROPY:
            varies_by_step = isinstance(dense, DenseEmitter) and dense.chain.varies_by_step
            return semiring == LOG and not varies_by_step
        return need is not Need.ARCS and need is not Kind.WORD_EDGES

    def total(self, semiring: int) -> float:
        return self._passes.best_log_weight() if semiring == MAX else self._passes.sums.total

    def posteriors(self, kind: Kind, semiring: int) -> Cells:
        expectations = self._expectations
        match kind:
            case Kind.STATES:
                return Cells(expectations.states(semiring))
            case Kind.EDGES:
                return Cells(expectations.edges(semiring))
            case Kind.WORD_STATES:
                return Cells(expectations.word_states())
            case Kind.TRANSITIONS:
                return expectations.transitions()
            case Kind.INPUT_ARCS:
                return Cells(expectations.input_arcs(semiring))
            case Kind.INPUT_STOPS:
                return Cells(expectations.input_stops())
            case Kind.PARAMETERS:
                return Cells(expectations.parameters())
            case Kind.ENTROPY:
                return Cells.of_number(expectations.entropy())
            case Kind.COUNTED:
                return Cells.of_number(expectations.counted())
        raise AssertionError(kind)

    def best(self) -> LazyPath:
        return best_path(self._passes)

    def ranked(self, most: int | None) -> Iterator[LazyPath]:
        return ranked_paths(self._passes, most)

    def samples(self, count: int, generator: np.random.Generator) -> list[LazyPath]:
        return sampled_paths(self._passes, count, generator)

    def reached(self) -> Array:
        rows = self._passes.forward(MAX)
        nodes = np.flatnonzero(rows.scale > -np.inf)
        has_path = (self._by_node(rows)[nodes] > -np.inf).any(axis=1)
        return nodes[has_path]

    def textbook_tables(self) -> tuple[Array, Array]:
        dense = self._dense
        rows = self._passes.forward(LOG)
        values = self._by_node(rows)
        # The backward pass skips unreached nodes and divides by the total, so it is given neither.
        is_unreached = rows.scale == -np.inf
        values[is_unreached] = -np.inf
        rows.scale[is_unreached] = 0
        if rows.total[REST] == -np.inf:
            rows.total[:] = 0

        scale = rows.scale[:, None]
        forward = values[:, : dense.size] + scale
        self._passes.backward(LOG, rows, NO_POSTERIORS)
        backward = values[:, : dense.size] + (rows.total[LEVEL] - scale) + rows.total[REST]
        first_node = 1 if dense.emits else 0
        return by_user_state(dense.tag_of, dense.tag_count, forward[first_node:], backward[first_node:])

    def _by_node(self, rows: Rows) -> Array:
        """The values as [node, state], where there is no constraint."""
        return rows.values.reshape(-1, self._dense.width)[: self._passes.node_count]

    @property
    def has_one_path_for_states(self) -> bool:
        """Whether the user's states at a string's positions tell all of a path."""
        return self._dense.emits and self._dense.has_own_names and self.problem.constraint is None

    def log_weight_of(self, states: Array) -> float:
        """The log weight of that one path."""
        return log_weight_of_states(self._passes, states)
