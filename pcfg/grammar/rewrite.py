"""The small rewrites of a grammar. Each takes a `Binary` and gives one, so that they can follow one another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from grammars.algebra.graph import relabeled
from grammars.algebra.grouping import classes, grouped, spread
from grammars.support.memory import require_bytes
from grammars.weights import Array
from pcfg.grammar.binary import FIRST_WORD, Binary

ARCS_PER_EDGE = 4  # an edge of a rewritten grammar counts as this many arcs against max_arcs
BYTES_PER_EDGE = 300  # of a rewritten grammar, with its plan
BYTES_PER_SPAN = 100  # of its pattern of gates


def over_tokens(binary: Binary, ids: Array) -> Binary:
    """Reads the input's own tokens. `ids` has each token's word in the grammar, and two tokens may have the same."""
    lexical = np.flatnonzero(binary.word >= FIRST_WORD)
    others = np.flatnonzero(binary.word < FIRST_WORD)
    first, by_word = grouped(binary.word[lexical] - FIRST_WORD, binary.words)
    known = np.flatnonzero(ids >= 0)
    token, slot = spread(first, ids[known])
    edges = np.append(others, lexical[by_word[slot]])
    word = np.append(binary.word[others], FIRST_WORD + known[token])
    return binary.take(edges, word=word, words=FIRST_WORD + len(ids))


def trimmed(binary: Binary) -> Binary:
    """Leaves out the items that no parse of any input can use."""
    is_useful = binary.useful(np.arange(binary.words))
    if not is_useful[binary.root]:
        return binary
    is_kept = np.append(is_useful, True)  # the last is for an absent tail
    edges = np.flatnonzero(is_kept[binary.head] & is_kept[binary.left] & is_kept[binary.right])
    number = np.cumsum(is_useful) - 1
    return binary.take(
        edges,
        head=relabeled(binary.head[edges], number),
        left=relabeled(binary.left[edges], number),
        right=relabeled(binary.right[edges], number),
        symbol=binary.symbol[is_useful],
        empty=binary.empty[is_useful],
        root=int(number[binary.root]),
    )


def gated(binary: Binary, gate: Array, pattern: Array, is_open: Array) -> Binary:
    """Over the span (i, j), an edge must pass is_open[pattern[i, j], gate[edge]] as well as its earlier gate."""
    old_pattern, pattern = np.broadcast_arrays(0 if binary.pattern is None else binary.pattern, pattern)
    edges, joint_gate = classes(binary.gate, gate)
    spans, joint_pattern = classes(old_pattern.ravel(), pattern.ravel())
    passes_old = binary.is_open[np.ix_(old_pattern.ravel()[spans], binary.gate[edges])]
    passes_new = is_open[np.ix_(pattern.ravel()[spans], gate[edges])]
    return replace(
        binary, gate=joint_gate, pattern=joint_pattern.reshape(pattern.shape), is_open=passes_old & passes_new
    )


def keeping(binary: Binary, kept: Array) -> Binary:
    """Allows only the constituents where kept[start, end, label]."""
    positions, _, labels = kept.shape
    require_bytes(2 * kept.size + BYTES_PER_SPAN * positions**2, "pruning the chart", "prune the lattice first")
    # Gate 0 is always open, for the edges that complete no constituent. Gate 1 + n is that of label n.
    is_open = np.concatenate([np.ones((positions, positions, 1), bool), kept], axis=2).reshape(-1, 1 + labels)
    spans, pattern = classes(*np.packbits(is_open, axis=1).T)
    return gated(binary, binary.completes + 1, pattern.reshape(positions, positions), is_open[spans])
