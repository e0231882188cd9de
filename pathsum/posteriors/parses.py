"""From a derivation in the binary grammar to a tree in the user's own."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from grammars.automata import decoded
from grammars.tree import Tree
from grammars.weights import Array
from pathsum.derivations import Derivation, edges_of
from pcfg.binary import FIRST_WORD, Binary, labels_of


class ParseReader:
    """An edge past the grammar's own is a seed, which has its (edge, input arc, token, log weight) in `seeds`."""

    def __init__(self, binary: Binary, symbols: Sequence[Hashable], seeds: tuple[Array, ...] | None) -> None:
        self.binary, self.symbols, self.seeds = binary, symbols, seeds
        self._meanings: dict[int, tuple[Any, tuple[Hashable, ...]]] = {}

    def _meaning(self, step: int) -> tuple[Any, tuple[Hashable, ...]]:
        """The label that an edge completes or None, and the word that it reads if any."""
        edge, seed = step, step - len(self.binary.head)
        if self.seeds and seed >= 0:
            edge, word = self.seeds[0][seed], self.seeds[2][seed]
        else:
            word = self.binary.word[edge] - FIRST_WORD
        label = self.binary.completes[edge]
        words = (self.symbols[word],) if word >= 0 else ()
        self._meanings[step] = labels_of(self.binary.grammar)[label] if label >= 0 else None, words
        return self._meanings[step]

    def tree(self, derivation: Derivation) -> Tree:
        """Each derivation keeps the children that it stands for, so an n-best list builds what it shares only once."""
        stack, meanings = [derivation] if derivation[4] is None else [], self._meanings
        while stack:
            _, edge, left, right, _ = top = stack[-1]
            if left is not None and left[4] is None:
                stack.append(left)
            elif right is not None and right[4] is None:
                stack.append(right)
            else:
                label, children = meanings.get(edge) or self._meaning(edge)
                if left is not None:
                    children = left[4] if right is None else left[4] + right[4]
                top[4] = children if label is None else (Tree(label, children),)
                stack.pop()
        return derivation[4][0]

    def fields(self, derivation: Derivation) -> dict[str, Any]:
        binary, edges, arcs = self.binary, np.array(edges_of(derivation)), None
        if self.seeds is None:
            word, log_weight = np.maximum(binary.word[edges] - FIRST_WORD, -1), binary.log_weight[edges].sum()
        else:
            read = edges >= len(binary.head)
            edge, arc, token, weight = (column[edges[read] - len(binary.head)] for column in self.seeds)
            word, arcs = np.full(len(edges), -1), tuple(arc[token >= 0].tolist())
            log_weight = weight.sum() + binary.log_weight[edges[~read]].sum()
            edges[read], word[read] = edge, token
        return {
            "tree": self.tree(derivation),
            "symbols": tuple(decoded(self.symbols, word[word >= 0])),
            "word_states": tuple(decoded(labels_of(binary.grammar), binary.completes[edges[word >= 0]])),
            "word_arcs": arcs,
            "log_weight": log_weight,
        }
