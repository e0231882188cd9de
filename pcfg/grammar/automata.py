"""A grammar crossed with a deterministic automaton that reads a letter for each edge of a parse.

A constituent does not know what came before it. So each item carries what it does to every state of the automaton,
which is an element of the automaton's transition monoid.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.graph import relabeled
from grammars.algebra.grouping import spread
from grammars.limits import Limits, exceeded
from grammars.support.memory import require_bytes
from grammars.weights import Array
from pcfg.grammar.binary import Binary
from pcfg.grammar.rewrite import ARCS_PER_EDGE, BYTES_PER_EDGE, gated


class _Monoid(NamedTuple):
    """Element 0 is the identity."""

    product: Array  # [earlier element, later element]
    target: Array  # [element, state]: where it takes the state
    of_letter: Array  # each letter's element


def crossed(
    binary: Binary, transitions: Array, is_final: Array, letter: Array, kind: Array, pattern: Array, limits: Limits
) -> Binary:
    """Allows only the parses that the automaton transitions[state, letter] accepts, from state 0.

    Over the span (i, j), an edge's letter is letter[kind[edge], pattern[i, j]]. It is read after those of its tails.
    """
    pairs = max(1, (binary.right >= 0).sum())
    most_elements = int((limits.max_arcs / (ARCS_PER_EDGE * pairs)) ** 0.5)
    monoid = _transition_monoid(transitions, most_elements, limits)
    size = len(monoid.product)

    # There is a gate for each element that an edge of some kind can have, open over the spans where it has it.
    element = relabeled(letter, monoid.of_letter)
    kinds, patterns = element.shape
    gate_kind, gate_element = np.divmod(np.unique(np.arange(kinds)[:, None] * size + element), size)
    is_open = np.vstack([element[gate_kind] == gate_element[:, None], np.ones(patterns, bool)]).T
    always_open = len(gate_kind)
    edges, gate = spread(np.searchsorted(gate_kind, np.arange(kinds + 1)), kind)

    # Each edge is then copied for every choice of elements on its tails. Item x with element e is x * size + e.
    tail_count = (binary.left[edges] >= 0).astype(np.int64) + (binary.right[edges] >= 0)
    copies = size**tail_count
    arcs = ARCS_PER_EDGE * copies.sum()
    limits.check("max_arcs", arcs, f"the grammar crossed with the event is as big as {arcs:,} arcs")
    require_bytes(BYTES_PER_EDGE * copies.sum(), "the grammar crossed with the event", "ask about a simpler event")
    original = np.repeat(np.arange(len(edges)), copies)
    choice = np.arange(len(original)) - (np.cumsum(copies) - copies)[original]
    on_right, on_left = np.divmod(choice, size)
    edges, gate = edges[original], gate[original]
    on_head = monoid.product[monoid.product[on_left, on_right], gate_element[gate]]
    left, right = binary.left[edges], binary.right[edges]
    product = binary.take(
        edges,
        head=binary.head[edges] * size + on_head,
        left=np.where(left >= 0, left * size + on_left, -1),
        right=np.where(right >= 0, right * size + on_right, -1),
        symbol=np.repeat(binary.symbol, size),
        empty=np.repeat(binary.empty, size),
        root=binary.size * size,
    )

    # A new root stands over each copy of the old one that the automaton accepts.
    accepted = binary.root * size + np.flatnonzero(is_final[monoid.target[:, 0]])
    rooted = product.extended(1, head=np.full(len(accepted), product.root), left=accepted)
    return gated(rooted, np.append(gate, np.full(len(accepted), always_open)), pattern, is_open)


def _transition_monoid(transitions: Array, most_elements: int, limits: Limits) -> _Monoid:
    """Finds the elements by a breadth-first search from the identity, one letter at a time."""
    by_letter = transitions.T
    targets = [np.arange(len(transitions))]
    number_of = {targets[0].tobytes(): 0}
    successors = []  # [element, letter]
    origins = []  # the (element, letter) by which each but the identity was first reached
    for element, target in enumerate(targets):
        row = []
        for letter, later in enumerate(by_letter[:, target]):
            key = later.tobytes()
            if key not in number_of:
                number_of[key] = len(targets)
                targets.append(later)
                origins.append((element, letter))
            row.append(number_of[key])
        successors.append(row)
        if len(targets) > most_elements:
            what = f"the event splits each chart item {len(targets):,} ways or more"
            raise exceeded(what, "max_arcs", limits.max_arcs)

    successor = np.array(successors)
    product = np.empty((len(targets), len(targets)), np.int64)
    product[:, 0] = np.arange(len(targets))
    for element, (earlier, letter) in enumerate(origins, 1):
        product[:, element] = successor[product[:, earlier], letter]
    return _Monoid(product, np.array(targets), successor[0])
