"""The likeliest word strings under a label: a best-first search over the input's stretches.

A stretch is under the label no more often than its least likely arc is read, nor than the label covers its span. Those
bounds order the candidates, and each that comes to the top is given its exact probability by one more chart.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import reduce
from itertools import count
from operator import or_

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.semiring import LOG
from grammars.support.progress import report_progress
from pathsum.distributions.trees import TreeDistribution
from pathsum.events import language as ev
from pathsum.structures import Reading, joined

Words = tuple[int, ...]
Stretches = dict[tuple[int, int], float]  # for each (start, end), a bound on the probability of reading the words there
KNOWN, CANDIDATE, PREFIX = range(3)
ROUNDING = 1e-12
PREFIXES_PER_CANDIDATE = 10  # a candidate's chart counts as this many prefixes


class _Bounds:
    def __init__(self, dist: TreeDistribution, label: int) -> None:
        graph, used = dist.graph, dist.input_counts()[0]
        live = np.flatnonzero(used > 0)
        self.rank: list[int] = components(graph.size, graph.source[live], graph.target[live]).rank.tolist()
        self.word_arcs: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        self.skips: dict[int, list[tuple[int, float]]] = defaultdict(list)
        columns = (column[live].tolist() for column in (graph.source, graph.label, graph.target, used))
        for source, word, target, posterior in zip(*columns):
            if word >= 0:
                self.word_arcs[source].append((word, target, posterior))
            else:
                self.skips[source].append((target, posterior))
        spans = dist.constituents(LOG)
        own = spans.what == label
        self.covers: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for start, end, value in zip(spans.start[own].tolist(), spans.end[own].tolist(), spans.value[own].tolist()):
            self.covers[start][end] += math.exp(value)

    def ending(self, stretches: Stretches) -> float:
        return sum(min(bound, self.covers[start].get(end, 0.0)) for (start, end), bound in stretches.items())

    def onward(self, stretches: Stretches) -> float:
        """A bound for every phrase that is these words and more."""
        read: dict[int, float] = defaultdict(float)
        soonest: dict[int, int] = {}
        for (start, end), bound in stretches.items():
            read[start] += bound
            soonest[start] = min(self.rank[end], soonest.get(start, self.rank[end]))
        return sum(
            min(bound, sum(cover for end, cover in self.covers[start].items() if self.rank[end] > soonest[start]))
            for start, bound in read.items()
        )

    def longer(self, stretches: Stretches, may_skip: bool) -> dict[int, Stretches]:
        """By next word. A span begins and ends with a word, so epsilons are followed only between words."""
        reached, found = dict(stretches), defaultdict[int, Stretches](lambda: defaultdict(float))
        agenda = sorted((self.rank[node], start, node) for start, node in stretches)
        while agenda:
            _, start, node = heapq.heappop(agenda)
            for word, target, posterior in self.word_arcs[node]:
                found[word][start, target] += min(reached[start, node], posterior)
            for target, posterior in self.skips[node] if may_skip else ():
                if (start, target) not in reached:
                    heapq.heappush(agenda, (self.rank[target], start, target))
                reached[start, target] = reached.get((start, target), 0.0) + min(reached[start, node], posterior)
        return found


def best_phrases(dist: TreeDistribution, label: Hashable) -> Iterator[Reading]:
    number = dist.labels.index(label)
    symbols = dist.require_input("phrases").symbols
    bounds, tie, tried = _Bounds(dist, number), count(), 0
    heap: list[tuple[float, int, int, Words, Stretches]] = []

    def push(prob: float, kind: int, words: Words, stretches: Stretches) -> None:
        if prob > 0:  # a known probability goes ahead of a bound that only rounding puts above it
            key = min(prob, 1.0) * (1 if kind == KNOWN else 1 - ROUNDING)
            heapq.heappush(heap, (-key, kind, next(tie), words, stretches))

    def offer(words: Words, stretches: Stretches) -> None:
        push(bounds.ending(stretches), CANDIDATE, words, stretches)
        push(bounds.onward(stretches), PREFIX, words, stretches)

    def probability(words: Words, stretches: Stretches) -> float:
        if dist.evidence.is_string:  # where a span tells its words
            spans = [(start, end) for start, end in stretches if end in bounds.covers[start]]
            name = dist.labels.labels[number]
            return math.exp(dist.log_prob(reduce(or_, (ev.constituent(name, span) for span in spans))))
        return math.exp(dist.with_phrase(number, words).log_total - dist.log_total)

    offer((), {(start, start): math.inf for start in bounds.covers})
    while heap:
        cost, kind, _, words, stretches = heapq.heappop(heap)
        if kind == KNOWN:
            phrase = tuple(symbols[word] for word in words)
            yield Reading(phrase, -cost, joined(phrase, dist.evidence.token_type))
            continue
        tried += PREFIXES_PER_CANDIDATE if kind == CANDIDATE else 1
        dist.limits.check("max_states", tried, f"the search for phrases has done the work of {tried:,} prefixes")
        report_progress("phrases tried", tried)
        if kind == CANDIDATE:
            push(probability(words, stretches), KNOWN, words, {})
        else:
            for word, later in bounds.longer(stretches, may_skip=bool(words)).items():
                offer((*words, word), later)
