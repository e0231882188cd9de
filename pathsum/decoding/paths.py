"""Decoders for finite-state models, other than Viterbi."""

from __future__ import annotations

import contextlib
import warnings

import numpy as np

from fst.core.steps import ArcPath, Steps
from fst.explicit.path_sums import PathSums
from fst.plain_beam import searched, searched_in_trellis
from grammars.algebra.derivations import best_of, edges_of
from grammars.algebra.grouping import classes
from grammars.algebra.semiring import LOG, MAX
from grammars.errors import LimitError, NoPathError, PathsumError, PathsumWarning
from grammars.weights import Array, log, whole_number
from pathsum.distributions.paths import PathDistribution
from pathsum.structures import Path


def decoded_path(dist: PathDistribution, method: str, width: int = 5, reverse: bool = False) -> Path:
    if method == "mbr":
        raise PathsumError("mbr counts brackets, which a path has not; its like here is 'marginal' or 'consensus'")
    if method in ("greedy", "beam"):
        return dist.path(_by_beam(dist, 1 if method == "greedy" else whole_number(width, "width", 1), reverse))
    dist.require_mass()
    return _by_marginals(dist) if method == "marginal" else dist.path(dist.explicit.walk_along(_by_edges(dist)))


def _by_marginals(dist: PathDistribution) -> Path:
    if not dist.evidence.is_string or not dist.models:
        raise PathsumError(
            "the marginal decoder needs a string, whose positions every path shares; use 'edge' or 'consensus'"
        )
    table = dist.marginals(LOG)
    (position, state), value = table.entries()
    order = np.lexsort((-value, position))
    chosen = state[order[np.flatnonzero(np.diff(position[order], prepend=-1))]]
    log_weight = dist.composition.log_weight_of(chosen)
    if log_weight is None:
        along = dist.over(dist.composition.without(lambda steps: _astray(steps, chosen)))
        log_weight = along.log_total
        if log_weight > -np.inf:
            return dist.path(along.composition.best()()._replace(log_weight=log_weight))
    if log_weight == -np.inf:
        warnings.warn("the best states at each position do not form a possible path", PathsumWarning, stacklevel=5)
    arcs = np.arange(0 if dist.emits else -1, len(dist.evidence.tokens))
    return dist.path(ArcPath(arcs, arcs, chosen, chosen if dist.emits else np.full(len(chosen), -1), log_weight))


def _astray(steps: Steps, chosen: Array) -> Array:
    moved, reads = np.where(steps.takes_arc, steps.visit, -1), steps.input_arc >= 0
    if ((moved >= 0) & ~reads & ((steps.successor >= 0) | steps.emits) | reads & (moved < 0)).any():
        raise PathsumError("with epsilon arcs a position has no single state to choose; use the 'edge' decoder")
    return (moved >= 0) & (moved != chosen[np.minimum(steps.visit_position, len(chosen) - 1)])


def _by_edges(dist: PathDistribution) -> list[int]:
    """The possible path with the greatest product of edge posteriors. On a lattice, words count as edges too."""
    trellis, word = dist.trellis, dist.words_on(dist.trellis.steps)
    graph, counts = trellis.graph, trellis.paths.arc_counts
    scored = (
        trellis.steps.successor >= 0 if dist.evidence.is_string else (trellis.steps.successor >= 0) | (graph.label >= 0)
    )
    source = trellis.position[graph.source], trellis.tag[graph.source]
    _, kind = classes(scored, *source, trellis.steps.successor, graph.label, word)
    score = np.where(scored, np.minimum(log(np.bincount(kind, counts))[kind], 0), 0)
    # A trace of the path's own probability rules out impossible ones, and settles what edges leave open.
    pushed = trellis.paths.pushed
    rescored = graph._replace(
        log_weight=np.maximum(score, -745) + 1e-11 * pushed.log_weight, log_stop=1e-11 * pushed.log_stop
    )
    return edges_of(best_of(PathSums(rescored).forest(MAX)))


def _by_beam(dist: PathDistribution, width: int, reverse: bool) -> ArcPath:
    if not dist.evidence.is_acyclic:
        dist.require_mass(MAX)
        raise PathsumError("greedy and beam search walk along the input, so they need one, without cycles")
    is_whole = dist.models and dist.whole is None and dist.beam is None
    walk = (
        searched(dist.composition, width)
        if is_whole and not reverse
        else searched_in_trellis(dist.composition, width, reverse)
    )
    if walk is None:
        with contextlib.suppress(LimitError):
            dist.require_mass(MAX)
        raise NoPathError(f"a beam of width {width} runs into a dead end; widen it")
    return walk
