"""A network's matrix as checked log weights, without its padding. A large one is passed over as few times as can be."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from grammars.errors import PathsumError
from grammars.weights import LEAST_MASK, Array, checked, log, masks_as_zeros

TRAINERS_PADDING = -100.0  # what Transformers pads a batch's predictions with
ROUNDING = 0.05  # nats, by which a row of log probabilities may miss a sum of 1
MOST_ROWS, MOST_ENTRIES = 200, 20_000  # that are looked at, to see whether the rows sum to 1
# Frames, and columns. In a smaller matrix, a row with one value was probably written by hand.
FEWEST_BEFORE_PADDING, FEWEST_FOR_DOUBT = 4, 10


class FrameScores(NamedTuple):
    log_probs: Array  # a new array
    best: Array  # the likeliest column of each frame
    were_logs: bool
    doubtful_rows: Array  # which may be padding


def frame_scores(values: Array, logs: bool | None, names: Sequence[Hashable]) -> FrameScores:
    """`values` is a matrix of floats, and `logs` is as for `Frames`. The names are for errors."""
    values = np.array(values, order="C")
    best = values.argmax(axis=1) if values.shape[1] else np.zeros(0, np.int64)
    peaks = values[np.arange(len(best)), best]  # a NaN is its row's peak
    least = np.fmin.reduce(values, axis=None, initial=0) if np.isnan(peaks).any() else values.min(initial=0)
    if logs is None:
        logs = bool(least < 0 or not peaks.any())
    elif not logs and least < 0:
        raise PathsumError("the matrix of frames has negative entries; if they are logs, give logs=True")

    if not (peaks < np.inf).all():
        checked(values, lambda frame, column: f"the weight of {_name(column, names)} at frame {frame}", logs=logs)
    if not logs:
        values = log(np.asarray(values, float))
    elif least <= LEAST_MASK:
        values = masks_as_zeros(values)
    return FrameScores(values, best, logs, _doubtful_rows(values, peaks))


def _name(column: int, names: Sequence[Hashable]) -> str:
    return repr(names[column]) if column < len(names) else f"column {column}"


def unpadded_length(values: Array, is_padded: bool = False) -> int:
    """The number of rows before any padding, which is rows at the end with one value throughout.

    Such rows can also be meant, as frames that say nothing. Unless the matrix `is_padded`, they are kept if they could
    be that.
    """
    length = _before_even_rows(values)
    if length == len(values):
        return length
    filler = values[-1, 0]
    if filler == TRAINERS_PADDING:
        return length
    if is_padded:
        return length if length or not _is_distribution(values[-1]) else len(values)
    # An impossible frame is kept, and the search will name it. Any other row that sums otherwise than the rest is not.
    is_possible = filler > LEAST_MASK and filler < np.inf
    if not is_possible or min(length, values.shape[1]) < FEWEST_BEFORE_PADDING or _is_distribution(values[-1]):
        return len(values)
    follows_log_probs = abs(_log_sums(values[:length])).max() < ROUNDING
    return length if follows_log_probs else len(values)


def _before_even_rows(values: Array) -> int:
    """Where the last run of rows begins whose entries all have one value, which may be NaN."""
    if not len(values) or values.shape[1] < 2 or not _is_all(values[-1], values[-1, 0]).all():
        return len(values)
    uneven = np.flatnonzero(~_is_all(values, values[-1, 0]).all(axis=1))
    return int(uneven[-1]) + 1 if len(uneven) else 0


def _is_all(values: Array, value: float) -> Array:
    return np.isnan(values) if np.isnan(value) else values == value


def _is_distribution(even_row: Array) -> bool:
    """Whether a row with one value throughout sums to 1, as probabilities or as their logs."""
    share = 1 / len(even_row)
    value = float(even_row[0])
    return bool(abs(value - np.log(share)) < ROUNDING or abs(value / share - 1) < ROUNDING)


def _doubtful_rows(log_probs: Array, peaks: Array) -> Array:
    """Padding between two recordings that were joined, or even rows at the end, as softmax makes of padding."""
    rows = np.flatnonzero(peaks == TRAINERS_PADDING)
    if len(rows):
        return rows[(log_probs[rows] == TRAINERS_PADDING).all(axis=1)]
    length = _before_even_rows(log_probs)
    if min(length, log_probs.shape[1]) < FEWEST_FOR_DOUBT or length == len(log_probs) or log_probs[-1, 0] == -np.inf:
        return rows
    return np.arange(length, len(log_probs))


def look_like_logits(log_probs: Array) -> bool:
    if not log_probs.size:
        return False
    return bool(np.median(_log_sums(log_probs).clip(-1, 1)) > ROUNDING)


def _log_sums(log_probs: Array) -> Array:
    """Of some of the rows, spread evenly."""
    most = min(MOST_ROWS, max(MOST_ENTRIES // log_probs.shape[1], 3))
    rows = log_probs[:: len(log_probs) // most + 1]
    peaks = rows.max(axis=1, keepdims=True)
    peaks[~np.isfinite(peaks)] = 0
    with np.errstate(all="ignore"):
        return peaks[:, 0] + np.log(np.exp(rows - peaks).sum(axis=1))
