"""What is worked out once for a list of machines, and kept for the next search."""

from __future__ import annotations

from collections.abc import Sequence

from fst.core.machine import Machine
from fst.sparse.cascade import cascade_of
from fst.sparse.look_ahead import LookAhead, look_ahead_of
from grammars.support.lazy import cached_property

REMEMBERED = 4  # cascades that begin with one machine


class Prepared:
    def __init__(self, machines: Sequence[Machine]) -> None:
        self.machines = list(machines)
        self.cascade = cascade_of(self.machines)

    @cached_property
    def look_ahead(self) -> LookAhead:
        return look_ahead_of(self.machines, self.cascade)

    def is_for(self, machines: Sequence[Machine]) -> bool:
        return len(machines) == len(self.machines) and all(one is other for one, other in zip(machines, self.machines))


def prepared(machines: Sequence[Machine]) -> Prepared:
    """The first machine holds the latest few, so they live as long as it does."""
    remembered: list[Prepared] = machines[0].cascades
    for candidate in list(remembered):  # a copy, since another thread may change it
        if candidate.is_for(machines):
            return candidate
    made = Prepared(machines)
    remembered[:] = [made, *remembered[: REMEMBERED - 1]]
    return made
