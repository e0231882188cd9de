"""An event on paths, in the forms that the engine can follow.

Rows follow a *constraint*: a deterministic automaton, as tables, that runs beside the model. It sees of each step only
a few small *kinds*: where the step is, what it reads, what it visits and what it writes. Its tables are therefore
independent of the input's length and of the model's arcs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.weights import Array

DEAD = -1  # in `following`: the event can no longer hold


class ConstraintAutomaton(NamedTuple):
    """A step from state e leads to following[row[e] + span kind + word kind, model kind].

    If the last machine takes an arc, the model kind is state_kind[visited + 1] + output_kind[written + 1]. If it is
    carried to another node of the input, the kind is carried_kind[its state + 1]. Otherwise it is 0.

    A *phase* is a stretch of the input between two of the positions that the event names. States are sorted by phase,
    and `following` counts from the first state of the phase that it leads to.
    """

    start: int
    phase_first: Array  # by phase: its first state
    row: Array  # by state
    following: Array
    amount: Array  # what a step adds to the count; laid out like `following`
    log_accept: Array  # by state
    final_amount: Array  # by state: what stopping there adds to the count
    state_kind: Array
    output_kind: Array
    carried_kind: Array


class Constraint(NamedTuple):
    """The automaton, and the kinds of one input's parts."""

    automaton: ConstraintAutomaton
    phase: Array  # by node
    stay_kind: Array  # by node: the span kind of a step that reads no input arc
    span_kind: Array  # by arc; in frames, by frame
    word_kind: Array  # by arc; in frames, by column. It is 0 for no word


_NO_INTEGERS = np.empty(0, np.int64)
_NO_TABLE = np.empty((0, 0), np.int64)

# What a kernel is given when there is no event, so that one compiled kernel serves both cases.
NO_CONSTRAINT = ConstraintAutomaton(
    start=0,
    phase_first=_NO_INTEGERS,
    row=_NO_INTEGERS,
    following=_NO_TABLE,
    amount=_NO_TABLE,
    log_accept=np.empty(0),
    final_amount=_NO_INTEGERS,
    state_kind=_NO_INTEGERS,
    output_kind=_NO_INTEGERS,
    carried_kind=_NO_INTEGERS,
)
