"""The look-ahead of a beam: an estimate of the weight that each state has still to pay for the word that it is in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst.core.machine import Machine
from fst.sparse.cascade import Cascade
from grammars.algebra.distance import Distances
from grammars.vocabulary import EPSILON
from grammars.weights import Array, max_by


class LookAhead(NamedTuple):
    """Adding it to a score pushes the weights, so that a word's cost is felt before its last letter.

    A state's `log_weight` is the best that it can do up to its next output, with what later stages would give that
    output on its own. On any arc of the composition, the stages after the first add at most `most_gain` to a priority.
    """

    log_weight: Array
    most_gain: float


NO_LOOK_AHEAD = LookAhead(np.empty(0), 0.0)  # for a search that never reads it


def look_ahead_of(machines: Sequence[Machine], cascade: Cascade) -> LookAhead:
    """Works from the last stage back to the first, since a symbol's weight includes that of what is written for it."""
    by_stage: list[Array] = []
    most_gain = 0.0
    symbol_weights = None  # of the stage after this one
    for stage, machine in reversed(list(enumerate(machines))):
        low, high = cascade.base[stage : stage + 2]
        slots = slice(cascade.first[low], cascade.first[high])
        source = np.repeat(np.arange(high - low), np.diff(cascade.first[low : high + 1]))
        target = cascade.target[slots].astype(np.int64)
        output = cascade.output[slots]
        log_weight = cascade.log_weight[slots] + _output_weights(output, symbol_weights)
        log_stop = cascade.log_stop[low:high]
        if machine.backoff:
            log_stop = np.maximum(log_stop, 0)

        best = _best_to_next_output(source, target, log_weight, output != EPSILON, log_stop)
        # A last stage that is an acceptor writes on every arc, and a cycle that gains weight has no best.
        is_last_acceptor = symbol_weights is None and machine.output is None
        if is_last_acceptor or (best == np.inf).any():
            best = np.where(best == -np.inf, best, 0.0)  # which says only which states are dead
        by_stage.insert(0, best)

        if stage > 0:
            has_no_history = cascade.backoff[low:high][source] < 0
            symbol_weights = _symbol_weights(machine, cascade.label[slots], log_weight, has_no_history)
            backoff_gain = _backoff_depth(machine) * cascade.log_backoff[low:high].max(initial=0)
            most_gain += cascade.log_weight[slots].max(initial=0) + backoff_gain + best.max(initial=0)
    return LookAhead(np.concatenate(by_stage), float(most_gain))


def _output_weights(output: Array, symbol_weights: Array | None) -> Array:
    """What the later stages, if any, give each output. One that the next stage lacks has a label under EPSILON."""
    weights = np.where(output < EPSILON, -np.inf, 0.0)
    if symbol_weights is not None:
        is_symbol = output >= 0
        weights[is_symbol] = symbol_weights[output[is_symbol]]
    return weights


def _best_to_next_output(source: Array, target: Array, log_weight: Array, writes: Array, log_stop: Array) -> Array:
    """By state: the best path that writes nothing until it stops or takes an arc that writes."""
    size = len(log_stop)
    at_once = np.maximum(log_stop, max_by(source[writes], log_weight[writes], size))
    backwards = Distances(size, target[~writes], source[~writes])
    return backwards.maxima(log_weight[~writes], at_once)[0]


def _symbol_weights(machine: Machine, label: Array, log_weight: Array, has_no_history: Array) -> Array:
    """The best weight of each symbol. In a back-off model it is the symbol's weight with no history, if it has one."""
    size = len(machine.vocabulary)
    is_emitting = label >= 0
    is_unigram = is_emitting & has_no_history
    unigram = max_by(label[is_unigram], log_weight[is_unigram], size)
    anywhere = max_by(label[is_emitting], log_weight[is_emitting], size)
    return np.where(unigram > -np.inf, unigram, anywhere)


def _backoff_depth(machine: Machine) -> int:
    """The most times that one symbol can back off."""
    if machine.backoff is None:
        return 0
    shorter = machine.backoff[0]
    states = np.arange(machine.graph.size)
    depth = 0
    while True:
        reached = shorter[states]
        states = np.unique(reached[reached >= 0])
        if len(states) == 0:
            return depth
        depth += 1
