"""How likely each stretch of frames is to spell its own word and nothing else."""

from __future__ import annotations

import numpy as np

from fst.dense.exponentials import scaled_rows
from grammars.frames import Frames
from grammars.support.compiled import kernel
from grammars.weights import Array

ENTRIES_AT_ONCE = 1_000_000


def spelling_probabilities(frames: Frames, spans: Array, columns: Array, bounds: Array, pauses: list[int]) -> Array:
    """Word n has the frames spans[n] and the units columns[bounds[n] : bounds[n + 1]], and pauses may surround it.

    Each frame is normalised, and nothing outside a word's frames has a say, so the result is not conditional on the
    text.
    """
    result, blank, width = np.empty(len(spans)), frames.blank_column, len(frames.symbols)
    silent = np.array([*pauses, *([] if blank is None else [blank])], np.int64)
    scratch, piece = np.empty(2 * int(np.diff(bounds).max(initial=0)) + 1), spans[:, 1] * width // ENTRIES_AT_ONCE
    for words in np.split(np.arange(len(spans)), np.flatnonzero(np.diff(piece)) + 1) if len(spans) else ():
        first, last = spans[words[0], 0], spans[words[-1], 1]
        weights = scaled_rows(frames.log_probs[first:last], width)[0]
        weights /= weights.sum(axis=1, keepdims=True)
        own = slice(words[0], words[-1] + 1)
        _forward(
            weights,
            weights[:, silent].sum(axis=1),
            -1 if blank is None else blank,
            spans[own] - first,
            columns,
            bounds[words[0] :],
            scratch,
            result[own],
        )
    return np.minimum(result, 1)


@kernel
def _forward(
    weights: Array, silence: Array, blank: int, spans: Array, columns: Array, bounds: Array, mass: Array, result: Array
) -> None:
    """CTC's forward algorithm (Graves et al., 2006), for each word over its own frames.

    Result: each word's probability. With no blank, each unit takes one frame. Cost: O(frames × units of a word).
    """
    for word in range(len(spans)):
        units = columns[bounds[word] : bounds[word + 1]]
        last = 2 * len(units)  # even states lie between units
        for state in range(last + 1):
            mass[state] = state == 0
        for frame in range(spans[word, 0], spans[word, 1]):
            for state in range(last, -1, -1):
                arriving = mass[state - 1] if state else 0.0
                if state % 2 == 0:
                    quiet = silence[frame] if state in (0, last) else weights[frame, blank] if blank >= 0 else 0.0
                    mass[state] = (mass[state] + arriving) * quiet
                else:
                    skips = state > 1 and (blank < 0 or units[state // 2] != units[state // 2 - 1])
                    arriving += mass[state - 2] if skips else 0.0
                    mass[state] = (mass[state] * (blank >= 0) + arriving) * weights[frame, units[state // 2]]
        result[word] = mass[last] + mass[last - 1]
