"""Linear chains."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from fst.dense import batch as dense
from grammars.chain import Chain, Chains
from grammars.errors import PathsumError
from grammars.support.options import checks_options
from grammars.weights import Array
from pathsum.batches.dense import LEAST_PRODUCTS
from pathsum.inference import infer
from pathsum.nn.autograd import Pullback, as_tensor, log_totals, threads
from pathsum.nn.precision import rounded
from pathsum.nn.transforms import uncompiled
from pathsum.parallel.threads import mapped
from pathsum.posteriors.base import distribution_of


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
        padded, moves, first, last = arrays
        chains = Chain.batch(padded, moves, first, last, lengths=lengths)
        sums = ChainSums(chains, np.arange(padded.shape[1]) < np.diff(chains.bounds)[:, None])
        return sums.totals, sums.gradients

    start, stop = (scores.new_zeros(scores.shape[2]) if end is None else end for end in (start, stop))
    tensors = [scores, as_tensor(transitions, "transitions"), as_tensor(start, "start"), as_tensor(stop, "stop")]
    return rounded(log_totals(solve, tensors, [lengths]), scores)


class ChainSums:
    """The rows share their transitions, so their counts are tallied once each row's weight is known.

    `kept[row, position]` says where the chains' positions lie in the padded scores.
    """

    def __init__(self, chains: Chains, kept: Array) -> None:
        self._chains, self._kept, self._logs = chains, kept, dense.chain_tables(chains.joined)
        rows = LEAST_PRODUCTS // (kept.shape[1] * (len(chains.joined.states) ** 2 + 200) + 1) + 1
        self._shares = [slice(first, first + rows) for first in range(0, len(chains), rows)]
        self.totals = np.concatenate([np.zeros(0), *mapped(self._totals_of, self._shares, threads())])
        doubtful = np.flatnonzero(np.isnan(self.totals)).tolist()
        self._in_logs = {row: distribution_of(infer(chains[row])) for row in doubtful}
        self.totals[doubtful] = [redone.log_total for redone in self._in_logs.values()]

    def _scaled(self, share: slice) -> tuple[dense.Tables, Array, Array, Array]:
        bounds = self._chains.bounds[share.start : share.stop + 1]
        tables, offsets = dense.scaled_chains(self._logs, bounds)
        return tables, np.arange(bounds[-1] - bounds[0]), bounds - bounds[0], offsets

    def _totals_of(self, share: slice) -> Array:
        tables, ids, bounds, offsets = self._scaled(share)
        return offsets + dense.forward_backward(tables, ids, bounds)

    def gradients(self, weights: Array) -> list[Array]:
        size = len(self._chains.joined.states)

        def tallied(share: slice) -> dense.Tallies:
            tables, ids, bounds, _ = self._scaled(share)
            tallies = dense.Tallies.zeros(size, len(ids))
            dense.forward_backward(tables, ids, bounds, tallies=tallies, weights=weights[share])
            return tallies._replace(transitions=tallies.transitions * tables.transitions)

        parts = [dense.Tallies.zeros(size, 0), *mapped(tallied, self._shares, threads())]
        start, moves, stop = (np.sum([part[field] for part in parts], axis=0) for field in range(3))
        scores = np.zeros((*self._kept.shape, size))
        scores[self._kept] = np.concatenate([part.emissions for part in parts])
        for row, redone in self._in_logs.items():
            if weights[row]:
                counts, groups = weights[row] * redone.own_parameter_counts()[0], redone.model.parameters().groups
                start += counts[groups["start"]]
                moves += counts[groups["transitions"]].reshape(size, size)
                stop += counts[groups["stop"]]
                scores[row, self._kept[row]] = counts[groups["scores"]].reshape(-1, size)
        return [scores, moves, start, stop]
