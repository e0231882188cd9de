"""Small unweighted acceptors as plain data, made deterministic and minimal within a budget."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from grammars.support.progress import report_progress


class TooLarge(Exception):
    """The budget is spent."""


class Budget:
    def __init__(self, steps: int) -> None:
        self._steps, self._spent = steps, 0

    def spend(self, steps: int) -> None:
        self._spent += steps
        if self._spent > self._steps:
            raise TooLarge
        report_progress("steps towards an acceptor", self._spent)


class Deterministic(NamedTuple):
    """State 0 is the start."""

    arcs: list[dict[Hashable, int]]
    finals: set[int]


class Nondeterministic:
    """Built by extending it from a state. Doing the same from the same state leads to the same place, as in a trie."""

    def __init__(self, size: int, budget: Budget) -> None:
        self.arcs: dict[int, dict[Hashable, int]] = defaultdict(dict)
        self.skips: dict[int, list[int]] = defaultdict(list)
        self._size, self._budget, self._ends = size, budget, dict[tuple[int, int], int]()

    def _new_states(self, count: int) -> int:
        self._size += count
        return self._size - count

    def after_word(self, state: int, word: Hashable) -> int:
        if word not in self.arcs[state]:
            self.arcs[state][word] = self._new_states(1)
        return self.arcs[state][word]

    def after(self, state: int, acceptor: Deterministic) -> int:
        """Where a copy of the acceptor ends."""
        if (state, id(acceptor)) not in self._ends:
            self._budget.spend(sum(map(len, acceptor.arcs)) + 1)
            base = self._new_states(len(acceptor.arcs))
            end = self._ends[state, id(acceptor)] = self._new_states(1)
            self.skips[state].append(base)
            for own, arcs in enumerate(acceptor.arcs):
                self.arcs[base + own] = {word: base + target for word, target in arcs.items()}
            for final in acceptor.finals:
                self.skips[base + final].append(end)
        return self._ends[state, id(acceptor)]

    def _closure(self, states: Iterable[int], final: int) -> frozenset[int]:
        found = set(states)
        agenda = list(found)
        while agenda:
            new = set(self.skips.get(agenda.pop(), ())) - found
            found |= new
            agenda += new
        self._budget.spend(len(found))
        return frozenset(state for state in found if state == final or self.arcs.get(state))

    def determinized(self, start: int, final: int) -> Deterministic:
        """The subset construction."""
        subsets = [self._closure([start], final)]
        number = {subsets[0]: 0}
        reached_by: dict[tuple[int, ...], int] = {}  # the number of each set of targets' closure
        arcs = []
        for subset in subsets:
            onward = defaultdict(list)
            for state in sorted(subset):
                for word, target in self.arcs[state].items():
                    onward[word].append(target)
            self._budget.spend(sum(map(len, onward.values())))
            for targets in dict.fromkeys(map(tuple, onward.values())):
                if targets not in reached_by:
                    closed = self._closure(targets, final)
                    reached_by[targets] = number.setdefault(closed, len(subsets))
                    if reached_by[targets] == len(subsets):
                        subsets.append(closed)
            arcs.append({word: reached_by[tuple(targets)] for word, targets in onward.items()})
        return Deterministic(arcs, {state for state, subset in enumerate(subsets) if final in subset})


def minimal(acceptor: Deterministic, budget: Budget) -> Deterministic:
    """Hopcroft's partition refinement. Every state must lead to a final one."""
    states, arriving = set(range(len(acceptor.arcs))), defaultdict(list)
    for source, arcs in enumerate(acceptor.arcs):
        for word, target in arcs.items():
            arriving[target].append((word, source))
    blocks = [states - acceptor.finals, set(acceptor.finals)]
    block_of = [int(state in acceptor.finals) for state in range(len(states))]
    waiting = [0, 1]
    while waiting:
        sources = defaultdict(list)
        for target in blocks[waiting.pop()]:
            for word, source in arriving[target]:
                sources[word].append(source)
        budget.spend(sum(map(len, sources.values())))
        for movers in sources.values():
            touched = defaultdict(set)
            for source in movers:
                touched[block_of[source]].add(source)
            for block, inside in touched.items():
                if len(inside) < len(blocks[block]):
                    smaller = inside if 2 * len(inside) <= len(blocks[block]) else blocks[block] - inside
                    blocks[block] -= smaller
                    for state in smaller:
                        block_of[state] = len(blocks)
                    waiting.append(len(blocks))
                    blocks.append(smaller)
    number = {block: place for place, block in enumerate(dict.fromkeys(block_of))}
    examples = (acceptor.arcs[min(blocks[block])] for block in number)
    return Deterministic(
        [{word: number[block_of[target]] for word, target in arcs.items()} for arcs in examples],
        {number[block_of[state]] for state in acceptor.finals},
    )
