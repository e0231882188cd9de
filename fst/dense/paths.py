"""The best, ranked and sampled paths through dense rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fst.core.steps import ArcPath, LazyPath
from fst.dense.models import DenseAutomaton, DenseEmitter
from fst.dense.passes import Passes, ShortStringPasses
from fst.dense.rows import Rows
from fst.dense.tables import LISTED
from fst.dense.view import HALF, LOW_HALF, START, DenseView
from fst.traversal.k_best import ranked
from fst.traversal.options import Backtrace, Traversal
from fst.traversal.sampling import sampled
from grammars.algebra.graph import relabeled
from grammars.algebra.semiring import MAX
from grammars.weights import Array


def best_path(passes: Passes) -> LazyPath:
    if not isinstance(passes, ShortStringPasses):
        return next(ranked_paths(passes, 1))
    log_weight, states = passes.viterbi
    arcs = np.arange(len(states))
    tags = passes.dense.tag_of[states]
    return lambda: ArcPath(arcs, arcs, tags, tags, log_weight)


def ranked_paths(passes: Passes, most: int | None) -> Iterator[LazyPath]:
    best, rows = passes.maxima
    for log_weight, follow in ranked(_traversal(passes, MAX, rows), best, most):
        yield partial(_ranked_path, passes, follow, log_weight)


def sampled_paths(passes: Passes, count: int, generator: np.random.Generator) -> list[LazyPath]:
    done = passes.sums_with_rows()
    backtraces = sampled(_traversal(passes, done.semiring, done.rows), count, generator)
    return [partial(_sampled_path, passes, backtrace) for backtrace in backtraces]


def log_weight_of_states(passes: Passes, states: Array) -> float:
    """The log weight of the path that emits a string from these states."""
    dense = passes.dense
    assert isinstance(dense, DenseEmitter)
    positions = np.arange(len(states))
    visited = np.append(dense.size, states)
    log_stop = dense.logs.tables.stop[visited[-1]]
    return float(log_stop + _log_emitting_steps(dense, positions, visited[:-1], states, passes.acceptor.label))


def _traversal(passes: Passes, semiring: int, rows: Rows) -> Traversal:
    dense, acceptor = passes.dense, passes.acceptor
    tables = dense.weights(semiring).tables
    start_rows = passes.start_rows(semiring)
    view = DenseView(semiring, tables, acceptor, passes.constraint, rows, passes.problem.input.start_node, start_rows)
    ways_to_read = dense.width if dense.emits else int(np.diff(tables.first).max(initial=1))
    arcs_at_a_node = 1 if acceptor.is_string else int(np.diff(acceptor.first).max())
    degree = len(start_rows) + 1 + ways_to_read * arcs_at_a_node
    return Traversal(view, START, passes.node_count + 1, degree)


def _ranked_path(passes: Passes, follow: Callable[[], Backtrace], log_weight: float) -> ArcPath:
    return _path_of(passes, follow(), log_weight)


def _sampled_path(passes: Passes, backtrace: Backtrace) -> ArcPath:
    return _path_of(passes, backtrace, partial(_log_weight, passes, backtrace))


def _unpacked(marks: Array) -> tuple[Array, Array]:
    """The input arc and the model's step in each mark, with -1 for none."""
    return (marks >> HALF) - 1, (marks & LOW_HALF) - 1


def _path_of(passes: Passes, backtrace: Backtrace, log_weight: float | Callable[[], float]) -> ArcPath:
    """The first mark chooses the first state, which is a step of the path only in an automaton. The last one stops."""
    dense = passes.dense
    if isinstance(dense, DenseAutomaton):
        arcs, steps = _unpacked(backtrace.marks[:-1])
        states = np.append(steps[0], relabeled(steps[1:], dense.logs.tables.target))
        written = np.append(-1, relabeled(steps[1:], dense.writes))
        return ArcPath(arcs, arcs, states, written, log_weight)
    arcs, states = _unpacked(backtrace.marks[1:-1])
    tags = states if dense.has_own_names else relabeled(states, dense.tag_of)
    return ArcPath(arcs, arcs, tags, tags, log_weight)


def _log_weight(passes: Passes, backtrace: Backtrace) -> float:
    dense, acceptor = passes.dense, passes.acceptor
    start, tables, _ = dense.logs
    arcs, steps = _unpacked(backtrace.marks[1:-1])
    nodes = backtrace.places[1:] >> HALF
    states = (backtrace.places[1:] & LOW_HALF) % dense.width
    reads = steps >= 0

    total = start[states[0]] + tables.stop[states[-1]]
    if isinstance(dense, DenseEmitter):
        labels = acceptor.label[arcs[reads]]
        total += _log_emitting_steps(dense, nodes[:-1][reads], states[:-1][reads], steps[reads], labels)
    else:
        total += tables.transitions[steps[reads]].sum()
    if not acceptor.is_string:
        total += acceptor.log_weight[arcs].sum() + acceptor.log_stop[nodes[-1]]
    return float(total)


def _log_emitting_steps(dense: DenseEmitter, nodes: Array, sources: Array, targets: Array, labels: Array) -> float:
    """The summed log weights of these transitions from these nodes, and of emitting the labels at their targets."""
    tables, width = dense.logs.tables, dense.width
    pairs = sources * width + targets
    if dense.form == LISTED:
        listed_sources, listed_targets, _ = dense.listed
        listed_pairs = listed_sources * width + listed_targets
        entries = np.minimum(listed_pairs.searchsorted(pairs), len(listed_pairs) - 1)
        transitions = np.where(listed_pairs[entries] == pairs, tables.transitions[entries], -np.inf)
    else:
        transitions = tables.transitions[nodes * tables.matrix_stride + pairs]
    return float(transitions.sum() + tables.emissions[labels * width + targets].sum())
