"""The best path, from the tokens' back-pointers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.sparse.operands import Operands, log_stop_of
from fst.sparse.tokens import HAS_GAINING_CYCLE, NO_TOKEN, Tokens
from grammars.support.compiled import kernel, signed
from grammars.weights import Array


class BestPath(NamedTuple):
    """The log weight is -inf if there is no path, and inf if a cycle gains weight. There are then no tokens."""

    log_weight: float
    tokens: Array
    scores: Array  # by token of the path


def best_path(operands: Operands, tokens: Tokens, rows: int, must_stop: bool) -> BestPath:
    """The best of the paths that stop in the first `rows` rows or, unless they `must_stop`, that reach the last."""
    if tokens.findings[HAS_GAINING_CYCLE]:
        return BestPath(np.inf, np.empty(0, np.int64), np.empty(0))
    length = 2 * rows + 8  # a guess
    while True:
        backwards = np.empty(length, np.int64)
        log_weight, length = trace_back(operands, tokens, rows, must_stop, backwards)
        if length <= len(backwards):
            path = backwards[:length][::-1].copy()
            return BestPath(float(log_weight), path, tokens.score[path])


@kernel
def trace_back(operands: Operands, tokens: Tokens, rows: int, must_stop: bool, backwards: Array) -> tuple[float, int]:
    """Viterbi's backtrace.

    Result: the best path's log weight and length, and its tokens in `backwards`, last first, as far as they fit.
    Precondition: no cycle gains weight. Cost: O(path + tokens where it may end).
    """
    best = -np.inf
    token = NO_TOKEN
    first_rank = 0 if must_stop else rows - 1
    for rank in range(first_rank, rows):
        if must_stop and operands.acceptor.log_stop[rank] == -np.inf:
            continue
        for last in range(tokens.first[rank], tokens.first[rank + 1]):
            score = tokens.score[last]
            if must_stop:
                score += log_stop_of(operands, tokens.key[last], rank)
            if score > best:
                best = score
                token = last

    length = 0
    while token != NO_TOKEN:
        if length < len(backwards):
            backwards[length] = token
        length += 1
        token = signed(tokens.previous[token])
    return best, length
