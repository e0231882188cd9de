"""The search's kernel.

A row is made in three steps: pass tokens along the emitting arcs into it, prune it to the beam, and close it under
epsilon arcs.
"""

from __future__ import annotations

import numpy as np

from fst.sparse.beam import LOOK_AHEAD_BEAM, Pruning, cutoff_of, priority_of, prune, prunes_at
from fst.sparse.closure import close, settle
from fst.sparse.expansion import FULL, ArcList, list_arcs
from fst.sparse.operands import Operands
from fst.sparse.tokens import (
    BY_EMITTING,
    CANDIDATES,
    EMITTING_ARCS,
    EPSILON_ARCS,
    HAS_DROPPED,
    KEPT,
    NO_TOKEN,
    Row,
    Tokens,
    clear,
    find_or_add,
    keep,
    store,
)
from grammars.support.compiled import inline_scalar, kernel

ARCS_IN_A_SLICE = 3_000_000
ROW_COST = 10  # in arcs

# Why the kernel returned.
DONE, PAUSED, ROW_IS_FULL, TOKENS_ARE_FULL = range(4)


@kernel
def pass_tokens(
    operands: Operands, pruning: Pruning, tokens: Tokens, row: Row, arcs: ArcList, begin: int, end: int
) -> tuple[int, int]:
    """Viterbi beam search by token passing, for the rows from `begin` to `end`.

    Result: more rows are stored; returns why it stopped, and the rank to go on from.
    Precondition: the earlier rows are stored. Cost: O(arcs from the kept tokens).
    """
    work = 0
    for rank in range(begin, end):
        if work >= ARCS_IN_A_SLICE:
            return PAUSED, rank
        clear(row)
        if rank == operands.acceptor.start:
            _add_start(operands, row)

        is_pruned = prunes_at(operands, pruning, rank)
        # Until something has been dropped, all candidates are made, so as to know whether the search is still exact.
        prunes_early = is_pruned and tokens.findings[HAS_DROPPED]
        if not _follow_emitting_arcs(operands, pruning, tokens, row, arcs, rank, prunes_early):
            return ROW_IS_FULL, rank
        if is_pruned:
            prune(operands, pruning, row)
        else:
            for candidate in range(row.counters[CANDIDATES]):
                keep(row, candidate, BY_EMITTING)
        if not close(operands, pruning, row, arcs, rank):
            return ROW_IS_FULL, rank

        if tokens.first[rank] + row.counters[KEPT] > len(tokens.key):
            return TOKENS_ARE_FULL, rank
        order = row.kept
        if row.counters[EPSILON_ARCS] > 0:
            settle(row, tokens.findings)
            order = row.order
        store(row, order, tokens, rank)
        work += tokens.arc_count[rank] + ROW_COST
    return DONE, end


@inline_scalar
def _add_start(operands: Operands, row: Row) -> None:
    key = operands.cascade.start | (operands.constraint.automaton.start << operands.constraint_shift)
    candidate = find_or_add(row, key)
    row.score[candidate] = 0.0
    row.previous[candidate] = NO_TOKEN


@inline_scalar
def _follow_emitting_arcs(
    operands: Operands, pruning: Pruning, tokens: Tokens, row: Row, arcs: ArcList, rank: int, prunes_early: bool
) -> bool:
    """Makes a candidate of each state that an emitting arc reaches at this node. Returns False if out of room.

    If it `prunes_early`, it passes over arcs that are under a running cutoff, which is never above the final one.
    """
    acceptor = operands.acceptor
    counters = row.counters
    cutoff = -np.inf
    next_review = pruning.width + pruning.width // 2 + 1  # the number of candidates at which the width is applied
    for index in range(acceptor.first_in[rank], acceptor.first_in[rank + 1]):
        group = acceptor.incoming[index]
        source = acceptor.source[group]
        for token in range(tokens.first[source], tokens.first[source + 1]):
            token_score = tokens.score[token]
            arc_cutoff = -np.inf
            if pruning.kind == LOOK_AHEAD_BEAM:
                arc_cutoff = cutoff - token_score - operands.look_ahead.most_gain
            count = list_arcs(operands, tokens.key[token], source, group, arc_cutoff, arcs)
            if count == FULL or counters[CANDIDATES] + count > len(row.key):
                return False
            counters[EMITTING_ARCS] += count

            for arc in range(count):
                score = token_score + arcs.log_weight[arc]
                if score == -np.inf:
                    continue
                if prunes_early:
                    priority = priority_of(operands, pruning, arcs.key[arc], score)
                    if priority < cutoff or priority == -np.inf:
                        continue
                    cutoff = max(cutoff, priority - pruning.nats)
                candidate = find_or_add(row, arcs.key[arc])
                if score > row.score[candidate]:
                    row.score[candidate] = score
                    row.previous[candidate] = token

            if prunes_early and counters[CANDIDATES] >= next_review:
                cutoff = cutoff_of(operands, pruning, row)
                next_review = counters[CANDIDATES] + max(pruning.width, counters[CANDIDATES] // 2)
    return True
