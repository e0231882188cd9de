"""The likeliest word strings under a label: a best-first search over the prefixes of phrases.

A phrase is under the label over a span no more often than its least likely arc is read, nor than the label covers that
span. Those bounds order the candidates, and each that comes to the top gets its exact probability by one more chart.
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
from pathsum.distributions.base import required_input
from pathsum.distributions.trees import TreeDistribution
from pathsum.events import language as ev
from pathsum.structures import Reading, joined

Words = tuple[int, ...]
Places = dict[tuple[int, int], float]  # for each (start, end), a bound on the probability of reading some words there

# What the search holds: a phrase with its probability, a phrase with a bound, or a prefix with a bound on all longer.
KNOWN, CANDIDATE, PREFIX = range(3)
ROUNDING = 1e-12
PREFIXES_PER_CANDIDATE = 10  # a candidate's chart counts as this many prefixes


class _Bounds:
    """Upper bounds on the probabilities of phrases under one label."""

    def __init__(self, dist: TreeDistribution, label: int) -> None:
        lattice = dist.evidence.lattice
        posteriors = dist.input_counts()[0]
        live = np.flatnonzero(posteriors > 0)
        sources, targets = lattice.source[live], lattice.target[live]
        self._rank: list[int] = components(len(lattice.nodes), sources, targets).rank.tolist()

        # The arcs out of each node.
        self._word_arcs: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        self._epsilons: dict[int, list[tuple[int, float]]] = defaultdict(list)
        arcs = zip(sources.tolist(), lattice.label[live].tolist(), targets.tolist(), posteriors[live].tolist())
        for source, word, target, posterior in arcs:
            if word >= 0:
                self._word_arcs[source].append((word, target, posterior))
            else:
                self._epsilons[source].append((target, posterior))

        # covers[start][end] is the label's posterior over that span.
        self.covers: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        spans = dist.solver(LOG).constituents("posterior")
        own = spans.what == label
        for start, end, value in zip(spans.start[own].tolist(), spans.end[own].tolist(), spans.value[own].tolist()):
            self.covers[start][end] += math.exp(value)

    def of_phrase(self, places: Places) -> float:
        """A bound for the phrase that is just the words at these places."""
        return sum(min(bound, self.covers[start].get(end, 0.0)) for (start, end), bound in places.items())

    def of_longer_phrases(self, places: Places) -> float:
        """A bound for every phrase that is the words at these places and more."""
        read_from: dict[int, float] = defaultdict(float)
        soonest_end: dict[int, int] = {}
        for (start, end), bound in places.items():
            read_from[start] += bound
            soonest_end[start] = min(self._rank[end], soonest_end.get(start, self._rank[end]))
        total = 0.0
        for start, bound in read_from.items():
            covers = self.covers[start].items()
            covers_more = sum(posterior for end, posterior in covers if self._rank[end] > soonest_end[start])
            total += min(bound, covers_more)
        return total

    def by_next_word(self, places: Places, has_words: bool) -> dict[int, Places]:
        """The places after one more word. A span begins with a word, so epsilons are followed only after one."""
        reached = dict(places)
        found: dict[int, Places] = defaultdict(lambda: defaultdict(float))
        agenda = sorted((self._rank[node], start, node) for start, node in places)
        while agenda:
            _, start, node = heapq.heappop(agenda)
            bound = reached[start, node]
            for word, target, posterior in self._word_arcs[node]:
                found[word][start, target] += min(bound, posterior)
            if not has_words:
                continue
            for target, posterior in self._epsilons[node]:
                if (start, target) not in reached:
                    reached[start, target] = 0.0
                    heapq.heappush(agenda, (self._rank[target], start, target))
                reached[start, target] += min(bound, posterior)
        return found


def best_phrases(dist: TreeDistribution, label: Hashable) -> Iterator[Reading]:
    """The phrases under this label, likeliest first."""
    number = dist.labels.index(label)
    symbols = required_input(dist, "phrases").symbols
    bounds = _Bounds(dist, number)
    heap: list[tuple[float, int, int, Words, Places]] = []
    tie = count()

    def push(prob: float, kind: int, words: Words, places: Places) -> None:
        if not prob > 0:
            return
        priority = min(prob, 1.0)
        if kind != KNOWN:  # a known probability goes ahead of a bound that only rounding puts above it
            priority *= 1 - ROUNDING
        heapq.heappush(heap, (-priority, kind, next(tie), words, places))

    def offer(words: Words, places: Places) -> None:
        push(bounds.of_phrase(places), CANDIDATE, words, places)
        push(bounds.of_longer_phrases(places), PREFIX, words, places)

    def probability(words: Words, places: Places) -> float:
        if not dist.evidence.is_string:
            return math.exp(dist.with_phrase(number, words).log_total - dist.log_total)
        # In a string a span tells its words, and brackets are the cheaper condition.
        name = dist.labels.labels[number]
        brackets = [ev.constituent(name, (start, end)) for start, end in places if end in bounds.covers[start]]
        return math.exp(dist.log_prob(reduce(or_, brackets)))

    offer((), {(start, start): math.inf for start in bounds.covers})
    tried = 0
    while heap:
        cost, kind, _, words, places = heapq.heappop(heap)
        if kind == KNOWN:
            phrase = tuple(symbols[word] for word in words)
            yield Reading(phrase, -cost, joined(phrase, dist.evidence.token_type))
            continue
        tried += PREFIXES_PER_CANDIDATE if kind == CANDIDATE else 1
        dist.limits.check("max_states", tried, f"the search for phrases has done the work of {tried:,} prefixes")
        report_progress("phrases tried", tried)
        if kind == CANDIDATE:
            push(probability(words, places), KNOWN, words, {})
        else:
            for word, later in bounds.by_next_word(places, has_words=bool(words)).items():
                offer((*words, word), later)
