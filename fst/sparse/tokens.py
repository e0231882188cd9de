"""Where the search keeps its tokens: the finished rows, and the row that it is making."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.searching import scrambled
from grammars.support.compiled import inline_scalar, signed
from grammars.weights import Array

NO_TOKEN = -1

# The findings of a search.
HAS_DROPPED, HAS_CYCLE, HAS_GAINING_CYCLE = range(3)


class Tokens(NamedTuple):
    """The finished rows, end to end. Each is in topological order, unless its epsilon arcs form a cycle."""

    # By rank.
    first: Array  # the row's first token
    arc_count: Array  # at least the number of arcs that enter the row
    best_score: Array
    # By token.
    key: Array
    score: Array
    previous: Array  # the token before it on its best path, or NO_TOKEN
    takes_emitting: Array  # False if the beam dropped its emitting arcs, and it is kept for an epsilon arc alone

    findings: Array

    @classmethod
    def with_room(cls, rows: int, room: int) -> Tokens:
        return cls(
            first=np.zeros(rows + 1, np.int64),
            arc_count=np.zeros(rows, np.int64),
            best_score=np.empty(rows),
            key=np.empty(room, np.int64),
            score=np.empty(room),
            previous=np.empty(room, np.int32),
            takes_emitting=np.empty(room, bool),
            findings=np.zeros(3, bool),
        )

    # Arrays are resized in place, so that the old and the new are never both held. There must be no views of them.

    def resize_rows(self, rows: int) -> None:
        self.first.resize(rows + 1, refcheck=False)
        self.arc_count.resize(rows, refcheck=False)
        self.best_score.resize(rows, refcheck=False)

    def resize(self, room: int) -> None:
        for column in self.key, self.score, self.previous, self.takes_emitting:
            column.resize(room, refcheck=False)


# A candidate's status: it is not kept, or not yet; or it is kept for an emitting arc; or for an epsilon arc alone.
NOT_KEPT, BY_EMITTING, BY_EPSILON = range(3)

# A row's counters. DROPS is nonzero if the beam has dropped anything from it.
COUNTERS = 6
CANDIDATES, KEPT, EMITTING_ARCS, EPSILON_ARCS, INSERTIONS, DROPS = range(COUNTERS)

EMPTY = -1  # a bucket of a hash table


class Row(NamedTuple):
    """The *candidates* for the row that is being made, and the epsilon arcs between them."""

    # By candidate.
    key: Array
    score: Array
    previous: Array  # a token, NO_TOKEN, or a candidate in the form that `within_row` gives
    status: Array
    bucket: Array  # its place in `table`
    priority: Array
    shuffled: Array  # the priorities again, for selection to reorder
    first_arc: Array  # its epsilon arcs
    end_arc: Array
    in_degree: Array
    token: Array  # its number once it is stored
    # Lists of candidates.
    kept: Array
    order: Array  # the kept ones again, in topological order
    # A hash table from keys to candidates, with linear probing.
    table: Array
    # By epsilon arc.
    arc_target: Array
    arc_log_weight: Array
    # A heap of the candidates that arcs which insert a symbol have reached.
    insertion_priority: Array
    insertion: Array

    counters: Array

    @classmethod
    def with_room(cls, room: int) -> Row:
        """`room` is a power of two."""
        arc_room = 4 * room
        return cls(
            key=np.empty(room, np.int64),
            score=np.empty(room),
            previous=np.empty(room, np.int64),
            status=np.empty(room, np.int64),
            bucket=np.empty(room, np.int64),
            priority=np.empty(room),
            shuffled=np.empty(room),
            first_arc=np.empty(room, np.int64),
            end_arc=np.empty(room, np.int64),
            in_degree=np.empty(room, np.int64),
            token=np.empty(room, np.int64),
            kept=np.empty(room, np.int64),
            order=np.empty(room, np.int64),
            table=np.full(4 * room, EMPTY, np.int32),
            arc_target=np.empty(arc_room, np.int64),
            arc_log_weight=np.empty(arc_room),
            insertion_priority=np.empty(arc_room),
            insertion=np.empty((arc_room, 1), np.int64),
            counters=np.zeros(COUNTERS, np.int64),
        )


@inline_scalar
def within_row(candidate: int) -> int:
    """A candidate as a number under NO_TOKEN, to tell it from a token. The function is its own inverse."""
    return NO_TOKEN - 1 - candidate


@inline_scalar
def clear(row: Row) -> None:
    for candidate in range(row.counters[CANDIDATES]):
        row.table[row.bucket[candidate]] = EMPTY
    for counter in range(COUNTERS):
        row.counters[counter] = 0


@inline_scalar
def find_or_add(row: Row, key: int) -> int:
    """The candidate with this key. There must be room for a new one."""
    bucket = scrambled(key) * len(row.table) >> 31
    while row.table[bucket] != EMPTY:
        candidate = signed(row.table[bucket])
        if row.key[candidate] == key:
            return candidate
        bucket = (bucket + 1) & (len(row.table) - 1)
    candidate = row.counters[CANDIDATES]
    row.counters[CANDIDATES] = candidate + 1
    row.table[bucket] = candidate
    row.bucket[candidate] = bucket
    row.key[candidate] = key
    row.score[candidate] = -np.inf
    row.status[candidate] = NOT_KEPT
    return candidate


@inline_scalar
def keep(row: Row, candidate: int, status: int) -> None:
    row.status[candidate] = status
    row.kept[row.counters[KEPT]] = candidate
    row.counters[KEPT] += 1


@inline_scalar
def store(row: Row, order: Array, tokens: Tokens, rank: int) -> None:
    """Makes the kept candidates, in this order, the tokens of a row. There must be room for them."""
    first = tokens.first[rank]
    count = row.counters[KEPT]
    for index in range(count):
        row.token[order[index]] = first + index

    best_score = -np.inf
    for index in range(count):
        candidate = order[index]
        previous = row.previous[candidate]
        if previous < NO_TOKEN:
            previous = row.token[within_row(previous)]
        token = first + index
        tokens.key[token] = row.key[candidate]
        tokens.score[token] = row.score[candidate]
        tokens.previous[token] = previous
        tokens.takes_emitting[token] = row.status[candidate] == BY_EMITTING
        best_score = max(best_score, row.score[candidate])

    tokens.first[rank + 1] = first + count
    tokens.best_score[rank] = best_score
    tokens.arc_count[rank] = row.counters[EMITTING_ARCS] + row.counters[EPSILON_ARCS]
    # Only now, so that a row comes out the same if it runs out of room and is made again.
    if row.counters[DROPS]:
        tokens.findings[HAS_DROPPED] = True
