"""Aligning every path of a lattice with one row of slots, by least expected edit distance."""

from __future__ import annotations

from typing import Any

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.edit_distance import align_to_slots
from grammars.algebra.grouping import grouped
from grammars.errors import PathsumError
from grammars.vocabulary import EPSILON
from grammars.weights import Array
from pathsum.distributions.base import Distribution


def align_with_words(dist: Distribution[Any], hypothesis: Array) -> Array:
    """[arc, n]: the posterior that the arc's word is aligned with word n of the hypothesis."""
    aligned, _ = align_with_slots(dist, hypothesis, np.ones(len(hypothesis) + 1, np.int64))
    return aligned[:, 1::2]


def align_with_slots(dist: Distribution[Any], hypothesis: Array, gaps: Array) -> tuple[Array, Array]:
    """Each word of the hypothesis has a slot. `gaps` has the number of empty slots before each, and after the last.

    Gives [arc, slot], the posterior that the arc's word stands in the slot, and the mass that each gap had no room for.
    """
    lattice = dist.evidence.lattice
    arc_posteriors, stop_posteriors = dist.input_counts()
    arcs = len(arc_posteriors)
    gap_begins = np.cumsum(gaps + 1) - gaps - 1
    slots = np.full(len(hypothesis) + gaps.sum(), EPSILON)
    slots[gap_begins[1:] - 1] = hypothesis
    dist.limits.check(
        "max_arcs", arcs * len(slots) // 4, f"aligning {arcs:,} arcs with {len(hypothesis):,} words is too large"
    )

    # Each stop becomes a silent arc to one final node.
    final = len(lattice.nodes)
    ends = np.flatnonzero(stop_posteriors)
    source = np.append(lattice.source, ends)
    target = np.append(lattice.target, np.full(len(ends), final))
    word = np.append(lattice.label, np.full(len(ends), EPSILON))
    posterior = np.append(arc_posteriors, stop_posteriors[ends])

    live = np.flatnonzero(posterior > 0)
    parts = components(final + 1, source[live], target[live])
    if parts.cyclic.any():
        raise PathsumError("words are aligned only in a lattice without cycles")
    _, by_target = grouped(parts.rank[target[live]], final + 1)
    order = live[by_target]
    given_target = posterior[order] / np.bincount(target, posterior)[target[order]]

    in_slots, inserted = align_to_slots(
        source[order], target[order], word[order], given_target, slots, lattice.start_node, final
    )
    aligned = np.zeros((len(posterior), len(slots)))
    aligned[order] = in_slots
    has_word = lattice.label >= 0
    return aligned[:arcs] * has_word[:, None], np.add.reduceat(inserted, gap_begins)
