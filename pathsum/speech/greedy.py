"""The words that frames say with no model at all, in a time that is linear in their length."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fst import FrameSums
from grammars.frames import Frames, best_labelling
from grammars.transforms.lexicons import word_chain
from grammars.units import alphabet_of
from pathsum.speech.lexicon import transducer_of
from pathsum.speech.word_spans import Labelling, timed
from pathsum.structures import Spoken

MOST_SUMMED_CELLS = 5_000_000  # frames × letters


def best_words(frames: Frames) -> Spoken:
    """The words of the likeliest unit at each frame, with the confidences of `align`."""
    alphabet = alphabet_of(frames.units)
    column, begins_unit = best_labelling(frames)
    said = np.flatnonzero(begins_unit)
    word_frames = said[alphabet.word_starts(column[said])]
    if not len(word_frames):
        return Spoken.of([], frames)

    unit_frames = said[alphabet.is_audible[column[said]]]
    first_unit = np.append(np.searchsorted(unit_frames, word_frames), len(unit_frames))
    units = column[unit_frames].tolist()
    texts = [alphabet.word_of(units[begin:end]) for begin, end in pairwise(first_unit.tolist())]
    return timed(frames, Labelling(column, begins_unit, unit_frames, first_unit), texts, np.arange(len(texts)))


def text_log_weight(frames: Frames, words: Sequence[str]) -> float | None:
    """The log weight of all the alignments of just these words. None if there are none, or too many to sum."""
    if len(frames) * sum(len(word) + 1 for word in words) > MOST_SUMMED_CELLS:
        return None
    alphabet = alphabet_of(frames.units)
    spellings = [[spelling] for word in words if (spelling := alphabet.spelling_of(word))]
    if len(spellings) < len(words):
        return None
    chain = transducer_of(word_chain(spellings, alphabet), frames.units)
    log_weight = FrameSums.of_models([chain], frames).total(np.asarray(frames.log_probs, float))
    return None if log_weight == -math.inf else log_weight
