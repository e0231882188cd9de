"""The arcs between the entries that a search kept, found again a window at a time, and the passes over them.

A sum is held as `part` times e to the whole power `level`, so that no length or weight costs any digits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.sparse.moves import FULL, NO_GROUP, READS, Moves, Problem, list_moves, log_stop_of
from fst.traversal.options import END, Options, list_options
from grammars.algebra.searching import scrambled
from grammars.algebra.semiring import rescaled
from grammars.support.compiled import helper, implements, inline, kernel, signed, unsigned
from grammars.weights import Array


class Kept(NamedTuple):
    """The rows of a finished search. Each has a hash table, at twice its entries' places in `table`."""

    first: Array
    rank: Array  # by entry
    key: Array
    is_read: Array
    table: Array


class Sums(NamedTuple):
    """By entry. In the MAX semiring `level` is the log weight itself, and `part` is empty."""

    level: Array
    part: Array


class Window(NamedTuple):
    source: Array
    target: Array
    log_weight: Array
    input_arc: Array
    is_read: Array
    arcs: Array  # [stage, arc]
    amount: Array

    @classmethod
    def of(cls, room: int, stages: int) -> Window:
        source, target, input_arc, amount = np.empty((4, room), np.int64)
        return cls(
            source, target, np.empty(room), input_arc, np.empty(room, bool), np.empty((stages, room), np.int64), amount
        )

    def first(self, count: int) -> Window:
        return Window(*(column[..., :count] for column in self))


@inline
def _bucket_of(kept: Kept, rank: int, key: int) -> int:
    """Where the key is in its row's table, or would go. The row must not be empty."""
    low, high = 2 * kept.first[unsigned(rank)], 2 * kept.first[unsigned(rank + 1)]
    bucket = low + (scrambled(key) * (high - low) >> 31)
    while kept.table[unsigned(bucket)] >= 0 and kept.key[unsigned(kept.table[unsigned(bucket)])] != key:
        bucket = bucket + 1 if bucket + 1 < high else low
    return bucket


@kernel
def index(kept: Kept, low: int, high: int) -> None:
    """Result: the entries `low` to `high` are in their rows' tables. Precondition: `table` is -1. Cost: O(entries)."""
    for entry in range(low, high):
        kept.table[_bucket_of(kept, kept.rank[entry], kept.key[entry])] = entry


@inline
def _target_of(kept: Kept, moves: Moves, move: int, rank: int, group: int) -> int:
    """The entry that a listed move leads to, or -1 if it was not kept."""
    if moves.log_weight[unsigned(move)] == -np.inf or kept.first[unsigned(rank)] == kept.first[unsigned(rank + 1)]:
        return -1
    entry = signed(kept.table[unsigned(_bucket_of(kept, rank, moves.key[unsigned(move)]))])
    return entry if entry >= 0 and (group == NO_GROUP or kept.is_read[unsigned(entry)]) else -1


@inline
def _record(
    problem: Problem,
    moves: Moves,
    move: int,
    group: int,
    source: int,
    target: int,
    window: Window,
    count: int,
    is_detailed: bool,
) -> None:
    at, move, reading = unsigned(count), unsigned(move), problem.reading
    window.source[at], window.target[at], window.log_weight[at] = source, target, moves.log_weight[move]
    if is_detailed:
        window.input_arc[at] = (
            -1 if group == NO_GROUP else reading.arc[moves.place[move]] + group * reading.scores.shape[1]
        )
        window.is_read[at], window.amount[at] = moves.role[move] == READS, moves.amount[move]
        for stage in range(moves.slot.shape[1]):
            slot = moves.slot[move, stage]
            window.arcs[stage, at] = problem.cascade.arc[slot] if slot >= 0 else -1


@inline
def _list_rows(
    problem: Problem, kept: Kept, useful: Array, moves: Moves, window: Window, low: int, high: int, is_detailed: bool
) -> int:
    reading, count = problem.reading, 0
    for rank in range(low, high):
        for place in range(reading.first_in[rank], reading.first_in[rank + 1] + 1):
            group = reading.incoming[place] if place < reading.first_in[rank + 1] else NO_GROUP
            source = rank if group == NO_GROUP else reading.source[group]
            for entry in range(kept.first[source], kept.first[source + 1]):
                if len(useful) and useful[unsigned(entry)] == -np.inf:
                    continue
                listed = list_moves(problem, kept.key[unsigned(entry)], source, group, useful, -np.inf, moves, 0)
                if listed == FULL or count + listed > len(window.source):
                    return FULL
                for move in range(listed):
                    target = _target_of(kept, moves, move, rank, group)
                    if target >= 0 and not (len(useful) and useful[unsigned(target)] == -np.inf):
                        _record(problem, moves, move, group, entry, target, window, count, is_detailed)
                        count += 1
    return count


@kernel
def list_rows(
    problem: Problem, kept: Kept, useful: Array, moves: Moves, window: Window, low: int, high: int, is_detailed: bool
) -> int:
    """Result: `window` has the arcs into the rows `low` to `high`, in topological order; returns their number, or FULL.

    If `useful` is not empty, entries where it is -inf are passed over. Cost: O(moves from those rows' sources).
    """
    return _list_rows(problem, kept, useful, moves, window, low, high, is_detailed)


@kernel
def log_stops(problem: Problem, kept: Kept, entries: Array, result: Array) -> None:
    """Result: the log weight of stopping at each of these entries. Cost: O(entries × stages)."""
    for number, entry in enumerate(entries):
        result[number] = log_stop_of(problem, kept.key[entry], kept.rank[entry])


@helper
def _add(sums: Sums, entry: int, level: float, log_weight: float, part: float) -> None:
    gap = (level - sums.level[entry]) + log_weight
    if gap > 30:
        raised = level + np.rint(log_weight)
        sums.part[entry] *= np.exp(sums.level[entry] - raised)
        sums.level[entry], gap = raised, (level - raised) + log_weight
    total = sums.part[entry] = sums.part[entry] + part * np.exp(gap)
    if not 1e-20 < total < 1e20:
        shift = np.rint(np.log(total))
        sums.level[entry], sums.part[entry] = sums.level[entry] + shift, total * np.exp(-shift)


@kernel
def accumulate(sums: Sums, into: Array, out_of: Array, log_weight: Array, is_backward: bool) -> None:
    """One window of the forward or the backward algorithm: each arc adds its `out_of` entry's value to its `into`'s.

    Precondition: the arcs are in topological order, and are taken last first if `is_backward`. Cost: O(arcs).
    """
    for step in range(len(into)):
        arc = unsigned(len(into) - 1 - step if is_backward else step)
        entry, other = unsigned(into[arc]), unsigned(out_of[arc])
        if not len(sums.part):
            sums.level[entry] = max(sums.level[entry], sums.level[other] + log_weight[arc])
        elif sums.level[other] > -np.inf:
            _add(sums, entry, sums.level[other], log_weight[arc], sums.part[other])


@inline
def _share(after: Sums, source: int, target: int, log_weight: float) -> float:
    """An arc's part in its source's backward value; in the MAX semiring, as a log."""
    gap = rescaled(log_weight, after.level[unsigned(target)], after.level[unsigned(source)])
    return np.exp(gap) * after.part[unsigned(target)] / after.part[unsigned(source)] if len(after.part) else gap


@kernel
def spread_mass(
    after: Sums, mass: Array, source: Array, target: Array, log_weight: Array, share: Array, value: Array
) -> None:
    """One window of a forward pass over pushed weights, in which a node's mass is its posterior.

    Result: each arc's `share` and `value`, which is added to its target's mass; in the MAX semiring, logs less the
    best.
    Precondition: the arcs are in topological order, and both of their ends lead to a stop. Cost: O(arcs).
    """
    for arc in range(len(source)):
        before, entry = mass[unsigned(source[arc])], unsigned(target[arc])
        share[arc] = _share(after, source[arc], target[arc], log_weight[arc])
        value[arc] = before * share[arc] if len(after.part) else before + share[arc]
        mass[entry] = mass[entry] + value[arc] if len(after.part) else max(mass[entry], value[arc])


class SparseView(NamedTuple):
    """A place is an entry, and a mark is a move's number in the list for its group."""

    problem: Problem
    kept: Kept
    after: Sums
    moves: Moves


@implements(list_options, SparseView)
def _list_options(view: SparseView, entry: int, options: Options) -> int:
    problem, kept, after, moves = view.problem, view.kept, view.after, view.moves
    reading, rank, count = problem.reading, signed(kept.rank[entry]), 0
    log_stop = log_stop_of(problem, kept.key[entry], rank) - after.level[entry]
    if log_stop > -np.inf:
        options.score[0] = np.exp(log_stop) / after.part[entry] if len(after.part) else log_stop
        options.target[0], options.mark[0], count = END, 0, 1
    for place in range(reading.first_out[rank], reading.first_out[rank + 1] + 1):
        group = place if place < reading.first_out[rank + 1] else NO_GROUP
        for move in range(list_moves(problem, kept.key[entry], rank, group, after.part, -np.inf, moves, 0)):
            target = _target_of(kept, moves, move, rank if group == NO_GROUP else reading.target[group], group)
            if target >= 0 and after.level[target] > -np.inf:
                options.score[count] = _share(after, entry, target, moves.log_weight[move])
                options.target[count], options.mark[count], count = target, move, count + 1
    return count


@inline
def _describe(problem: Problem, ranks: Array, keys: Array, marks: Array, moves: Moves, window: Window) -> bool:
    reading = problem.reading
    for step in range(len(ranks) - 1):
        rank, group, chosen = ranks[step], NO_GROUP, -1
        for leaving in range(reading.first_out[rank], reading.first_out[rank + 1]):
            group = leaving if reading.target[leaving] == ranks[step + 1] else group
        listed = list_moves(problem, keys[step], rank, group, window.log_weight, -np.inf, moves, 0)
        if listed == FULL:
            return False
        for move in range(0 if len(marks) else listed):
            if moves.key[move] == keys[step + 1] and (chosen < 0 or moves.log_weight[move] > moves.log_weight[chosen]):
                chosen = move
        _record(problem, moves, marks[step] if len(marks) else chosen, group, step, step + 1, window, step, True)
    return True


@kernel
def describe(problem: Problem, ranks: Array, keys: Array, marks: Array, moves: Moves, window: Window) -> bool:
    """Result: `window` has the arcs of a path through these keys: the marked ones, or with no marks the best. False if
    `moves` is too small. Cost: O(moves from the path's states).
    """
    return _describe(problem, ranks, keys, marks, moves, window)
