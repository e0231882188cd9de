"""The *alignments* of an arc of words: the paths through the trellis that were summed to make it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from fst.words.lattice import Stretches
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
    """`log_share` is its part in the weight of its arc of words. `links` tells it from the arc's other alignments."""

    log_share: float
    links: tuple[int, ...]


class Alignments:
    """`pushed` is the trellis that `stretches` were gathered from. Arcs are those of the lattice of words."""

    def __init__(self, pushed: Graph, stretches: Stretches, limits: Limits) -> None:
        self._pushed, self._stretches, self._limits = pushed, stretches, limits
        self._rankings: dict[int, tuple[list[Alignment], Iterator[Derivation]]] = {}

    @cached_property
    def _paths(self) -> PathSums:
        """Over the links, backwards: from a stretch to where it was opened. The last node stands for all openings."""
        before, arc, after = self._stretches.links.astype(np.int64).T
        size = self._stretches.size + 1
        log_stop = np.full(size, -np.inf)
        log_stop[[0, -1]] = 0  # the first stretch is open at the start
        return PathSums(Graph(0, after.copy(), arc, before % size, self._pushed.log_weight[arc], log_stop))

    def trellis_counts(self, uses: Array) -> tuple[Array, Array]:
        """From the expected use of each arc of words: that of each arc of the trellis, and of stopping at each node."""
        paths, stretches = self._paths, self._stretches
        links = paths.pushed
        log_visits = paths.onward.sums(links.log_weight, log(np.bincount(stretches.last, uses, links.size)))
        by_link = np.exp(log_visits[links.source] + links.log_weight)
        stops = stretches.stops_at >= 0
        return (
            np.bincount(links.label, by_link, len(self._pushed.source)),
            np.bincount(stretches.stops_at[stops], uses[stops], self._pushed.size),
        )

    @cached_property
    def counts(self) -> list[int]:
        """How many alignments each arc has."""
        links = self._stretches.links
        work = ARCS_PER_STEP * len(links)
        self._limits.check("max_arcs", work, f"counting exactly costs as much as {work:,} arcs or more")
        counts = [1, *[0] * (self._stretches.size - 1), 1]
        for before, after in zip(links[:, 0].tolist(), links[:, 2].tolist()):
            counts[after] += counts[before]
        return [counts[stretch] for stretch in self._stretches.last.tolist()]

    def ranked(self, arc: int, rank: int) -> Alignment | None:
        """The arc's alignment that has `rank` better ones before it, if there are so many."""
        if arc not in self._rankings:
            self._rankings[arc] = [], best_first(self._forest(arc, MAX))
        found, rest = self._rankings[arc]
        while len(found) <= rank and (derivation := next(rest, None)):
            found.append(self._alignment(derivation))
        return found[rank] if rank < len(found) else None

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
        return Alignment(float(self._paths.pushed.log_weight[links].sum()), tuple(links))
