"""The forward and backward passes over the kept tokens, a window of arcs at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.sparse.room import REMEDY
from grammars.algebra.semiring import MAX, rescaled
from grammars.support.compiled import helper, inline_scalar, kernel, unsigned
from grammars.support.memory import require_bytes
from grammars.weights import Array

WIDEST_GAP = 30  # in nats: a term this far above a sum's scale raises the scale
LEAST_FACTOR, GREATEST_FACTOR = 1e-20, 1e20


class Sums(NamedTuple):
    """A value for each token: `factor` × exp(`scale`). The scale is whole, so no length or weight costs any digits.

    In the MAX semiring `scale` is the log weight itself, and there are no factors. In both, -inf is the scale of zero.
    """

    semiring: int
    scale: Array
    factor: Array

    @classmethod
    def zeros(cls, semiring: int, size: int) -> Sums:
        require_bytes(24 * size, "a pass over the search", REMEDY)
        factor = np.empty(0) if semiring == MAX else np.zeros(size)
        return cls(semiring, np.full(size, -np.inf), factor)

    def assign(self, tokens: Array, log_values: Array) -> None:
        if self.semiring == MAX:
            self.scale[tokens] = log_values
        else:
            scale = np.rint(log_values)
            self.scale[tokens] = scale
            self.factor[tokens] = np.exp(log_values - scale)


@kernel
def accumulate(sums: Sums, into: Array, out_of: Array, log_weight: Array, is_backward: bool) -> None:
    """One window of the forward or the backward algorithm.

    Result: each arc has added its weight times the value of its `out_of` token to the value of its `into` token.
    Precondition: the arcs are in topological order. They are taken last first if `is_backward`. Cost: O(arcs).
    """
    count = len(into)
    for step in range(count):
        arc = unsigned(count - 1 - step if is_backward else step)
        token = unsigned(into[arc])
        other = unsigned(out_of[arc])
        if sums.semiring == MAX:
            sums.scale[token] = max(sums.scale[token], sums.scale[other] + log_weight[arc])
        elif sums.scale[other] > -np.inf:
            _add(sums, token, sums.scale[other], sums.factor[other], log_weight[arc])


@helper
def _add(sums: Sums, token: int, scale: float, factor: float, log_weight: float) -> None:
    """Adds factor × exp(scale + log_weight) to a token's value. Scales are subtracted first, which is exact."""
    gap = (scale - sums.scale[token]) + log_weight
    if gap > WIDEST_GAP:
        raised = scale + np.rint(log_weight)
        sums.factor[token] *= np.exp(sums.scale[token] - raised)
        sums.scale[token] = raised
        gap = (scale - raised) + log_weight
    total = sums.factor[token] + factor * np.exp(gap)
    if not LEAST_FACTOR < total < GREATEST_FACTOR:
        shift = np.rint(np.log(total))
        sums.scale[token] += shift
        total *= np.exp(-shift)
    sums.factor[token] = total


@inline_scalar
def pushed_weight(backward: Sums, source: int, target: int, log_weight: float) -> float:
    """An arc's probability given its source. In the MAX semiring, the log of its best path over the source's best."""
    gap = rescaled(log_weight, backward.scale[target], backward.scale[source])
    if backward.semiring == MAX:
        return gap
    return np.exp(gap) * backward.factor[target] / backward.factor[source]


@kernel
def spread_posteriors(
    backward: Sums, by_token: Array, source: Array, target: Array, log_weight: Array, pushed: Array, by_arc: Array
) -> None:
    """One window of the forward algorithm over pushed weights, in which a token's forward value is its posterior.

    Result: each arc has its `pushed` weight and its posterior `by_arc`, which is added to its target's `by_token`.
    In the MAX semiring these are logs, and the posteriors are max-marginals.
    Precondition: the arcs are in topological order, and both of their ends lead to a stop. Cost: O(arcs).
    """
    for arc in range(len(source)):
        before = by_token[unsigned(source[arc])]
        token = unsigned(target[arc])
        pushed[arc] = pushed_weight(backward, source[arc], target[arc], log_weight[arc])
        if backward.semiring == MAX:
            by_arc[arc] = before + pushed[arc]
            by_token[token] = max(by_token[token], by_arc[arc])
        else:
            by_arc[arc] = before * pushed[arc]
            by_token[token] += by_arc[arc]
