"""The words that a path writes, or reads from frames, with their times and confidences."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from grammars.errors import PathsumError
from grammars.vocabulary import Vocabulary
from grammars.weights import Array
from pathsum.decoding.consensus import aligned_confidences, words
from pathsum.distributions.base import Distribution
from pathsum.distributions.cascade_trees import CascadeTrees
from pathsum.distributions.output_words import wording_of
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.whole_words import loses_words, whole_words
from pathsum.events.language import string
from pathsum.structures import Path, Structure, Word, arcs_of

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
    seconds = [[None if math.isnan(time) else time for time in span] for span in times.tolist()]
    return [
        Word(name, min(confidence, 1.0), begin, end, None, None)
        for name, confidence, (begin, end) in zip(names, confidences.tolist(), seconds)
    ]


def _overlapping(of_words: PathDistribution, reading: Array, times: Array) -> Array:
    """Each arc counts for the word of the reading that is nearest in time, if that is the same word."""
    lattice = of_words.evidence.lattice
    middles = times.mean(axis=1)
    assert lattice.times is not None
    nearest = np.searchsorted((middles[:-1] + middles[1:]) / 2, lattice.times.mean(axis=1))
    posteriors = np.where(lattice.label == reading[nearest], of_words.own_input_counts(), 0)
    return np.bincount(nearest, posteriors, len(reading))


def text_prob(dist: Distribution[Any], structure: Structure) -> float | None:
    """The posterior of the structure's text, summed over all the structures that have it.

    It is None if the structure shows more than a text, as the tags and trees of a string do.
    """
    if isinstance(dist, CascadeTrees):
        return math.exp(dist.log_prob(string(structure.symbols)))
    if not (isinstance(dist, PathDistribution) and isinstance(structure, Path)) or str(structure) != structure.text:
        return None
    channels, evidence = dist.channels, dist.evidence
    if evidence.is_absent or (evidence.is_string and not channels.writes_own_words):
        return None
    if not channels.shows_wording or loses_words(dist):
        return math.exp(dist.log_prob(string(structure.output, on=channels.default)))
    of_words = whole_words(dist, "output")
    if not set(structure.output) <= set(of_words.channels.symbols):
        return 0.0
    return math.exp(of_words.log_prob(string(structure.output)) + min(of_words.log_total, 0))
