"""From a derivation in the binary grammar to a tree in the user's own."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from grammars.automata import decoded
from grammars.tree import Tree
from grammars.weights import Array
from pcfg.binary import FIRST_WORD, Binary, labels_of


def parse_fields(
    binary: Binary, symbols: Sequence[Hashable], seeds: tuple[Array, Array, Array, Array] | None, steps: list[int]
) -> dict[str, Any]:
    """A step past the grammar's edges is a seed, which has its (edge, input arc, token, log weight) in `seeds`."""
    edges, arcs = np.array(steps), None
    if seeds is None:
        word, log_weight = np.maximum(binary.word[edges] - FIRST_WORD, -1), binary.log_weight[edges].sum()
    else:
        read = edges >= len(binary.head)
        edge, arc, token, weight = (column[edges[read] - len(binary.head)] for column in seeds)
        word, arcs = np.full(len(edges), -1), tuple(arc[token >= 0].tolist())
        log_weight = weight.sum() + binary.log_weight[edges[~read]].sum()
        edges[read], word[read] = edge, token
    labels, label = labels_of(binary.grammar), binary.completes[edges]
    tails = (binary.left[edges] >= 0).astype(int) + (binary.right[edges] >= 0)
    stack: list[list[Any]] = []
    for count, number, own in zip(tails[::-1].tolist(), word[::-1].tolist(), label[::-1].tolist()):
        children = stack.pop() if count else [symbols[number]] if number >= 0 else []
        if count == 2:
            children += stack.pop()
        stack.append([Tree(labels[own], children)] if own >= 0 else children)
    return {
        "tree": stack[0][0],
        "symbols": tuple(decoded(symbols, word[word >= 0])),
        "word_states": tuple(decoded(labels, label[word >= 0])),
        "word_arcs": arcs,
        "log_weight": log_weight,
    }
