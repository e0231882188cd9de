"""Dropping the states, constituents and input arcs whose posterior, max-marginal or bound is under a floor."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from fst import Kind, Steps
from grammars.algebra.graph import relabeled
from grammars.algebra.semiring import LOG, MAX
from grammars.errors import DivergenceError, PathsumError
from grammars.weights import Array, max_by
from pathsum.distributions.base import Distribution, narrowed_from
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.trees import InputTrees, TreeDistribution
from pathsum.questions.bounds import just_under, path_bounds, tree_bounds
from pathsum.table import Table

Coarse = Mapping[Any, Hashable] | None
ROUNDING = 1e-12


def _bounded(bounds: Callable[..., tuple[Table, float]], dist: Any, coarse: Coarse) -> tuple[Table, float]:
    try:
        return bounds(dist, coarse)
    except DivergenceError:
        raise PathsumError("this merging makes a cycle that gains weight, so it bounds nothing; merge less") from None


def pruned_paths(
    dist: PathDistribution, threshold: float | None, beam: float | None, coarse: Coarse
) -> PathDistribution:
    semiring = LOG if beam is None else MAX
    is_low_arc = np.zeros(0, bool)
    if coarse is not None:
        visits, floor = _bounded(path_bounds, dist, coarse)
    else:
        floor = _floor(dist, threshold, beam)
        visits = dist.marginals(semiring)
    # Every path takes all of a string's arcs, and a coarse model bounds only states.
    prunes_arcs = coarse is None and not (dist.evidence.is_absent or dist.evidence.is_string)
    if prunes_arcs:
        # The last entry is for a step that takes no arc of the input.
        is_low_arc = np.append(dist.composition.posteriors(Kind.INPUT_ARCS, semiring).values < floor, False)

    def dropped(steps: Steps, states: Sequence[Hashable]) -> Array:
        is_dropped = _visits_under(floor, visits, steps, states)
        return is_dropped | is_low_arc[steps.input_arc] if prunes_arcs else is_dropped

    def is_broken_by(other: PathDistribution) -> bool:
        windows = other.composition.arc_posteriors()
        return any(posterior[dropped(steps, other.channels.states)].any() for steps, posterior, *_ in windows)

    kept = dist.composition.graph(lambda steps: dropped(steps, dist.channels.states))
    return narrowed_from(dist, dist.over(kept), is_broken_by)


def _floor(dist: Distribution[Any], threshold: float | None, beam: float | None) -> float:
    """The least posterior that stays or, with a beam, the least max-marginal."""
    if beam is not None:
        return just_under(dist.total(MAX) - beam)
    return float(threshold or 0) * (1 - ROUNDING)


def _visits_under(floor: float, visits: Table, steps: Steps, states: Sequence[Hashable]) -> Array:
    """Which steps visit a state whose cell is under the floor. `states` has their names, which may be another's."""
    axis = visits.dimensions[-1]
    state = steps.visit
    if states is not axis.labels:
        places = [axis.find(name) for name in states]
        state = relabeled(state, np.array([-1 if place is None else place for place in places]))
    is_visit = state >= 0
    cell = [np.where(is_visit, state, 0)]
    if len(visits.shape) == 2:
        cell.insert(0, np.where(is_visit, steps.visit_position, 0))
    return is_visit & (visits.at(*cell) < floor)


def pruned_trees(
    dist: TreeDistribution, threshold: float | None, beam: float | None, coarse: Coarse
) -> TreeDistribution:
    if coarse is not None:
        table, floor = _bounded(tree_bounds, dist, coarse)
    else:
        table = dist.marginals(LOG if beam is None else MAX)
        floor = _floor(dist, threshold, beam)
    kept_arcs = None
    if coarse is None and isinstance(dist, InputTrees):
        kept_arcs = (dist.input_counts()[0] if beam is None else _input_maxima(dist)) >= floor

    def is_broken_by(other: TreeDistribution) -> bool:
        lost_arcs = kept_arcs is not None and other.input_counts()[0][~kept_arcs].any()
        return bool(lost_arcs) or any(table[key] < floor for key, _ in other.marginals(LOG).items())

    pruned = dist.keeping(np.asarray(table) >= floor)
    if kept_arcs is not None and isinstance(pruned, InputTrees):
        pruned = pruned.keeping_input(kept_arcs)
    return narrowed_from(dist, pruned, is_broken_by)


def _input_maxima(dist: InputTrees) -> Array:
    uses = dist.solver(MAX).input_uses()[0]
    return max_by(dist.source.graph.label, uses, len(dist.graph.source)) + dist.total(MAX)
