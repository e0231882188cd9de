"""The table that the passes fill, its scales, and the steps that both passes take through it.

A node's rows share a scale, a whole power of e, so a million symbols cost no digits. Backward rows are scaled so that
forward times backward is the posterior.

Scaled sums lose up to FLOOR of a row to underflow. What that mass could have grown to is bounded by the backward
values, which the same floor keeps from underflowing themselves. If they all stay under CEILING, under 1e-150 of the
total was lost. Otherwise the backward pass says so, and the sum is redone in logs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.dense.arithmetic import multiply, peak_of, times_list, times_matrix
from fst.dense.layout import MIXED, DenseConstraint
from fst.dense.tables import LISTED, Tables
from grammars.algebra.semiring import LOG, MAX, REAL, from_log, plus, rescaled, zero
from grammars.support.compiled import inline, unsigned
from grammars.weights import Array

FLOOR = 1e-250
CEILING = 1e60
DRIFT = 30.0  # how many nats a row may stray from its scale
MOST_RAISE = 90.0  # of a scaled row at once, since that raises what it has lost too
LARGEST_FACTOR = 1e290  # far past the ceiling, but not infinite
LEVEL, REST = range(2)  # the log total is kept as a whole number and the rest


class Rows(NamedTuple):
    """`values` holds the forward rows, until the backward pass replaces them. An unreached node's scale is -inf."""

    values: Array
    scale: Array
    total: Array  # [LEVEL, REST]

    def log_total(self) -> float:
        level, rest = self.total.tolist()
        return level + rest


class InputStep(NamedTuple):
    """An input arc, as it is taken from one row."""

    arc: int
    label: int
    there: int  # where the rows of its target begin
    next_constraint_state: int  # or MIXED
    following_row: int  # of the constraint's tables
    factor: float  # its weight, between the scales of its two ends


@inline
def constraint_state_after(constraint: DenseConstraint, step: InputStep, model_step: int) -> int:
    """Where the step leads, or DEAD, when the model enters this state or takes this arc."""
    if step.next_constraint_state != MIXED:
        return step.next_constraint_state
    return constraint.following[unsigned(step.following_row), unsigned(constraint.model_kind[unsigned(model_step)])]


@inline
def floor_of(semiring: int) -> float:
    return FLOOR if semiring == REAL else -np.inf


@inline
def arc_factor(semiring: int, log_weight: float, scale: float, next_scale: float) -> float:
    """An input arc's weight, between the scales of its two ends."""
    log_factor = rescaled(log_weight, scale, next_scale)
    if semiring == REAL and log_factor == 0:  # as it nearly always is in a string
        return 1.0
    return from_log(semiring, log_factor)


@inline
def stop_factor(semiring: int, log_stop: float, scale: float, total: Array) -> float:
    """The weight of stopping at a node with this scale, over the total."""
    factor = from_log(semiring, rescaled(log_stop - total[REST], scale, total[LEVEL]))
    return min(factor, LARGEST_FACTOR) if semiring == REAL else factor


@inline
def rescale(semiring: int, values: Array, at: int, size: int) -> float:
    """Brings a node's rows back near 1 if they have strayed, and returns what must be added to its scale."""
    peak = peak_of(values, at, size)
    has_strayed = not 1e-13 < peak < 1e13 if semiring == REAL else abs(peak) > DRIFT
    if not has_strayed or peak == zero(semiring):
        return 0.0
    log_peak = max(np.log(peak), -MOST_RAISE) if semiring == REAL else peak
    shift = np.rint(log_peak)
    multiply(semiring, values, at, size, from_log(semiring, -shift))
    return shift


@inline
def add_to_total(semiring: int, total: Array, scale: float, log_value: float) -> None:
    """Adds the paths that stop at a node with this scale."""
    if log_value == -np.inf:
        return
    level = max(total[LEVEL], scale + np.rint(log_value))
    earlier = rescaled(total[REST], total[LEVEL], level)
    added = rescaled(log_value, scale, level)
    total[REST] = plus(MAX if semiring == MAX else LOG, earlier, added)
    total[LEVEL] = level


@inline
def take_transitions(
    semiring: int, tables: Tables, values: Array, here: int, node: int, result: Array, live: Array
) -> None:
    """`result` becomes the forward row at `here`, times the transitions of a model whose states emit."""
    floor = floor_of(semiring)
    if tables.form == LISTED:
        times_list(semiring, values, here, tables.first, tables.target, tables.transitions, result, floor)
    else:
        times_matrix(semiring, values, here, tables.transitions, node * tables.matrix_stride, result, live, floor)
