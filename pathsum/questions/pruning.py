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
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.trees import TreeDistribution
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
    semiring, arcs = LOG if beam is None else MAX, None
    if coarse is not None:
        visits, floor = _bounded(path_bounds, dist, coarse)
    else:
        floor = float(threshold or 0) * (1 - ROUNDING) if beam is None else just_under(dist.total(MAX) - beam)
        visits = dist.marginals(semiring)
        if not (dist.evidence.is_absent or dist.evidence.is_string):  # every path takes all of a string's arcs
            # The last entry is for a step that takes no arc of the input.
            arcs = np.append(dist.composition.posteriors(Kind.INPUT_ARCS, semiring).values, np.inf)

    def dropped(steps: Steps, states: Sequence[Hashable]) -> Array:
        names = visits.dimensions[-1]
        state = steps.visit
        if states is not names.labels:
            state = relabeled(
                state, np.array([-1 if (found := names.find(name)) is None else found for name in states])
            )
        place = (steps.visit_position * (state >= 0), np.maximum(state, 0))[-len(visits.shape) :]
        low = (state >= 0) & (visits.at(*place) < floor)
        return low if arcs is None else low | (arcs[steps.input_arc] < floor)

    def is_broken_by(other: PathDistribution) -> bool:
        return any(
            value[dropped(steps, other.channels.states)].any()
            for steps, value, *_ in other.composition.arc_posteriors(LOG)
        )

    return dist.conditioned(
        dist.over(dist.composition.graph(lambda steps: dropped(steps, dist.channels.states))), is_broken_by
    )


def pruned_trees(
    dist: TreeDistribution, threshold: float | None, beam: float | None, coarse: Coarse
) -> TreeDistribution:
    if coarse is not None:
        table, floor = _bounded(tree_bounds, dist, coarse)
    elif beam is not None:
        table, floor = dist.marginals(MAX), just_under(dist.total(MAX) - beam)
    else:
        table, floor = dist.marginals(LOG), float(threshold or 0) * (1 - ROUNDING)
    kept_arcs = None
    if coarse is None and not dist.evidence.is_absent:
        kept_arcs = (dist.input_counts()[0] if beam is None else _input_maxima(dist)) >= floor

    def is_broken_by(other: TreeDistribution) -> bool:
        lost_arcs = kept_arcs is not None and other.input_counts()[0][~kept_arcs].any()
        return bool(lost_arcs) or any(table[key] < floor for key, _ in other.marginals(LOG).items())

    pruned = dist.keeping(np.asarray(table) >= floor)
    if kept_arcs is not None:
        pruned = pruned.keeping_input(kept_arcs)
    return dist.conditioned(pruned, is_broken_by)


def _input_maxima(dist: TreeDistribution) -> Array:
    uses = dist.solver(MAX).input_uses()[0]
    return max_by(dist.source.graph.label, uses, len(dist.graph.source)) + dist.total(MAX)
