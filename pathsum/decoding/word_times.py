"""When each word of a path through a lattice begins and ends."""

from __future__ import annotations

import heapq
import math
from itertools import pairwise

import numpy as np

from grammars.algebra.grouping import grouped
from grammars.lattice import Lattice
from grammars.vocabulary import EPSILON
from grammars.weights import Array

Times = list[float | None]


def word_times(lattice: Lattice, word_arcs: Array) -> tuple[Times, Times]:
    """The begin and the end of the word on each of these arcs. A time that the lattice does not give is None."""
    if lattice.times is None:
        return [None] * len(word_arcs), [None] * len(word_arcs)
    last_arcs = word_arcs.tolist()
    if lattice.holds is not None:
        last_arcs = _last_held(lattice, lattice.holds, last_arcs)
    return known_times(lattice.times[word_arcs, 0]), known_times(lattice.times[last_arcs, 1])


def known_times(times: Array) -> Times:
    """With None for each NaN."""
    return [None if math.isnan(time) else time for time in times.tolist()]


def _last_held(lattice: Lattice, holds: Array, word_arcs: list[int]) -> list[int]:
    """Each word's last arc. A word lasts through the silent arcs straight after it that `holds` marks.

    Those arcs are looked for on the best silent path to the next word. No model sees a silent arc, so that is the
    path that the best structure takes. Arcs must lead to higher nodes.
    """
    silent = np.flatnonzero(lattice.label == EPSILON)
    bounds, by_source = grouped(lattice.source[silent], len(lattice.nodes))
    silent = silent[by_source]

    def silent_paths(word_arc: int, goal: float) -> dict[int, tuple[float, int]]:
        """For the nodes up to `goal`: the log weight of the best silent path, and the word's last arc on it."""
        first = int(lattice.target[word_arc])
        best = {first: (0.0, word_arc)}
        waiting = [first]
        while waiting and waiting[0] < goal:
            node = heapq.heappop(waiting)
            log_weight, last_arc = best[node]
            is_sounding = lattice.target[last_arc] == node
            for arc in silent[bounds[node] : bounds[node + 1]].tolist():
                target = int(lattice.target[arc])
                new_last_arc = arc if is_sounding and holds[arc] else last_arc
                candidate = log_weight + lattice.log_weight[arc], new_last_arc
                if target in best:
                    best[target] = max(best[target], candidate)
                else:
                    best[target] = candidate
                    heapq.heappush(waiting, target)
        return best

    last_arcs = []
    for word_arc, next_arc in pairwise(word_arcs):
        goal = int(lattice.source[next_arc])
        best = silent_paths(word_arc, goal)
        last_arcs.append(best[goal][1] if goal in best else word_arc)  # a consensus may join words that no path does
    if word_arcs:
        best = silent_paths(word_arcs[-1], math.inf)
        endings = [(log_weight + lattice.log_stop[node], last_arc) for node, (log_weight, last_arc) in best.items()]
        last_arcs.append(max(endings)[1])
    return last_arcs
