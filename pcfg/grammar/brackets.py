"""The parses of a string that have some given brackets, as a rewrite of the grammar.

A binary tree has a node over a span exactly when none of its nodes crosses that span. So an item need only remember
whether the edge that its own span requires has been used, and any number of brackets cost the same as one.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from grammars.algebra.grouping import classes
from grammars.weights import Array
from pcfg.grammar.binary import Binary
from pcfg.grammar.rewrite import gated

# The patterns of spans. That of the nth bracket is FIRST_BRACKET + n.
FREE, CROSSING, FIRST_BRACKET = range(3)


def requiring(binary: Binary, positions: int, required: dict[tuple[int, int], Array]) -> Binary:
    """Allows only the parses that use, over each span in `required`, one of the edges that its mask picks.

    Item x has three copies: x has not used the required edge, size + x has, and 2 * size + x is *finished*. Only a
    finished item may be a tail of a wider span.
    """
    size = binary.size
    examples, kind = classes(*required.values())  # edges of one kind are required by the same brackets
    kinds = len(examples)
    is_required = np.zeros((FIRST_BRACKET + len(required), kinds), bool)
    is_required[FIRST_BRACKET:] = [mask[examples] for mask in required.values()]

    # Each kind has a gate for where it is not required and one for where it is. Three more gates follow.
    patterns = np.arange(len(is_required))[:, None]
    is_open = np.hstack([~is_required, is_required, patterns >= 0, patterns == FREE, patterns >= FIRST_BRACKET])
    anywhere, where_free, on_brackets = 2 * kinds + np.arange(3)

    has_left = binary.covers_input(binary.left)
    has_right = binary.covers_input(binary.right)
    is_pair = has_left & has_right
    # Every edge is kept. A copy of it may meet the requirement, and a copy of a link may pass on that it is met.
    every = np.arange(binary.edge_count)
    meeting = np.flatnonzero(np.asarray(is_required.any(axis=0))[kind] & ~binary.empty[binary.head])
    passing = np.flatnonzero(has_left ^ has_right)
    edges = np.concatenate([every, meeting, passing])
    counts = [len(every), len(meeting), len(passing)]
    gate = np.concatenate([kind, kinds + kind[meeting], np.full(len(passing), anywhere)])
    head_shift = np.repeat([0, size, size], counts)
    tail_shift = np.where(is_pair[edges], 2 * size, np.repeat([0, 0, size], counts))
    flagged = binary.take(
        edges,
        head=binary.head[edges] + head_shift,
        left=binary.left[edges] + np.where(has_left[edges], tail_shift, 0),
        right=binary.right[edges] + np.where(has_right[edges], tail_shift, 0),
        symbol=np.tile(binary.symbol, 2),
        empty=np.tile(binary.empty, 2),
    )

    # An item is finished if its span is free, or if it has met its bracket's requirement.
    tails = np.unique(np.append(binary.left[is_pair], binary.right[is_pair]))
    finished = flagged.extended(size, head=np.tile(2 * size + tails, 2), left=np.append(tails, size + tails))
    gate = np.append(gate, np.repeat([where_free, on_brackets], len(tails)))
    return gated(finished, gate, _span_patterns(positions, required), is_open)


def _span_patterns(positions: int, brackets: Collection[tuple[int, int]]) -> Array:
    pattern = np.full((positions + 1, positions + 1), FREE)
    for number, (start, end) in enumerate(brackets):
        pattern[start, end] = FIRST_BRACKET + number
    for start, end in brackets:
        pattern[:start, start + 1 : end] = CROSSING
        pattern[start + 1 : end, end + 1 : positions] = CROSSING
    return pattern
