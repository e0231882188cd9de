"""The best path of each of many strings, under a model with one matrix of transitions."""

from __future__ import annotations

import numpy as np

from fst.dense.arithmetic import times_matrix
from fst.dense.tables import Tables, emission_at
from grammars.algebra.semiring import MAX
from grammars.support.compiled import kernel, signed, unsigned
from grammars.support.vectors import LANES, load, store
from grammars.weights import Array


def best_states(logs: Tables, size: int, rows: Array, bounds: Array) -> tuple[Array, Array]:
    """Each string's best log weight, and the state of each token on its best path.

    String n reads the rows of emissions rows[bounds[n] : bounds[n + 1]]. The model has `size` states of its own.
    """
    log_weights = np.empty(len(bounds) - 1)
    states = np.empty(len(rows), np.int64)
    _viterbi(logs.transitions, logs.transposed, logs.emissions, logs.stop, size, rows, bounds, log_weights, states)
    return log_weights, states


@kernel
def _viterbi(
    transitions: Array,
    transposed: Array,
    emissions: Array,
    stop: Array,
    size: int,
    rows: Array,
    bounds: Array,
    log_weights: Array,
    states: Array,
) -> None:
    """Viterbi's algorithm. It keeps no back pointers, but finds each best predecessor again on the way back.

    Result: as `best_states` says. Ties go to the lowest state, from the last token back.
    Precondition: the tables are in logs. Cost: O(tokens × live states × states).
    """
    width = len(stop)
    longest = 0
    for string in range(len(log_weights)):
        longest = max(longest, bounds[string + 1] - bounds[string])
    best = np.empty(longest * width)
    predicted = np.empty(width)
    live = np.empty(width, np.uint64)

    for string in range(len(log_weights)):
        begin = bounds[string]
        length = bounds[string + 1] - begin
        for step in range(length):
            here = step * width
            if step == 0:
                for state in range(0, width, LANES):
                    store(predicted, state, load(transitions, size * width + state))
            else:
                times_matrix(signed(MAX), best, here - width, transitions, 0, predicted, live, -np.inf)
            emission = emission_at(emissions, rows[begin + step], width)
            for state in range(0, width, LANES):
                store(best, here + state, load(predicted, state) + load(emissions, emission + state))

        log_weights[string] = -np.inf
        chosen = 0
        for step in range(length - 1, -1, -1):
            is_last = step == length - 1
            onward = chosen * width
            top = -np.inf
            for state in range(size):
                leaving = stop[unsigned(state)] if is_last else transposed[unsigned(onward + state)]
                score = best[unsigned(step * width + state)] + leaving
                if score > top:
                    top = score
                    chosen = state
            states[begin + step] = chosen
            if is_last:
                log_weights[string] = top
