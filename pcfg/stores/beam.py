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
from pcfg.grammar.binary import Binary
from pcfg.grammar.plan import Plan
from pcfg.stores.links import Scratch


class Pruning(NamedTuple):
    """A beam as the kernels see it."""

    is_on: bool
    is_deciding: bool  # whether this pass writes `bits`, or only follows them
    nats: float
    width: int
    bit: Array  # [item]: its bit, or -1 if it is never dropped
    prior: Array  # [item], in the pass that decides
    place: Array  # [node]: its index in `bits`, or -1 for the markers
    bits: Array  # [start, end, byte]: set for what is dropped
    drop_count: Array  # one number


_UNUSED = np.zeros(0, np.int64)
NO_PRUNING = Pruning(False, False, np.inf, 0, _UNUSED, np.zeros(0), _UNUSED, np.zeros((0, 0, 0), np.uint8), _UNUSED)


def priors(binary: Binary) -> Array:
    """For each item, how far the best derivation that has it is behind the best of all, whatever the words."""
    if "priors" not in binary.cache:
        log_weight = np.where(binary.word >= 0, 0.0, np.minimum(binary.log_weight, 0))
        graph = Hypergraph(binary.size, binary.head, binary.left, binary.right, log_weight)
        best = graph.inside(MAX)[binary.root]
        outside = graph.outside(MAX, binary.at_root())
        binary.cache["priors"] = outside - best if best > -np.inf else outside
    return binary.cache["priors"]


class Dropped:
    """What a beam dropped, by the user's positions and the items of the grammar before any rewrite."""

    def __init__(self, binary: Binary, position: Array, beam: Beam) -> None:
        """`position` is that of each node of the chart that is to decide, markers included."""
        nodes = len(position) - 2
        bytes_per_span = (binary.size + 7) // 8
        remedy = "prune the lattice, or give a narrower beam="
        require_bytes(nodes * nodes * bytes_per_span, "the beam's record", remedy)
        marker_position = position[0]  # it follows all of the user's
        self._place = np.full(marker_position + 1, -1)
        self._place[position[1:-1]] = np.arange(nodes)
        self._bits = np.zeros((nodes, nodes, bytes_per_span), np.uint8)
        self._count = np.zeros(1, np.int64)
        self._beam = beam
        self.is_decided = False

    @property
    def is_empty(self) -> bool:
        return not self._count[0]

    def is_same_as(self, other: Dropped) -> bool:
        return np.array_equal(self._place, other._place) and np.array_equal(self._bits, other._bits)

    def pruning(self, plan: Plan, position: Array) -> Pruning:
        """The record as it applies to this grammar, and to a chart whose nodes have these positions."""
        binary = plan.binary
        bit = np.full(binary.size, -1)
        bit[binary.head[plan.pair_edges]] = binary.origin[plan.pair_edges]
        bit[plan.is_link_head] = -1  # the outside pass knows a dropped item by its having no value
        return Pruning(
            is_on=True,
            is_deciding=not self.is_decided,
            nats=self._beam.nats,
            width=self._beam.width,
            bit=bit,
            prior=NO_PRUNING.prior if self.is_decided else priors(binary),
            place=self._place[position],
            bits=self._bits,
            drop_count=self._count,
        )


@inline
def _cutoff(nats: float, width: int, scores: Array, top: Array) -> tuple[float, int]:
    """Returns the least score that is kept, and how many of the rivals that have just that score are kept."""
    best = -np.inf
    for score in scores:
        best = max(best, score)
    cutoff = best - nats if best > -np.inf else best
    if width >= len(scores):
        return cutoff, len(scores)

    held = 0  # `top` has this many of the best scores so far, in order
    for score in scores:
        if score < cutoff or score == -np.inf:
            continue
        slot = held
        while slot > 0 and top[slot - 1] < score:
            top[slot] = top[slot - 1]
            slot -= 1
        top[slot] = score
        if held < width:
            held += 1
    if held < width:
        return cutoff, len(scores)
    cutoff = top[held - 1]
    ties = 1
    while ties < held and top[held - 1 - ties] == cutoff:
        ties += 1
    return cutoff, ties


@inline
def prune_span(semiring: int, pruning: Pruning, scratch: Scratch, rivals: int, start: int, end: int) -> None:
    """Beam thresholding with a prior, and histogram pruning.

    Result: the sums of the dropped items are zero. Precondition: the sums are those of pairs alone, and their items
    are among the first `rivals` of `scratch.found`. Cost: O(rivals), times `width` at worst in the pass that decides.
    """
    if pruning.place[start] < 0 or pruning.place[end] < 0:
        return
    bits = pruning.bits[pruning.place[start], pruning.place[end]]
    sums, found, scores = scratch.sums, scratch.found, scratch.spare

    cutoff, ties = -np.inf, 0
    if pruning.is_deciding:
        for rival in range(rivals):
            item = found[rival]
            scores[rival] = sums[item] + pruning.prior[item] if pruning.bit[item] >= 0 else -np.inf
        cutoff, ties = _cutoff(pruning.nats, pruning.width, scores[:rivals], scores[rivals:])

    for rival in range(rivals):
        item = found[rival]
        bit = pruning.bit[item]
        if bit < 0:
            continue
        byte = bit >> 3
        mask = np.uint8(1 << (bit & 7))
        if pruning.is_deciding and scores[rival] > -np.inf:
            is_kept = scores[rival] > cutoff
            if scores[rival] == cutoff:
                is_kept = ties > 0
                ties -= 1
            if is_kept:
                bits[byte] &= ~mask  # a pass that was given up may have broken a tie the other way
            else:
                bits[byte] |= mask
                pruning.drop_count[0] += 1
        if bits[byte] & mask:
            sums[item] = zero(semiring)
