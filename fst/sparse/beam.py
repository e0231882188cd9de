"""Pruning a row. Candidates are compared by *priority*: the best score plus the look-ahead, if there is one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.sparse.cascade import sum_over_stages
from fst.sparse.operands import Operands
from fst.sparse.tokens import BY_EMITTING, CANDIDATES, DROPS, Row, keep
from grammars.support.compiled import inline_scalar
from grammars.vocabulary import EPSILON
from grammars.weights import Array

# The kinds of beam. A plain one has no look-ahead, and prunes after each word of the input and nowhere else.
NO_BEAM, PLAIN_BEAM, LOOK_AHEAD_BEAM = range(3)


class Pruning(NamedTuple):
    """A pruned row keeps the candidates within `nats` of its best, and at most `width` of them."""

    kind: int
    nats: float
    width: int


@inline_scalar
def prunes_at(operands: Operands, pruning: Pruning, rank: int) -> bool:
    """Whether the candidates that emitting arcs bring to this node are pruned."""
    acceptor = operands.acceptor
    if pruning.kind == LOOK_AHEAD_BEAM:
        # Where no input arc leaves, all that counts is which tokens can stop, and priorities do not tell that.
        return rank != acceptor.start and acceptor.first_out[rank] < acceptor.first_out[rank + 1]
    if pruning.kind == PLAIN_BEAM:
        for index in range(acceptor.first_in[rank], acceptor.first_in[rank + 1]):
            group = acceptor.incoming[index]
            last_place = acceptor.end[group] - 1
            if last_place >= acceptor.begin[group] and acceptor.label[last_place] != EPSILON:
                return True
    return False


@inline_scalar
def priority_of(operands: Operands, pruning: Pruning, key: int, score: float) -> float:
    if pruning.kind == LOOK_AHEAD_BEAM:
        return score + sum_over_stages(operands.cascade, operands.look_ahead.log_weight, key)
    return score


@inline_scalar
def cutoff_of(operands: Operands, pruning: Pruning, row: Row) -> float:
    """The least priority that the beam keeps of the candidates so far. It fills `row.priority`."""
    count = row.counters[CANDIDATES]
    best = -np.inf
    for candidate in range(count):
        priority = priority_of(operands, pruning, row.key[candidate], row.score[candidate])
        row.priority[candidate] = priority
        row.shuffled[candidate] = priority
        best = max(best, priority)
    cutoff = best - pruning.nats
    if count > pruning.width:
        cutoff = max(cutoff, _select(row.shuffled, count, pruning.width - 1))
    return cutoff


@inline_scalar
def prune(operands: Operands, pruning: Pruning, row: Row) -> None:
    """Keeps the candidates that are in the beam. Of those that tie at the cutoff, it keeps the first."""
    count = row.counters[CANDIDATES]
    cutoff = cutoff_of(operands, pruning, row)
    room_for_ties = pruning.width
    for candidate in range(count):
        if row.priority[candidate] > cutoff:
            room_for_ties -= 1

    for candidate in range(count):
        priority = row.priority[candidate]
        if priority > cutoff:
            keep(row, candidate, BY_EMITTING)
        elif priority == cutoff and room_for_ties > 0 and priority > -np.inf:
            keep(row, candidate, BY_EMITTING)
            room_for_ties -= 1
        else:
            row.score[candidate] = -np.inf  # an epsilon arc may still bring it back
            if priority > -np.inf:  # a dead end is no loss
                row.counters[DROPS] = 1


@inline_scalar
def _select(values: Array, count: int, wanted: int) -> float:
    """Hoare's selection: the value that would be at `wanted` if the first `count` were sorted, greatest first.

    It reorders them.
    """
    low = 0
    high = count - 1
    while low < high:
        pivot = values[(low + high) // 2]
        left = low
        right = high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if wanted <= right:
            high = right
        elif wanted >= left:
            low = left
        else:
            break
    return values[wanted]
