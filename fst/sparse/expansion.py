"""Lazy composition: the arcs that leave one state of the composition, found from the machines when they are needed.

An *emitting* arc takes an arc of the input. An *epsilon* arc stays at the same node of the input.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.core.constraint import DEAD
from fst.sparse.cascade import Cascade, can_read, state_in
from fst.sparse.operands import Operands
from grammars.algebra.searching import run_of
from grammars.ctc import begins_unit
from grammars.support.compiled import inline_scalar, signed
from grammars.vocabulary import EPSILON
from grammars.weights import Array

NO_GROUP = -1  # in place of a group of input arcs, asks for the epsilon arcs
NO_PLACE, NO_SLOT = -1, -1
FULL = -1  # in place of a number of arcs: they do not fit
STUCK = -1  # in place of a stage's flag: it must not be left behind
BLANK = -1  # the state of CTC's topology is the place of the frame before, and this stands for any epsilon's

# An arc's role: the first stage reads a symbol, some stage writes a symbol without reading one, or neither.
SILENT, READS, INSERTS = range(3)


class ArcList(NamedTuple):
    """Room for the arcs from one state. An arc that a later stage refuses stays in the list, with a weight of -inf."""

    key: Array  # of its target
    log_weight: Array
    symbol: Array  # what the latest stage wrote, for the next to read
    place: Array  # in the input acceptor
    role: Array
    slot: Array  # [arc, stage]
    amount: Array  # what the constraint counts on it

    @classmethod
    def with_room(cls, room: int, stages: int) -> ArcList:
        return cls(
            key=np.empty(room, np.int64),
            log_weight=np.empty(room),
            symbol=np.empty(room, np.int64),
            place=np.empty(room, np.int64),
            role=np.empty(room, np.int64),
            slot=np.empty((room, stages), np.int32),
            amount=np.zeros(room, np.int64),
        )


@inline_scalar
def list_arcs(operands: Operands, key: int, rank: int, group: int, cutoff: float, arcs: ArcList) -> int:
    """Lists the emitting arcs from a state over one group of input arcs, or with NO_GROUP its epsilon arcs.

    Result: they are in `arcs`; returns their number, or FULL. An arc that reads a symbol is left out if its weight in
    the input and the first stage, plus that stage's look-ahead, is under `cutoff`.
    Precondition: `cutoff` is -inf if there is no look-ahead. Cost: O(stages × log of a state's arcs) an arc.
    """
    cascade = operands.cascade
    count = 0
    if group != NO_GROUP:
        count = _read_input(operands, key, group, cutoff, arcs)
    for stage in range(len(cascade.mask)):
        if stage > 0 and count > 0:
            count = _read_outputs(cascade, key, stage, arcs, count)
        if group == NO_GROUP and count != FULL:
            count = _add_epsilon_arcs(cascade, key, stage, arcs, count)
    if operands.constraint.is_active and count > 0:
        _apply_constraint(operands, key, rank, group, arcs, count)
    return count


@inline_scalar
def _read_input(operands: Operands, key: int, group: int, cutoff: float, arcs: ArcList) -> int:
    """Begins the list with the first stage's arcs over a group of input arcs. Returns their number, or FULL."""
    cascade = operands.cascade
    acceptor = operands.acceptor
    state = state_in(cascade, key, 0)
    score_row = acceptor.score_row[group]
    begin = acceptor.begin[group]
    end = acceptor.end[group]
    if end - begin + 1 > len(arcs.key):
        return FULL

    # A key holds CTC's state plus one, so that it is 0 after a blank, at the start, and where there is no CTC.
    ctc_mask = (1 << acceptor.ctc_bits) - 1
    previous = ((key >> operands.ctc_shift) & ctc_mask) - 1
    after_blank = key & ~(ctc_mask << operands.ctc_shift)

    # The first stage stays where it is over an epsilon or a blank, and over a repeat that begins no unit.
    count = 0
    flag = _flag_for_staying(cascade, state, 0)
    while begin < end and acceptor.label[begin] == EPSILON:
        if flag != STUCK:
            score = acceptor.scores[score_row, acceptor.column[begin]]
            count = _append(arcs, count, after_blank | flag, score, EPSILON, begin, SILENT, 0, NO_SLOT)
        begin += 1
    if flag != STUCK and previous != BLANK and not begins_unit(previous, previous, BLANK):
        score = acceptor.scores[score_row, acceptor.column[previous]]
        count = _append(arcs, count, key | flag, score, EPSILON, previous, SILENT, 0, NO_SLOT)

    # Go through the shorter of the state's arcs and the input's, and look each up in the other.
    first_item = cascade.first_emitting[state]
    end_item = cascade.first[state + 1]
    goes_by_slot = cascade.backoff[state] < 0 and end_item - first_item < end - begin
    if not goes_by_slot:
        first_item = begin
        end_item = end
    for item in range(first_item, end_item):
        if goes_by_slot:
            first_place, end_place = run_of(acceptor.label, begin, end, cascade.label[item])
            first_slot, end_slot, log_backoff = item, item + 1, 0.0
        else:
            first_place, end_place = item, item + 1
            first_slot, end_slot, log_backoff = _matching_slots(cascade, state, acceptor.label[item])
        if count + (end_place - first_place) * (end_slot - first_slot) > len(arcs.key):
            return FULL

        for place in range(first_place, end_place):
            if not begins_unit(previous, place, BLANK):
                continue
            score = log_backoff + acceptor.scores[score_row, acceptor.column[place]]
            after_unit = after_blank | (((place + 1) & ctc_mask) << operands.ctc_shift)
            for slot in range(first_slot, end_slot):
                log_weight = score + cascade.log_weight[slot]
                if cutoff == -np.inf or log_weight + operands.look_ahead.log_weight[cascade.target[slot]] >= cutoff:
                    target = _key_after(cascade, after_unit, 0, slot)
                    count = _append(arcs, count, target, log_weight, cascade.output[slot], place, READS, 0, slot)
    return count


@inline_scalar
def _add_epsilon_arcs(cascade: Cascade, key: int, stage: int, arcs: ArcList, count: int) -> int:
    """Adds the arcs that begin with an epsilon arc of this stage. Returns the new count, or FULL."""
    if (key >> stage) & 1:  # the filter forbids them
        return count
    state = state_in(cascade, key, stage)
    first_slot = cascade.first[state]
    end_slot = cascade.first_emitting[state]
    if count + end_slot - first_slot > len(arcs.key):
        return FULL
    for slot in range(first_slot, end_slot):
        symbol = cascade.output[slot]
        role = SILENT if symbol == EPSILON else INSERTS
        target = _key_after(cascade, key, stage, slot)
        count = _append(arcs, count, target, cascade.log_weight[slot], symbol, NO_PLACE, role, stage, slot)
    return count


@inline_scalar
def _read_outputs(cascade: Cascade, key: int, stage: int, arcs: ArcList, listed: int) -> int:
    """Lets this stage read what each listed arc wrote. Returns the new count, or FULL."""
    state = state_in(cascade, key, stage)
    flag = _flag_for_staying(cascade, state, stage)
    count = listed
    for arc in range(listed):
        symbol = arcs.symbol[arc]
        arcs.slot[arc, stage] = NO_SLOT
        if symbol == EPSILON and flag != STUCK:
            arcs.key[arc] |= flag
            continue

        # The arc is refused, unless a match is written over it.
        target = arcs.key[arc]
        log_weight = arcs.log_weight[arc]
        arcs.log_weight[arc] = -np.inf
        arcs.symbol[arc] = EPSILON
        if symbol < 0:
            continue
        first_slot, end_slot, log_backoff = _matching_slots(cascade, state, symbol)
        if count + end_slot - first_slot > len(arcs.key):
            return FULL
        log_weight += log_backoff

        for slot in range(first_slot, end_slot):
            match = arc
            if slot > first_slot:  # each further match is a new arc
                match = count
                count += 1
                arcs.place[match] = arcs.place[arc]
                arcs.role[match] = arcs.role[arc]
                for earlier in range(stage):
                    arcs.slot[match, earlier] = arcs.slot[arc, earlier]
            arcs.key[match] = _key_after(cascade, target, stage, slot)
            arcs.log_weight[match] = log_weight + cascade.log_weight[slot]
            arcs.symbol[match] = cascade.output[slot]
            arcs.slot[match, stage] = slot
    return count


@inline_scalar
def _apply_constraint(operands: Operands, key: int, rank: int, group: int, arcs: ArcList, count: int) -> None:
    """Takes the constraint automaton along each listed arc. `ConstraintAutomaton` explains its tables."""
    cascade = operands.cascade
    constraint = operands.constraint
    automaton = constraint.automaton
    shift = operands.constraint_shift
    last_stage = len(cascade.mask) - 1

    span_row = automaton.row[key >> shift]
    if group == NO_GROUP:
        span_row += constraint.stay_kind[rank]
        first_state = constraint.first_state[rank]
        kind_if_staying = 0
    else:
        span_row += constraint.span_kind[group]
        first_state = constraint.first_state[operands.acceptor.target[group]]
        kind_if_staying = automaton.carried_kind[cascade.tag[state_in(cascade, key, last_stage)] + 1]

    for arc in range(count):
        if arcs.log_weight[arc] == -np.inf:
            continue
        row = span_row
        if arcs.role[arc] == READS:
            row += constraint.word_kind[arcs.place[arc]]
        kind = kind_if_staying
        slot = arcs.slot[arc, last_stage]
        if slot != NO_SLOT:
            visited = cascade.tag[cascade.base[last_stage] + cascade.target[slot]]
            kind = automaton.state_kind[visited + 1] + automaton.output_kind[cascade.output[slot] + 1]

        following = automaton.following[row, kind]
        lower_bits = arcs.key[arc] & ((1 << shift) - 1)
        arcs.key[arc] = lower_bits | ((first_state + following) << shift)
        arcs.amount[arc] = automaton.amount[row, kind]
        if following == DEAD:
            arcs.log_weight[arc] = -np.inf


@inline_scalar
def _append(
    arcs: ArcList, count: int, key: int, log_weight: float, symbol: int, place: int, role: int, stage: int, slot: int
) -> int:
    """Adds an arc on which no earlier stage takes part. Returns the new count."""
    arcs.key[count] = key
    arcs.log_weight[count] = log_weight
    arcs.symbol[count] = symbol
    arcs.place[count] = place
    arcs.role[count] = role
    for earlier in range(stage):
        arcs.slot[count, earlier] = NO_SLOT
    arcs.slot[count, stage] = slot
    return count + 1


@inline_scalar
def _key_after(cascade: Cascade, key: int, stage: int, slot: int) -> int:
    """The key once this stage has taken the arc in this slot, which clears its flag."""
    shift = cascade.shift[stage]
    own_bits = (cascade.mask[stage] << shift) | (1 << stage)
    return (key & ~own_bits) | (signed(cascade.target[slot]) << shift)


@inline_scalar
def _flag_for_staying(cascade: Cascade, state: int, stage: int) -> int:
    """The bit to set if the stage stays in this state while earlier ones go on; STUCK if it could then do nothing."""
    if cascade.first_emitting[state] == cascade.first[state]:
        return 0  # it has no epsilon arcs to forbid
    if can_read(cascade, state) or cascade.log_stop[state] > -np.inf:
        return 1 << stage
    return STUCK


@inline_scalar
def _matching_slots(cascade: Cascade, state: int, symbol: int) -> tuple[int, int, float]:
    """The range of slots that read the symbol, here or after backing off, and the log weight of backing off."""
    log_backoff = 0.0
    while state >= 0 and log_backoff > -np.inf:
        begin, end = run_of(cascade.label, cascade.first_emitting[state], cascade.first[state + 1], symbol)
        if end > begin:
            return begin, end, log_backoff
        log_backoff += cascade.log_backoff[state]
        state = cascade.backoff[state]
    return 0, 0, 0.0
