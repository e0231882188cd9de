"""The arcs between the tokens that a search kept, listed again: those into some rows, or those along a path."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.sparse.expansion import FULL, NO_GROUP, NO_SLOT, READS, ArcList, list_arcs
from fst.sparse.index import TokenIndex, target_of
from fst.sparse.operands import Operands
from fst.sparse.tokens import NO_TOKEN
from grammars.support.compiled import inline_scalar, kernel
from grammars.weights import Array

BEST_ARC = -1  # in place of a mark


class Window(NamedTuple):
    """Some arcs of the composition, as columns. Those after `log_weight` are the *details*, with -1 for none."""

    source: Array
    target: Array
    log_weight: Array
    input_arc: Array
    is_read: Array
    arcs: Array  # [stage, arc]: each machine's own arc
    amount: Array

    @classmethod
    def with_room(cls, room: int, stages: int) -> Window:
        return cls(
            source=np.empty(room, np.int64),
            target=np.empty(room, np.int64),
            log_weight=np.empty(room),
            input_arc=np.empty(room, np.int64),
            is_read=np.empty(room, bool),
            arcs=np.empty((stages, room), np.int64),
            amount=np.empty(room, np.int64),
        )

    def head(self, count: int) -> Window:
        """A view of the first arcs."""
        return Window(*(column[..., :count] for column in self))

    def where(self, is_wanted: Array) -> Window:
        """A copy of some of the arcs."""
        return Window(*(np.compress(is_wanted, column, axis=-1) for column in self))


class Selection(NamedTuple):
    """What to list. If it `skips_dead_ends`, no arc touches a token whose `backward` value is -inf."""

    has_details: bool
    skips_dead_ends: bool
    backward: Array


@kernel
def list_rows(
    operands: Operands, index: TokenIndex, selection: Selection, arcs: ArcList, window: Window, begin: int, end: int
) -> int:
    """Lazy composition again, over the kept tokens.

    Result: `window` has the arcs into the rows from `begin` to `end`; returns their number, or FULL. They are in
    topological order, unless there is a cycle. Cost: O(arcs from those rows' sources).
    """
    acceptor = operands.acceptor
    count = 0
    for rank in range(begin, end):
        # Each group that enters the row, and then the row's own epsilon arcs.
        end_in = acceptor.first_in[rank + 1]
        for turn in range(acceptor.first_in[rank], end_in + 1):
            group = NO_GROUP
            source_rank = rank
            if turn < end_in:
                group = acceptor.incoming[turn]
                source_rank = acceptor.source[group]
            count = _list_group(operands, index, selection, arcs, window, count, source_rank, group, rank)
            if count == FULL:
                return FULL
    return count


@inline_scalar
def _list_group(
    operands: Operands,
    index: TokenIndex,
    selection: Selection,
    arcs: ArcList,
    window: Window,
    count: int,
    source_rank: int,
    group: int,
    target_rank: int,
) -> int:
    """Adds the arcs over one group to the window. Returns the new count, or FULL."""
    for source in range(index.first[source_rank], index.first[source_rank + 1]):
        if selection.skips_dead_ends and selection.backward[source] == -np.inf:
            continue
        listed = list_arcs(operands, index.key[source], source_rank, group, -np.inf, arcs)
        if listed == FULL or count + listed > len(window.source):
            return FULL
        for arc in range(listed):
            target = target_of(index, arcs, arc, target_rank, group)
            if target == NO_TOKEN or (selection.skips_dead_ends and selection.backward[target] == -np.inf):
                continue
            window.source[count] = source
            window.target[count] = target
            window.log_weight[count] = arcs.log_weight[arc]
            if selection.has_details:
                _record_details(operands, group, arcs, arc, window, count)
            count += 1
    return count


@kernel
def list_path(operands: Operands, ranks: Array, keys: Array, marks: Array, arcs: ArcList, window: Window) -> bool:
    """The arcs of a path through these states. A step's mark is its arc's number in `list_arcs`, or BEST_ARC.

    Result: `window` has their weights and details; returns False if `arcs` is too small.
    Cost: O(arcs from the path's states).
    """
    acceptor = operands.acceptor
    for step in range(len(ranks) - 1):
        rank = ranks[step]
        group = NO_GROUP
        for leaving in range(acceptor.first_out[rank], acceptor.first_out[rank + 1]):
            if acceptor.target[leaving] == ranks[step + 1]:
                group = leaving
        listed = list_arcs(operands, keys[step], rank, group, -np.inf, arcs)
        if listed == FULL:
            return False
        arc = marks[step]
        if arc == BEST_ARC:
            arc = _best_arc_to(arcs, listed, keys[step + 1])
        window.log_weight[step] = arcs.log_weight[arc]
        _record_details(operands, group, arcs, arc, window, step)
    return True


@inline_scalar
def _best_arc_to(arcs: ArcList, listed: int, key: int) -> int:
    """The first of the best listed arcs that lead to this key."""
    best = -1
    for arc in range(listed):
        if arcs.key[arc] == key and (best < 0 or arcs.log_weight[arc] > arcs.log_weight[best]):
            best = arc
    return best


@inline_scalar
def _record_details(operands: Operands, group: int, arcs: ArcList, arc: int, window: Window, at: int) -> None:
    acceptor = operands.acceptor
    input_arc = -1
    if group != NO_GROUP:
        input_arc = acceptor.score_row[group] * acceptor.scores.shape[1] + acceptor.column[arcs.place[arc]]
    window.input_arc[at] = input_arc
    window.is_read[at] = arcs.role[arc] == READS
    window.amount[at] = arcs.amount[arc]
    for stage in range(arcs.slot.shape[1]):
        slot = arcs.slot[arc, stage]
        window.arcs[stage, at] = -1 if slot == NO_SLOT else operands.cascade.arc[slot]
