"""Linear chains."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from fst import StringBatch
from grammars.chain import Chain, Chains
from grammars.errors import PathsumError
from grammars.support.options import checks_options
from grammars.weights import Array
from pathsum.batches.tagging import positions_of
from pathsum.nn.autograd import Pullback, as_tensor, log_totals, threads
from pathsum.nn.precision import rounded
from pathsum.nn.transforms import uncompiled
from pathsum.parallel.threads import mapped


@uncompiled
@checks_options
def chain_log_total(
    scores: Tensor,
    transitions: Tensor,
    start: Tensor | None = None,
    stop: Tensor | None = None,
    lengths: Tensor | ArrayLike | None = None,
) -> Tensor:
    """The log of the summed weight of all state sequences, for each row: a CRF's log partition function.

    `scores` is (B, T, K), `transitions` (K, K) as [from, to], and `start` and `stop` (K,). All are log scores.
    """
    scores = as_tensor(scores, "scores")
    if scores.dim() != 3:
        raise PathsumError(f"scores has shape {tuple(scores.shape)}; expected (rows, positions, states)")

    def solve(arrays: Sequence[Array], _: bool, lengths: ArrayLike | None) -> tuple[Array, Pullback]:
        padded, transition_scores, start_scores, stop_scores = arrays
        chains = Chain.batch(padded, transition_scores, start_scores, stop_scores, lengths=lengths)
        kept = np.arange(padded.shape[1]) < np.diff(chains.bounds)[:, None]
        sums = ChainSums(chains, kept)
        return sums.totals, sums.gradients

    start, stop = (scores.new_zeros(scores.shape[2]) if end is None else end for end in (start, stop))
    tensors = [scores, as_tensor(transitions, "transitions"), as_tensor(start, "start"), as_tensor(stop, "stop")]
    return rounded(log_totals(solve, tensors, [lengths]), scores)


class ChainSums:
    """The rows' log totals. They share their transitions, so their counts are added up once their weights are known.

    `kept[row, position]` says where the chains' positions lie in the padded scores.
    """

    def __init__(self, chains: Chains, kept: Array) -> None:
        self._kept = kept
        self._size = len(chains.joined.states)
        self._batch = StringBatch(chains.joined, positions_of(chains), mapped, threads())
        self.totals = self._batch.log_totals()

    def gradients(self, weights: Array) -> list[Array]:
        """Those of the weighted sum of the totals, by the padded scores, the transitions, the start and the stop."""
        size = self._size
        counts = self._batch.expected_counts(weights).parameters
        start, transitions, stop, by_position = np.split(counts, np.cumsum([size, size * size, size]))
        return [self._padded(by_position.reshape(-1, size)), transitions.reshape(size, size), start, stop]

    def _padded(self, by_position: Array) -> Array:
        """[row, position, state], with zeros past each row's end."""
        shape = *self._kept.shape, self._size
        if self._kept.all():
            return by_position.reshape(shape)
        padded = np.zeros(shape)
        padded[self._kept] = by_position
        return padded
