"""The likeliest distinct strings: a best-first search over prefixes, each with a bound on its best completion.

path_strings.py and tree_strings.py supply the bounds.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Hashable, Iterator
from itertools import count
from typing import Any

import numpy as np

from grammars.limits import Limits
from grammars.support.progress import report_progress
from pathsum.structures import Reading, joined

VISITS_AN_ARC = 2  # that a search may make, for each that max_arcs allows
FEW_PREFIXES = 2000  # which it may try however large the graph

# The next symbol, a log bound on any one string that goes on with it, and a function that gives the state after it.
Extension = tuple[Hashable, float, Callable[[], Any]]
# The log probability that the string ends after a prefix, and the ways in which it can go on.
Expansion = tuple[float, list[Extension]]
# A linked list, so that long prefixes hold their beginnings in common: () or (the prefix before, the last symbol).
_Prefix = tuple[Any, ...]


def best_strings(
    start: Any, expand: Callable[[Any], Expansion], token_type: str | None, limits: Limits, arcs: int = 0
) -> Iterator[Reading]:
    """The strings, best first. `start` is the empty prefix's state, and each call of `expand` may visit `arcs` arcs."""
    ages = count()
    heap: list[tuple[float, int, _Prefix, Callable[[], Any] | None]] = []

    def push(bound: float, prefix: _Prefix, get_state: Callable[[], Any] | None) -> None:
        """A finished string has no state. Of equal bounds, the newest comes first."""
        if bound > -np.inf:
            heapq.heappush(heap, (-bound, -next(ages), prefix, get_state))

    push(0.0, (), lambda: start)
    tried = 0
    while heap:
        cost, _, prefix, get_state = heapq.heappop(heap)
        if get_state is None:
            symbols = _symbols_of(prefix)
            yield Reading(symbols, min(1.0, float(np.exp(-cost))), joined(symbols, token_type))
            continue
        tried += 1
        _check_effort(tried, arcs, limits)
        report_progress("prefixes tried", tried)
        log_ending, extensions = expand(get_state())
        push(log_ending, prefix, None)
        for symbol, bound, get_next_state in extensions:
            push(bound, (prefix, symbol), get_next_state)


def _check_effort(tried: int, arcs: int, limits: Limits) -> None:
    so_far = f"the search for the best strings has tried {tried:,} prefixes"
    limits.check("max_states", tried, so_far)
    visits = (tried - FEW_PREFIXES) * arcs
    limits.check("max_arcs", visits // VISITS_AN_ARC, f"{so_far} over {arcs:,} arcs, and a beam would leave fewer")


def _symbols_of(prefix: _Prefix) -> tuple[Hashable, ...]:
    symbols = []
    while prefix:
        prefix, last = prefix
        symbols.append(last)
    return tuple(reversed(symbols))
