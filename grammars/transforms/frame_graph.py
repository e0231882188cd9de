"""A matrix of per-frame probabilities as a lattice, with or without CTC's topology."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from grammars import ctc
from grammars.algebra.graph import relabeled
from grammars.limits import Limits
from grammars.transforms.frame_scores import frame_scores
from grammars.transforms.frame_units import units_for_matrix
from grammars.units import units_as_told
from grammars.vocabulary import EPSILON
from grammars.weights import Array, log, shaped

_MOST_PAIRED = 12  # symbols in a frame, past which chains of epsilons take fewer arcs than all pairs


class FrameGraph(NamedTuple):
    """Arc n reads `symbols[label[n]]` at `frame[n]`. Node 0 is the start, and arcs lead to higher nodes.

    `holds[n]` says that it repeats the symbol of the frame before, which CTC merges with it. It is None with no CTC.
    """

    symbols: tuple[Hashable, ...]
    source: Array
    label: Array
    target: Array
    log_weight: Array
    log_stop: Array
    frame: Array
    holds: Array | None


class _Unrolled(NamedTuple):
    """The arcs of all frames, with the frame of each; the number of nodes; and the nodes after the last frame."""

    arcs: ctc.Arcs
    frame: Array
    size: int
    final_nodes: Array


def frame_graph(
    matrix: Any, symbols: Iterable[Hashable] | None, blank: Hashable, logs: bool, min_prob: float, max_arcs: int
) -> FrameGraph:
    """The arguments are those of `Lattice.from_frames`."""
    if symbols is None and hasattr(matrix, "columns"):
        symbols = list(matrix.columns)
    values = shaped(matrix, "the matrix of frames", (None, None))
    units = units_as_told(symbols, blank, values.shape[1])
    scores, best, *_ = frame_scores(values, logs, units.symbols)
    units = units_for_matrix(units, scores, best)
    names, blank_column = units.symbols, units.blank_column

    is_kept = (scores > -np.inf) & (scores >= log(min_prob))
    most = _most_arcs(is_kept, has_blank=blank_column is not None)
    Limits(max_arcs=max_arcs).check("max_arcs", most, f"without a higher min_prob=, the frames make {most:,} arcs")

    arcs, frame, size, final_nodes = _slots(is_kept) if blank_column is None else _under_ctc(is_kept, blank_column)
    log_weight = np.where(arcs.read == EPSILON, 0.0, scores[frame, arcs.read])
    log_stop = np.full(size, -np.inf)
    log_stop[final_nodes] = 0

    spoken = [column for column, name in enumerate(names) if column != blank_column and name is not None]
    label_of_column = np.full(len(names), EPSILON)
    label_of_column[spoken] = range(len(spoken))
    is_spoken = relabeled(arcs.read, label_of_column) != EPSILON
    holds = is_spoken & ctc.holds_unit(arcs.read, arcs.written != EPSILON, blank_column)
    return FrameGraph(
        symbols=tuple(names[column] for column in spoken),
        source=arcs.source,
        label=relabeled(arcs.written, label_of_column),
        target=arcs.target,
        log_weight=log_weight,
        log_stop=log_stop,
        frame=frame.astype(float),
        holds=None if blank_column is None else holds,
    )


def _most_arcs(is_kept: Array, has_blank: bool) -> int:
    """An upper bound on the arcs of the graph."""
    sizes = is_kept.sum(axis=1)
    if not has_blank:
        return int(sizes.sum())
    sizes_before = np.append(1, sizes)[:-1]
    as_pairs = sizes_before * sizes
    as_chains = 3 * sizes_before + 4 * sizes
    return int(np.where(sizes > _MOST_PAIRED, as_chains, as_pairs).sum())


def _slots(is_kept: Array) -> _Unrolled:
    """With no blank, each kept entry is an arc from its frame's node to the next."""
    length = len(is_kept)
    frame, column = map(np.ascontiguousarray, np.nonzero(is_kept))
    return _Unrolled(ctc.Arcs(frame, column, column, frame + 1), frame, length + 1, np.array([length]))


def _under_ctc(is_kept: Array, blank: int) -> _Unrolled:
    """After each frame comes a layer of CTC's states, one for each column that the frame keeps."""
    before = ctc.Layer(nodes=np.array([0]), columns=np.array([blank]))
    size = 1
    by_frame = []
    for row in is_kept:
        columns = np.flatnonzero(row)
        width = len(columns)
        if width > _MOST_PAIRED:
            after = ctc.Layer(size + 2 * width + np.arange(width), columns)
            by_frame.append(ctc.through_chains(before, after, blank, first_spare=size))
            size += 3 * width
        else:
            after = ctc.Layer(size + np.arange(width), columns)
            by_frame.append(ctc.all_pairs(before, after, blank))
            size += width
        before = after
    counts = np.array([len(arcs.source) for arcs in by_frame], np.int64)
    frame = np.repeat(np.arange(len(by_frame)), counts)
    return _Unrolled(ctc.joined(by_frame), frame, size, before.nodes)
