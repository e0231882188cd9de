"""One posterior's expected surprise under another: its expected counts, times the other's log weights."""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

import fst
from grammars.algebra.graph import Graph, relabeled
from grammars.errors import SPLIT_DIFFERENTLY, PathsumError
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.vocabulary import UNKNOWN, Vocabulary
from grammars.weights import Array, weighted_sum
from pathsum.distributions.base import Distribution
from pathsum.distributions.cascade_trees import CascadeTrees
from pathsum.distributions.gaps import GappedDistribution
from pathsum.distributions.paths import PathDistribution
from pathsum.evidence import Evidence
from pathsum.questions.matched_weights import matched_log_weights, split_differently


def cross_entropy(dist: Distribution[Any], other: Distribution[Any]) -> float:
    dist, other = comparable(dist, other)
    if type(other) is not type(dist) or not _same_input(dist.own_evidence, other.own_evidence):
        raise PathsumError("cross_entropy and kl compare two posteriors of one kind over the same input")
    dist.require_mass()
    other.require_mass()
    # A chart lists what its beam dropped among its conditions. A search over paths does not.
    if isinstance(other, PathDistribution | CascadeTrees) and not other.is_exact and not _same_search(dist, other):
        if dist.is_exact and _same_weights(dist, other) and dist.log_total > _unnarrowed(other).log_total + 1e-9:
            return math.inf
        raise PathsumError("the second posterior has only what its beam kept; compare with one that has no beam")
    conditions = [test for test in other.conditions if test not in dist.conditions]
    if conditions and not _same_input(dist.evidence, other.evidence):
        raise PathsumError("the second posterior has conditions, and the two gathered different lattices of words")
    if any(is_broken_by(dist) for is_broken_by in conditions):
        return math.inf
    return max(0.0, other.log_total - _expected_log_weight(dist, other))


def comparable(dist: Distribution[Any], other: Distribution[Any]) -> tuple[Distribution[Any], Distribution[Any]]:
    """If one of the two has the symbols at its gaps in its structures, the other gets them too."""
    if isinstance(dist, GappedDistribution) and not other.evidence.is_string:
        return dist.filled(), other
    if isinstance(other, GappedDistribution) and not dist.evidence.is_string:
        return dist, other.filled()
    return dist, other


def _expected_log_weight(dist: Distribution[Any], other: Distribution[Any]) -> float:
    if isinstance(dist, CascadeTrees):
        return _of_cascade(dist, cast(CascadeTrees, other))
    if any(model.backs_off for model in (*dist.models, *other.models)):
        if _same_weights(dist, other):  # the graph has their weights, wherever the n-gram model stands
            paths = cast(PathDistribution, dist).trellis.paths
            return _of_graph(paths.arc_counts, paths.stop_counts, paths.graph)
        expected = _with_ngrams(cast(PathDistribution, dist), other.models)
    elif isinstance(dist.model, HMM) and isinstance(other.model, HMM) and split_differently(dist.model, other.model):
        expected = _by_tags(cast(PathDistribution, dist), other.model)
    else:
        expected = _of_models(dist, dist.models, dist.parameter_counts(), other.models)
    if other.evidence.is_string or other.evidence.is_absent:
        return expected
    return expected + _of_graph(*dist.input_counts(), other.evidence.lattice)


def _of_graph(uses: Array, stops: Array, graph: Lattice | Graph) -> float:
    return weighted_sum(uses, graph.log_weight) + weighted_sum(stops, graph.log_stop)


def _of_cascade(dist: CascadeTrees, other: CascadeTrees) -> float:
    trellis = dist.paths.trellis
    uses, stops = dist.trellis_counts
    mine, theirs = dist.own_models, other.own_models
    if mine[:-1] == theirs[:-1] and _same_input_weights(dist.own_evidence, other.own_evidence):
        return _of_graph(uses, stops, trellis.graph) + _of_models(dist, mine[-1:], dist.parameter_counts(), theirs[-1:])
    if any(model.backs_off for model in (*mine, *theirs)):
        raise PathsumError("with an n-gram model before a grammar, the two posteriors may differ only in the grammar")
    input_stops = np.bincount(trellis.position, stops, dist.own_evidence.node_count)
    of_input = _of_graph(dist.own_input_counts(), input_stops, other.own_evidence.lattice)
    return of_input + _of_models(dist, mine, dist.own_parameter_counts(), theirs)


def _same_search(dist: Distribution[Any], other: Distribution[Any]) -> bool:
    """Whether the two began with the same structures, as they do if one beam searched the same weights."""
    return _unnarrowed(dist) is _unnarrowed(other) or (dist.beam == other.beam and _same_weights(dist, other))


def _same_weights(dist: Distribution[Any], other: Distribution[Any]) -> bool:
    return dist.own_models == other.own_models and _same_input_weights(dist.own_evidence, other.own_evidence)


def _same_input_weights(mine: Evidence, theirs: Evidence) -> bool:
    """Of two inputs with the same arcs."""
    if mine is theirs or mine.is_absent:
        return True
    one, other = mine.lattice, theirs.lattice
    return np.array_equal(one.log_weight, other.log_weight) and np.array_equal(one.log_stop, other.log_stop)


def _unnarrowed(dist: Distribution[Any]) -> Distribution[Any]:
    while dist.whole is not None:
        dist = dist.whole
    return dist


def _of_models(dist: Distribution[Any], own: tuple[Any, ...], uses: list[Array], models: tuple[Any, ...]) -> float:
    """The expected log weight of `models`, from the expected `uses` of the weights of our `own`."""
    if len(own) != len(models):
        raise PathsumError("the two posteriors come from different numbers of models, so their paths differ")
    total = 0.0
    for mine, theirs, counts in zip(own, models, uses):
        if (counts == np.inf).any():
            return -math.inf
        total += weighted_sum(counts, matched_log_weights(mine, theirs, dist.evidence))
        if total == -math.inf and split_differently(mine, theirs):
            raise PathsumError(SPLIT_DIFFERENTLY)
    return total


def _by_tags(dist: PathDistribution, theirs: HMM) -> float:
    """Their HMM reads the words and tags of our paths."""
    trellis, channels = dist.trellis, dist.channels
    read = theirs.vocabulary.find if dist.evidence.is_absent else theirs.vocabulary.id
    their_ids = np.array([read(symbol) for symbol in channels.symbols])
    words = relabeled(dist.evidence.words_read(trellis.steps), np.where(their_ids < 0, UNKNOWN, their_ids))
    tags = relabeled(trellis.steps.written, Vocabulary(theirs.tags).ids(channels.states))
    return fst.rescored_by_tags(trellis, theirs, words, tags, dist.limits)


def _with_ngrams(dist: PathDistribution, theirs: tuple[Any, ...]) -> float:
    """A language model has one path for each string, so its weight is found by reading our paths with it."""
    mine, trellis = dist.models, dist.trellis
    if not theirs and len(mine) == 1 and mine[0].backs_off:
        return 0.0
    both_end_in_ngrams = all(models[-1].backs_off for models in (mine, theirs) if models)
    if len(theirs) != max(len(mine), 1) or mine[:-1] != theirs[:-1] or not both_end_in_ngrams:
        raise PathsumError("an n-gram model is compared with another in the same place, or with its lattice alone")
    words, symbols = dist.evidence.words_read(trellis.steps), dist.channels.symbols
    if len(mine) > 1:
        before = trellis.stages[-2]
        words, symbols = relabeled(before.arc, before.machine.written), before.machine.written_symbols
    their_words = relabeled(words, theirs[-1].vocabulary.ids(symbols))
    total = fst.rescored_by_words(trellis, theirs[-1], their_words, dist.limits)
    for model, counts in zip(mine[:-1], dist.parameter_counts()):
        total += weighted_sum(counts, model.parameters().log_weights)
    return total


def _same_input(mine: Evidence, theirs: Evidence) -> bool:
    if mine is theirs or mine.is_absent or theirs.is_absent:
        return mine.is_absent == theirs.is_absent
    one, other = mine.lattice, theirs.lattice
    same_arcs = np.array_equal(one.source, other.source) and np.array_equal(one.target, other.target)
    return same_arcs and one.start_node == other.start_node and one.words == other.words
