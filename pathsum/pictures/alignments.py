"""Words over the frames that they were heard in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from grammars.errors import PathsumError
from grammars.formats.dot import FAINT, INK, ORANGE, shown
from grammars.frames import Frames
from grammars.units import label_of
from pathsum.pictures.canvas import ROW, RULE, Canvas, shade, width_of
from pathsum.pictures.picture import Picture
from pathsum.pictures.selection import heaviest, left_out
from pathsum.posteriors.base import Posterior, distribution_of
from pathsum.speech.alignment import align
from pathsum.structures import Word

_COLUMN, _LINE, _HEAD = 7, 10, 46  # points: a frame's width, a symbol's height, and the room for the words
_MOST_SYMBOLS, _VISIBLE, _FRAMES_A_TICK = 24, 0.03, 25


def of_posterior(post: Posterior[Any], limit: int = 280) -> Picture:
    frames = distribution_of(post).own_evidence.frames
    assert frames is not None
    return of_frames(frames, limit, post.words())


def of_frames(frames: Frames, limit: int = 280, words: Sequence[Any] = ()) -> Picture:
    """`words` is what `align` gave, or a transcript to align."""
    if not len(frames):
        raise PathsumError("there is nothing to draw: there are no frames")
    timed = words if all(isinstance(word, Word) for word in words) else align(frames, words)
    if timed and frames.frame_shift is None:
        raise PathsumError("words are placed by their times, so the frames need a frame_shift")
    logs = np.asarray(frames.log_probs[:limit], float)
    canvas, top = Canvas(), 0.0
    with np.errstate(invalid="ignore"):
        posteriors = np.nan_to_num(np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)))
    for first in range(0, len(posteriors), ROW // _COLUMN):
        part = posteriors[first : first + ROW // _COLUMN]
        top += _HEAD if timed else 0
        bottom = _matrix(canvas, frames, part, first, top)
        _words(canvas, timed, frames.frame_shift or 1, range(first, first + len(part)), top, bottom)
        top = bottom + 30
    return canvas.finished(
        "Blue is the network's own probability of each symbol at each frame; the unlikeliest symbols have no row.",
        "Each word has its frames in orange, and its confidence." * bool(timed),
        left_out(limit, len(frames), "frames", "first"),
    )


def _matrix(canvas: Canvas, frames: Frames, posteriors: Any, first: int, top: float) -> float:
    """Rows come in the order of their first peaks, with the blank last. Returns where the matrix ends."""
    peaks = posteriors.max(axis=0)
    columns = [column for column in heaviest(peaks, _MOST_SYMBOLS) if peaks[column] >= min(_VISIBLE, peaks.max())]
    columns.sort(
        key=lambda column: (column == frames.blank_column, np.argmax(posteriors[:, column] >= peaks[column] / 2))
    )
    for row, column in enumerate(columns):
        y = top + (row + 0.5) * _LINE
        canvas.line([(0, y), (len(posteriors) * _COLUMN, y)], RULE, 0.3)
        canvas.text(-5, y, shown(label_of(frames.units, column), 12), 8, align="right")
        for frame in np.flatnonzero(posteriors[:, column] >= _VISIBLE).tolist():
            canvas.box((frame + 0.5) * _COLUMN, y, _COLUMN, _LINE, shade(posteriors[frame, column]), "none", 0)
    bottom = top + len(columns) * _LINE
    for frame in range(-first % _FRAMES_A_TICK, len(posteriors), _FRAMES_A_TICK):
        tick = str(first + frame) if frames.frame_shift is None else f"{(first + frame) * frames.frame_shift:g} s"
        canvas.line([(frame * _COLUMN, bottom), (frame * _COLUMN, bottom + 4)])
        canvas.text(frame * _COLUMN, bottom + 11, tick, 8, FAINT)
    return bottom


def _words(canvas: Canvas, words: Sequence[Word], shift: float, frames: range, top: float, bottom: float) -> None:
    reached = -np.inf
    for word, confidence, begin, end, *_ in words:
        if begin is None or end is None or round(end / shift) <= frames.start or round(begin / shift) >= frames.stop:
            continue
        left, right = (_COLUMN * min(max(time / shift - frames.start, 0), len(frames)) for time in (begin, end))
        canvas.line([(left, bottom), (left, top - 4), (right, top - 4), (right, bottom)], ORANGE)
        text, middle = shown(word, 24), (left + right) / 2
        half = max(width_of(text), width_of("0.00", 8)) / 2
        middle = max(middle, reached + 4 + half)  # a short word's label gives way to the one before it
        canvas.text(middle, top - 26, text, 10, INK)
        canvas.text(middle, top - 13, f"{confidence:.2f}", 8, FAINT)
        reached = middle + half
