"""A grammar at the end of a cascade: it parses the lattice of what the machines before it write."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count, islice, starmap
from typing import Any, Self

import numpy as np

from fst import Alignment, Alignments
from grammars.algebra.derivations import Derivation, drawn
from grammars.algebra.ranking import best_first
from grammars.algebra.semiring import LOG, MAX
from grammars.automata import PFSA
from grammars.lattice import Lattice
from grammars.limits import Beam, Limits
from grammars.model import Model
from grammars.pcfg import PCFG
from grammars.support.lazy import cached_property
from grammars.transforms.regular import word_filter
from grammars.vocabulary import UNKNOWN
from grammars.weights import Array
from pathsum.distributions.output_words import WordLattice, has_few_paths, wording_of
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.trees import InputTrees
from pathsum.evidence import Evidence
from pathsum.structures import Parse, fields_of
from pcfg import Chart, CompiledGrammar

FIRST_FLOOR = 1e-20
PRECISION = 1e-12  # the floor under words that are left out, as a share of the mass that the grammar keeps


class CascadeTrees(InputTrees):
    """A structure is a path through the machines, with a parse of what it writes.

    The chart is over the lattice of words, each of whose arcs stands for all its alignments. Sums take their total and
    maxima the best of them. Rankings, samples and the machines' counts take the arcs apart again.
    """

    def __init__(self, grammar: PCFG, paths: PathDistribution, floor: float) -> None:
        self.paths = paths
        if paths.log_total == -math.inf:
            super().__init__(grammar, Evidence(Lattice(0, [], {})), paths.limits)
            self._best_less_sum = np.zeros(0)
        else:
            words = wording_of(paths.channels, "output").lattice(paths.trellis, floor, keep_links=True)
            lattice = words.lattice.reweighted(words.lattice.log_weight, words.lattice.log_stop + paths.log_total)
            super().__init__(grammar, Evidence(lattice), paths.limits)
            self._ids = self._as_the_filter_reads(words)
            self._best_less_sum = words.best - lattice.log_weight
            self._alignments = Alignments(paths.trellis.paths.pushed, words.stretches, paths.limits)
        self.beam = paths.beam

    def _as_the_filter_reads(self, words: WordLattice) -> Array:
        """The grammar's id for each of the lattice's symbols. That of a spelled word is its stand-in's."""
        steps, output = self.paths.trellis.steps, self.paths.channels.output
        written = output.words_on(steps, self.paths.evidence.words_read(steps))
        read_as = np.full(len(output.names), UNKNOWN)
        read_as[written[written >= 0]] = steps.written[written >= 0]
        ids, label = np.full(len(words.lattice.symbols), UNKNOWN), words.lattice.label
        # A word of the lexicon that can also be spelled is read as itself, so it comes last.
        for arcs in label >= 0, (label >= 0) & (words.written != output.spelled):
            ids[label[arcs]] = read_as[words.written[arcs]]
        return ids

    @property
    def is_exact(self) -> bool:
        return self.paths.is_exact

    def changed(self, **fields: Any) -> Self:
        other = super().changed(**fields)
        vars(other).pop("trellis_counts", None)
        return other

    def _parse(self, grammar: CompiledGrammar, semiring: int) -> Chart:
        if semiring != MAX:
            return super()._parse(grammar, semiring)
        graph = self.source.graph
        best = graph._replace(log_weight=graph.log_weight + self._best_less_sum[graph.label])
        return InputTrees._parse(self.changed(source=replace(self.source, graph=best)), grammar, MAX)

    # Single structures.

    def _multiplicities(self, chart: Chart) -> dict[int, int]:
        counts = self._alignments.counts
        return {edge: counts[arc] for edge, arc in chart.reader().arc_of_edges().items()}

    def _with_arcs(self, derivations: Iterable[Derivation], semiring: int) -> Iterator[tuple[Parse, list[int]]]:
        """Each as a parse, and the arcs of the lattice under it."""
        parse_of = self.reader(semiring)
        arcs_of = self.solver(semiring).reader().arcs
        for derivation in derivations:
            yield parse_of(derivation), arcs_of(derivation)

    def _aligned(self, parse: Parse, log_weight: float, detours: Iterable[Alignment]) -> Parse:
        """`detours` are the alignments that are not their arcs' best, which tell it from the parse's other ones."""
        own: dict[str, Any] = {"log_weight": log_weight}
        if links := tuple(alignment.links for alignment in detours):
            own["alignment"] = links
        return Parse(lambda: fields_of(parse) | own, lambda: self.log_total, lambda: parse.tree)

    def ranked(self, most: int | None) -> Iterator[Parse]:
        self.require_mass(MAX)
        return islice(self._ranked(self._with_arcs(best_first(self.forest(MAX), most), MAX)), most)

    def _ranked(self, parses: Iterator[tuple[Parse, list[int]]]) -> Iterator[Parse]:
        """`parses` come by their best alignments. A candidate gives each of its arcs a rank among its alignments.

        Its successors raise one rank, from the last that was raised on, so that each is made just once.
        """
        heap: list[tuple[float, int, Parse, list[int], dict[int, int]]] = []
        tie = count()
        ranked = self._alignments.ranked

        def offer_next_parse() -> None:
            for parse, arcs in islice(parses, 1):
                heapq.heappush(heap, (-parse.log_weight, next(tie), parse, arcs, {}))

        offer_next_parse()
        while heap:
            cost, _, parse, arcs, ranks = heapq.heappop(heap)
            yield self._aligned(parse, -cost, filter(None, starmap(ranked, ranks.items())))
            if not ranks:
                offer_next_parse()
            for place, arc in enumerate(arcs):
                rank = ranks.get(arc, 0)
                if (worse := ranked(arc, rank + 1)) and (current := ranked(arc, rank)):
                    loss = current.log_prob - worse.log_prob
                    heapq.heappush(heap, (cost + loss, next(tie), parse, arcs[place:], ranks | {arc: rank + 1}))

    def samples(self, count: int, generator: np.random.Generator) -> list[Parse]:
        draw = self._alignments.sampler(generator)
        found = []
        for parse, arcs in self._with_arcs(drawn(self.forest(LOG), count, generator, self.limits), LOG):
            chosen = list(map(draw, arcs))
            log_weight = parse.log_weight + sum(alignment.log_prob for alignment in chosen)
            detours = [one for arc, one in zip(arcs, chosen) if one != self._alignments.ranked(arc, 0)]
            found.append(self._aligned(parse, log_weight, detours))
        return found

    # The machines, and their input.

    @property
    def own_models(self) -> tuple[Model, ...]:
        return (*self.paths.models[:-1], self.model)  # the last of the machines is the filter

    @property
    def own_evidence(self) -> Evidence:
        return self.paths.evidence

    @cached_property
    def trellis_counts(self) -> tuple[Array, Array]:
        """The expected use of each arc of the machines' trellis, and of stopping at each of its nodes."""
        return self._alignments.trellis_counts(self.input_counts()[0])

    def own_input_counts(self) -> Array:
        input_arc = self.paths.trellis.graph.label
        return np.bincount(input_arc + 1, self.trellis_counts[0], self.own_evidence.arc_count + 1)[1:]

    def own_parameter_counts(self, semiring: int = LOG) -> list[Array]:
        assert semiring == LOG, "only the grammar is trained, so nothing asks for the machines' best path"
        stages = self.paths.trellis.stages[:-1]
        return [*(stage.parameter_counts(*self.trellis_counts) for stage in stages), *self.parameter_counts()]

    def why_impossible(self) -> str:
        if self.paths.log_total == -math.inf:
            return self.paths.why_impossible()
        remedy = "" if self.is_exact else "; widen the beam"
        return f"no parse: the grammar has none of the strings that are left{remedy}"


def cascade_trees(
    machines: tuple[Model, ...], grammar: PCFG, evidence: Evidence, limits: Limits, beam: Beam | None
) -> CascadeTrees:
    """The search goes through a filter for the grammar's strings, so that only words that can be parsed are gathered.

    With no beam, the least likely words are left out only while they are negligible beside what the grammar keeps.
    """
    paths = PathDistribution(
        (*machines, grammar.cached("word filter", lambda: _filter_of(grammar))), evidence, limits, beam
    )
    floor = FIRST_FLOOR
    if beam is not None and not paths.is_exact:
        floor = max(FIRST_FLOOR, math.exp(-beam.nats))
    elif paths.log_total > -math.inf and has_few_paths(paths.trellis):
        floor = 0.0
    while True:
        trees = CascadeTrees(grammar, paths, floor)
        if not paths.is_exact or paths.log_total == -math.inf or floor == 0:
            return trees
        needed = PRECISION * math.exp(min(trees.total(LOG) - paths.log_total, 0))
        if needed >= floor:
            return trees
        floor = needed / 2 if needed else floor**3


def _filter_of(grammar: PCFG) -> PFSA:
    start, arcs, finals, _ = word_filter(grammar.rule_set)
    steps = [(*arc, 1) for arc in arcs]
    return PFSA(
        {start: 1}, steps, dict.fromkeys(finals, 1), symbols=grammar.symbols, unknown=grammar.vocabulary.unknown
    )
