"""The expected log weight that another model gives to the paths of a trellis, which it reads as strings.

It is -inf if the model refuses one of them.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from fst.core.machine import Machine, machine_of
from fst.explicit.trellis import Trellis
from grammars.algebra.path_sums import PathSums
from grammars.algebra.semiring import LOG
from grammars.errors import SPLIT_DIFFERENTLY, PathsumError
from grammars.limits import Limits
from grammars.model import Model
from grammars.vocabulary import EPSILON, UNKNOWN
from grammars.weights import Array, weighted_sum

ROUNDING = 1e-9


def rescored_by_words(trellis: Trellis, model: Model, words: Array, limits: Limits) -> float:
    """`words` has the model's id for the word on each arc of the trellis."""
    return _rescored(trellis, machine_of(model), words, limits)


def rescored_by_tags(trellis: Trellis, hmm: Model, words: Array, tags: Array, limits: Limits) -> float:
    """An HMM of any order has one path for each tagged string, so it reads each arc as a (word, tag) pair."""
    machine = machine_of(hmm)
    graph, tag_count = machine.graph, len(machine.names)
    own_pairs = np.where(graph.label >= 0, graph.label * tag_count + machine.tag[graph.target], EPSILON)
    pairs = np.where((words < 0) | (tags < 0), UNKNOWN, words * tag_count + tags)
    pairs[words == EPSILON] = EPSILON
    return _rescored(trellis, replace(machine, graph=graph._replace(label=own_pairs)), pairs, limits)


def _rescored(trellis: Trellis, machine: Machine, labels: Array, limits: Limits) -> float:
    pushed = trellis.paths.pushed
    unweighted = pushed._replace(label=labels, log_weight=pushed.unweighted().log_weight)
    read = Trellis.build(unweighted, [machine], limits)
    their_stops = machine.graph.log_stop[read.stages[0].state]

    # The same graph with our probabilities in place of their weights. It sums to 1 if they read each path just once.
    our_weights = np.append(pushed.log_weight, 0)[read.graph.label]
    our_stops = np.where(their_stops > -np.inf, pushed.log_stop[read.position], -np.inf)
    ours = PathSums(read.graph._replace(log_weight=our_weights, log_stop=our_stops))
    if ours.total(LOG) < -ROUNDING:
        return -math.inf
    if ours.total(LOG) > ROUNDING:
        raise PathsumError(SPLIT_DIFFERENTLY)
    on_arcs = weighted_sum(ours.arc_counts, read.graph.log_weight)
    return on_arcs + weighted_sum(ours.stop_counts, their_stops)
