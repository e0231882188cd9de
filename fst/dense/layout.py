"""The input acceptor and the constraint, as the dense kernels read them.

There is a row for each node of the input and each constraint state that a path may be in there. Within a kernel, a
constraint state is counted from the first one of its node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.core.constraint import DEAD, Constraint
from fst.core.inputs import Input
from fst.dense.models import DenseAutomaton, DenseModel
from fst.dense.tables import NO_FLOATS, NO_INTEGERS
from grammars.algebra.graph import relabeled
from grammars.model import Model
from grammars.support.compiled import inline
from grammars.vocabulary import EPSILON
from grammars.weights import Array

MIXED = -2  # in place of the next constraint state, where that depends on the model's state

_NO_TABLE = np.empty((0, 0), np.int64)

# These are read-only like a lattice's arrays, so that one compiled kernel serves strings and lattices.
_NO_TARGETS = np.empty(0, np.int64)
_NO_WEIGHTS = np.empty(0)
_NO_TARGETS.flags.writeable = _NO_WEIGHTS.flags.writeable = False


class Acceptor(NamedTuple):
    """An acyclic input. A string has only its labels; a lattice has its `Order` and its own arrays too."""

    is_string: bool
    label: Array
    nodes: Array = NO_INTEGERS
    first: Array = NO_INTEGERS
    arcs: Array = NO_INTEGERS
    target: Array = _NO_TARGETS
    log_weight: Array = _NO_WEIGHTS
    log_stop: Array = _NO_WEIGHTS


def acceptor_of(given: Input, model: Model) -> Acceptor:
    if given.is_string:
        return Acceptor(True, given.token_ids(model))
    lattice = given.lattice
    assert given.order is not None
    label = relabeled(lattice.label, model.vocabulary.ids(lattice.symbols))
    return Acceptor(False, label, *given.order, lattice.target, lattice.log_weight, lattice.log_stop)


class DenseConstraint(NamedTuple):
    """A `Constraint` in the terms of one dense model. The last five fields are those of its automaton."""

    is_present: bool
    first_row: Array = NO_INTEGERS  # by node
    first_state: Array = NO_INTEGERS  # by node: the automaton's state in that row
    input_kind: Array = NO_INTEGERS  # by input arc
    model_kind: Array = NO_INTEGERS  # by state, or by an automaton's arc
    distinct_model_kinds: Array = NO_INTEGERS
    row: Array = NO_INTEGERS
    following: Array = _NO_TABLE
    amount: Array = _NO_TABLE
    log_accept: Array = NO_FLOATS
    final_amount: Array = NO_INTEGERS


UNCONSTRAINED = DenseConstraint(False)  # with one row for each node


def dense_constraint(constraint: Constraint, dense: DenseModel) -> DenseConstraint:
    automaton = constraint.automaton
    states_by_phase = automaton.phase_first[1:] - automaton.phase_first[:-1]
    first_row = np.zeros(len(constraint.phase) + 1, np.int64)
    states_by_phase[constraint.phase].cumsum(out=first_row[1:])
    if isinstance(dense, DenseAutomaton):
        model_kind = automaton.state_kind[dense.logs.tables.target + 1] + automaton.output_kind[dense.writes + 1]
    else:
        model_kind = (automaton.state_kind + automaton.output_kind)[dense.tag_of + 1]
    return DenseConstraint(
        is_present=True,
        first_row=first_row,
        first_state=automaton.phase_first[constraint.phase],
        input_kind=constraint.span_kind + constraint.word_kind,
        model_kind=model_kind,
        distinct_model_kinds=np.bincount(model_kind).nonzero()[0],
        row=automaton.row,
        following=automaton.following,
        amount=automaton.amount,
        log_accept=automaton.log_accept,
        final_amount=automaton.final_amount,
    )


@inline
def node_at(acceptor: Acceptor, rank: int) -> int:
    """The node with this rank in the topological order."""
    return rank if acceptor.is_string else acceptor.nodes[rank]


@inline
def arcs_from(acceptor: Acceptor, node: int) -> tuple[int, int]:
    """The range of places that `arc_at` takes for the node's arcs."""
    if acceptor.is_string:
        return node, min(node + 1, len(acceptor.label))
    return acceptor.first[node], acceptor.first[node + 1]


@inline
def arc_at(acceptor: Acceptor, place: int) -> tuple[int, int, float]:
    """The arc, its target and its log weight, which is -inf for a word that the model lacks."""
    if acceptor.is_string:
        arc = place
        target = place + 1
        log_weight = 0.0
    else:
        arc = acceptor.arcs[place]
        target = acceptor.target[arc]
        log_weight = acceptor.log_weight[arc]
    if acceptor.label[arc] < EPSILON:
        log_weight = -np.inf
    return arc, target, log_weight


@inline
def rows_at(constraint: DenseConstraint, node: int) -> tuple[int, int]:
    """The node's first row, and how many it has."""
    if not constraint.is_present:
        return node, 1
    first_row = constraint.first_row[node]
    return first_row, constraint.first_row[node + 1] - first_row


@inline
def log_stop_at(acceptor: Acceptor, constraint: DenseConstraint, node: int, constraint_state: int) -> float:
    """The log weight that the input and the constraint give to stopping in this row."""
    if not acceptor.is_string:
        log_stop = acceptor.log_stop[node]
    elif node == len(acceptor.label):
        log_stop = 0.0
    else:
        return -np.inf
    if constraint.is_present:
        log_stop += constraint.log_accept[constraint.first_state[node] + constraint_state]
    return log_stop


@inline
def follow_constraint(
    constraint: DenseConstraint, node: int, constraint_state: int, arc: int, label: int
) -> tuple[int, int]:
    """The constraint state after an input arc, or DEAD or MIXED; and the row of `following` that has it by kind."""
    if not constraint.is_present:
        return 0, 0
    following = constraint.following
    row = constraint.row[constraint.first_state[node] + constraint_state] + constraint.input_kind[arc]
    if label == EPSILON:
        return following[row, 0], row
    kinds = constraint.distinct_model_kinds
    next_state = DEAD
    for number in range(len(kinds)):
        if number == 0:
            next_state = following[row, kinds[0]]
        elif following[row, kinds[number]] != next_state:
            return MIXED, row
    return next_state, row
