"""The words that a path writes, or reads from frames, with their times and confidences."""

from __future__ import annotations

import numpy as np

from grammars.errors import PathsumError
from grammars.vocabulary import Vocabulary
from grammars.weights import Array
from pathsum.decoding.consensus import aligned_confidences, words
from pathsum.decoding.word_times import known_times
from pathsum.distributions.output_words import wording_of
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.whole_words import whole_words
from pathsum.structures import Structure, Word, arcs_of

MOST_ALIGNED = 20_000_000  # arcs × words, past which words are matched by their times


def timed_words(dist: PathDistribution, path: Structure, on: str) -> list[Word]:
    of_words = whole_words(dist, on)
    arcs = arcs_of(path)
    if arcs is None:  # such as the consensus, which is made of the word lattice's own arcs
        return words(of_words, path)
    if arcs.input_arc.max(initial=-1) >= dist.evidence.arc_count:
        raise PathsumError("words takes a path of this posterior's own input")
    names, times = wording_of(dist.channels, on).along(arcs)
    lattice = of_words.evidence.lattice
    reading = Vocabulary(lattice.symbols).ids(names)
    if len(lattice.source) * len(reading) > MOST_ALIGNED and not np.isnan(times).any():
        confidences = _overlapping(of_words, reading, times)
    else:
        confidences = aligned_confidences(of_words, reading)
    begins, ends = known_times(times[:, 0]), known_times(times[:, 1])
    return [
        Word(name, min(confidence, 1.0), begin, end, None, None)
        for name, confidence, begin, end in zip(names, confidences.tolist(), begins, ends)
    ]


def _overlapping(of_words: PathDistribution, reading: Array, times: Array) -> Array:
    """Each arc counts for the word of the reading that is nearest in time, if that is the same word."""
    lattice = of_words.evidence.lattice
    middles = times.mean(axis=1)
    assert lattice.times is not None
    nearest = np.searchsorted((middles[:-1] + middles[1:]) / 2, lattice.times.mean(axis=1))
    posteriors = np.where(lattice.label == reading[nearest], of_words.own_input_counts(), 0)
    return np.bincount(nearest, posteriors, len(reading))
