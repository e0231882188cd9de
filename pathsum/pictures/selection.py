"""Which parts of something large to show, and in what order."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from grammars.lattice import Lattice
from grammars.weights import Array, log_sum_by

_STEPS, _NEGLIGIBLE = 20, 5e-4


def heaviest(mass: Array, most: int) -> list[int]:
    """The places of the largest values, in their own order."""
    return np.sort(np.argsort(-mass, kind="stable")[:most]).tolist()


def left_out(shown: int, total: int, what: str, which: str = "heaviest") -> str:
    return f"Showing the {which} {shown:,} of {total:,} {what}." if shown < total else ""


def carrying(
    source: Array, target: Array, mass: Array, final: Array, most: int, first: Iterable[int] = ()
) -> list[int]:
    """`first`, and then the heaviest arcs, each with the arcs that join it to the rest or to a `final` node."""
    order = np.argsort(-mass, kind="stable")
    order = order[mass[order] > 0]
    into, out_of = (dict(zip(ends[order[::-1]].tolist(), order[::-1].tolist())) for ends in (target, source))
    out_of = {node: arc for node, arc in out_of.items() if not final[node]}
    kept = set(first)
    for arc in order[mass[order] >= _NEGLIGIBLE * mass.max(initial=0)][: 4 * most].tolist():
        added = {arc}
        for following, near, far in (into, source, target), (out_of, target, source):
            joined, node = set(far[list(kept | added)].tolist()), near[arc]
            while node not in joined and node in following and len(added) <= most:
                joined.add(node)
                added.add(following[node])
                node = near[following[node]]
        if len(kept | added) <= most:
            kept |= added
    return sorted(kept or order[:most].tolist())


def traffic(source: Array, target: Array, log_weight: Array, log_start: Array) -> Array:
    """How much the first steps of a random walk use each arc. Unlike a posterior, it exists for any model."""
    size = len(log_start)
    live = log_weight > -np.inf
    arc_prob = np.zeros(len(source))  # given the arc's source
    arc_prob[live] = np.exp(log_weight[live] - log_sum_by(source, log_weight, size)[source[live]])
    state_mass = np.exp(log_start - max(log_start.max(), -1e300))
    used = np.zeros(len(source))
    for _ in range(_STEPS):
        arc_mass = state_mass[source] * arc_prob
        state_mass = np.bincount(target, arc_mass, size)
        used += arc_mass
    return used


def depths(lattice: Lattice, arcs: Iterable[int]) -> dict[int, int]:
    """The most of these arcs that lead to each node. Empty if they have a cycle."""
    entering = defaultdict(list)
    for arc in arcs:
        entering[int(lattice.target[arc])].append(int(lattice.source[arc]))
    depth: dict[int, int] = {}
    try:
        for node in TopologicalSorter(entering).static_order():
            depth[node] = max((depth[before] + 1 for before in entering[node]), default=0)
    except CycleError:
        return {}
    return depth


def busiest_nodes(lattice: Lattice, posteriors: Array, most: int) -> dict[int, Any]:
    """The nodes that most mass leaves, from left to right, each with the likeliest word that leaves it."""
    order = np.argsort(posteriors, kind="stable")
    order = order[(posteriors[order] > 0) & (lattice.label[order] >= 0)]
    word = dict(zip(lattice.source[order].tolist(), lattice.label[order].tolist()))
    leaving = np.bincount(lattice.source[order], posteriors[order], len(lattice.nodes))
    nodes = in_order(lattice, [node for node in heaviest(leaving, most) if node in word])
    return {node: lattice.symbols[word[node]] for node in nodes}


def in_order(lattice: Lattice, nodes: Iterable[int]) -> list[int]:
    if (lattice.source < lattice.target).all():
        return sorted(nodes)
    depth = depths(lattice, range(len(lattice.source)))
    return sorted(nodes, key=lambda node: (depth.get(node, 0), node))


def arcs_along(lattice: Lattice, posteriors: Array, word_arcs: Iterable[int]) -> list[int]:
    """A path's word arcs, with the best runs of epsilon arcs before, between and after them."""
    skips = defaultdict(list)
    for arc in np.flatnonzero((lattice.label < 0) & (posteriors > 0)).tolist():
        skips[lattice.source[arc]].append(arc)

    def runs_from(node: int) -> dict[int, tuple[float, tuple[int, ...]]]:
        best: dict[int, tuple[float, tuple[int, ...]]] = {node: (0.0, ())}
        waiting = deque([node])
        while waiting:
            weight, run = best[here := waiting.popleft()]
            for arc in skips[here]:
                there, further = lattice.target[arc], weight + lattice.log_weight[arc]
                if arc not in run and (there not in best or further > best[there][0]):
                    best[there] = further, (*run, arc)
                    waiting.append(there)
        return best

    arcs, node = [], lattice.start_node
    for arc in word_arcs:
        arcs += [*runs_from(node).get(lattice.source[arc], (0, ()))[1], arc]
        node = lattice.target[arc]
    return [*arcs, *max((weight + lattice.log_stop[end], run) for end, (weight, run) in runs_from(node).items())[1]]


def is_string(lattice: Lattice | None) -> bool:
    if lattice is None or len(lattice.source) != len(lattice.nodes) - 1:
        return False
    steps = np.arange(len(lattice.source))
    return bool(((lattice.source == steps) & (lattice.target == steps + 1) & (lattice.label >= 0)).all())


def bracket_places(post: Any, parse: Any) -> list[tuple[int, int, int]]:
    """Each of `parse.tree.spans()` as an index of `post.marginals()`."""
    lattice, labels = post.lattice, list(post.marginals().axes["label"])
    arcs = list(parse.word_arcs)
    # A span runs from its first word's node to the node after its last; an empty one lies after the word before it.
    before, after = lattice.source[arcs].tolist(), [lattice.start_node, *lattice.target[arcs].tolist()]
    return [
        (before[start] if start < end else after[end], after[end], labels.index(node.label))
        for start, end, node in parse.tree.spans()
    ]


def bracket_posteriors(post: Any, parse: Any) -> list[float] | None:
    if post.lattice is None:
        return None
    return post.marginals().at(*np.array(bracket_places(post, parse)).T).tolist()
