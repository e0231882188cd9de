"""The epsilon closure of a row: finding the candidates that epsilon arcs reach, and then their best scores.

Only arcs that insert a symbol can make a closure large, so a beam with a look-ahead prunes those and no others.
"""

from __future__ import annotations

import numpy as np

from fst.sparse.beam import LOOK_AHEAD_BEAM, Pruning, priority_of
from fst.sparse.cascade import can_read, state_in
from fst.sparse.expansion import FULL, INSERTS, NO_GROUP, ArcList, list_arcs
from fst.sparse.operands import Operands, log_stop_of
from fst.sparse.tokens import (
    BY_EPSILON,
    CANDIDATES,
    DROPS,
    EPSILON_ARCS,
    HAS_CYCLE,
    HAS_GAINING_CYCLE,
    INSERTIONS,
    KEPT,
    NOT_KEPT,
    Row,
    find_or_add,
    keep,
    within_row,
)
from grammars.algebra.heap import pop, push
from grammars.algebra.semiring import SLACK
from grammars.support.compiled import inline_scalar
from grammars.weights import Array


@inline_scalar
def close(operands: Operands, pruning: Pruning, row: Row, arcs: ArcList, rank: int) -> bool:
    """Follows the epsilon arcs of every kept candidate, and keeps what they reach. Returns False if out of room.

    Insertions that are to be pruned wait until nothing else is left. They are then taken best first, while they are in
    the beam and fewer than `width` of the candidates that they bring can go on.
    """
    counters = row.counters
    expanded = 0
    best = -np.inf
    is_inserting = False
    inserted = 0
    while expanded < counters[KEPT] or counters[INSERTIONS] > 0:
        if expanded == counters[KEPT]:
            is_inserting = True
            popped = pop(row.insertion_priority, row.insertion, counters[INSERTIONS])
            counters[INSERTIONS] = popped
            priority = row.insertion_priority[popped]
            candidate = row.insertion[popped, 0]
            if row.status[candidate] != NOT_KEPT or priority == -np.inf:
                continue
            if priority < best - pruning.nats or inserted >= pruning.width:
                counters[DROPS] = 1
                break
            keep(row, candidate, BY_EPSILON)

        candidate = row.kept[expanded]
        expanded += 1
        if not _follow_epsilon_arcs(operands, pruning, row, arcs, candidate, rank):
            return False
        if pruning.kind == LOOK_AHEAD_BEAM:
            priority = _onward_priority(operands, pruning, row.key[candidate], row.score[candidate], rank)
            best = max(best, priority)
            if is_inserting and priority > -np.inf:
                inserted += 1
    return True


@inline_scalar
def _follow_epsilon_arcs(operands: Operands, pruning: Pruning, row: Row, arcs: ArcList, source: int, rank: int) -> bool:
    """Records one candidate's epsilon arcs, and keeps or queues their targets. Returns False if out of room."""
    counters = row.counters
    count = list_arcs(operands, row.key[source], rank, NO_GROUP, -np.inf, arcs)
    if count == FULL or counters[CANDIDATES] + count > len(row.key):
        return False
    recorded = counters[EPSILON_ARCS]
    if recorded + count > len(row.arc_target):
        return False

    row.first_arc[source] = recorded
    for arc in range(count):
        log_weight = arcs.log_weight[arc]
        if log_weight == -np.inf:
            continue
        target = find_or_add(row, arcs.key[arc])
        row.arc_target[recorded] = target
        row.arc_log_weight[recorded] = log_weight
        recorded += 1
        if row.status[target] != NOT_KEPT:
            continue  # `settle` will improve its score

        score = row.score[source] + log_weight
        if score > row.score[target]:
            row.score[target] = score
            row.previous[target] = within_row(source)
        if pruning.kind == LOOK_AHEAD_BEAM and arcs.role[arc] == INSERTS:
            waiting = counters[INSERTIONS]
            row.insertion_priority[waiting] = priority_of(operands, pruning, arcs.key[arc], score)
            row.insertion[waiting, 0] = target
            counters[INSERTIONS] = push(row.insertion_priority, row.insertion, waiting)
        else:
            keep(row, target, BY_EPSILON)
    row.end_arc[source] = recorded
    counters[EPSILON_ARCS] = recorded
    return True


@inline_scalar
def _onward_priority(operands: Operands, pruning: Pruning, key: int, score: float, rank: int) -> float:
    """A candidate's priority if it can go on with the input, or can stop where the input ends. Otherwise -inf."""
    acceptor = operands.acceptor
    is_dead_end = acceptor.first_out[rank] == acceptor.first_out[rank + 1]
    if is_dead_end and acceptor.log_stop[rank] > -np.inf:
        return score + log_stop_of(operands, key, rank) - acceptor.log_stop[rank]
    if can_read(operands.cascade, state_in(operands.cascade, key, 0)):
        return priority_of(operands, pruning, key, score)
    return -np.inf


@inline_scalar
def settle(row: Row, findings: Array) -> None:
    """Gives the kept candidates their best scores over the epsilon arcs, and puts them in `row.order`.

    Kahn's topological sort settles them as it places them. What it leaves is in or after a cycle, and takes
    Bellman-Ford.
    """
    count = row.counters[KEPT]
    acyclic = _sort(row)
    if acyclic == count:
        return
    findings[HAS_CYCLE] = True
    placed = acyclic
    for index in range(count):
        candidate = row.kept[index]
        if row.in_degree[candidate] > 0:
            row.order[placed] = candidate
            placed += 1

    if findings[HAS_GAINING_CYCLE]:
        return  # no path is best, so scores no longer matter
    for _ in range(count - acyclic + 1):
        has_improved = False
        for index in range(acyclic, count):
            has_improved |= _relax(row, row.order[index], SLACK)
        if not has_improved:
            return
    findings[HAS_GAINING_CYCLE] = True


@inline_scalar
def _sort(row: Row) -> int:
    """Places and relaxes the kept candidates that no cycle leads to. Returns their number."""
    for candidate in range(row.counters[CANDIDATES]):
        row.in_degree[candidate] = 0
    for arc in range(row.counters[EPSILON_ARCS]):
        row.in_degree[row.arc_target[arc]] += 1

    placed = 0
    for index in range(row.counters[KEPT]):
        candidate = row.kept[index]
        if row.in_degree[candidate] == 0:
            row.order[placed] = candidate
            placed += 1
    done = 0
    while done < placed:
        source = row.order[done]
        done += 1
        _relax(row, source, 0.0)
        for arc in range(row.first_arc[source], row.end_arc[source]):
            target = row.arc_target[arc]
            row.in_degree[target] -= 1
            if row.in_degree[target] == 0 and row.status[target] != NOT_KEPT:
                row.order[placed] = target
                placed += 1
    return placed


@inline_scalar
def _relax(row: Row, source: int, slack: float) -> bool:
    """Passes a score along a candidate's epsilon arcs. Returns whether any target gained more than the slack."""
    has_improved = False
    for arc in range(row.first_arc[source], row.end_arc[source]):
        target = row.arc_target[arc]
        score = row.score[source] + row.arc_log_weight[arc]
        margin = slack * (1 + abs(score) / 100)  # rounding grows with the score
        if score - margin > row.score[target] and row.status[target] != NOT_KEPT:
            row.score[target] = score
            row.previous[target] = within_row(source)
            has_improved = True
    return has_improved
