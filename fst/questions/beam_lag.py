"""Whether a beam was wide enough."""

from __future__ import annotations

from fst.composition import Composition, search_of


def deepest_lag(composition: Composition) -> float:
    """The most nats by which the best path that the beam kept was ever behind the best at its position."""
    search = search_of(composition)
    assert search is not None, "a beam is always applied by a search"
    return search.deepest_lag
