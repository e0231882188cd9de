"""Decoders for finite-state models, other than Viterbi."""

from __future__ import annotations

import contextlib
import warnings

import numpy as np

import fst
from fst import ArcPath
from grammars.algebra.derivations import best_of, edges_of
from grammars.algebra.grouping import classes
from grammars.algebra.path_sums import PathSums
from grammars.algebra.semiring import LOG, MAX
from grammars.errors import LimitError, NoPathError, PathsumError, PathsumWarning
from grammars.weights import log, whole_number
from pathsum.distributions.paths import PathDistribution
from pathsum.structures import Path

LEAST_LOG = -745  # of a float; an edge whose posterior has underflowed scores this
TIE_BREAK = 1e-11


def decoded_path(dist: PathDistribution, method: str, width: int = 5, reverse: bool = False) -> Path:
    if method == "mbr":
        raise PathsumError("mbr counts brackets, which a path has not; its like here is 'marginal' or 'consensus'")
    if method == "greedy":
        return dist.path(_by_beam(dist, 1, reverse))
    if method == "beam":
        return dist.path(_by_beam(dist, whole_number(width, "width", 1), reverse))
    dist.require_mass()
    return dist.path(_by_marginals(dist) if method == "marginal" else _by_edges(dist))


def _by_marginals(dist: PathDistribution) -> ArcPath:
    """The likeliest state at each position, whether or not they form a possible path."""
    if not dist.evidence.is_string or not dist.models:
        raise PathsumError(
            "the marginal decoder needs a string, whose positions every path shares; use 'edge' or 'consensus'"
        )
    (position, state), posterior = dist.marginals(LOG).entries()
    order = np.lexsort((-posterior, position))
    is_likeliest = np.diff(position[order], prepend=-1) != 0
    path = fst.path_through_states(dist.composition, state[order[is_likeliest]])
    if path.log_weight == -np.inf:
        warnings.warn("the best states at each position do not form a possible path", PathsumWarning, stacklevel=5)
    return path


def _by_edges(dist: PathDistribution) -> ArcPath:
    """The possible path with the greatest product of edge posteriors. On a lattice, words count as edges too."""
    trellis = dist.trellis
    graph, steps = trellis.graph, trellis.steps
    is_scored = steps.successor >= 0
    if not dist.evidence.is_string:
        is_scored |= graph.label >= 0
    word = dist.evidence.words_read(steps)
    _, edge = classes(is_scored, steps.position, trellis.tag[graph.source], steps.successor, graph.label, word)
    log_posterior = log(np.bincount(edge, trellis.paths.arc_counts))[edge]
    score = np.where(is_scored, np.clip(log_posterior, LEAST_LOG, 0), 0)
    # A trace of the path's own probability rules out impossible ones, and settles what edges leave open.
    pushed = trellis.paths.pushed
    rescored = graph._replace(log_weight=score + TIE_BREAK * pushed.log_weight, log_stop=TIE_BREAK * pushed.log_stop)
    return trellis.path_along(edges_of(best_of(PathSums(rescored).forest(MAX))))


def _by_beam(dist: PathDistribution, width: int, reverse: bool) -> ArcPath:
    if not dist.evidence.is_acyclic:
        dist.require_mass(MAX)
        raise PathsumError("greedy and beam search walk along the input, so they need one, without cycles")
    path = fst.beam_path(dist.composition, width, reverse)
    if path is None:
        with contextlib.suppress(LimitError):
            dist.require_mass(MAX)
        raise NoPathError(f"a beam of width {width} runs into a dead end; widen it")
    return path
