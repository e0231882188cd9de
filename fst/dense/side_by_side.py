"""Forward-backward over many strings at once. They advance side by side, so that each step is one matrix product.

Strings are sorted longest first and taken a *block* at a time, so those still running at a step are the first of their
block. A string's place in its block is its *slot*. A block has a row for each token, by step and then slot.

Each step's values are divided by the sum of the step before, and may lose up to 1e-308 to underflow. What that mass
could have grown to is bounded by the backward values, which a small floor keeps from underflowing themselves. A string
whose sums and backward values stay within CEILING has therefore lost under 1e-100 of its total, and is *sound*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.dense.arithmetic import add_multiple, dot, fill, multiply, rows_times_matrix
from fst.dense.tables import NO_FLOATS, Tables, emission_at
from grammars.algebra.semiring import REAL, plus_across, splat
from grammars.support.compiled import helper, inline, kernel, signed, unsigned
from grammars.support.vectors import LANES, load, padded, store, zero_under
from grammars.weights import Array

FLOOR = 1e-270
NEGLIGIBLE = 1e-250  # a posterior under this may come from the floor, and is taken as 0
CEILING = 1e60
FEW_STATES = 64  # up to which BLAS spends more on laying the matrix out than on multiplying by it

TOTALS, POSTERIORS, COUNTS = range(3)  # what a run is for


class StateCounts(NamedTuple):
    """Expected counts by state, each string's times its weight. The last axis of each is padded."""

    start: Array
    transitions: Array  # [state, next state]
    stop: Array
    emissions: Array  # [row, state]


class _Model(NamedTuple):
    """The tables without the start state, in rows of `len(start)`. Rows of emissions are `emission_width` apart."""

    size: int
    start: Array
    transitions: Array
    transposed: Array
    stop: Array
    emissions: Array
    emission_width: int


class _Strings(NamedTuple):
    """Longest first. `rows` has each token's row of emissions, and the other arrays have an entry for each string."""

    rows: Array
    begin: Array  # its first token
    length: Array
    weight: Array
    log_total: Array
    is_sound: Array


class _Block(NamedTuple):
    """Room for one block of up to `len(product)` strings."""

    first_row: Array  # by step
    forward: Array  # by row
    inverse: Array  # by row: one over the sum of its forward values
    ahead: Array  # by row: the weight of all that follows a transition from its token into each state
    backward: Array  # by slot, at the current step
    product: Array  # by slot: of its sums, as far as they are not yet in its log total
    stopping: Array  # by slot: its last row times the stop weights, over the row's sum


class Totals(NamedTuple):
    """A log total is right only if its string is sound."""

    log_totals: Array
    is_sound: Array


class SideBySide:
    """Strings that are ready to be run, of which string n has the tokens bounds[n] to bounds[n + 1].

    Each method takes `rows`, which has each token's row of emissions.
    """

    def __init__(self, tables: Tables, size: int, bounds: Array) -> None:
        self._model = _without_start_state(tables, size)
        lengths = bounds[1:] - bounds[:-1]
        self._order = np.argsort(-lengths, kind="stable")
        self._begin = bounds[self._order]
        self._length = lengths[self._order]

    def totals(self, rows: Array) -> Totals:
        return self._run(TOTALS, rows, NO_FLOATS, NO_FLOATS, _NO_COUNTS)

    def fill_posteriors(self, rows: Array, posteriors: Array) -> Totals:
        """`posteriors` is a contiguous [token, state]."""
        return self._run(POSTERIORS, rows, NO_FLOATS, posteriors.reshape(-1), _NO_COUNTS)

    def counts(self, rows: Array, weights: Array) -> tuple[Totals, StateCounts]:
        """The counts are those of the sound strings."""
        model = self._model
        span = len(model.start)
        row_count = len(model.emissions) // model.emission_width
        flat = StateCounts(np.zeros(span), np.zeros(span * span), np.zeros(span), np.zeros(row_count * span))
        totals = self._run(COUNTS, rows, np.asarray(weights, float)[self._order], NO_FLOATS, flat)
        transitions = (flat.transitions * model.transitions).reshape(span, span)
        transitions[abs(transitions) <= NEGLIGIBLE] = 0
        return totals, flat._replace(transitions=transitions, emissions=flat.emissions.reshape(-1, span))

    def _run(self, goal: int, rows: Array, weights: Array, posteriors: Array, counts: StateCounts) -> Totals:
        count = len(self._order)
        span = len(self._model.start)
        slots = _slots_for(self._model.size)
        longest = self._length[0] if count > 0 else 0
        row_count = self._length[:slots].sum()
        block = _Block(
            first_row=np.empty(longest + 2, np.int64),
            forward=np.empty(row_count * span),
            inverse=np.empty(row_count),
            ahead=np.empty((row_count if goal == COUNTS else slots) * span),
            backward=np.empty(slots * span),
            product=np.empty(slots),
            stopping=np.empty(slots),
        )
        if goal == COUNTS:
            posteriors = np.empty(row_count * span)
        strings = _Strings(rows, self._begin, self._length, weights, np.zeros(count), np.ones(count, bool))
        _forward_backward(goal, self._model, strings, block, posteriors, counts, np.empty(span * span))

        totals = Totals(np.empty(count), np.empty(count, bool))
        totals.log_totals[self._order] = strings.log_total
        totals.is_sound[self._order] = strings.is_sound
        return totals


_NO_COUNTS = StateCounts(NO_FLOATS, NO_FLOATS, NO_FLOATS, NO_FLOATS)


def _slots_for(size: int) -> int:
    """More states need more strings for a matrix product to run at full speed."""
    if size < 40:
        return 32
    return 64 if size < 128 else 256


def _without_start_state(tables: Tables, size: int) -> _Model:
    width = len(tables.stop)
    span = padded(size)
    whole = tables.transitions.reshape(width, width)
    matrix = whole[:span, :span].copy()
    matrix[size:] = 0
    return _Model(
        size, whole[size, :span], matrix.ravel(), matrix.T.ravel(), tables.stop[:span], tables.emissions, width
    )


@kernel
def _forward_backward(
    goal: int, model: _Model, strings: _Strings, block: _Block, posteriors: Array, counts: StateCounts, pairs: Array
) -> None:
    """Scaled forward-backward, on one block of strings after another. `pairs` is room for a matrix.

    Result: each string has its log total and `is_sound`. For POSTERIORS, `posteriors` is filled by token. For COUNTS it
    is room for a block's rows, and the sound strings are added to `counts`, whose transitions lack their own weights.
    Precondition: the log totals are 0, and all strings are marked sound. Cost: O(tokens × states²).
    """
    first_row, forward, _, ahead, backward, _, _ = block
    size = model.size
    span = len(model.start)
    slots = len(block.product)
    uses_blas = size > FEW_STATES
    for first in range(0, len(strings.length), slots):
        count = min(slots, len(strings.length) - first)
        steps = strings.length[first]
        _begin_block(strings.length, first, count, block)

        for step in range(steps):
            if step > 0:
                running = first_row[step + 1] - first_row[step]
                at = first_row[step - 1] * span
                to = first_row[step] * span
                if uses_blas:
                    _blas_product(forward, at, running, model.transitions, span, forward, to)
                else:
                    rows_times_matrix(forward, at, running, model.transitions, size, span, forward, to)
            _emit(model, strings, first, step, block)

        for step in range(steps - 1, -1, -1):
            continuing = first_row[step + 2] - first_row[step + 1]
            if continuing > 0:
                at = first_row[step] * span if goal == COUNTS else 0
                if uses_blas:
                    _blas_product(ahead, at, continuing, model.transposed, span, backward, signed(0))
                else:
                    rows_times_matrix(ahead, at, continuing, model.transposed, size, span, backward, signed(0))
            _look_back(goal, model, strings, first, step, block, posteriors)

        for slot in range(count):
            strings.log_total[first + slot] += np.log(block.product[slot]) + np.log(block.stopping[slot])
        if goal == COUNTS and steps > 0:
            _count_states(strings, first, block, posteriors, counts)
            _count_pairs(forward, ahead, first_row[steps], span, pairs, counts.transitions)


@inline
def _begin_block(lengths: Array, first: int, count: int, block: _Block) -> None:
    """Finds each step's first row, and two more so that the step after the last has no rows."""
    for slot in range(count):
        block.product[slot] = 1.0
        block.stopping[slot] = 0.0  # which an empty string keeps, since it has no path
    first_row = block.first_row
    first_row[0] = 0
    running = count
    for step in range(lengths[first] + 1):
        while running > 0 and lengths[first + running - 1] <= step:
            running -= 1
        first_row[step + 1] = first_row[step] + running


@helper
def _blas_product(rows: Array, at: int, count: int, matrix: Array, span: int, result: Array, to: int) -> None:
    """Like `rows_times_matrix`."""
    np.dot(_matrix(rows, at, count, span), _matrix(matrix, 0, span, span), _matrix(result, to, count, span))


@helper
def _matrix(flat: Array, at: int, count: int, span: int) -> Array:
    return flat[at : at + count * span].reshape((count, span))


@inline
def _emit(model: _Model, strings: _Strings, first: int, step: int, block: _Block) -> None:
    """Completes a step's forward rows: times the emissions, and over the sums of the step before."""
    first_row, forward, inverse, _, _, product, stopping = block
    span = len(model.start)
    for slot in range(first_row[step + 1] - first_row[step]):
        string = unsigned(first + slot)
        row = first_row[step] + slot
        here = row * span
        factor = 1.0
        if step == 0:
            for state in range(0, span, LANES):
                store(forward, here + state, load(model.start, state))
        else:
            factor = inverse[unsigned(first_row[step - 1] + slot)]

        emission_row = strings.rows[unsigned(strings.begin[string] + step)]
        emission = emission_at(model.emissions, emission_row, model.emission_width)
        sums = splat(0.0)
        for state in range(0, span, LANES):
            values = load(forward, here + state) * splat(factor) * load(model.emissions, emission + state)
            store(forward, here + state, values)
            sums = sums + values
        total = plus_across(REAL, sums)
        if not total > 1 / CEILING:
            strings.is_sound[string] = False
            total = 1.0
        inverse[unsigned(row)] = 1 / total

        # A logarithm for each token would be slow, so the sums are multiplied until they near a float's limits.
        product[slot] *= total
        if not 1e-150 < product[slot] < 1e150:
            strings.log_total[string] += np.log(product[slot])
            product[slot] = 1.0
        if step == strings.length[string] - 1:
            stopping[slot] = dot(REAL, forward, here, model.stop, 0, span) / total
            if not stopping[slot] > 1 / CEILING:
                strings.is_sound[string] = False
                stopping[slot] = 1.0


@inline
def _look_back(
    goal: int, model: _Model, strings: _Strings, first: int, step: int, block: _Block, posteriors: Array
) -> None:
    """Gives the posteriors of a step's tokens, and takes the backward values back over their emissions.

    Only counting needs `ahead` for every token. Otherwise it has one row for each slot.
    """
    first_row, forward, inverse, ahead, backward, _, stopping = block
    size = model.size
    span = len(model.start)
    row_before = first_row[step - 1] if goal == COUNTS and step > 0 else 0
    for slot in range(first_row[step + 1] - first_row[step]):
        string = unsigned(first + slot)
        row = first_row[step] + slot
        token = strings.begin[string] + step
        own = slot * span
        if step == strings.length[string] - 1:
            for state in range(0, span, LANES):
                store(backward, own + state, load(model.stop, state) * splat(1 / stopping[slot]))

        factor = inverse[unsigned(row)]
        emission = emission_at(model.emissions, strings.rows[unsigned(token)], model.emission_width)
        sums = splat(0.0)
        for state in range(0, span, LANES):
            values = load(backward, own + state)
            sums = sums + values
            values = values * splat(factor)
            if step > 0:
                floored = values + splat(FLOOR * factor)
                store(ahead, row_before * span + own + state, floored * load(model.emissions, emission + state))
            posterior = zero_under(load(forward, row * span + state) * values, splat(NEGLIGIBLE))
            if goal == COUNTS:
                store(posteriors, row * span + state, posterior)
            elif goal == POSTERIORS:
                _store_up_to(posteriors, token * size + state, size - state, posterior)
        if not plus_across(REAL, sums) < CEILING:
            strings.is_sound[string] = False


@inline
def _store_up_to(flat: Array, at: int, room: int, values: Array) -> None:
    """Stores as much of a vector as there is room for, which is at least one number."""
    if room >= LANES:
        store(flat, at, values)
        return
    flat[unsigned(at)] = values[0]
    if room > 1:
        flat[unsigned(at + 1)] = values[1]
    if room > 2:
        flat[unsigned(at + 2)] = values[2]


@inline
def _count_states(strings: _Strings, first: int, block: _Block, posteriors: Array, counts: StateCounts) -> None:
    """Counts a block's starts, stops and emissions, and weights its rows for `_count_pairs`."""
    first_row, forward, inverse, ahead, _, _, _ = block
    span = len(counts.start)
    for step in range(strings.length[first]):
        for slot in range(first_row[step + 1] - first_row[step]):
            string = unsigned(first + slot)
            row = first_row[step] + slot
            here = row * span
            if not strings.is_sound[string]:
                fill(forward, here, span, 0.0)
                fill(ahead, here, span, 0.0)
                continue
            weight = strings.weight[string]
            emission_row = strings.rows[unsigned(strings.begin[string] + step)]
            add_multiple(REAL, counts.emissions, emission_row * span, posteriors, here, span, weight)
            if step == 0:
                add_multiple(REAL, counts.start, 0, posteriors, here, span, weight)
            if step == strings.length[string] - 1:
                add_multiple(REAL, counts.stop, 0, posteriors, here, span, weight)
                fill(ahead, here, span, 0.0)
            else:
                multiply(REAL, ahead, here, span, weight * inverse[unsigned(row)])


@helper
def _count_pairs(forward: Array, ahead: Array, row_count: int, span: int, pairs: Array, counts: Array) -> None:
    """Adds the outer product of each forward row with what lies ahead of it to `counts`."""
    np.dot(_matrix(forward, 0, row_count, span).T, _matrix(ahead, 0, row_count, span), _matrix(pairs, 0, span, span))
    add_multiple(REAL, counts, 0, pairs, 0, span * span, 1.0)
