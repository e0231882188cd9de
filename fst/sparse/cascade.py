"""The machines of a cascade, laid out so that their composition can be expanded one state at a time.

A state of the composition is a tuple, packed into the bits of one *key*. From the lowest bit up it has a flag for each
stage, each stage's state, the symbol that CTC is holding, and the state of an event's automaton. A stage's flag says
that those before it have moved alone since its last symbol, after which it may take no epsilon: so between two symbols
the later stage's epsilons come first, and each tuple of paths is one path.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst.core.machine import Machine
from grammars.algebra.distance import Distances
from grammars.algebra.graph import relabeled
from grammars.vocabulary import EPSILON
from grammars.weights import Array, max_by

KEY_BITS = 63
REMEMBERED = 4  # cascades that begin with one machine


class Cascade(NamedTuple):
    """States and arcs are numbered through all the stages. A state's arcs, its *slots*, go by label, epsilon first."""

    base: Array  # by stage: its first state
    shift: Array  # by stage, and then where the stages' bits end
    mask: Array
    start: int  # the key
    first: Array  # by state
    first_word: Array
    backoff: Array
    log_backoff: Array
    log_stop: Array
    tag: Array
    label: Array  # by slot
    output: Array  # among the next stage's symbols, or the last one's written symbols
    target: Array  # within its stage
    log_weight: Array
    arc: Array  # the machine's own number


class Guide(NamedTuple):
    """`ahead` is the best that each state can do up to its next output, with what later stages would give that output
    on its own. Adding it to a score pushes the weights, so that a word's cost is felt before its last letter.
    No arc's later stages add more than `most_gain`.
    """

    ahead: Array
    most_gain: float


def state_bits(machines: Sequence[Machine]) -> list[int]:
    return [(machine.graph.size - 1).bit_length() for machine in machines]


def key_bits(machines: Sequence[Machine]) -> int:
    return len(machines) + sum(state_bits(machines))


class Prepared:
    """What is worked out once for a list of machines."""

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.machines = list(machines)
        self.cascade = _laid_out(self.machines)
        self._guide: Guide | None = None

    @property
    def guide(self) -> Guide:
        self._guide = self._guide or _guide(self.machines, self.cascade)
        return self._guide


def prepared(machines: Sequence[Machine]) -> Prepared:
    known: list[Prepared] = machines[0].cascades
    for one in list(known):
        if len(one.machines) == len(machines) and all(a is b for a, b in zip(one.machines, machines)):
            return one
    made = Prepared(machines)
    known[:] = [made, *known[: REMEMBERED - 1]]
    return made


def _laid_out(machines: list[Machine]) -> Cascade:
    sizes = [machine.graph.size for machine in machines]
    base, bits = np.cumsum([0, *sizes]), np.array(state_bits(machines))
    shift = len(machines) + np.cumsum([0, *bits])
    stages = [
        _stage(machine, later, int(offset)) for machine, later, offset in zip(machines, [*machines[1:], None], base)
    ]
    state, backoff, log_backoff, log_stop, tag, label, output, target, log_weight, arc = map(
        np.concatenate, zip(*stages)
    )
    first = np.searchsorted(state, np.arange(base[-1] + 1))
    first_word = first[:-1] + np.bincount(state[label == EPSILON], minlength=base[-1])
    start = sum(machine.graph.start << int(at) for machine, at in zip(machines, shift))
    label, output, target, arc = (column.astype(np.int32) for column in (label, output, target, arc))
    by_state = first, first_word, backoff, log_backoff, log_stop, tag
    return Cascade(base, shift, 2**bits - 1, start, *by_state, label, output, target, log_weight, arc)


def _stage(machine: Machine, later: Machine | None, base: int) -> tuple[Array, ...]:
    graph = machine.graph
    live = np.flatnonzero(graph.log_weight > -np.inf)
    arc = live[np.argsort(graph.source[live] * (len(machine.vocabulary) + 1) + graph.label[live], kind="stable")]
    output = machine.written[arc]
    if later is not None:
        output = relabeled(output, later.vocabulary.ids(machine.written_symbols))
    backoff, log_backoff = machine.backoff or (np.full(graph.size, -1), np.zeros(graph.size))
    by_state = np.where(backoff >= 0, backoff + base, -1), log_backoff, graph.log_stop, machine.tag
    return graph.source[arc] + base, *by_state, graph.label[arc], output, graph.target[arc], graph.log_weight[arc], arc


def _guide(machines: list[Machine], cascade: Cascade) -> Guide:
    """From the last stage back to the first, since a symbol's cost includes that of what is written for it."""
    aheads, most_gain, costs = [], 0.0, None
    for stage in reversed(range(len(machines))):
        low, high = cascade.base[stage : stage + 2]
        slots = slice(cascade.first[low], cascade.first[high])
        source = np.repeat(np.arange(high - low), np.diff(cascade.first[low : high + 1]))
        label, output, target, own = (
            column[slots] for column in (cascade.label, cascade.output, cascade.target, cascade.log_weight)
        )
        later = np.where(output < EPSILON, -np.inf, 0.0 if costs is None else np.append(costs, [0, 0])[output])
        is_acceptor = costs is None and machines[stage].output is None
        ends = np.maximum(cascade.log_stop[low:high], 0 if machines[stage].backoff else -np.inf)
        ahead = _ahead(source, target.astype(np.int64), own + later, output != EPSILON, ends, is_acceptor)
        aheads.append(ahead)
        if stage:
            costs = _symbol_costs(machines[stage], cascade.backoff[low:high][source] < 0, label, own + later)
            depth = _longest_chain(machines[stage])
            most_gain += (
                own.max(initial=0) + depth * cascade.log_backoff[low:high].max(initial=0) + ahead.max(initial=0)
            )
    return Guide(np.concatenate(aheads[::-1]), float(most_gain))


def _longest_chain(machine: Machine) -> int:
    """The most times that one symbol can back off."""
    if machine.backoff is None:
        return 0
    shorter, states, depth = machine.backoff[0], np.arange(machine.graph.size), 0
    while len(states := np.unique(shorter[states][shorter[states] >= 0])):
        depth += 1
    return depth


def _ahead(source: Array, target: Array, log_weight: Array, writes: Array, log_stop: Array, is_acceptor: bool) -> Array:
    """An acceptor at the end writes on every arc, so it has no look-ahead and says only which states are dead."""
    size = len(log_stop)
    initial = np.maximum(log_stop, max_by(source[writes], log_weight[writes], size))
    best = Distances(size, target[~writes], source[~writes]).maxima(log_weight[~writes], initial)[0]
    return np.where(best == -np.inf, best, 0.0) if is_acceptor or (best == np.inf).any() else best


def _symbol_costs(machine: Machine, is_last_resort: Array, label: Array, log_weight: Array) -> Array:
    """The best weight of each symbol; in a back-off model, its weight with no history, if it has one."""
    reads, size = label >= 0, len(machine.vocabulary)
    alone = max_by(label[reads & is_last_resort], log_weight[reads & is_last_resort], size)
    return np.where(alone > -np.inf, alone, max_by(label[reads], log_weight[reads], size))
