"""Where dense rows lie: one for each node of the input and each state of an event's automaton, called a lane."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.core.constraint import DEAD
from grammars.support.compiled import inline
from grammars.vocabulary import EPSILON
from grammars.weights import Array

MIXED = -2  # the next lane depends on the model's state

_NO_INTEGERS, _NO_TABLE = np.empty(0, np.int64), np.empty((0, 0), np.int64)
_NO_TARGETS, _NO_WEIGHTS = np.empty(0, np.int64), np.empty(0)
_NO_TARGETS.flags.writeable = _NO_WEIGHTS.flags.writeable = False  # like a lattice's, so that one kernel serves both


class Route(NamedTuple):
    """An acyclic input, as in `Order`. A string has only its labels."""

    label: Array
    nodes: Array = _NO_INTEGERS
    first: Array = _NO_INTEGERS
    arcs: Array = _NO_INTEGERS
    target: Array = _NO_TARGETS
    log_weight: Array = _NO_WEIGHTS
    log_stop: Array = _NO_WEIGHTS


class Lanes(NamedTuple):
    """A `Constraint` in the terms of one dense model. With no event all are empty, and each node has one lane."""

    first: Array = _NO_INTEGERS  # by node: its first lane among all
    state: Array = _NO_INTEGERS  # by node: the automaton's state in that lane
    input_kind: Array = _NO_INTEGERS
    kind: Array = _NO_INTEGERS  # by state, or by an automaton's arc
    kinds: Array = _NO_INTEGERS  # the distinct ones
    row: Array = _NO_INTEGERS
    following: Array = _NO_TABLE
    amount: Array = _NO_TABLE
    log_accept: Array = np.empty(0)
    final_amount: Array = _NO_INTEGERS


@inline
def node_at(route: Route, rank: int) -> int:
    return route.nodes[rank] if len(route.nodes) else rank


@inline
def arcs_from(route: Route, node: int) -> tuple[int, int]:
    return (route.first[node], route.first[node + 1]) if len(route.nodes) else (node, min(node + 1, len(route.label)))


@inline
def arc_at(route: Route, place: int) -> tuple[int, int, float]:
    """(arc, target, log weight), which is -inf for a word that the model lacks."""
    arc = route.arcs[place] if len(route.nodes) else place
    target, log_weight = (route.target[arc], route.log_weight[arc]) if len(route.nodes) else (place + 1, 0.0)
    return arc, target, log_weight if route.label[arc] >= EPSILON else -np.inf


@inline
def lanes_at(lanes: Lanes, node: int) -> tuple[int, int]:
    """(the first, how many)."""
    return (lanes.first[node], lanes.first[node + 1] - lanes.first[node]) if len(lanes.first) else (node, 1)


@inline
def log_stop_at(route: Route, lanes: Lanes, node: int, lane: int) -> float:
    log_stop = route.log_stop[node] if len(route.nodes) else 0.0 if node == len(route.label) else -np.inf
    return log_stop + lanes.log_accept[lanes.state[node] + lane] if len(lanes.first) else log_stop


@inline
def next_lane(lanes: Lanes, node: int, lane: int, arc: int, is_silent: bool) -> tuple[int, int]:
    """(the lane at the arc's target, or DEAD or MIXED; the row of `following` that has it for each kind)."""
    if not len(lanes.first):
        return 0, 0
    row = lanes.row[lanes.state[node] + lane] + lanes.input_kind[arc]
    if is_silent or not len(lanes.kinds):
        return lanes.following[row, 0] if is_silent else DEAD, row
    following = lanes.following[row, lanes.kinds[0]]
    for kind in lanes.kinds:
        following = following if lanes.following[row, kind] == following else MIXED
    return following, row
