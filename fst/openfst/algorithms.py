"""The plain statement of the method: pynini.compose, then pynini.shortestdistance, in log64."""

from __future__ import annotations

from typing import Any

import numpy as np

from fst.core.matcher import Matcher
from fst.explicit.product import STAYS, Product, compose
from fst.explicit.trellis import Algorithms
from fst.openfst.bridge import from_pynini, require_pynini, to_pynini
from grammars.algebra.distance import Distances
from grammars.algebra.graph import Graph, relabeled
from grammars.errors import LimitError, PathsumError
from grammars.formats.openfst.binary import RawFst
from grammars.limits import Limits
from grammars.vocabulary import GAP, UNKNOWN
from grammars.weights import Array

DELTA = 1e-15  # OpenFst drops a term that changes a distance by less than this
SLOWEST_CYCLE = 1e-6  # it goes round a cycle of weight 1 - x about 35 / x times


def _as_fst(graph: Graph, input_label: Array, output_label: Array) -> Any:
    """The graph's arcs of nonzero weight as a pynini machine, with these labels in place of its own."""
    arcs = np.flatnonzero(graph.log_weight > -np.inf)
    arcs = arcs[np.argsort(graph.source[arcs], kind="stable")]
    raw = RawFst(
        start=graph.start,
        final_cost=-graph.log_stop,
        source=graph.source[arcs],
        ilabel=input_label[arcs],
        olabel=output_label[arcs],
        cost=-graph.log_weight[arcs],
        target=graph.target[arcs],
        input_symbols=None,
        output_symbols=None,
        arc_type="log64",
    )
    return to_pynini(raw)


def _compose(left: Graph, right: Matcher, limits: Limits) -> Product:
    """The same product as `compose` gives, from OpenFst.

    OpenFst does not say which arcs it paired, so the outer labels carry their numbers. Every label is one more than
    ours, since its epsilon is 0.
    """
    if (right.backoff >= 0).any():
        raise PathsumError(
            "the openfst engine has no back-off arcs; use engine='auto', or expand the model with to_fst"
        )
    pynini = require_pynini()
    compose(left, right, limits)  # OpenFst cannot be stopped at a limit, so the size is checked first
    sides = _left_side(left, right), _right_side(right)
    raw = from_pynini(pynini.compose(*sides, compose_filter="alt_sequence", connect=False))

    size = max(len(raw.final_cost), 1)
    source = raw.source.astype(np.int64)
    target = raw.target.astype(np.int64)
    left_arc = raw.ilabel.astype(np.int64) - 1
    right_place = raw.olabel.astype(np.int64) - 1
    return Product(
        left_node=_states_by_node(size, source, target, left.start, relabeled(left_arc, left.target)),
        right_node=_states_by_node(size, source, target, right.start, relabeled(right_place, right.target)),
        source=source,
        target=target,
        left_arc=left_arc,
        right_arc=relabeled(right_place, right.arc),
        right_weight=np.append(right.log_weight, 0.0)[right_place],
    )


def _left_side(left: Graph, right: Matcher) -> Any:
    """The left graph as a machine that reads its own arcs' numbers, and writes their labels."""
    arcs = np.flatnonzero(left.label != UNKNOWN)
    label = left.label[arcs]
    if (label == GAP).any():  # the graph is one loop that takes anything, so it gets a copy for each label
        label = np.unique(right.label[right.label >= 0])
        arcs = np.zeros(len(label), np.int64)
    graph = Graph(left.start, left.source[arcs], label, left.target[arcs], left.log_weight[arcs], left.log_stop)
    return _as_fst(graph, arcs + 1, label + 1)


def _right_side(right: Matcher) -> Any:
    """The right graph as a machine that reads its labels, and writes its arcs' places in the matcher."""
    size = len(right.log_stop)
    source = np.repeat(np.arange(size), np.diff(right.first))
    # With every state final the filter keeps dead ends, which the forward and backward tables cover too.
    graph = Graph(right.start, source, right.label, right.target, right.log_weight, np.zeros(size))
    return _as_fst(graph, right.label + 1, np.arange(len(source)) + 1).arcsort("ilabel")


def _states_by_node(size: int, source: Array, target: Array, start: int, reached: Array) -> Array:
    """One side's state at each node of the product. `reached` is the state that it goes to on each arc, or STAYS."""
    unknown = -1
    state = np.full(size, unknown)
    state[0] = start
    advances = reached != STAYS
    state[target[advances]] = reached[advances]
    while True:
        carries = (state[target] == unknown) & (state[source] != unknown)
        if not carries.any():
            return state
        state[target[carries]] = state[source[carries]]


def _sums(distances: Distances, log_weight: Array, initial: Array) -> Array:
    """The same log sums as `distances.sums` gives, from OpenFst's shortest distance."""
    # OpenFst cannot tell that a sum diverges: it stops at some large number, or never.
    if distances.parts.cyclic.any():
        ours = distances.sums(log_weight, initial)
        if (ours == np.inf).any():
            return ours
        if (distances.sums(log_weight, initial, SLOWEST_CYCLE) == np.inf).any():
            raise LimitError("a cycle is too close to weight 1 for OpenFst's iteration; use engine='auto'")

    # State 0 is a new start, with an arc for each initial weight. The others follow in topological order, so that an
    # acyclic machine is summed in one pass.
    size = len(initial) + 1
    state = distances.parts.rank + 1
    starts = np.flatnonzero(initial > -np.inf)
    source = np.append(np.zeros(len(starts), np.int64), state[distances.source])
    target = state[np.append(starts, distances.target)]
    weight = np.append(initial[starts], log_weight[distances.arcs])
    label = np.ones(len(source), np.int64)
    machine = _as_fst(Graph(0, source, label, target, weight, np.full(size, -np.inf)), label, label)

    found = require_pynini().shortestdistance(machine, delta=DELTA)  # which ends at the last state that is reached
    costs = np.full(size, np.inf)
    costs[: len(found)] = [float(cost) for cost in found]
    return -costs[state]


OPENFST_ALGORITHMS = Algorithms(_compose, _sums)
