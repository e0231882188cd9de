"""The plain statement of the method: pynini.compose, then pynini.shortestdistance, in log64."""

from __future__ import annotations

from typing import Any

import numpy as np

from fst.core.matcher import Matcher
from fst.explicit.product import Product, compose
from fst.explicit.trellis import Algorithms
from fst.openfst.bridge import from_pynini, require_pynini, to_pynini
from grammars.algebra.distance import Distances
from grammars.algebra.graph import Graph
from grammars.errors import LimitError, PathsumError
from grammars.formats.openfst.binary import RawFst
from grammars.limits import Limits
from grammars.vocabulary import GAP, UNKNOWN
from grammars.weights import Array

DELTA = 1e-15  # OpenFst drops a term that changes a distance by less than this
SLOWEST_CYCLE = 1e-6  # it goes round a cycle of weight 1 - x about 35 / x times


def _machine(graph: Graph, input_label: Array, output_label: Array) -> Any:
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
    if (right.backoff >= 0).any():
        raise PathsumError(
            "the openfst engine has no back-off arcs; use engine='auto', or expand the model with to_fst"
        )
    pynini = require_pynini()
    compose(left, right, limits)  # OpenFst cannot be stopped at a limit, so the size is checked first
    right_source = np.repeat(np.arange(len(right.log_stop)), np.diff(right.first))
    # With every state final the filter keeps dead ends, which the forward and backward tables cover too.
    model = Graph(right.start, right_source, right.label, right.target, right.log_weight, np.zeros_like(right.log_stop))
    origin = np.flatnonzero(left.label != UNKNOWN)
    label = left.label[origin]
    if (label == GAP).any():
        label = np.unique(right.label[right.label >= 0])
        origin = np.zeros(len(label), np.int64)
    given = Graph(left.start, left.source[origin], label, left.target[origin], left.log_weight[origin], left.log_stop)
    # Composition forgets which states it paired, so arc ids ride on the outer labels.
    first = _machine(given, origin + 1, label + 1)
    second = _machine(model, right.label + 1, np.arange(len(right.arc)) + 1).arcsort("ilabel")
    raw = from_pynini(pynini.compose(first, second, compose_filter="alt_sequence", connect=False))
    source, target, left_arc, slot = (
        part.astype(np.int64) for part in (raw.source, raw.target, raw.ilabel, raw.olabel)
    )
    size = max(len(raw.final_cost), 1)
    return Product(
        _states(size, source, target, left.start, np.append(-1, left.target)[left_arc]),
        _states(size, source, target, right.start, np.append(-1, right.target)[slot]),
        source,
        target,
        left_arc - 1,
        np.append(-1, right.arc)[slot],
        np.append(0.0, right.log_weight)[slot],
    )


def _states(size: int, source: Array, target: Array, start: int, reached: Array) -> Array:
    """One side's state at each node: where an arc into it led, or else the state at that arc's source."""
    state = np.full(size, -1)
    state[0] = start
    state[target[reached >= 0]] = reached[reached >= 0]
    while len(arcs := np.flatnonzero((state[target] < 0) & (state[source] >= 0))):
        state[target[arcs]] = state[source[arcs]]
    return state


def _sums(distances: Distances, log_weight: Array, initial: Array) -> Array:
    # OpenFst cannot tell that a sum diverges: it stops at some large number, or never.
    if distances.parts.cyclic.any():
        ours = distances.sums(log_weight, initial)
        if (ours == np.inf).any():
            return ours
        if (distances.sums(log_weight, initial, SLOWEST_CYCLE) == np.inf).any():
            raise LimitError("a cycle is too close to weight 1 for OpenFst's iteration; use engine='auto'")
    size, starts = len(initial), np.flatnonzero(initial > -np.inf)
    # Numbered in topological order, an acyclic machine is summed in one pass.
    number = distances.parts.rank + 1
    source = np.append(np.zeros(len(starts), np.int64), number[distances.source])
    target, weight = number[np.append(starts, distances.target)], np.append(initial[starts], log_weight[distances.arcs])
    labels = np.ones(len(source), np.int64)
    machine = _machine(Graph(0, source, labels, target, weight, np.full(size + 1, -np.inf)), labels, labels)
    costs = [float(cost) for cost in require_pynini().shortestdistance(machine, delta=DELTA)]
    return -np.append(costs, np.full(size + 1 - len(costs), np.inf))[number]


OPENFST_ALGORITHMS = Algorithms(_compose, _sums)
