"""The frames of each word on one labelling, and the probability that they spell it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst import spelling_probabilities
from grammars import ctc
from grammars.frames import Frames
from grammars.units import alphabet_of
from grammars.weights import Array
from pathsum.structures import Spoken, Word


class Labelling(NamedTuple):
    """A column for each frame, with whether it begins a unit.

    The units of word n begin at the frames unit_frames[first_unit[n] : first_unit[n + 1]].
    """

    column: Array
    begins_unit: Array
    unit_frames: Array
    first_unit: Array


def timed(frames: Frames, labelling: Labelling, texts: Sequence[str], first_word: Array) -> Spoken:
    """The texts with their times and confidences. Text n is the labelling's words from first_word[n] to the next."""
    column, begins_unit, unit_frames, first_unit = labelling
    begin = unit_frames[first_unit[:-1]]

    # A word ends when its last unit is no longer held.
    is_held = ctc.holds_unit(column, begins_unit, frames.blank_column)
    not_held = np.append(np.flatnonzero(~is_held), len(frames))
    last_unit_frame = unit_frames[first_unit[1:] - 1]
    end = not_held[np.searchsorted(not_held, last_unit_frame, side="right")]

    pauses = alphabet_of(frames.units).pauses
    spans = _spans_between_pauses(begin, end, np.flatnonzero(np.isin(column, pauses)), len(frames))
    confidences = spelling_probabilities(frames, spans, column[unit_frames], first_unit, pauses)

    products = np.multiply.reduceat(confidences, first_word).tolist()
    begins = _seconds(begin[first_word], frames)
    ends = _seconds(np.maximum.reduceat(end, first_word), frames)
    return Spoken.of((Word(*fields, None, None) for fields in zip(texts, products, begins, ends)), frames)


def _spans_between_pauses(word_begin: Array, word_end: Array, pause_frames: Array, frame_count: int) -> Array:
    """The frames on which each word's confidence rests, as rows (begin, end).

    They reach to the nearest pause on each side. Two words with no pause between them meet halfway.
    """
    pauses = np.concatenate([[-1], pause_frames, [frame_count]])
    begin = pauses[np.searchsorted(pauses, word_begin) - 1] + 1
    end = pauses[np.searchsorted(pauses, word_end)]
    has_pause_after = end[:-1] < word_begin[1:]
    halfway = (word_end[:-1] + word_begin[1:]) // 2
    begin[1:] = np.where(has_pause_after, begin[1:], halfway)
    end[:-1] = np.where(has_pause_after, end[:-1], halfway)
    return np.column_stack([begin, end])


def _seconds(frame_numbers: Array, frames: Frames) -> list[float | None]:
    if frames.frame_shift is None:
        return [None] * len(frame_numbers)
    return np.round(frame_numbers * frames.frame_shift, 9).tolist()
