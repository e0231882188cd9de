"""The search's backward values, as samples and ranked paths read them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.sparse.expansion import NO_GROUP, ArcList, list_arcs
from fst.sparse.index import TokenIndex, target_of
from fst.sparse.operands import Operands, log_stop_of
from fst.sparse.sums import Sums, pushed_weight
from fst.sparse.tokens import NO_TOKEN
from fst.traversal.options import END, Options, list_options
from grammars.algebra.semiring import MAX
from grammars.support.compiled import implements, signed


class SparseView(NamedTuple):
    """A place is a token, and a mark is an arc's number in `list_arcs`. `arcs` has room for those of any token."""

    operands: Operands
    tokens: TokenIndex
    backward: Sums
    arcs: ArcList


@implements(list_options, SparseView)
def _list_options(view: SparseView, token: int, options: Options) -> int:
    acceptor = view.operands.acceptor
    backward = view.backward
    key = view.tokens.key[token]
    rank = signed(view.tokens.rank[token])

    count = 0
    log_stop = log_stop_of(view.operands, key, rank) - backward.scale[token]
    if log_stop > -np.inf:
        options.score[0] = log_stop if backward.semiring == MAX else np.exp(log_stop) / backward.factor[token]
        options.target[0] = END
        options.mark[0] = 0
        count = 1

    # Each group that leaves the node, and then the epsilon arcs.
    end_out = acceptor.first_out[rank + 1]
    for turn in range(acceptor.first_out[rank], end_out + 1):
        group = NO_GROUP
        target_rank = rank
        if turn < end_out:
            group = turn
            target_rank = acceptor.target[group]
        listed = list_arcs(view.operands, key, rank, group, -np.inf, view.arcs)
        for arc in range(listed):
            target = target_of(view.tokens, view.arcs, arc, target_rank, group)
            if target != NO_TOKEN and backward.scale[target] > -np.inf:
                options.score[count] = pushed_weight(backward, token, target, view.arcs.log_weight[arc])
                options.target[count] = target
                options.mark[count] = arc
                count += 1
    return count
