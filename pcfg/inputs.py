"""The input of a parse, and the order in which a chart takes its nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.graph import Graph, relabeled
from grammars.errors import PathsumError
from grammars.lattice import Lattice
from grammars.limits import Limits
from grammars.vocabulary import EPSILON
from grammars.weights import Array
from pcfg.grammar.binary import BEGIN, END, FIRST_WORD, SKIP
from pcfg.grammar.compiled import CompiledGrammar


@dataclass(frozen=True, eq=False)
class Input:
    """Some of a lattice's paths, as a graph whose nodes and arcs are copies of the lattice's."""

    lattice: Lattice
    ids: Array  # the grammar's word for each of the lattice's symbols; negative if it has none
    graph: Graph  # an arc's label is the number of the lattice's arc
    position: Array  # the lattice's node for each node of the graph
    limits: Limits
    is_string: bool  # whether it is the whole of a string, with no weights

    @classmethod
    def whole(cls, lattice: Lattice, ids: Array, limits: Limits, is_string: bool) -> Input:
        """All of the lattice's paths."""
        graph = lattice.graph()._replace(label=np.arange(len(lattice.label)))
        return cls(lattice, ids, graph, np.arange(graph.size), limits, is_string)

    @staticmethod
    def check_length(nodes: int, limits: Limits) -> None:
        """Refuses an input of this many nodes if it is over max_length."""
        limits.check("max_length", nodes - 1, f"the input has {nodes - 1:,} words or nodes after its start")

    @property
    def has_epsilons(self) -> bool:
        """Whether the lattice has any, which the grammar must be compiled for."""
        return bool((self.lattice.label == EPSILON).any())

    def tokens(self) -> Array:
        """For each arc of the graph, its index in the lattice's symbols, or EPSILON."""
        return relabeled(self.graph.label, self.lattice.label)

    def words(self, grammar: CompiledGrammar) -> Array:
        """For each arc of the graph, its word as this grammar numbers them; negative for an epsilon or an unknown."""
        return self.tokens() if grammar.reads_tokens else relabeled(self.tokens(), self.ids)


class SortedInput:
    """An input's nodes in topological order, between two markers. Its own arcs are followed by one that reads BEGIN,
    and by one that reads END from each node at which it may stop.
    """

    def __init__(self, given: Input, grammar: CompiledGrammar) -> None:
        graph = given.graph
        parts = components(graph.size, graph.source, graph.target)
        if parts.cyclic.any():
            raise PathsumError("a grammar needs an input without cycles, and this lattice has one")
        if given.limits.max_length != Limits.max_length:  # the default leaves a lattice to be judged by its work
            Input.check_length(graph.size, given.limits)

        self.size = graph.size + 2
        marker = len(given.lattice.log_stop)
        self.position = np.concatenate([[marker], given.position[parts.order], [marker]])

        self.stops = np.flatnonzero(graph.log_stop > -np.inf)  # numbered as in the graph
        node = parts.rank + 1
        last_node = np.full(len(self.stops), self.size - 1)
        self.source = np.concatenate([node[graph.source], [0], node[self.stops]])
        self.target = np.concatenate([node[graph.target], [node[graph.start]], last_node])
        self.log_weight = np.concatenate([graph.log_weight, [0.0], graph.log_stop[self.stops]])

        words = given.words(grammar)
        own_words = np.where(words >= 0, FIRST_WORD + words, -1)
        own_words[words == EPSILON] = SKIP
        self.word = np.concatenate([own_words, [BEGIN], np.full(len(self.stops), END)])

    @property
    def is_one_path(self) -> bool:
        return len(self.source) < self.size and len(self.stops) == 1
