"""How likely each segment of the frames is to spell its own word and nothing else."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from fst.dense.exponentials import scaled_rows
from fst.frames.machine import of_acceptor
from fst.frames.sums import totals_of_parts
from grammars.algebra.graph import Graph
from grammars.frames import Frames
from grammars.weights import Array

ENTRIES_AT_ONCE = 1_000_000  # of the matrix, which bounds the memory that a long recording takes


def spelling_probabilities(frames: Frames, spans: Array, units: Array, first_unit: Array, pauses: list[int]) -> Array:
    """For each word, the probability that its frames spell its units, with any of the `pauses` before and after.

    Word n has the frames from spans[n, 0] up to spans[n, 1], and the columns units[first_unit[n] : first_unit[n + 1]].
    There is at least one word, and the spans are in order. Each frame is normalised, and no frame outside a word's
    span counts, so the result is not conditional on the text.
    """
    batch = spans[:, 1] * len(frames.symbols) // ENTRIES_AT_ONCE
    batch_starts = np.flatnonzero(batch[1:] != batch[:-1]) + 1
    probabilities = np.empty(len(spans))
    for begin, end in pairwise([0, *batch_starts, len(spans)]):
        own_units = units[first_unit[begin] : first_unit[end]]
        lengths = np.diff(first_unit[begin : end + 1])
        probabilities[begin:end] = _of_batch(frames, spans[begin:end], own_units, lengths, pauses)
    return np.minimum(probabilities, 1)


def _of_batch(frames: Frames, spans: Array, units: Array, lengths: Array, pauses: list[int]) -> Array:
    acceptor, first_state = _side_by_side(units, lengths, pauses)
    machine = of_acceptor(acceptor, frames.blank_column, starts=first_state[:-1])
    first_node = np.searchsorted(machine.state, first_state)

    first_frame = spans.min()
    weights, _ = scaled_rows(frames.log_probs[first_frame : spans.max()], len(frames.symbols))
    weights /= weights.sum(axis=1, keepdims=True)
    return totals_of_parts(machine, first_node, weights, spans - first_frame)


def _side_by_side(units: Array, lengths: Array, pauses: list[int]) -> tuple[Graph, Array]:
    """One graph with a chain of states for each word, which loops on the pauses at both ends.

    Also returns each chain's first state, and then the number of states.
    """
    first_state = np.append(0, np.cumsum(lengths + 1))
    last_state = first_state[1:] - 1
    word_of_unit = np.repeat(np.arange(len(lengths)), lengths)
    before_unit = np.arange(len(units)) + word_of_unit

    ends = np.append(first_state[:-1], last_state[lengths > 0])
    loop_state = np.repeat(ends, len(pauses))
    loop_label = np.array(pauses * len(ends), np.int64)

    source = np.append(before_unit, loop_state)
    label = np.append(units, loop_label)
    target = np.append(before_unit + 1, loop_state)
    log_stop = np.full(first_state[-1], -np.inf)
    log_stop[last_state] = 0.0
    return Graph(0, source, label, target, np.zeros(len(source)), log_stop), first_state
