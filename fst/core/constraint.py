"""An event's automaton, as tables that a kernel follows beside the model.

The automaton is deterministic, and sees of each step only a few small classes: where it is, what it reads, what it
visits and what it writes. The tables are therefore independent of the input's length and of the model's arcs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.weights import Array

DEAD = -1  # in `following`: the event can no longer hold


class ConstraintAutomaton(NamedTuple):
    """A step from state e leads to following[row[e] + span kind + word kind, model kind].

    The model kind is state_kind[visited + 1] + output_kind[written + 1] if the last machine moves, and
    carried_kind[its state + 1] if it is carried to another node; otherwise 0. A *phase* is a stretch of the input
    between an event's anchors. States come by phase, and `following` counts from the first of the phase it leads to.
    """

    start: int
    phase_first: Array
    row: Array
    following: Array
    amount: Array  # what a step adds to the count; laid out like `following`
    log_accept: Array  # by state
    final_amount: Array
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


_NO_INTEGERS, _NO_TABLE = np.empty(0, np.int64), np.empty((0, 0), np.int64)
NO_CONSTRAINT = ConstraintAutomaton(
    0, _NO_INTEGERS, _NO_INTEGERS, _NO_TABLE, _NO_TABLE, np.empty(0), *[_NO_INTEGERS] * 4
)
