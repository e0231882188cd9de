"""Word confidences and confusion networks, by aligning the whole lattice with one hypothesis.

The hypothesis gets a slot for each word and one for each gap, and each slot collects the words aligned with it. For the
consensus, the hypothesis is replaced by each slot's best word until it settles. This is the minimum Bayes risk method
of Xu, Povey, Mangu and Zhu (2011). That method loses a word that is inserted beside another, so here a gap gets more
slots until every word has one.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from grammars.algebra.semiring import LOG
from grammars.errors import PathsumError
from grammars.lattice import Lattice
from grammars.support.progress import report_progress
from grammars.vocabulary import decoded
from grammars.weights import Array
from pathsum.decoding.slot_alignment import align_with_slots, align_with_words
from pathsum.decoding.word_times import word_times
from pathsum.distributions.base import Distribution, required_input
from pathsum.events.language import string
from pathsum.evidence import tags_each_word
from pathsum.structures import Path, Structure, Word

MOST_ROUNDS = 20
NEGLIGIBLE = 1e-12


def confusion_network(dist: Distribution[Any]) -> Lattice:
    """A lattice of slots, each with its words' posteriors from the likeliest down. None stands for no word."""
    aligned = _consensus_alignment(dist)
    lattice = dist.evidence.lattice
    names = (*lattice.symbols, None)
    slots = []
    for posteriors in _word_posteriors(lattice, aligned).T:
        ranked = np.argsort(-posteriors, kind="stable")
        slots.append({names[word]: min(1.0, posteriors[word]) for word in ranked if posteriors[word]})
    times = None if lattice.times is None else _mean_times(lattice.times, aligned)
    return Lattice.from_slots(slots, name=lattice.name, times=times).with_word_ids(lattice.word_ids)


def consensus_path(dist: Distribution[Any]) -> Path:
    """Each slot's best word. Its weight is that of all paths with those words, and is zero if the lattice has none."""
    aligned = _consensus_alignment(dist)
    lattice = dist.evidence.lattice
    slots, winners = _best_words(lattice, aligned)
    masses = aligned[:, slots] * (lattice.label[:, None] == winners)
    symbols = tuple(lattice.symbols[word] for word in winners)
    states: tuple[Hashable, ...] = (None,) * len(symbols)
    if dist.tags_words:
        names, by_state = _state_masses(dist, masses)
        states = tuple((*names, None)[best] for best in by_state.argmax(axis=0))
    fields: dict[str, Any] = {
        "states": states if dist.tags_words else (),
        "symbols": symbols,
        "output": states if dist.models and dist.models[-1].emits else symbols,
        "arcs": (),
        "word_states": states,
        "word_arcs": tuple(masses.argmax(axis=0).tolist()) if len(slots) else (),
        "token_type": dist.evidence.token_type,
        "log_weight": lambda: dist.given(string(symbols, on="symbols")).log_total,
    }
    return Path(lambda: fields, lambda: dist.log_total)


def aligned_confidences(dist: Distribution[Any], hypothesis: Array) -> Array:
    """For each word of the hypothesis, the posterior that the same word stands in its slot."""
    is_same_word = dist.evidence.lattice.label[:, None] == hypothesis
    return (align_with_words(dist, hypothesis) * is_same_word).sum(axis=0)


def words(dist: Distribution[Any], path: Structure) -> list[Word]:
    """The words of a path or a parse, each with its confidence, its times and its state."""
    lattice = dist.evidence.lattice
    arcs = _word_arcs(lattice, path)
    state_confidence = None
    if dist.evidence.is_string and tags_each_word(dist.model):
        # The words are certain, and the table of marginals has each one's state.
        confidence = np.ones(len(arcs))
        table = dist.marginals(LOG)
        states = np.array([table.dimensions[1].index(state) for state in path.word_states], np.int64)
        state_confidence = table.at(arcs, states)
    else:
        masses = _agreeing_masses(dist, arcs)
        confidence = masses.sum(axis=0)
        if dist.tags_words:
            names, by_state = _state_masses(dist, masses)
            index = {name: number for number, name in enumerate(names)}
            rows = [index.get(state, -1) for state in path.word_states]
            state_confidence = by_state[rows, np.arange(len(arcs))] / np.where(confidence > 0, confidence, 1)

    begins, ends = word_times(lattice, arcs)
    confidences = np.minimum(confidence, 1).tolist()
    state_confidences = [None] * len(arcs) if state_confidence is None else np.minimum(state_confidence, 1).tolist()
    return list(map(Word, path.symbols, confidences, begins, ends, path.word_states, state_confidences))


def _word_arcs(lattice: Lattice, path: Structure) -> Array:
    """The lattice's arc for each word of the path, which must be one through this lattice."""
    if (
        not isinstance(path, Structure)
        or path.word_arcs is None
        or max(path.word_arcs, default=-1) >= len(lattice.label)
        or tuple(decoded(lattice.symbols, lattice.label[list(path.word_arcs)])) != path.symbols
    ):
        raise PathsumError("words takes a path or a parse of this posterior's own input")
    return np.array(path.word_arcs, np.int64)


def _agreeing_masses(dist: Distribution[Any], word_arcs: Array) -> Array:
    """[arc, n]: the posterior that the arc stands in the slot of word_arcs[n], if the two have the same word."""
    lattice = dist.evidence.lattice
    hypothesis = lattice.label[word_arcs]
    if lattice.slots() is None:
        aligned = align_with_words(dist, hypothesis)
    else:
        is_same_slot = lattice.source[:, None] == lattice.source[word_arcs]
        aligned = is_same_slot * dist.input_counts()[0][:, None]
    return aligned * (lattice.label[:, None] == hypothesis)


def _consensus_alignment(dist: Distribution[Any]) -> Array:
    """[arc, slot]: the posterior that the arc's word stands in the slot. An input that has slots keeps its own."""
    lattice = required_input(dist, "a confusion network")
    if lattice.slots() is not None:
        aligned = np.zeros((len(lattice.source), len(lattice.nodes) - 1))
        aligned[np.arange(len(aligned)), lattice.source] = dist.input_counts()[0] * (lattice.label >= 0)
        return aligned

    hypothesis = lattice.label[list(dist.best().word_arcs)]
    gaps = np.ones(len(hypothesis) + 1, np.int64)
    rounds = 0
    while True:
        report_progress("rounds of alignment", rounds)
        aligned, unplaced = align_with_slots(dist, hypothesis, gaps)
        _, winners = _best_words(lattice, aligned)
        is_too_narrow = unplaced > NEGLIGIBLE
        if rounds < MOST_ROUNDS and not np.array_equal(hypothesis, winners):
            hypothesis = winners
            gaps = np.ones(len(hypothesis) + 1, np.int64)
            rounds += 1
        elif is_too_narrow.any():
            gaps[is_too_narrow] *= 2
        else:
            return aligned[:, aligned.any(axis=0)]


def _word_posteriors(lattice: Lattice, aligned: Array) -> Array:
    """[word, slot], with a last row for no word."""
    mass = np.zeros((len(lattice.symbols) + 1, aligned.shape[1]))
    np.add.at(mass, lattice.label, aligned)
    rest = 1 - mass.sum(axis=0)
    mass[-1] = np.where(rest > NEGLIGIBLE, rest, 0)
    return mass


def _best_words(lattice: Lattice, aligned: Array) -> tuple[Array, Array]:
    """The slots whose likeliest choice is a word, and those words."""
    winners = _word_posteriors(lattice, aligned).argmax(axis=0)
    slots = np.flatnonzero(winners < len(lattice.symbols))
    return slots, winners[slots]


def _mean_times(times: Array, aligned: Array) -> Array:
    """Each slot's begin and end, averaged over its arcs that have times. NaN if none has."""
    has_times = np.isfinite(times.sum(axis=1, keepdims=True))
    weights = aligned * has_times
    totals = weights.sum(axis=0)
    return weights.T @ np.nan_to_num(times) / np.where(totals > 0, totals, np.nan)[:, None]


def _state_masses(dist: Distribution[Any], masses: Array) -> tuple[Any, Array]:
    """Divides masses[arc, word] among the states. Gives their names, and [state, word] with a last row for no state."""
    names, arc, state, joint = dist.word_states()
    arc_posteriors = dist.input_counts()[0]
    given_arc = joint / np.where(arc_posteriors > 0, arc_posteriors, 1)[arc]
    rows = len(names) + 1
    row = state % rows  # no state is -1
    by_word = [np.bincount(row, given_arc * column[arc], rows) for column in masses.T]
    return names, np.array(by_word).reshape(masses.shape[1], rows).T
