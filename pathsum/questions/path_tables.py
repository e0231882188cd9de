"""The tables that only a distribution over paths has."""

from __future__ import annotations

import fst
from fst import Cells, Kind
from grammars.algebra.semiring import LOG, MAX
from pathsum.distributions.paths import PathDistribution
from pathsum.events.path_channels import has_states_at_words
from pathsum.table import Table


def edge_marginals(dist: PathDistribution, semiring: int) -> Table:
    """[position, state, next state]."""
    dist.require_mass(semiring)
    cells = dist.composition.posteriors(Kind.EDGES, semiring)
    # The last position has a row only if an automaton takes an epsilon there.
    has_last_row = not has_states_at_words(dist.models) and _has_edge_at_end(dist, cells)
    return dist.table(cells, "max" if semiring == MAX else "sum", ("state", "next_state"), spare=int(not has_last_row))


def _has_edge_at_end(dist: PathDistribution, cells: Cells) -> bool:
    if not dist.evidence.is_line or cells.indices is None:
        return False
    return bool((cells.indices[0] == dist.evidence.node_count - 1).any())


def log_forward(dist: PathDistribution) -> Table:
    forward, _ = _forward_backward(dist)
    return dist.table(forward, "log")


def log_backward(dist: PathDistribution) -> Table:
    _, backward = _forward_backward(dist)
    return dist.table(backward, "log")


def _forward_backward(dist: PathDistribution) -> tuple[Cells, Cells]:
    dist.total(LOG)  # a sum that diverges is refused
    return fst.forward_backward(dist.composition)
