"""The path that has a given state at each position of a string."""

from __future__ import annotations

from functools import partial

import numpy as np

from fst.composition import Composition, quickest_route
from fst.core.steps import ArcPath, Steps
from fst.routes.dense import DenseRoute
from grammars.algebra.semiring import LOG
from grammars.errors import PathsumError
from grammars.weights import Array


def path_through_states(composition: Composition, states: Array) -> ArcPath:
    """The best path with these states, with the summed weight of all that have them. That is -inf if none has."""
    problem, route = composition.problem, quickest_route(composition)
    if isinstance(route, DenseRoute) and route.has_one_path_for_states:
        log_weight = route.log_weight_of(states)
    else:
        along = Composition(problem, composition.graph(partial(_is_astray, states)))
        log_weight = along.total(LOG)
        if log_weight > -np.inf:
            return along.best()()._replace(log_weight=log_weight)
    length = problem.input.arc_count
    if problem.models[-1].emits:
        arcs = np.arange(length)
        return ArcPath(arcs, arcs, states, states, log_weight)
    arcs = np.arange(-1, length)  # an automaton enters its first state before any word
    return ArcPath(arcs, arcs, states, np.full(len(states), -1), log_weight)


def _is_astray(states: Array, steps: Steps) -> Array:
    """Whether each step enters another state than the one at its position."""
    entered = steps.entered
    enters = entered >= 0
    reads = steps.input_arc >= 0
    is_past_start = (steps.successor >= 0) | steps.emits
    if (enters & ~reads & is_past_start).any() or (reads & ~enters).any():
        raise PathsumError("with epsilon arcs a position has no single state to choose; use the 'edge' decoder")
    wanted = states[np.minimum(steps.visit_position, len(states) - 1)]
    return enters & (entered != wanted)
