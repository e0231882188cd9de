"""The machines of a cascade, laid out so that their composition can be expanded one state at a time.

Each machine is a *stage*. A state of the composition is a tuple, packed into the bits of one *key*. From the lowest bit
up, a key has a flag for each stage, each stage's state, the state of CTC's topology, and that of a constraint.

The flags are the epsilon filter. A stage's flag says that earlier stages have gone on without it since its last symbol,
and it may then take no epsilon arc. So between two symbols the later stage's epsilons come first, and each tuple of the
machines' paths is one path of the composition.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fst.core.machine import Machine
from grammars.algebra.graph import relabeled
from grammars.support.compiled import inline_scalar
from grammars.vocabulary import EPSILON
from grammars.weights import Array

KEY_BITS = 63


class Cascade(NamedTuple):
    """States and arcs are numbered through all the stages. An arc's number here is its *slot*.

    A state's slots are sorted by label. Its epsilon arcs begin at `first`, and its emitting arcs at `first_emitting`.
    """

    start: int  # a key
    # By stage.
    base: Array  # its first state; and then the number of states
    shift: Array  # where its state is in a key; and then where the stages' bits end
    mask: Array
    # By state.
    first: Array
    first_emitting: Array
    backoff: Array  # where its failure transition leads, or -1
    log_backoff: Array
    log_stop: Array
    tag: Array
    # By slot.
    label: Array
    output: Array  # among the next stage's symbols, or the last one's written symbols
    target: Array  # within its stage
    log_weight: Array
    arc: Array  # the machine's own number


@inline_scalar
def state_in(cascade: Cascade, key: int, stage: int) -> int:
    """One stage's state in a key, numbered through all the stages."""
    return cascade.base[stage] + ((key >> cascade.shift[stage]) & cascade.mask[stage])


@inline_scalar
def sum_over_stages(cascade: Cascade, by_state: Array, key: int) -> float:
    total = 0.0
    for stage in range(len(cascade.mask)):
        total += by_state[state_in(cascade, key, stage)]
    return total


@inline_scalar
def can_read(cascade: Cascade, state: int) -> bool:
    """Whether the state has an emitting arc or a failure transition."""
    return cascade.first_emitting[state] < cascade.first[state + 1] or cascade.backoff[state] >= 0


def state_bits(machines: Sequence[Machine]) -> list[int]:
    return [(machine.graph.size - 1).bit_length() for machine in machines]


def key_bits(machines: Sequence[Machine]) -> int:
    """The bits of a key that the stages' flags and states take."""
    return len(machines) + sum(state_bits(machines))


class _Stage(NamedTuple):
    """One machine's part of a `Cascade`, with the source of each slot."""

    backoff: Array
    log_backoff: Array
    log_stop: Array
    tag: Array
    source: Array
    label: Array
    output: Array
    target: Array
    log_weight: Array
    arc: Array


def cascade_of(machines: Sequence[Machine]) -> Cascade:
    base = np.cumsum([0, *(machine.graph.size for machine in machines)])
    bits = np.array(state_bits(machines))
    shift = len(machines) + np.cumsum([0, *bits])
    readers = [*machines[1:], None]
    stages = [_stage_of(machine, reader, int(offset)) for machine, reader, offset in zip(machines, readers, base)]
    joined = _Stage(*map(np.concatenate, zip(*stages)))

    state_count = base[-1]
    first = np.searchsorted(joined.source, np.arange(state_count + 1))
    epsilon_counts = np.bincount(joined.source[joined.label == EPSILON], minlength=state_count)
    return Cascade(
        start=sum(machine.graph.start << int(bit) for machine, bit in zip(machines, shift)),
        base=base,
        shift=shift,
        mask=2**bits - 1,
        first=first,
        first_emitting=first[:-1] + epsilon_counts,
        backoff=joined.backoff,
        log_backoff=joined.log_backoff,
        log_stop=joined.log_stop,
        tag=joined.tag,
        label=joined.label.astype(np.int32),
        output=joined.output.astype(np.int32),
        target=joined.target.astype(np.int32),
        log_weight=joined.log_weight,
        arc=joined.arc.astype(np.int32),
    )


def _stage_of(machine: Machine, reader: Machine | None, base: int) -> _Stage:
    """`reader` is the next machine, which reads what this one writes."""
    graph = machine.graph
    live = np.flatnonzero(graph.log_weight > -np.inf)
    source_and_label = graph.source[live] * (len(machine.vocabulary) + 1) + graph.label[live]
    arc = live[np.argsort(source_and_label, kind="stable")]
    output = machine.written[arc]
    if reader is not None:
        output = relabeled(output, reader.vocabulary.ids(machine.written_symbols))
    backoff, log_backoff = machine.backoff or (np.full(graph.size, -1), np.zeros(graph.size))
    return _Stage(
        backoff=np.where(backoff >= 0, backoff + base, -1),
        log_backoff=log_backoff,
        log_stop=graph.log_stop,
        tag=machine.tag,
        source=graph.source[arc] + base,
        label=graph.label[arc],
        output=output,
        target=graph.target[arc],
        log_weight=graph.log_weight[arc],
        arc=arc,
    )
