"""The forward search that finds each row's live states, and the best path to each.

A row is made in three steps: gather what the input's arcs bring, cut it down to the beam, and close it under epsilons.
The cut is on *priority*: a state's best score plus its look-ahead. The closure is cut too, but only where an arc
inserts a symbol, which is what can make it large. A row that no input arc leaves is not cut before its closure.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.sparse.moves import (
    FULL,
    INSERTS,
    NO_GROUP,
    Moves,
    Problem,
    event_shift,
    list_moves,
    log_stop_of,
    state_in,
    summed,
)
from fst.sparse.reading import Reading
from grammars.algebra.heap import pop, push
from grammars.algebra.searching import scrambled
from grammars.algebra.semiring import SLACK
from grammars.support.compiled import inline, kernel, signed, unsigned
from grammars.weights import Array

DONE, PAUSED, NEEDS_SCRATCH, NEEDS_ENTRIES = range(4)
DROPPED, CYCLIC, GAINS = range(3)  # the findings: something was cut; epsilons form a cycle; it gains weight
MOVES_IN_A_SLICE = 3_000_000
OUT, READ, CLOSED = range(3)  # a candidate is not kept, kept for an input arc, or kept for an epsilon alone
CANDIDATES, KEPT, LINKS, PENDING, LISTED = range(5)  # a row's counters


class Cut(NamedTuple):
    """The beam. Unless it `is_guided`, it has no look-ahead, and cuts after each word and nowhere else."""

    nats: float
    width: int
    is_guided: bool
    ahead: Array
    most_gain: float


class Entries(NamedTuple):
    """The rows so far, end to end. Each is in topological order, unless it has a cycle."""

    first: Array  # by rank
    listed: Array  # by rank: at most how many arcs enter the row
    leader: Array  # by rank: the best score
    key: Array
    score: Array
    previous: Array  # the entry before it on its best path, or -1
    is_read: Array  # whether input arcs into it count
    findings: Array


class Row(NamedTuple):
    """The candidates for the row in hand, with a hash table of them, and the epsilon arcs between them."""

    key: Array
    score: Array
    previous: Array  # an entry, or -2 less a candidate
    status: Array
    bucket: Array
    table: Array
    priority: Array
    kept: Array
    first_link: Array  # by candidate
    end_link: Array
    waiting: Array
    order: Array
    link_target: Array
    link_weight: Array
    heap: Array
    pending: Array
    counters: Array

    @classmethod
    def of(cls, room: int) -> Row:
        """`room` is a power of two."""
        key, previous, status, bucket, kept, first_link, end_link, waiting, order = np.zeros((9, room), np.int64)
        table, links = np.full(4 * room, -1, np.int32), 4 * room
        return cls(
            key,
            np.empty(room),
            previous,
            status,
            bucket,
            table,
            np.empty(room),
            kept,
            first_link,
            end_link,
            waiting,
            order,
            np.empty(links, np.int64),
            np.empty(links),
            np.empty(links),
            np.empty((links, 1), np.int64),
            np.zeros(5, np.int64),
        )


@inline
def _candidate(row: Row, key: int) -> int:
    """Its number, which is new if the key is. There must be room."""
    bucket = scrambled(key) * len(row.table) >> 31
    while row.table[unsigned(bucket)] >= 0:
        if row.key[unsigned(row.table[unsigned(bucket)])] == key:
            return signed(row.table[unsigned(bucket)])
        bucket = (bucket + 1) & (len(row.table) - 1)
    number = row.counters[CANDIDATES]
    at, row.counters[CANDIDATES] = unsigned(number), number + 1
    row.table[unsigned(bucket)], row.bucket[at], row.key[at], row.score[at], row.status[at] = (
        number,
        bucket,
        key,
        -np.inf,
        OUT,
    )
    return number


@inline
def _select(values: Array, count: int, rank: int) -> float:
    """Hoare's selection: the value with `rank` greater ones before it. It reorders the first `count`."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[(low + high) // 2], low, high
        while left <= right:
            while values[unsigned(left)] > pivot:
                left += 1
            while values[unsigned(right)] < pivot:
                right -= 1
            if left <= right:
                values[unsigned(left)], values[unsigned(right)] = values[unsigned(right)], values[unsigned(left)]
                left, right = left + 1, right - 1
        low, high = (low, right) if rank <= right else (left, high) if rank >= left else (rank, rank)
    return values[rank]


@inline
def _priority(problem: Problem, cut: Cut, key: int, score: float) -> float:
    return score + summed(problem.cascade, cut.ahead, key) if cut.is_guided else score


@inline
def _threshold(problem: Problem, cut: Cut, row: Row) -> float:
    """The least priority that the beam keeps of the candidates so far."""
    best, count = -np.inf, row.counters[CANDIDATES]
    for number in range(unsigned(count)):
        row.priority[number] = _priority(problem, cut, row.key[number], row.score[number])
        best = max(best, row.priority[number])
    return max(best - cut.nats, _select(row.priority, count, cut.width - 1) if count > cut.width else -np.inf)


@inline
def _gather(problem: Problem, cut: Cut, entries: Entries, row: Row, moves: Moves, rank: int, is_cut: bool) -> bool:
    """Once something has been dropped, moves that cannot reach the threshold are not even made candidates."""
    reading, counters = problem.reading, row.counters
    threshold, next_review, is_hasty = -np.inf, cut.width + cut.width // 2 + 1, is_cut and entries.findings[DROPPED]
    for group in reading.incoming[reading.first_in[rank] : reading.first_in[rank + 1]]:
        source = reading.source[group]
        for entry in range(unsigned(entries.first[source]), unsigned(entries.first[source + 1])):
            score = entries.score[entry]
            floor = threshold - score - cut.most_gain if cut.is_guided else -np.inf
            count = list_moves(problem, entries.key[entry], source, group, cut.ahead, floor, moves, 0)
            if count == FULL or counters[CANDIDATES] + count > len(row.key):
                return False
            counters[LISTED] += count
            for move in range(unsigned(count)):
                reached = score + moves.log_weight[move]
                priority = (
                    _priority(problem, cut, moves.key[move], reached) if is_hasty and reached > -np.inf else reached
                )
                if priority > -np.inf and priority >= threshold:
                    number = unsigned(_candidate(row, moves.key[move]))
                    if reached > row.score[number]:
                        row.score[number], row.previous[number] = reached, entry
                    threshold = max(threshold, priority - cut.nats) if is_hasty else threshold
            if is_hasty and counters[CANDIDATES] >= next_review:
                threshold, next_review = (
                    _threshold(problem, cut, row),
                    counters[CANDIDATES] + max(cut.width, counters[CANDIDATES] // 2),
                )
    return True


@inline
def _keep(row: Row, number: int, status: int) -> None:
    row.status[unsigned(number)], row.kept[unsigned(row.counters[KEPT])] = status, number
    row.counters[KEPT] += 1


@inline
def _cut(problem: Problem, cut: Cut, entries: Entries, row: Row, is_cut: bool) -> None:
    """Of candidates that tie at the threshold, the first are kept."""
    count, threshold, ties = row.counters[CANDIDATES], _threshold(problem, cut, row) if is_cut else -np.inf, cut.width
    for number in range(unsigned(count if is_cut else 0)):
        row.priority[number] = _priority(problem, cut, row.key[number], row.score[number])
        ties -= row.priority[number] > threshold
    for number in range(count):
        priority = row.priority[unsigned(number)]
        if not is_cut or priority > threshold or (priority == threshold and ties > 0 and priority > -np.inf):
            _keep(row, number, READ)
            ties -= is_cut and priority == threshold
        else:
            row.score[unsigned(number)] = -np.inf
            entries.findings[DROPPED] |= priority > -np.inf


@inline
def _onward_priority(problem: Problem, cut: Cut, row: Row, number: int, rank: int, is_last: bool) -> float:
    """A candidate's priority if it can go on with the input, or in a last row stop; otherwise -inf."""
    cascade, key = problem.cascade, row.key[number]
    if is_last:
        return row.score[number] + log_stop_of(problem, key, rank) - problem.reading.log_stop[rank]
    state = state_in(cascade, key, 0)
    reads = cascade.first_word[state] < cascade.first[state + 1] or cascade.backoff[state] >= 0
    return _priority(problem, cut, key, row.score[number]) if reads else -np.inf


@inline
def _follow_epsilons(problem: Problem, cut: Cut, row: Row, moves: Moves, number: int, rank: int) -> bool:
    counters = row.counters
    count = list_moves(problem, row.key[number], rank, NO_GROUP, cut.ahead, -np.inf, moves, 0)
    if count == FULL or counters[CANDIDATES] + count > len(row.key) or counters[LINKS] + count > len(row.link_target):
        return False
    row.first_link[number] = counters[LINKS]
    for move in range(unsigned(count)):
        if moves.log_weight[move] == -np.inf:
            continue
        target, reached, link = (
            _candidate(row, moves.key[move]),
            row.score[number] + moves.log_weight[move],
            unsigned(counters[LINKS]),
        )
        row.link_target[link], row.link_weight[link], counters[LINKS] = (
            target,
            moves.log_weight[move],
            counters[LINKS] + 1,
        )
        if row.status[target] != OUT:
            continue
        if reached > row.score[target]:
            row.score[target], row.previous[target] = reached, -2 - number
        if cut.is_guided and moves.role[move] == INSERTS:
            row.heap[counters[PENDING]], row.pending[counters[PENDING], 0] = (
                _priority(problem, cut, moves.key[move], reached),
                target,
            )
            counters[PENDING] = push(row.heap, row.pending, counters[PENDING])
        else:
            _keep(row, target, CLOSED)
    row.end_link[number] = counters[LINKS]
    return True


@inline
def _close(problem: Problem, cut: Cut, entries: Entries, row: Row, moves: Moves, rank: int, is_last: bool) -> bool:
    """Insertions are taken best first, while they are in the beam and fewer than `width` of them can go on."""
    counters, done, best, inserted, is_inserting = row.counters, 0, -np.inf, 0, False
    while done < counters[KEPT] or counters[PENDING]:
        if done == counters[KEPT]:
            size = counters[PENDING] = pop(row.heap, row.pending, counters[PENDING])
            number, is_inserting = row.pending[size, 0], True
            if row.status[number] != OUT or row.heap[size] == -np.inf:
                continue
            if row.heap[size] < best - cut.nats or inserted >= cut.width:
                entries.findings[DROPPED] = True
                break
            _keep(row, number, CLOSED)
        number, done = row.kept[done], done + 1
        if not _follow_epsilons(problem, cut, row, moves, number, rank):
            return False
        priority = _onward_priority(problem, cut, row, number, rank, is_last) if cut.is_guided else -np.inf
        if priority > -np.inf:
            best, inserted = max(best, priority), inserted + is_inserting
    return True


@inline
def _relax(row: Row, number: int, margin: float) -> bool:
    has_improved = False
    for link in range(unsigned(row.first_link[number]), unsigned(row.end_link[number])):
        target, reached = unsigned(row.link_target[link]), row.score[number] + row.link_weight[link]
        if reached - margin * (1 + abs(reached) / 100) > row.score[target] and row.status[target] != OUT:
            row.score[target], row.previous[target], has_improved = reached, -2 - number, True
    return has_improved


@inline
def _sort(entries: Entries, row: Row) -> None:
    """Kahn's topological sort settles the scores. What is left is in or after a cycle, and takes Bellman-Ford."""
    kept, placed, done = row.kept[: row.counters[KEPT]], 0, 0
    for number in range(row.counters[CANDIDATES]):
        row.waiting[number] = 0
    for link in range(row.counters[LINKS]):
        row.waiting[unsigned(row.link_target[link])] += 1
    for number in kept:
        row.order[placed] = number
        placed += row.waiting[number] == 0
    while done < placed:
        number, done = row.order[done], done + 1
        _relax(row, number, 0.0)
        for link in range(unsigned(row.first_link[number]), unsigned(row.end_link[number])):
            target = unsigned(row.link_target[link])
            row.waiting[target] -= 1
            if row.waiting[target] == 0 and row.status[target] != OUT:
                row.order[placed], placed = target, placed + 1
    for number in kept[: len(kept) if placed < len(kept) else 0]:
        if row.waiting[number]:
            row.order[placed], placed, entries.findings[CYCLIC] = number, placed + 1, True
    rounds, has_improved = 0, done < placed
    while has_improved and not entries.findings[GAINS]:
        rounds, has_improved = rounds + 1, False
        for number in row.order[done:placed]:
            has_improved |= _relax(row, number, SLACK)
        entries.findings[GAINS] = has_improved and rounds > placed - done


@inline
def _store(entries: Entries, row: Row, rank: int) -> None:
    first, count, leader = entries.first[rank], row.counters[KEPT], -np.inf
    order = row.order if row.counters[LINKS] else row.kept
    for place in range(count):
        row.waiting[unsigned(order[place])] = first + place
    for place in range(count):
        number, entry = unsigned(order[place]), unsigned(first + place)
        previous, leader = row.previous[number], max(leader, row.score[number])
        entries.key[entry], entries.score[entry], entries.is_read[entry] = (
            row.key[number],
            row.score[number],
            row.status[number] == READ,
        )
        entries.previous[entry] = previous if previous >= -1 else row.waiting[-2 - previous]
    entries.first[rank + 1], entries.leader[rank] = first + count, leader
    entries.listed[rank] = row.counters[LISTED] + row.counters[LINKS]


@inline
def _is_after_word(reading: Reading, rank: int) -> bool:
    is_after = False
    for group in reading.incoming[reading.first_in[rank] : reading.first_in[rank + 1]]:
        is_after |= reading.end[group] > reading.begin[group] and reading.label[reading.end[group] - 1] >= 0
    return is_after


@inline
def _search(problem: Problem, cut: Cut, entries: Entries, row: Row, moves: Moves, rank: int) -> tuple[int, int]:
    reading, work = problem.reading, 0
    while rank < len(reading.position) and work < MOVES_IN_A_SLICE:
        for number in range(unsigned(row.counters[CANDIDATES])):
            row.table[unsigned(row.bucket[number])] = -1
        for counter in range(len(row.counters)):
            row.counters[counter] = 0
        if rank == reading.start:
            number = _candidate(row, problem.cascade.start | (problem.watching.automaton.start << event_shift(problem)))
            row.score[number], row.previous[number] = 0.0, -1
        is_last = reading.first_out[rank] == reading.first_out[rank + 1]
        is_cut = (
            not is_last and rank != reading.start
            if cut.is_guided
            else len(cut.ahead) > 0 and _is_after_word(reading, rank)
        )
        if not _gather(problem, cut, entries, row, moves, rank, is_cut):
            return NEEDS_SCRATCH, rank
        _cut(problem, cut, entries, row, is_cut)
        if not _close(problem, cut, entries, row, moves, rank, is_last and reading.log_stop[rank] > -np.inf):
            return NEEDS_SCRATCH, rank
        if entries.first[rank] + row.counters[KEPT] > len(entries.key):
            return NEEDS_ENTRIES, rank
        if row.counters[LINKS]:
            _sort(entries, row)
        _store(entries, row, rank)
        rank, work = rank + 1, work + entries.listed[rank] + 10
    return PAUSED if rank < len(reading.position) else DONE, rank


@kernel
def search(problem: Problem, cut: Cut, entries: Entries, row: Row, moves: Moves, rank: int) -> tuple[int, int]:
    """Viterbi beam search by token passing, from the row `rank` on.

    Result: more rows are stored; returns why it stopped, and the rank to go on from.
    Precondition: earlier rows are stored. With no beam, `cut.ahead` is empty. Cost: O(moves from the kept states).
    """
    return _search(problem, cut, entries, row, moves, rank)


@kernel
def trace(problem: Problem, entries: Entries, trail: Array) -> tuple[float, int]:
    """Result: the best path's log weight and length, and its entries in `trail`, last first, as far as they fit.

    Precondition: the search is done, and no cycle gains. Cost: O(path + entries at nodes that can stop).
    """
    best, entry, used = -np.inf, -1, 0
    for rank in range(len(entries.listed)):
        for last in range(entries.first[rank], entries.first[rank + int(problem.reading.log_stop[rank] > -np.inf)]):
            score = entries.score[last] + log_stop_of(problem, entries.key[last], rank)
            if score > best:
                best, entry = score, last
    while entry >= 0:
        if used < len(trail):
            trail[used] = entry
        entry, used = signed(entries.previous[entry]), used + 1
    return best, used
