"""Dropping the states, constituents and input arcs whose posterior, max-marginal or bound is under a floor."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from grammars.algebra.semiring import MAX
from grammars.errors import DivergenceError, PathsumError
from grammars.graph import relabeled
from grammars.weights import Array, max_by
from pathsum.decoding.bounds import just_under, path_bounds, tree_bounds
from pathsum.table import Table

if TYPE_CHECKING:
    from pathsum.posteriors.paths import PathPosterior
    from pathsum.posteriors.trees import TreePosterior

Coarse = Mapping[Any, Hashable] | None
ROUNDING = 1e-12


def _bounded(bounds: Callable[..., tuple[Table, float]], post: Any, coarse: Coarse) -> tuple[Table, float]:
    try:
        return bounds(post, coarse)
    except DivergenceError:
        raise PathsumError("this merging makes a cycle that gains weight, so it bounds nothing; merge less") from None


def pruned_paths(post: PathPosterior, threshold: float | None, beam: float | None, coarse: Coarse) -> PathPosterior:
    if coarse is not None:
        (visits, floor), arcs = _bounded(path_bounds, post, coarse), None
    elif beam is not None:
        visits, arcs, floor = post.max_marginals(), post._route.input_maxima(), just_under(post._total(MAX) - beam)
    else:
        visits, arcs, floor = post.marginals(), post._input_counts()[0], float(threshold or 0) * (1 - ROUNDING)

    def dropped(posterior: PathPosterior) -> Array:
        trellis, names = posterior._trellis, visits._axes[-1]
        number = np.array([-1 if (found := names.find(name)) is None else found for name in posterior._states])
        state = relabeled(trellis.visit, number)
        place = (trellis.visit_position * (state >= 0), np.maximum(state, 0))[-len(visits.shape) :]
        low = (state >= 0) & (visits.at(*place) < floor)
        if arcs is None or post._evidence.is_absent:
            return low
        return low | np.append(arcs < floor, False)[trellis.graph.label]

    narrower = post._over(post._trellis.without(dropped(post)))
    return post._conditioned(narrower, lambda other: bool(other._trellis.paths.arc_counts[dropped(other)].any()))


def pruned_trees(post: TreePosterior, threshold: float | None, beam: float | None, coarse: Coarse) -> TreePosterior:
    if coarse is not None:
        table, floor = _bounded(tree_bounds, post, coarse)
    elif beam is not None:
        table, floor = post.max_marginals(), just_under(post._total(MAX) - beam)
    else:
        table, floor = post.marginals(), float(threshold or 0) * (1 - ROUNDING)
    kept_arcs = None
    if coarse is None and not post._evidence.is_absent:
        kept_arcs = (post._input_counts()[0] if beam is None else _input_maxima(post)) >= floor

    def is_broken_by(other: TreePosterior) -> bool:
        lost_arcs = kept_arcs is not None and other._input_counts()[0][~kept_arcs].any()
        return bool(lost_arcs) or any(table[key] < floor for key, _ in other.marginals().items())

    return post._conditioned(post._keeping(np.asarray(table) >= floor, kept_arcs), is_broken_by)


def _input_maxima(post: TreePosterior) -> Array:
    uses = post._solver(MAX).input_uses()[0]
    return max_by(post._source.graph.label, uses, len(post._given.source)) + post._total(MAX)
