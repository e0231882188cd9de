"""A grammar with no input: all of its derivations, of any length."""

from __future__ import annotations

import numpy as np

from grammars.algebra.forest import Choices, Forest
from grammars.algebra.hypergraph import Hypergraph
from grammars.algebra.semiring import MAX, log_product
from grammars.support.lazy import cached_property
from grammars.weights import Array
from pcfg.binary import Binary


class Unbounded:
    """At a critical point the total is finite and some expected counts are +inf."""

    def __init__(self, binary: Binary, semiring: int) -> None:
        self.binary, self.semiring = binary, semiring
        self.edges = np.arange(len(binary.head))
        self.graph = binary.hypergraph(self.edges, 0 if binary.pattern is None else binary.pattern[0, 0])
        self.inside = self.graph.inside(semiring)[:-1]
        self.total = float(self.inside[binary.root])
        if self.total == np.inf:
            looping = (self.inside == np.inf) & (self.outside == np.inf)
            raise binary.divergence(
                np.flatnonzero(looping if looping.any() else self.inside == np.inf), semiring, "the derivations"
            )

    @cached_property
    def outside(self) -> Array:
        return self.graph.outside(self.semiring, self.binary.at_root())

    @cached_property
    def edge_uses(self) -> Array:
        """The log of each edge's expected count or, in the MAX semiring, its max-marginal less the best weight."""
        return log_product(self.graph.scores(self.semiring), self.outside[self.binary.head]) - self.total

    def rule_counts(self) -> Array:
        return np.bincount(self.binary.rule + 1, np.exp(self.edge_uses), len(self.binary.grammar.rules) + 1)[1:]

    def forest(self) -> Forest:
        return Forest(self.binary.root, lambda item: choices_in(self.graph, self.semiring, item, self.edges, 0))


def choices_in(graph: Hypergraph, semiring: int, item: int, names: Array, base: int) -> Choices:
    """The ways to derive `item`, with edges under their `names`, and tails as nodes from `base` on."""
    edges, inside = graph.edges[graph.first[item] : graph.first[item + 1]], graph.inside(semiring)
    scores = log_product(graph.log_weight[edges], inside[graph.left[edges]], inside[graph.right[edges]])
    order = np.flatnonzero(scores > -np.inf)
    if semiring == MAX:
        order = order[np.lexsort((-scores[order], edges[order] != graph.best[1][item]))]
    tails = (np.where(tail >= 0, base + tail, -1) for tail in (graph.left[edges[order]], graph.right[edges[order]]))
    return Choices(scores[order], np.array([names[edges[order]], *tails]))
