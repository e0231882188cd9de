"""The expected edit distance between a lattice's paths and one row of slots."""

from __future__ import annotations

import numpy as np

from grammars.support.compiled import kernel
from grammars.vocabulary import EPSILON
from grammars.weights import Array

INSERTION = 1 + 1e-5  # a little dearer than taking a gap's slot, which records the word
_TAKES_SLOT, _INSERTS, _SKIPS_SLOT = range(3)  # the edits


@kernel
def align_to_slots(
    source: Array, target: Array, word: Array, given_target: Array, slots: Array, start: int, final: int
) -> tuple[Array, Array]:
    """The expected edit distance recursion of Xu, Povey, Mangu and Zhu (2011), and its backward pass.

    Result: [arc, slot] posteriors, and the mass of the words that are inserted before each slot and after the last.
    Precondition: arcs come by target, in topological order; `given_target` is each one's probability, given that the
    path reaches its target. Cost: O(arcs × slots).
    """
    arcs = len(source)
    size = len(slots) + 1  # place p is after the first p slots
    distance = np.zeros((final + 1, size))
    edits = np.empty((arcs, size), np.int8)
    for slot in range(size - 1):
        skip_cost = 0.0 if slots[slot] == EPSILON else 1.0
        distance[start, slot + 1] = distance[start, slot] + skip_cost

    for arc in range(arcs):
        tail = source[arc]
        insertion_cost = 0.0 if word[arc] == EPSILON else INSERTION
        previous = 0.0  # the least cost at the place before
        for place in range(size):
            best = distance[tail, place] + insertion_cost
            edit = _INSERTS
            if place > 0:
                slot = place - 1
                taking = distance[tail, slot] + (0.0 if slots[slot] == word[arc] else 1.0)
                skipping = previous + (0.0 if slots[slot] == EPSILON else 1.0)
                if taking <= best:
                    best = taking
                    edit = _TAKES_SLOT
                if skipping < best:
                    best = skipping
                    edit = _SKIPS_SLOT
            edits[arc, place] = edit
            distance[target[arc], place] += given_target[arc] * best
            previous = best

    posterior = np.zeros((final + 1, size))  # that the alignment passes each node at each place
    aligned = np.zeros((arcs, size - 1))
    inserted = np.zeros((1, size))  # a matrix like the rest, which spares compiling another np.zeros
    posterior[final, size - 1] = 1
    for arc in range(arcs - 1, -1, -1):
        tail = source[arc]
        mass = 0.0  # it is carried back over skipped slots
        for place in range(size - 1, -1, -1):
            mass += given_target[arc] * posterior[target[arc], place]
            if edits[arc, place] == _TAKES_SLOT:
                aligned[arc, place - 1] = mass
                posterior[tail, place - 1] += mass
                mass = 0.0
            elif edits[arc, place] == _INSERTS:
                if word[arc] != EPSILON:
                    inserted[0, place] += mass
                posterior[tail, place] += mass
                mass = 0.0
    return aligned, inserted[0]
