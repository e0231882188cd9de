"""An acyclic input as sparse rows read it: its nodes in topological order, and its arcs in groups between two nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.core.constraint import NO_CONSTRAINT, Constraint, ConstraintAutomaton
from fst.core.order import Order
from grammars.algebra.graph import Graph
from grammars.algebra.grouping import grouped
from grammars.frames import Frames
from grammars.vocabulary import EPSILON, Vocabulary
from grammars.weights import Array

_NO_INTEGERS, _NO_SCORES = np.empty(0, np.int64), np.empty((0, 0))
_NO_SCORES.flags.writeable = False  # like those of Frames, so that one compiled kernel serves both


class Reading(NamedTuple):
    """Nodes are known by rank. A group's arcs, its *places*, come by label, epsilons first.

    In frames, group t is frame t. All groups have the same places, whose `arc` is a column of `scores`.
    """

    position: Array  # by rank: the input's own node
    log_stop: Array
    start: int
    first_out: Array  # by rank: its groups are first_out[rank] to first_out[rank + 1]
    first_in: Array  # likewise, as places in `incoming`
    incoming: Array
    source: Array  # by group
    target: Array
    begin: Array
    end: Array
    label: Array  # by place
    arc: Array
    log_weight: Array
    scores: Array = _NO_SCORES
    held_bits: int = 0  # for the place of the symbol that CTC holds, counted from 1; none without a blank


class Watching(NamedTuple):
    """A `Constraint` in a `Reading`'s numbering. With no event, all are empty."""

    automaton: ConstraintAutomaton = NO_CONSTRAINT
    first_state: Array = _NO_INTEGERS  # by rank: that of its phase
    stay_kind: Array = _NO_INTEGERS
    span_kind: Array = _NO_INTEGERS  # by group
    word_kind: Array = _NO_INTEGERS  # by place


def reading_of_graph(graph: Graph, order: Order) -> Reading:
    rank = np.empty(graph.size, np.int64)
    rank[order.nodes] = np.arange(graph.size)
    live = np.flatnonzero((graph.label >= EPSILON) & (graph.log_weight > -np.inf))
    span = rank[graph.source[live]] * graph.size + rank[graph.target[live]]
    by_span = np.lexsort((graph.label[live], span))
    arc, span = live[by_span], span[by_span]
    bounds = np.append(np.flatnonzero(np.diff(span, prepend=-1)), len(span))
    source, target = np.divmod(span[bounds[:-1]], graph.size)
    first_out = np.searchsorted(source, np.arange(graph.size + 1))
    groups = source, target, bounds[:-1], bounds[1:]
    places = graph.label[arc], arc, graph.log_weight[arc]
    return Reading(
        order.nodes,
        graph.log_stop[order.nodes],
        int(rank[graph.start]),
        first_out,
        *grouped(target, graph.size),
        *groups,
        *places,
    )


def reading_of_string(labels: Array) -> Reading:
    """A word that the model lacks leaves its group empty."""
    steps = np.arange(len(labels))
    return _line(steps, steps + (labels >= EPSILON), labels, steps, np.zeros(len(labels)))


def reading_of_frames(frames: Frames, vocabulary: Vocabulary) -> Reading:
    """Every column that the model cannot read is left out."""
    labels = vocabulary.ids(
        [None if column == frames.blank_column else name for column, name in enumerate(frames.symbols)]
    )
    columns = np.flatnonzero(labels >= EPSILON)
    columns = columns[np.argsort(labels[columns], kind="stable")]
    line = _line(
        np.zeros(len(frames), np.int64), np.full(len(frames), len(columns)), labels[columns], columns, np.empty(0)
    )
    return line._replace(
        scores=frames.log_probs, held_bits=0 if frames.blank_column is None else len(columns).bit_length()
    )


def _line(begin: Array, end: Array, label: Array, arc: Array, log_weight: Array) -> Reading:
    length = len(begin)
    nodes, log_stop = np.arange(length + 1), np.full(length + 1, -np.inf)
    log_stop[-1] = 0
    first_out, first_in = np.append(nodes, length), np.append(0, nodes)
    return Reading(
        nodes, log_stop, 0, first_out, first_in, nodes[:-1], nodes[:-1], nodes[1:], begin, end, label, arc, log_weight
    )


def watching(constraint: Constraint | None, reading: Reading, is_line: bool) -> Watching:
    if constraint is None:
        return Watching()
    span_kind = constraint.span_kind if is_line else constraint.span_kind[reading.arc[reading.begin]]
    first_state = constraint.automaton.phase_first[constraint.phase[reading.position]]
    return Watching(
        constraint.automaton,
        first_state,
        constraint.stay_kind[reading.position],
        span_kind,
        constraint.word_kind[reading.arc],
    )
