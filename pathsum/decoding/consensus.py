"""Word confidences and confusion networks, by aligning the whole lattice with one reading.

The reading gets a slot for each word and one for each gap. A recursion over the lattice finds the alignment of least
expected edit distance, and each slot collects the words aligned with it. For the consensus, the reading is replaced by
each slot's best word until it settles. This is the minimum Bayes risk method of Xu, Povey, Mangu and Zhu (2011).
That method loses a word that is inserted beside another, so here a gap gets more slots until every word has one.
"""

from __future__ import annotations

import heapq
from collections.abc import Hashable
from typing import Any

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.grouping import grouped
from grammars.algebra.semiring import LOG
from grammars.errors import PathsumError
from grammars.lattice import Lattice
from grammars.support.compiled import kernel
from grammars.support.progress import report_progress
from grammars.vocabulary import EPSILON, decoded
from grammars.weights import Array
from pathsum.distributions.base import Distribution
from pathsum.events.language import string
from pathsum.structures import Path, Structure, Word

INSERTION = 1 + 1e-5  # a little dearer than taking a gap's slot, which records the word
MOST_ROUNDS = 20
NEGLIGIBLE = 1e-12


def _aligned(dist: Distribution[Any], reading: Array, gaps: Array) -> tuple[Array, Array]:
    """[arc, slot]: the posterior that the arc's word stands in the slot; and the mass that each gap had no room for.

    `gaps` has the number of slots before each word of the reading, and after the last.
    """
    lattice, (arcs, stops) = dist.evidence.lattice, dist.input_counts()
    slots = np.full(len(reading) + gaps.sum(), EPSILON)
    slots[np.cumsum(gaps[:-1] + 1) - 1] = reading
    size, ends = len(lattice.nodes), np.flatnonzero(stops)
    dist.limits.check(
        "max_arcs", len(arcs) * len(slots) // 4, f"aligning {len(arcs):,} arcs with {len(reading):,} words is too large"
    )
    source, target = np.append(lattice.source, ends), np.append(lattice.target, np.full(len(ends), size))
    word, mass = np.append(lattice.label, np.full(len(ends), EPSILON)), np.append(arcs, stops[ends])
    live = np.flatnonzero(mass > 0)
    parts = components(size + 1, source[live], target[live])
    if parts.cyclic.any():
        raise PathsumError("words are aligned only in a lattice without cycles")
    order = live[grouped(parts.rank[target[live]], size + 1)[1]]
    share = mass[order] / np.bincount(target, mass)[target[order]]
    aligned = np.zeros((len(mass), len(slots)))
    aligned[order], lost = _align(source[order], target[order], word[order], share, slots, lattice.start_node, size)
    return aligned[: len(arcs)] * (lattice.label >= 0)[:, None], np.add.reduceat(lost, np.cumsum(gaps + 1) - gaps - 1)


@kernel
def _align(
    source: Array, target: Array, word: Array, share: Array, slots: Array, start: int, end: int
) -> tuple[Array, Array]:
    """The expected edit distance recursion of Xu, Povey, Mangu and Zhu (2011), and its backward pass.

    Result: [arc, slot] posteriors, and the mass of the words that fall before each slot and after the last.
    Precondition: arcs come by target, in topological order; `share` is each one's part of the mass that enters its
    target. Cost: O(arcs × slots).
    """
    size = len(slots) + 1
    distance, move = np.zeros((end + 1, size)), np.zeros((len(source), size), np.int8)
    for place in range(1, size):
        distance[start, place] = distance[start, place - 1] + (slots[place - 1] != EPSILON)
    for arc in range(len(source)):
        best = np.inf
        for place in range(size):
            skipping = best + (slots[place - 1] != EPSILON)
            matching = distance[source[arc], place - 1] + (slots[place - 1] != word[arc]) if place else np.inf
            inserting = distance[source[arc], place] + INSERTION * (word[arc] != EPSILON)
            best = min(matching, inserting, skipping)
            move[arc, place] = 0 if matching == best else 1 if inserting == best else 2
            distance[target[arc], place] += share[arc] * best
    flow, aligned, lost = np.zeros((end + 1, size)), np.zeros((len(source), len(slots))), np.zeros(size)
    flow[end, size - 1] = 1
    for arc in range(len(source) - 1, -1, -1):
        mass = 0.0
        for place in range(size - 1, -1, -1):
            mass += share[arc] * flow[target[arc], place]
            if move[arc, place] == 0:
                aligned[arc, place - 1] = mass
            elif move[arc, place] == 1 and word[arc] != EPSILON:
                lost[place] += mass
            if move[arc, place] < 2:
                flow[source[arc], place - 1 + move[arc, place]] += mass
                mass = 0.0
    return aligned, lost


def _in_slots(dist: Distribution[Any]) -> Array:
    """The alignment with the consensus. An input that has slots keeps its own."""
    lattice = dist.require_input("a confusion network")
    if lattice.slots() is not None:
        aligned = np.zeros((len(lattice.source), len(lattice.nodes) - 1))
        aligned[np.arange(len(aligned)), lattice.source] = dist.input_counts()[0] * (lattice.label >= 0)
        return aligned
    reading = lattice.label[list(dist.best().word_arcs)]
    gaps, rounds = np.ones(len(reading) + 1, np.int64), 0
    while True:
        report_progress("rounds of alignment", rounds)
        aligned, lost = _aligned(dist, reading, gaps)
        winners = _by_word(lattice, aligned).argmax(axis=0)
        winners = winners[winners < len(lattice.symbols)]
        if rounds < MOST_ROUNDS and not np.array_equal(reading, winners):
            reading, gaps, rounds = winners, np.ones(len(winners) + 1, np.int64), rounds + 1
        elif (lost > NEGLIGIBLE).any():
            gaps[lost > NEGLIGIBLE] *= 2
        else:
            return aligned[:, aligned.any(axis=0)]


def _by_word(lattice: Lattice, aligned: Array) -> Array:
    """[word, slot], with a last row for no word."""
    mass = np.zeros((len(lattice.symbols) + 1, aligned.shape[1]))
    np.add.at(mass, lattice.label, aligned)
    rest = 1 - mass.sum(axis=0)
    mass[-1] = np.where(rest > NEGLIGIBLE, rest, 0)
    return mass


def confusion_network(dist: Distribution[Any]) -> Lattice:
    aligned, lattice = _in_slots(dist), dist.evidence.lattice
    mass, names = _by_word(lattice, aligned), (*lattice.symbols, None)
    slots = [
        {names[w]: min(1.0, column[w]) for w in np.argsort(-column, kind="stable") if column[w]} for column in mass.T
    ]
    times = None
    if lattice.times is not None:
        timed = aligned * np.isfinite(lattice.times.sum(axis=1, keepdims=True))
        totals = timed.sum(axis=0)
        times = timed.T @ np.nan_to_num(lattice.times) / np.where(totals > 0, totals, np.nan)[:, None]
    return Lattice.from_slots(slots, name=lattice.name, times=times).with_word_ids(lattice.word_ids)


def consensus_path(dist: Distribution[Any]) -> Path:
    """Its weight is that of all paths with its words, and may be zero: the lattice need not hold them."""
    aligned, lattice = _in_slots(dist), dist.evidence.lattice
    winners = _by_word(lattice, aligned).argmax(axis=0)
    slots = np.flatnonzero(winners < len(lattice.symbols))
    masses = aligned[:, slots] * (lattice.label[:, None] == winners[slots])
    symbols = tuple(lattice.symbols[word] for word in winners[slots])
    states: tuple[Hashable, ...] = (None,) * len(symbols)
    if dist.tags_words:
        names, by_state = _state_masses(dist, masses)
        states = tuple((*names, None)[best] for best in by_state.argmax(axis=0))
    fields: dict[str, Any] = {
        "states": states if dist.tags_words else (),
        "symbols": symbols,
        "output": states if dist.emits else symbols,
        "arcs": (),
        "word_states": states,
        "word_arcs": tuple(masses.argmax(axis=0).tolist()) if len(slots) else (),
        "token_type": dist.evidence.token_type,
        "log_weight": lambda: dist.given(string(symbols, on="symbols")).log_total,
    }
    return Path(lambda: fields, lambda: dist.log_total)


def aligned_confidences(dist: Distribution[Any], reading: Array) -> Array:
    """For each word of the reading, the posterior that the same word stands in its slot."""
    masses = _aligned(dist, reading, np.ones(len(reading) + 1, np.int64))[0][:, 1::2]
    return (masses * (dist.evidence.lattice.label[:, None] == reading)).sum(axis=0)


def _state_masses(dist: Distribution[Any], masses: Array) -> tuple[Any, Array]:
    """From masses[arc, word], the state names and [state, word]; the last row is for no state."""
    names, arc, state, value = dist.word_states()
    totals = dist.input_counts()[0]
    share, row = value / np.where(totals > 0, totals, 1)[arc], state % (len(names) + 1)
    by_word = [np.bincount(row, share * column[arc], len(names) + 1) for column in masses.T]
    return names, np.array(by_word).reshape(masses.shape[1], len(names) + 1).T


def words(dist: Distribution[Any], path: Structure) -> list[Word]:
    lattice = dist.evidence.lattice
    if (
        not isinstance(path, Structure)
        or path.word_arcs is None
        or max(path.word_arcs, default=-1) >= len(lattice.label)
        or tuple(decoded(lattice.symbols, lattice.label[list(path.word_arcs)])) != path.symbols
    ):
        raise PathsumError("words takes a path or a parse of this posterior's own input")
    arcs = np.array(path.word_arcs, np.int64)
    confidence, by_state = np.ones(len(arcs)), None
    if dist.evidence.is_string and dist.emits and len(dist.models) == 1:
        table = dist.marginals(LOG)
        by_state = table.at(arcs, np.array([table.dimensions[1].index(state) for state in path.word_states], np.int64))
    else:
        if lattice.slots() is not None:
            masses = (lattice.source[:, None] == lattice.source[arcs]) * dist.input_counts()[0][:, None]
        else:
            masses = _aligned(dist, lattice.label[arcs], np.ones(len(arcs) + 1, np.int64))[0][:, 1::2]
        masses = masses * (lattice.label[:, None] == lattice.label[arcs])
        confidence = masses.sum(axis=0)
        if dist.tags_words:
            names, joint = _state_masses(dist, masses)
            index = {name: number for number, name in enumerate(names)}
            chosen = [index.get(state, -1) for state in path.word_states]
            by_state = joint[chosen, np.arange(len(arcs))] / np.where(confidence > 0, confidence, 1)
    times = np.full((len(arcs), 2), np.nan) if lattice.times is None else lattice.times[arcs]
    if lattice.times is not None and lattice.holds is not None:
        times[:, 1] = lattice.times[_last_held(lattice, lattice.holds, arcs.tolist()), 1]
    seconds = [[None if np.isnan(time) else time for time in column] for column in times.T.tolist()]
    certainty = [None] * len(arcs) if by_state is None else np.minimum(by_state, 1).tolist()
    return list(map(Word, path.symbols, np.minimum(confidence, 1).tolist(), *seconds, path.word_states, certainty))


def _last_held(lattice: Lattice, holds: Array, word_arcs: list[int]) -> list[int]:
    """Each word's last arc: the end of the holding arcs that open the best silent way on to the next word.

    No model sees a silent arc, so this is the best path's own way. Arcs must lead to higher nodes.
    """
    silent = np.flatnonzero(lattice.label == EPSILON)
    silent = silent[np.argsort(lattice.source[silent], kind="stable")]
    bounds = np.searchsorted(lattice.source[silent], np.arange(len(lattice.nodes) + 1))

    def last_arc(word: int, goal: int | None) -> int:
        first = int(lattice.target[word])
        best, waiting = {first: (0.0, word)}, [first]  # by node: the log weight, and the word's last arc on the way
        while waiting and (goal is None or waiting[0] < goal):
            node = heapq.heappop(waiting)
            weight, last = best[node]
            for arc in silent[bounds[node] : bounds[node + 1]].tolist():
                target = int(lattice.target[arc])
                way = weight + lattice.log_weight[arc], arc if holds[arc] and lattice.target[last] == node else last
                if target not in best:
                    heapq.heappush(waiting, target)
                best[target] = max(best.get(target, way), way)
        if goal is None:
            return max((weight + lattice.log_stop[node], last) for node, (weight, last) in best.items())[1]
        return best[goal][1] if goal in best else word  # a consensus may join words that no path does

    return list(map(last_arc, word_arcs, [*lattice.source[word_arcs[1:]].tolist(), None]))
