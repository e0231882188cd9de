"""The *alignments* of an arc of words: the paths through the trellis that were summed to make it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from fst.words.lattice import Stretches
from fst.words.stretches import NONE
from grammars.algebra.derivations import ARCS_PER_STEP, Derivation, drawn, edges_of
from grammars.algebra.forest import Forest
from grammars.algebra.graph import Graph
from grammars.algebra.path_sums import PathSums
from grammars.algebra.ranking import best_first
from grammars.algebra.semiring import LOG, MAX
from grammars.limits import Limits
from grammars.support.lazy import cached_property
from grammars.weights import Array, log


class Alignment(NamedTuple):
    """One way through an arc of words."""

    log_prob: float  # its log probability, given the arc
    links: tuple[int, ...]  # which tell it from the arc's other alignments


class Alignments:
    """Takes the arcs of a lattice of words apart again. `pushed` is the trellis that `stretches` were gathered from.

    An `arc` is always one of the lattice of words.
    """

    def __init__(self, pushed: Graph, stretches: Stretches, limits: Limits) -> None:
        self._pushed = pushed
        self._stretches = stretches
        self._limits = limits
        self._rankings: dict[int, tuple[list[Alignment], Iterator[Derivation]]] = {}  # by arc: those found; the rest

    @cached_property
    def _paths(self) -> PathSums:
        """The paths back along the links, from a stretch to where it was opened. A label is an arc of the trellis."""
        links = self._stretches.links
        before, arc, after = (links[field].astype(np.int64) for field in ("before", "arc", "after"))
        opening = self._stretches.size  # one more node, at which every stretch's paths end
        before[before == NONE] = opening
        log_stop = np.full(opening + 1, -np.inf)
        log_stop[opening] = 0
        log_stop[0] = 0  # the first stretch is open at the start, with no link into it
        return PathSums(Graph(0, after, arc, before, self._pushed.log_weight[arc], log_stop))

    def trellis_counts(self, arc_counts: Array) -> tuple[Array, Array]:
        """From the expected count of each arc of words: that of each arc of the trellis, and of each node's stop."""
        links = self._paths.pushed
        last, stops_at = self._stretches.last, self._stretches.stops_at
        closed = np.bincount(last, arc_counts, links.size)
        log_visits = self._paths.onward.sums(links.log_weight, log(closed))
        link_counts = np.exp(log_visits[links.source] + links.log_weight)
        by_arc = np.bincount(links.label, link_counts, len(self._pushed.source))
        stops = stops_at != NONE
        by_node = np.bincount(stops_at[stops], arc_counts[stops], self._pushed.size)
        return by_arc, by_node

    @cached_property
    def counts(self) -> list[int]:
        """How many alignments each arc has, exactly."""
        links = self._stretches.links
        work = ARCS_PER_STEP * len(links)
        self._limits.check("max_arcs", work, f"counting exactly costs as much as {work:,} arcs or more")
        ways = [0] * self._stretches.size
        ways[0] = 1
        for before, after in zip(links["before"].tolist(), links["after"].tolist()):
            ways[after] += 1 if before == NONE else ways[before]
        return [ways[stretch] for stretch in self._stretches.last.tolist()]

    def ranked(self, arc: int, rank: int) -> Alignment | None:
        """The arc's alignment that has `rank` better ones before it, or None if it has too few."""
        if arc not in self._rankings:
            self._rankings[arc] = [], best_first(self._forest(arc, MAX))
        found, rest = self._rankings[arc]
        while len(found) <= rank:
            derivation = next(rest, None)
            if derivation is None:
                return None
            found.append(self._alignment(derivation))
        return found[rank]

    def sampler(self, generator: np.random.Generator) -> Callable[[int], Alignment]:
        """A function that draws one of an arc's alignments."""

        @cache
        def draws(arc: int) -> Iterator[Derivation]:
            return drawn(self._forest(arc, LOG), sys.maxsize, generator, self._limits)

        return lambda arc: self._alignment(next(draws(arc)))

    def _forest(self, arc: int, semiring: int) -> Forest:
        return self._paths.forest(semiring, start=int(self._stretches.last[arc]))

    def _alignment(self, derivation: Derivation) -> Alignment:
        links = [link for link in edges_of(derivation) if link >= 0]
        log_prob = self._paths.pushed.log_weight[links].sum()
        return Alignment(float(log_prob), tuple(links))
