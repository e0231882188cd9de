"""Parsing under a beam: first the input's arcs are thinned, and then each span of the chart."""

from __future__ import annotations

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import grouped
from grammars.algebra.semiring import MAX
from grammars.limits import Beam
from grammars.support.compiled import kernel
from grammars.support.lazy import cached_property
from grammars.vocabulary import EPSILON
from grammars.weights import Array, max_by
from pcfg.chart import Chart
from pcfg.grammar.binary import FIRST_WORD, Binary
from pcfg.grammar.compiled import CompiledGrammar
from pcfg.inputs import Input, SortedInput
from pcfg.routes import parse
from pcfg.stores.beam import Dropped, priors

ROUNDING = 1e-12


class BeamSearch:
    """Decides what a beam drops from one chart, when that is first needed, and then drops the same from others."""

    def __init__(self, grammar: CompiledGrammar, given: Input, beam: Beam) -> None:
        """`given` is what is left of the input without its `arcs_to_drop`."""
        self._grammar = grammar
        self._given = given
        self._beam = beam
        self._position = SortedInput(given, grammar).position

    @staticmethod
    def arcs_to_drop(grammar: CompiledGrammar, graph: Graph, beam: Beam) -> Array:
        """Which arcs are off the beam; none, unless a parse might have used one. The labels are the grammar's words.

        An arc is judged by its best path, with each word weighed by what the grammar charges for it at least.
        """
        none = np.zeros(len(graph.source), bool)
        parts = components(graph.size, graph.source, graph.target)
        if parts.cyclic.any():  # the chart says what is wrong
            return none
        log_weight = graph.log_weight + _best_word_weights(grammar.binary, graph.label)
        through, best = _best_paths_through(graph._replace(log_weight=log_weight), parts.rank)
        is_dead = through == -np.inf
        if is_dead.all():
            return none
        is_behind = through < best - beam.nats - ROUNDING * (1 + abs(best))
        is_off = is_behind | (_ranks_by_source(graph, through) >= beam.width)
        return is_off | is_dead if (is_off & ~is_dead).any() else none

    @cached_property
    def _decided(self) -> tuple[Chart, Dropped]:
        """The pass that decides. Its chart also has the best parses."""
        dropped = Dropped(self._grammar.binary, self._position, self._beam)
        chart = parse(self._grammar, self._given, MAX, dropped)
        _ = chart.total  # which runs the pass
        dropped.is_decided = True
        return chart, dropped

    @property
    def drops_items(self) -> bool:
        """Whether it dropped anything from the chart."""
        return not self._decided[1].is_empty

    def drops_same_as(self, other: BeamSearch) -> bool:
        """Whether the two dropped the same items over the same spans. Precondition: one `fits` the other's grammar."""
        return self._decided[1].is_same_as(other._decided[1])

    def fits(self, grammar: CompiledGrammar) -> bool:
        """Whether that grammar has the same items, so that what was dropped means the same there."""
        mine, theirs = self._grammar.binary, grammar.binary
        return all(np.array_equal(getattr(mine, name), getattr(theirs, name)) for name in ("head", "left", "right"))

    def parse(self, grammar: CompiledGrammar, given: Input, semiring: int) -> Chart:
        """As `parse`, without what the beam dropped. The grammar and the input may have been narrowed since."""
        chart, dropped = self._decided
        if semiring == MAX and grammar is self._grammar and given.graph is self._given.graph:
            return chart
        return parse(grammar, given, semiring, dropped if self.drops_items else None)


def _best_word_weights(binary: Binary, words: Array) -> Array:
    """For each of these words, the most log weight that a parse with it can have. An epsilon costs nothing."""
    lexical = np.flatnonzero(binary.word >= FIRST_WORD)
    of_edges = binary.log_weight[lexical] + priors(binary)[binary.head[lexical]]
    of_words = max_by(binary.word[lexical], of_edges, binary.words)
    log_weight = np.where(words == EPSILON, 0.0, -np.inf)
    is_known = words >= 0
    log_weight[is_known] = of_words[FIRST_WORD + words[is_known]]
    return log_weight


def _best_paths_through(graph: Graph, rank: Array) -> tuple[Array, float]:
    """The log weight of the best path through each arc, and of the best of all. `rank` is a topological order."""
    order = np.argsort(rank[graph.source], kind="stable")
    forward = np.where(np.arange(graph.size) == graph.start, 0.0, -np.inf)
    _relax(forward, graph.source[order], graph.target[order], graph.log_weight[order])
    order = order[::-1]
    backward = graph.log_stop.copy()
    _relax(backward, graph.target[order], graph.source[order], graph.log_weight[order])
    return forward[graph.source] + graph.log_weight + backward[graph.target], backward[graph.start]


def _ranks_by_source(graph: Graph, scores: Array) -> Array:
    """Each arc's rank, from 0, among the arcs that leave its source."""
    best_first = np.argsort(-scores, kind="stable")
    first, by_source = grouped(graph.source[best_first], graph.size)
    arcs = best_first[by_source]
    rank = np.empty(len(arcs), np.int64)
    rank[arcs] = np.arange(len(arcs)) - first[graph.source[arcs]]
    return rank


@kernel
def _relax(best: Array, source: Array, target: Array, log_weight: Array) -> None:
    """The Viterbi algorithm on an acyclic graph.

    Result: `best` is raised at each node to its best path's weight. Precondition: every arc into a node comes before
    those out of it. Cost: O(arcs).
    """
    for arc in range(len(source)):
        score = best[source[arc]] + log_weight[arc]
        if score > best[target[arc]]:
            best[target[arc]] = score
