"""Finding a finished search's tokens by their keys."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.sparse.expansion import NO_GROUP, ArcList
from fst.sparse.room import REMEDY
from fst.sparse.tokens import EMPTY, NO_TOKEN
from grammars.algebra.searching import scrambled
from grammars.support.compiled import inline_scalar, kernel, signed
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array

TOKENS_IN_A_SLICE = 10_000_000


class TokenIndex(NamedTuple):
    """The tokens, as in `Tokens`, with a hash table for each row. Its buckets are 2 × first[rank] onwards."""

    first: Array
    rank: Array  # by token
    key: Array
    takes_emitting: Array
    table: Array


def index_of(first: Array, key: Array, takes_emitting: Array) -> TokenIndex:
    size = int(first[-1])
    require_bytes(12 * size, "the index of the search", REMEDY)
    rank = np.repeat(np.arange(len(first) - 1, dtype=np.int32), np.diff(first))
    index = TokenIndex(first, rank, key, takes_emitting, np.full(2 * size, EMPTY, np.int32))
    for begin in range(0, size, TOKENS_IN_A_SLICE):
        insert_tokens(index, begin, min(begin + TOKENS_IN_A_SLICE, size))
        report_progress("states indexed", begin, size)
    return index


@kernel
def insert_tokens(index: TokenIndex, begin: int, end: int) -> None:
    """Hashing with linear probing.

    Result: the tokens from `begin` to `end` are in their rows' tables. Precondition: they were not. Cost: O(tokens).
    """
    for token in range(begin, end):
        index.table[_bucket_of(index, signed(index.rank[token]), index.key[token])] = token


@inline_scalar
def target_of(index: TokenIndex, arcs: ArcList, arc: int, rank: int, group: int) -> int:
    """The token at this rank that a listed arc leads to, or NO_TOKEN if the search did not keep the arc."""
    if arcs.log_weight[arc] == -np.inf or index.first[rank] == index.first[rank + 1]:
        return NO_TOKEN
    token = signed(index.table[_bucket_of(index, rank, arcs.key[arc])])
    if token != EMPTY and (group == NO_GROUP or index.takes_emitting[token]):
        return token
    return NO_TOKEN


@inline_scalar
def _bucket_of(index: TokenIndex, rank: int, key: int) -> int:
    """Where the key is in its row's table, or would go. The row must not be empty."""
    begin = 2 * index.first[rank]
    end = 2 * index.first[rank + 1]
    bucket = begin + (scrambled(key) * (end - begin) >> 31)
    while index.table[bucket] != EMPTY and index.key[index.table[bucket]] != key:
        bucket += 1
        if bucket == end:
            bucket = begin
    return bucket
