"""The dependency tree with the most expected correct arcs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.errors import PathsumError
from grammars.weights import Array
from pathsum.dependency_tree import DependencyTree, tree_fields
from pathsum.distributions.dependencies.mixture import DependencyDistribution
from pathsum.distributions.dependencies.trees import Fields, Trees
from pathsum.events.on_arcs import Choice
from pcfg import ArcScores


class _Candidate(NamedTuple):
    """The best tree among some `trees`, with a head and a label for each word."""

    gain: float
    heads: Array
    labels: Array
    trees: Trees


def most_correct_arcs(dist: DependencyDistribution) -> DependencyTree:
    """The best tree when each arc scores its posterior; a labelled arc is correct only with its label. The tree meets
    the conditions given. Under a grammar it has its likeliest tags, and may be one that the grammar cannot derive.
    """
    if not dist.evidence.is_string:
        raise PathsumError("mbr needs a string of words, which every tree shares; decode the consensus first")
    marginals = dist.arcs(LOG)
    candidates = (_best_in(trees, marginals) for trees in dist.possible(LOG))
    best = max(candidates, key=lambda candidate: candidate.gain)
    heads = best.heads.tolist()

    def fields() -> Fields:
        words = range(1, len(marginals))
        is_chosen = np.zeros(marginals.shape, bool)
        is_chosen[best.heads, words, best.labels] = True
        alone = best.trees.within(tuple(Choice(word, is_chosen[:, word]) for word in words))
        if alone.total(MAX) == -np.inf:
            return tree_fields(heads, dist.evidence.words, -np.inf)
        return next(alone.ranked(1))

    return DependencyTree(fields, lambda: dist.log_total).knowing(tuple(heads))


def _best_in(trees: Trees, marginals: Array) -> _Candidate:
    gains = np.where(trees.allowed, marginals, -np.inf)
    (gain,), (heads,) = ArcScores.of_sentence(gains.max(axis=2), trees.kind).best()
    labels = gains[heads, range(1, len(gains))].argmax(axis=1)
    return _Candidate(gain, heads, labels, trees)
