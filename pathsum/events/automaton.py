"""An event as a deterministic automaton over letters.

A state is a *residue*: what is left of the event after the steps so far. Parts that are settled drop out of it, so
forty anchored conditions take forty states, not 2 ** 40.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from grammars.algebra.graph import Graph
from grammars.limits import Limits
from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.events.detectors import SPENT, Detector, Letter, Scope, detector_of

Memories = tuple[Any, ...]  # one for each detector of a counter


class OccurrenceCounter:
    """Counts what its detectors find. It holds if the count is from `least` to `most`, or if not `wanted`, is not."""

    def __init__(self, detectors: list[Detector], least: int = 0, most: int | None = None, wanted: bool = True) -> None:
        self.detectors = detectors
        self.least = least
        self.most = most
        self.wanted = wanted
        self.start = tuple(detector.start for detector in detectors)
        self.at_start = len({detector.group for detector in detectors if detector.fires_at_start})
        self.advance = cache(self._advance)

    def _advance(self, memories: Memories, letter: Letter) -> tuple[Memories, int]:
        """The memories after a step, and what the step adds to the count."""
        later = []
        groups = set()
        for detector, memory in zip(self.detectors, memories):
            if memory != SPENT:
                memory, fired = detector.step(memory, letter)
                if fired:
                    groups.add(detector.group)
            later.append(memory)
        return tuple(later), len(groups)

    def at_end(self, memories: Memories) -> int:
        """What the end of the structure adds to the count."""
        for detector, memory in zip(self.detectors, memories):
            if memory != SPENT and detector.fires_at_end(memory):
                return 1
        return 0

    def holds(self, count: int) -> bool:
        is_in_range = count >= self.least and (self.most is None or count <= self.most)
        return is_in_range == self.wanted

    def residue(self, memories: Memories, count: int) -> Residue:
        """The answer, if later steps cannot change it. Otherwise the count so far."""
        is_settled = count >= self.least if self.most is None else count > self.most
        if is_settled or memories.count(SPENT) == len(memories):
            return self.holds(count)
        return _Counting(self, memories, count)


class _Counting(NamedTuple):
    """A comparison of a count that is not yet settled."""

    counter: OccurrenceCounter
    memories: Memories
    so_far: int


class _Joined(NamedTuple):
    """The conjunction or disjunction of two or more unsettled parts."""

    needs_all: bool
    parts: tuple[Any, ...]


Residue = bool | _Counting | _Joined


def compiled(event: ev.Event, scope: Scope, wanted: bool = True) -> Residue:
    """The residue before any step, of the event or, if not `wanted`, of its negation.

    The event's names are checked here, and noted in the scope's channels.
    """
    if isinstance(event, ev.Not):
        return compiled(event.event, scope, not wanted)
    if isinstance(event, ev.All | ev.Either):
        needs_all = isinstance(event, ev.All) == wanted  # De Morgan's laws
        return _joined(needs_all, [compiled(part, scope, wanted) for part in event.events])
    between = ev.as_between(event)
    highest = max(between.least, between.most or 0)
    scope.limits.check("max_states", highest, f"the event counts up to {highest:,}")
    detectors = [detector_of(atom, scope) for atom in between.atoms]
    counter = OccurrenceCounter(detectors, between.least, between.most, wanted)
    return counter.residue(counter.start, counter.at_start)


def _joined(needs_all: bool, parts: list[Residue]) -> Residue:
    """The conjunction or disjunction of the parts, without those that are settled."""
    unsettled: list[Residue] = []
    for part in parts:
        if not isinstance(part, bool):
            unsettled.append(part)
        elif part != needs_all:  # False settles a conjunction, and True a disjunction
            return part
    if not unsettled:
        return needs_all
    if len(unsettled) == 1:
        return unsettled[0]
    return _Joined(needs_all, tuple(unsettled))


def _after(residue: Residue, letter: Letter) -> Residue:
    if isinstance(residue, bool):
        return residue
    if isinstance(residue, _Joined):
        return _joined(residue.needs_all, [_after(part, letter) for part in residue.parts])
    counter, memories, so_far = residue
    later, amount = counter.advance(memories, letter)
    if amount == 0 and later == memories:
        return residue
    return counter.residue(later, so_far + amount)


def _holds_at_end(residue: Residue) -> bool:
    if isinstance(residue, bool):
        return residue
    if isinstance(residue, _Joined):
        answers = map(_holds_at_end, residue.parts)
        return all(answers) if residue.needs_all else any(answers)
    counter, memories, so_far = residue
    return counter.holds(so_far + counter.at_end(memories))


class Automaton(NamedTuple):
    """State 0 is the start. `amount` is what each arc adds to a count, and `final` has a value for each state."""

    source: Array
    letter: Array
    target: Array
    amount: Array
    final: Array

    def graph(self, accepted: Array) -> Graph:
        """An acceptor of letters' numbers, which may stop in the `accepted` states."""
        log_stop = np.where(accepted, 0, -np.inf)
        return Graph(0, self.source, self.letter, self.target, np.zeros(len(self.source)), log_stop)


def _explored(
    start: Hashable,
    step: Callable[[Any, Letter], tuple[Hashable | None, int]],
    final: Callable[[Any], Any],
    letters: Sequence[Letter],
    first_phase: int,
    limits: Limits,
) -> Automaton:
    """Builds the reachable states, breadth first. `step` gives the next state, or None for no arc, and an amount.

    Each state belongs to one phase, and has arcs only for that phase's letters.
    """
    by_phase: dict[int, list[tuple[int, Letter]]] = {}
    for number, letter in enumerate(letters):
        by_phase.setdefault(letter.phase, []).append((number, letter))

    states = [(first_phase, start)]
    index = {states[0]: 0}
    arcs = []
    for source, (phase, state) in enumerate(states):
        limits.check("max_states", len(states), "the event's automaton has too many states")
        for number, letter in by_phase.get(phase, ()):
            later, amount = step(state, letter)
            if later is None:
                continue
            key = letter.next_phase, later
            target = index.setdefault(key, len(states))
            if target == len(states):
                states.append(key)
            arcs.append((source, number, target, amount))
    sources, numbers, targets, amounts = np.array(arcs, np.int64).reshape(-1, 4).T.copy()
    return Automaton(sources, numbers, targets, amounts, np.array([final(state) for _, state in states]))


def deciding(
    residue: Residue, letters: Sequence[Letter], phase: int, limits: Limits, complete: bool = False
) -> Automaton:
    """An automaton whose `final` says where the event holds. Unless `complete`, no arc leads to where it has failed."""

    def step(state: Residue, letter: Letter) -> tuple[Residue | None, int]:
        later = _after(state, letter)
        if later is False and not complete:
            return None, 0
        return later, 0

    return _explored(residue, step, _holds_at_end, letters, phase, limits)


def counting(counter: OccurrenceCounter, letters: Sequence[Letter], phase: int, limits: Limits) -> Automaton:
    """An automaton that accepts everything. A path's count is its arcs' amounts plus its last state's `final`."""

    def final(memories: Memories) -> int:
        return counter.at_start + counter.at_end(memories)

    return _explored(counter.start, counter.advance, final, letters, phase, limits)


def deciding_and_counting(
    residue: Residue, counter: OccurrenceCounter | None, letters: Sequence[Letter], phase: int, limits: Limits
) -> tuple[Automaton, Array]:
    """The product of `deciding` and `counting`, and whether the event holds in each of its states.

    Its amounts and `final` are those of `counting`, or zeros if there is no counter.
    """
    if counter is None:
        decider = deciding(residue, letters, phase, limits)
        return decider._replace(final=np.zeros(len(decider.final), np.int64)), decider.final

    def step(state: tuple[Residue, Memories], letter: Letter) -> tuple[Hashable | None, int]:
        left, memories = state
        left = _after(left, letter)
        if left is False:
            return None, 0
        memories, amount = counter.advance(memories, letter)
        return (left, memories), amount

    def final(state: tuple[Residue, Memories]) -> tuple[int, bool]:
        left, memories = state
        return counter.at_start + counter.at_end(memories), _holds_at_end(left)

    product = _explored((residue, counter.start), step, final, letters, phase, limits)
    final_amounts, holds = product.final.T
    return product._replace(final=final_amounts), holds > 0
