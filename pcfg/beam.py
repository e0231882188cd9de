"""A beam within a span. Its rivals are the right-hand sides, whole or begun, of two symbols or more.

One pass over maxima decides what is dropped, and records it. Every other chart of that posterior, in any semiring and
under any event, drops just the same, so all questions are about one set of parses.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.hypergraph import Hypergraph
from grammars.algebra.semiring import MAX, zero
from grammars.limits import Beam
from grammars.support.compiled import inline
from grammars.support.memory import require_bytes
from grammars.weights import Array
from pcfg.binary import Binary
from pcfg.plan import Plan
from pcfg.spans import Scratch


class Pruning(NamedTuple):
    origin: Array  # [item]: its bit, or -1 if it is never dropped; empty if there is no beam
    place: Array  # [node]: its index in `bits`, or -1 for the markers
    bits: Array  # [start, end, byte]
    prior: Array  # [item]; empty unless this is the pass that decides
    nats: float
    width: int
    losses: Array  # one number: how many have been dropped


_NONE = np.zeros(0, np.int64)
NO_PRUNING = Pruning(_NONE, _NONE, np.zeros((0, 0, 0), np.uint8), np.zeros(0), np.inf, 0, _NONE)


def priors(binary: Binary) -> Array:
    """For each item, how far the best derivation that has it is behind the best of all, whatever the words."""
    if "priors" not in binary.compiled:
        weight = np.where(binary.word >= 0, 0.0, np.minimum(binary.log_weight, 0))
        graph = Hypergraph(binary.size, binary.head, binary.left, binary.right, weight)
        best = graph.inside(MAX)[binary.root]
        binary.compiled["priors"] = graph.outside(MAX, binary.at_root()) - (best if best > -np.inf else 0)
    return binary.compiled["priors"]


class Dropped:
    """What a beam dropped, by the user's positions and the items of the grammar before any rewrite."""

    def __init__(self, binary: Binary, position: Array, beam: Beam) -> None:
        """`position` is that of each node of the chart that is to decide, markers included."""
        nodes, width = len(position) - 2, (binary.size + 7) // 8
        require_bytes(nodes * nodes * width, "the beam's record", "prune the lattice, or give a narrower beam=")
        self._place = np.full(position[0] + 1, -1)
        self._place[position[1:-1]] = np.arange(nodes)
        self._bits, self._count = np.zeros((nodes, nodes, width), np.uint8), np.zeros(1, np.int64)
        self._beam, self.is_decided = beam, False

    @property
    def is_empty(self) -> bool:
        return not self._count[0]

    def is_same_as(self, other: Dropped) -> bool:
        return np.array_equal(self._place, other._place) and np.array_equal(self._bits, other._bits)

    def pruning(self, plan: Plan, position: Array) -> Pruning:
        binary = plan.binary
        origin = np.full(binary.size, -1)
        origin[binary.head[plan.pairs]] = binary.origin[plan.pairs]
        origin[plan.layout.is_linked] = -1  # the outside pass knows a dropped item by its having no value
        prior = NO_PRUNING.prior if self.is_decided else priors(binary)
        return Pruning(origin, self._place[position], self._bits, prior, *self._beam, self._count)


@inline
def _decide(pruning: Pruning, scratch: Scratch, rivals: int, bits: Array) -> None:
    """Set the bit of each rival that is too far behind the best, or not among the `width` best. Sums are maxima."""
    sums, top, best, held = scratch.sums, scratch.spare, -np.inf, 0
    for item in scratch.found[:rivals]:
        if pruning.origin[item] >= 0:
            best = max(best, sums[item] + pruning.prior[item])
    floor, ties = best - pruning.nats if best > -np.inf else best, rivals
    if pruning.width < rivals:
        for item in scratch.found[:rivals]:
            score = sums[item] + pruning.prior[item]
            if pruning.origin[item] >= 0 and score >= floor and score > -np.inf:
                slot = held  # insertion into the best so far, which are in order
                while slot > 0 and top[slot - 1] < score:
                    top[slot], slot = top[slot - 1], slot - 1
                top[slot], held = score, min(held + 1, pruning.width)
        if held == pruning.width:
            floor, ties = top[held - 1], 0
            for slot in range(held):
                ties += top[slot] == floor
    for item in scratch.found[:rivals]:
        score, bit = sums[item] + pruning.prior[item], pruning.origin[item]
        if bit >= 0 and score > -np.inf:
            ties -= score == floor
            if score < floor or (score == floor and ties < 0):
                bits[bit >> 3] |= np.uint8(1 << (bit & 7))
                pruning.losses[0] += 1
            else:  # a pass that was given up may have broken a tie the other way
                bits[bit >> 3] &= np.uint8(255 - (1 << (bit & 7)))


@inline
def prune_span(semiring: int, pruning: Pruning, scratch: Scratch, rivals: int, start: int, end: int) -> None:
    """Beam thresholding with a prior, and histogram pruning.

    Result: the sums of the dropped items are zero. Precondition: the sums are those of pairs alone, and their items
    are among the first `rivals` of `scratch.found`. Cost: O(rivals), times `width` at worst in the pass that decides.
    """
    if pruning.place[start] < 0 or pruning.place[end] < 0:
        return
    bits = pruning.bits[pruning.place[start], pruning.place[end]]
    if len(pruning.prior):
        _decide(pruning, scratch, rivals, bits)
    for item in scratch.found[:rivals]:
        bit = pruning.origin[item]
        if bit >= 0 and (bits[bit >> 3] >> (bit & 7)) & 1:
            scratch.sums[item] = zero(semiring)
