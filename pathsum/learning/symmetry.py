"""Finding a symmetric start, from which EM can never tell some states or nonterminals apart."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from grammars.hmm import HMM
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.weights import Array, numbered
from pathsum.learning.cascades import Cascade

MOST_ROUNDS = 30  # states that take longer to tell apart are taken to differ


class _Edges(NamedTuple):
    """A model's arcs or rules, as a hypergraph. `key` is a hash of each edge's weight and symbols.

    The other arrays have a row for each place in an edge: `node` has that `role` in that `edge`. Role 0 is an arc's
    source, or a rule's left side.
    """

    key: Array
    edge: Array
    role: Array
    node: Array


def twins(model: Any) -> Sequence[Hashable]:
    """Some states or nonterminals that unlabelled data can never tell apart. It is empty if none are found."""
    if model.structure == "dependencies" or isinstance(model, Cascade):  # a cascade's other machines may part them
        return ()
    if model.structure == "trees":
        colour = _hashed([name == model.start for name in model.nonterminals])
        return _alike(model.nonterminals, colour, _rule_edges(model))
    if model.emits:
        return _hmm_twins(model)
    colour = _hashed(model.log_start, 0 if model.log_stop is None else model.log_stop)
    output = model.output if model.rewrites else 0
    return _alike(model.states, colour, _arc_edges(model.source, model.target, model.log_weight, model.label, output))


def _hmm_twins(hmm: HMM) -> Sequence[Hashable]:
    colour = _hashed(hmm.start, 0 if hmm.stop is None else hmm.stop)
    transitions = hmm.sparse_transitions
    edges = _arc_edges(transitions.row, transitions.column, transitions.value)
    if _alike(hmm.states, colour, edges):  # emissions are many, so they are looked at only now
        emissions = hmm.sparse_emissions
        emitted = _summed(emissions.row, _hashed(emissions.column, emissions.value), len(hmm.tags))
        if found := _alike(hmm.states, colour + emitted[hmm.tag_of], edges):
            return found
    return hmm.states if _ignores_its_input(hmm) else ()


def _ignores_its_input(hmm: HMM) -> bool:
    """Whether states are drawn independently and all emit alike, so that every word has the same posterior."""
    first_states = np.count_nonzero(hmm.start)
    if first_states < 2 or len(hmm.sparse_transitions.value) != len(hmm.states) * first_states:
        return False
    transitions = hmm.transitions
    rows_are_the_start = np.allclose(transitions * hmm.start.sum(), transitions[0].sum() * hmm.start, rtol=1e-9, atol=0)
    stops_are_equal = hmm.stop is None or np.ptp(hmm.stop) == 0
    return bool(rows_are_the_start and stops_are_equal and not np.ptp(hmm.emissions, axis=0).any())


def _arc_edges(source: Array, target: Array, *details: Any) -> _Edges:
    arcs = np.arange(len(source))
    return _Edges(
        key=_hashed(*details), edge=np.tile(arcs, 2), role=np.repeat([0, 1], len(arcs)), node=np.append(source, target)
    )


def _rule_edges(grammar: PCFG) -> _Edges:
    index = numbered(grammar.nonterminals)
    places = [
        (number, role, index[part])
        for number, (lhs, rhs, _) in enumerate(grammar.rules)
        for role, part in enumerate((lhs, *rhs))
        if not isinstance(part, Terminal)
    ]
    edge, role, node = np.array(places).T
    # A rule's shape is its right side with the nonterminals left blank.
    shapes = [tuple(part if isinstance(part, Terminal) else None for part in rule.rhs) for rule in grammar.rules]
    shape_number = numbered(shapes)
    key = _hashed([shape_number[shape] for shape in shapes], [rule.weight for rule in grammar.rules])
    return _Edges(key, edge, role, node)


def _alike(names: Sequence[Hashable], colour: Array, edges: _Edges) -> list[Hashable]:
    """Colour refinement: each node's colour is mixed with those of its edges, until no class of nodes splits.

    Nodes that are left with one colour are interchangeable. This gives the first such class that has edges of its own.
    """
    key, edge, role, node = edges
    role_hash = _hashed(role)
    known_classes = 0
    for _ in range(MOST_ROUNDS):
        _, class_of, sizes = np.unique(colour, return_inverse=True, return_counts=True)
        if len(sizes) in (known_classes, len(names)):
            has_edges = np.isin(np.arange(len(names)), node[role == 0])
            with_twins = np.flatnonzero((sizes[class_of] > 1) & has_edges).tolist()
            return [names[number] for number in with_twins if class_of[number] == class_of[with_twins[0]]]
        known_classes = len(sizes)
        edge_colour = key + _summed(edge, colour[node] + role_hash, len(key))
        colour = _mixed(colour) + _summed(node, edge_colour[edge] + role_hash, len(names))
    return []


def _hashed(*columns: Any) -> Array:
    """A 64-bit hash of each row of these columns of numbers."""
    result = np.ones(1, np.uint64)
    for column in columns:
        result = _mixed(result + np.asarray(column, float).view(np.uint64))
    return result


def _mixed(bits: Array) -> Array:
    for shift in 32, 29, 31:
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(0x9E3779B97F4A7C15)
    return bits


def _summed(group: Array, bits: Array, size: int) -> Array:
    """A hash of each group's members that does not depend on their order."""
    totals = np.zeros(size, np.uint64)
    np.add.at(totals, group, _mixed(bits))
    return totals
