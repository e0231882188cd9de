"""From a derivation in the binary grammar to a tree in the user's own."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from grammars.algebra.derivations import Derivation, edges_of
from grammars.tree import Tree
from grammars.vocabulary import decoded
from grammars.weights import Array
from pcfg.grammar.binary import FIRST_WORD, Binary


class Leaves(NamedTuple):
    """A derivation's words from left to right, and its weight."""

    words: tuple[Hashable, ...]
    labels: tuple[Hashable, ...]  # directly over each word, or None
    arcs: tuple[int, ...]  # of the lattice, for each word; none if there is no input
    log_weight: float


class SeedEdges(NamedTuple):
    """The edges of a forest that read an arc of the input. They are numbered after the grammar's own."""

    edge: Array  # the grammar's edge that each applies
    arc: Array  # of the lattice, or -1 for a marker
    token: Array  # the arc's index in the symbols, or -1 for a marker or an epsilon
    log_weight: Array  # of the edge and the arc together


class Reader:
    """With no input there are no seeds, and the grammar's own edges read the words."""

    def __init__(self, binary: Binary, symbols: Sequence[Hashable], seeds: SeedEdges) -> None:
        self._binary = binary
        self._symbols = symbols
        self._seeds = seeds
        self._first_seed = binary.edge_count
        if "labels" not in binary.cache:
            binary.cache["labels"] = decoded(binary.grammar.reported_states, binary.completes)
        self._labels: list[Any] = binary.cache["labels"]  # what each edge completes, or None

    def tree(self, derivation: Derivation) -> Tree:
        """The derivation's tree, without the items that complete no constituent.

        Each subderivation keeps its tree, or its tuple of children if it has no label. So an n-best list builds what
        its parses have in common only once.
        """
        store, root = derivation
        made, labels = store.made, self._labels
        stack = [root]
        while root not in made:
            top = stack[-1]
            left, right = store.left[top], store.right[top]
            if left >= 0 and left not in made:
                stack.append(left)
                continue
            if right >= 0 and right not in made:
                stack.append(right)
                continue
            if left >= 0:
                label = labels[store.edge[top]]
                children: tuple[Any, ...] = ()
                for tail in left, right:
                    if tail >= 0:
                        children += made[tail] if type(made[tail]) is tuple else (made[tail],)
            else:
                label, children = self._leaf(store.edge[top])
            made[stack.pop()] = children if label is None else Tree(label, children)
        return made[root][0]

    def _leaf(self, edge: int) -> tuple[Any, tuple[Hashable, ...]]:
        """For an edge with no tails: the label that it completes or None, and the word that it reads if any."""
        seed = edge - self._first_seed
        if seed >= 0:
            edge = self._seeds.edge.item(seed)
            token = self._seeds.token.item(seed)
        else:
            token = self._binary.word.item(edge) - FIRST_WORD
        words = (self._symbols[token],) if token >= 0 else ()
        return self._labels[edge], words

    def leaves(self, derivation: Derivation) -> Leaves:
        binary, seeds = self._binary, self._seeds
        edges = np.array(edges_of(derivation))
        is_seed = edges >= self._first_seed
        used = edges[is_seed] - self._first_seed
        log_weight = seeds.log_weight[used].sum() + binary.log_weight[edges[~is_seed]].sum()
        edges[is_seed] = seeds.edge[used]
        token = binary.word[edges] - FIRST_WORD
        token[is_seed] = seeds.token[used]
        is_word = token >= 0
        return Leaves(
            words=tuple(decoded(self._symbols, token[is_word])),
            labels=tuple(decoded(binary.grammar.reported_states, binary.completes[edges[is_word]])),
            arcs=tuple(seeds.arc[used[is_word[is_seed]]].tolist()),
            log_weight=log_weight,
        )

    def arcs(self, derivation: Derivation) -> list[int]:
        """The lattice's arcs under the derivation, from left to right, epsilons included."""
        used = [edge - self._first_seed for edge in edges_of(derivation) if edge >= self._first_seed]
        arcs = self._seeds.arc[used]
        return arcs[arcs >= 0].tolist()

    def arc_of_edges(self) -> dict[int, int]:
        """The lattice's arc for each edge of the forest that reads one."""
        return {edge: arc for edge, arc in enumerate(self._seeds.arc.tolist(), self._first_seed) if arc >= 0}
