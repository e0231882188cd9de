"""The log likelihood of tags under a linear chain, and its gradient, in NumPy."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from grammars.chain import Chain, Chains
from grammars.errors import PathsumError
from grammars.model import replaced
from grammars.weights import Array
from pathsum.nn.autograd import Pullback, check_overflow
from pathsum.nn.chains import ChainSums


def kept_chains(arrays: Sequence[Array], kept: Array, states: Sequence[Hashable] | None = None) -> Chains:
    """Each row's kept positions, made adjacent. The arrays are the padded scores, transitions, start and stop."""
    scores, transitions, start, stop = arrays
    has_holes = (kept[:, 1:] & ~kept[:, :-1]).any()
    if has_holes:
        kept_first = np.argsort(~kept, axis=1, kind="stable")
        scores = scores[np.arange(len(kept))[:, None], kept_first]
    return Chain.batch(scores, transitions, start, stop, states, kept.sum(axis=1))


def log_likelihoods(chains: Chains, kept: Array, tags: Array) -> tuple[Array, Pullback]:
    """`tags` has the kept positions end to end, each as a number or as a row of booleans."""
    everything = ChainSums(chains, kept)
    check_overflow(everything.totals)
    known: ChainSums | _Paths
    if tags.ndim == 1 and (tags >= 0).all():
        known = _Paths(chains, kept, tags)
    else:
        scores = np.where(allowed_tags(tags, len(chains.joined.states)), chains.joined.scores, -np.inf)
        known = ChainSums(Chains(replaced(chains.joined, scores=scores), chains.bounds), kept)

    is_empty = ~kept.any(axis=1)
    is_possible = (known.totals > -np.inf) & ~is_empty
    likelihoods = np.where(is_empty, 0.0, -np.inf)  # a row with nothing to tag is sure to be right
    likelihoods[is_possible] = known.totals[is_possible] - everything.totals[is_possible]

    def pullback(weights: Array) -> list[Array]:
        weights = np.where(is_empty, 0.0, weights)
        gradients = everything.gradients(-weights)
        for gradient, counts in zip(gradients, known.gradients(weights)):
            gradient += counts
        return gradients

    return likelihoods, pullback


def allowed_tags(tags: Array, size: int) -> Array:
    """[position, tag]. A negative tag is unknown, and allows all."""
    if tags.ndim == 2:
        return tags
    return (tags[:, None] == np.arange(size)) | (tags[:, None] < 0)


def check_range(tags: Array, size: int) -> None:
    if tags.ndim == 1 and (tags >= size).any():
        raise PathsumError(f"there is no tag {tags.max()}; tags run from 0 to {size - 1}")


class _Paths:
    """The score of one sequence of tags in each row, with the `totals` and `gradients` of a sum over just that one."""

    def __init__(self, chains: Chains, kept: Array, tags: Array) -> None:
        chain = chains.joined
        self._tags, self._shape = tags, (*kept.shape, len(chain.states))
        self._row, self._position = np.nonzero(kept)
        self._is_first = np.diff(self._row, prepend=-1) != 0
        self._is_last = np.diff(self._row, append=-1) != 0
        self._previous = np.roll(tags, 1)
        arriving = np.where(self._is_first, chain.start[tags], chain.transitions[self._previous, tags])
        stopping = np.where(self._is_last, chain.stop[tags], 0.0)
        with np.errstate(over="ignore"):  # very low scores add up to -inf, which is what they stand for
            steps = arriving + chain.scores[np.arange(len(tags)), tags] + stopping
        self.totals = np.bincount(self._row, steps, len(kept))

    def gradients(self, weights: Array) -> list[Array]:
        tags, size = self._tags, self._shape[2]
        own = weights[self._row]
        scores = np.zeros(self._shape)
        scores[self._row, self._position, tags] = own

        def counted(events: Array, where: Array, kinds: int) -> Array:
            return np.bincount(events[where], own[where], kinds)

        transitions = counted(self._previous * size + tags, ~self._is_first, size * size).reshape(size, size)
        return [scores, transitions, counted(tags, self._is_first, size), counted(tags, self._is_last, size)]
