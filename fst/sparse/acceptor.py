"""The input acceptor as the search reads it: a string, an acyclic lattice or frames, all in one form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.core.order import Order
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import grouped
from grammars.frames import Frames
from grammars.vocabulary import EPSILON, Vocabulary
from grammars.weights import Array


class InputAcceptor(NamedTuple):
    """A node is known by its *rank* in topological order, and the arcs between two nodes are a *group*.

    A group's arcs are the *places* from its `begin` to its `end`, sorted by label with epsilons first. The arc of a
    group at a place weighs scores[score_row[group], column[place]], and is numbered by that cell, row by row.

    Frames have a group and a row of scores for each frame, and all groups share their places. Any other input has one
    row of scores, with a column for each arc.
    """

    start: int
    # By rank.
    position: Array  # the input's own node
    log_stop: Array
    first_out: Array  # the groups that leave are first_out[rank] to first_out[rank + 1]
    first_in: Array  # likewise those that enter, as they are listed in `incoming`
    incoming: Array
    # By group.
    source: Array
    target: Array
    begin: Array
    end: Array
    score_row: Array
    # By place.
    label: Array
    column: Array

    scores: Array
    is_frames: bool = False
    ctc_bits: int = 0  # of a key, for the state of CTC's topology; 0 if there is no blank


class Columns(NamedTuple):
    """The columns of frames that a machine can read, sorted by its label for them. The blank's is EPSILON."""

    label: Array
    column: Array
    has_blank: bool


def columns_of(frames: Frames, vocabulary: Vocabulary) -> Columns:
    names = [None if column == frames.blank_column else name for column, name in enumerate(frames.symbols)]
    labels = vocabulary.ids(names)
    readable = np.flatnonzero(labels >= EPSILON)
    by_label = readable[np.argsort(labels[readable], kind="stable")]
    return Columns(labels[by_label], by_label, frames.blank_column is not None)


def acceptor_of_frames(scores: Array, columns: Columns) -> InputAcceptor:
    """`scores` is a matrix [frame, column] of log weights."""
    length = len(scores)
    places = len(columns.column)
    return _line(
        begin=np.zeros(length, np.int64),
        end=np.full(length, places),
        score_row=np.arange(length),
        label=columns.label,
        column=columns.column,
        scores=scores,
        is_frames=True,
        ctc_bits=places.bit_length() if columns.has_blank else 0,
    )


def acceptor_of_string(labels: Array) -> InputAcceptor:
    """A word that the model lacks leaves its group empty."""
    length = len(labels)
    places = np.arange(length)
    return _line(
        begin=places,
        end=places + (labels >= EPSILON),
        score_row=np.zeros(length, np.int64),
        label=np.array(labels, np.int64),  # a copy is writable and contiguous, whatever the caller's array is
        column=places,
        scores=np.zeros((1, length)),
    )


def acceptor_of_graph(graph: Graph, order: Order) -> InputAcceptor:
    rank = np.empty(graph.size, np.int64)
    rank[order.nodes] = np.arange(graph.size)
    live = np.flatnonzero((graph.label >= EPSILON) & (graph.log_weight > -np.inf))
    span = rank[graph.source[live]] * graph.size + rank[graph.target[live]]
    by_span = np.lexsort((graph.label[live], span))
    arcs = live[by_span]
    span = span[by_span]

    bounds = np.append(np.flatnonzero(np.diff(span, prepend=-1)), len(span))
    source, target = np.divmod(span[bounds[:-1]], graph.size)
    first_in, incoming = grouped(target, graph.size)
    return InputAcceptor(
        start=int(rank[graph.start]),
        position=order.nodes,
        log_stop=graph.log_stop[order.nodes],
        first_out=np.searchsorted(source, np.arange(graph.size + 1)),
        first_in=first_in,
        incoming=incoming,
        source=source,
        target=target,
        begin=bounds[:-1],
        end=bounds[1:],
        score_row=np.zeros(len(source), np.int64),
        label=graph.label[arcs],
        column=arcs,
        scores=_read_only(graph.log_weight[np.newaxis]),
    )


def _line(
    begin: Array,
    end: Array,
    score_row: Array,
    label: Array,
    column: Array,
    scores: Array,
    is_frames: bool = False,
    ctc_bits: int = 0,
) -> InputAcceptor:
    """An acceptor in which group t leads from node t to node t + 1, and only the last node can stop."""
    length = len(begin)
    nodes = np.arange(length + 1)
    log_stop = np.full(length + 1, -np.inf)
    log_stop[length] = 0
    first_out = np.arange(length + 2)
    first_out[length + 1] = length
    first_in = np.arange(-1, length + 1)
    first_in[0] = 0
    return InputAcceptor(
        start=0,
        position=nodes,
        log_stop=log_stop,
        first_out=first_out,
        first_in=first_in,
        incoming=nodes[:-1],
        source=nodes[:-1],
        target=nodes[1:],
        begin=begin,
        end=end,
        score_row=score_row,
        label=label,
        column=column,
        scores=_read_only(scores),
        is_frames=is_frames,
        ctc_bits=ctc_bits,
    )


def _read_only(scores: Array) -> Array:
    """A kernel is compiled apart for writable and read-only arrays, so all scores are made the same kind."""
    view = np.ascontiguousarray(scores, np.float64).view()
    view.flags.writeable = False
    return view
