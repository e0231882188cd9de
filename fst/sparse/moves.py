"""The arcs that leave one state of the composition, found from the machines when they are needed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.core.constraint import DEAD
from fst.sparse.cascade import Cascade
from fst.sparse.reading import Reading, Watching
from grammars.algebra.searching import first_from
from grammars.support.compiled import inline, signed, unsigned
from grammars.vocabulary import EPSILON
from grammars.weights import Array

NO_GROUP, FULL = -1, -1
SILENT, READS, INSERTS = range(3)  # what a move does: nothing to speak of, reads a symbol, or writes without reading


class Problem(NamedTuple):
    cascade: Cascade
    reading: Reading
    watching: Watching


class Moves(NamedTuple):
    """Room for a list of moves. One that came to nothing stays in the list with a weight of -inf."""

    key: Array  # of its target
    log_weight: Array
    symbol: Array  # what the latest stage wrote, for the next to read
    place: Array  # in the `Reading`, or -1
    role: Array
    slot: Array  # [move, stage], or -1
    amount: Array

    @classmethod
    def of(cls, room: int, stages: int) -> Moves:
        key, symbol, place, role, amount = np.zeros((5, room), np.int64)
        return cls(key, np.empty(room), symbol, place, role, np.empty((room, stages), np.int32), amount)


@inline
def state_in(cascade: Cascade, key: int, stage: int) -> int:
    """Numbered through all the stages."""
    return cascade.base[unsigned(stage)] + ((key >> cascade.shift[unsigned(stage)]) & cascade.mask[unsigned(stage)])


@inline
def summed(cascade: Cascade, by_state: Array, key: int) -> float:
    total = 0.0
    for stage in range(len(cascade.mask)):
        total += by_state[unsigned(state_in(cascade, key, stage))]
    return total


@inline
def event_shift(problem: Problem) -> int:
    return problem.cascade.shift[len(problem.cascade.mask)] + problem.reading.held_bits


@inline
def log_stop_of(problem: Problem, key: int, rank: int) -> float:
    accept = problem.watching.automaton.log_accept
    log_stop = problem.reading.log_stop[rank] + summed(problem.cascade, problem.cascade.log_stop, key)
    return log_stop + accept[key >> event_shift(problem)] if len(accept) else log_stop


@inline
def _moved(cascade: Cascade, key: int, stage: int, slot: int) -> int:
    """The key once this stage has taken the arc, which clears its flag."""
    shift = cascade.shift[unsigned(stage)]
    return (key & ~((cascade.mask[unsigned(stage)] << shift) | (1 << stage))) | (
        signed(cascade.target[unsigned(slot)]) << shift
    )


@inline
def _waiting_flag(cascade: Cascade, state: int, stage: int) -> int:
    """The bits to set if the stage stays in this state while earlier ones move; -1 if it could then never go on."""
    at = unsigned(state)
    if cascade.first_word[at] == cascade.first[at]:
        return 0
    is_stuck = cascade.first_word[at] == cascade.first[state + 1] and cascade.backoff[at] < 0
    return -1 if is_stuck and cascade.log_stop[at] == -np.inf else 1 << stage


@inline
def _matches(cascade: Cascade, state: int, symbol: int) -> tuple[int, int, float]:
    """The slots that read the symbol, here or where the state backs off to, and the log weight of backing off."""
    penalty = 0.0
    while state >= 0 and penalty > -np.inf:
        last = cascade.first[unsigned(state + 1)]
        begin = end = first_from(cascade.label, cascade.first_word[unsigned(state)], last, symbol)
        while end < last and cascade.label[unsigned(end)] == symbol:
            end += 1
        if end > begin:
            return begin, end, penalty
        penalty += cascade.log_backoff[unsigned(state)]
        state = cascade.backoff[unsigned(state)]
    return 0, 0, 0.0


@inline
def _add(
    moves: Moves, count: int, key: int, log_weight: float, symbol: int, place: int, role: int, stage: int, slot: int
) -> int:
    """A move on which no other stage has moved yet."""
    at = unsigned(count)
    moves.key[at], moves.log_weight[at], moves.symbol[at], moves.place[at], moves.role[at] = (
        key,
        log_weight,
        symbol,
        place,
        role,
    )
    for earlier in range(stage):
        moves.slot[at, earlier] = -1
    moves.slot[at, unsigned(stage)] = slot
    return count + 1


@inline
def _input_weight(reading: Reading, group: int, place: int) -> float:
    if len(reading.log_weight):
        return reading.log_weight[unsigned(place)]
    return reading.scores[unsigned(group), unsigned(reading.arc[unsigned(place)])]


@inline
def _read(problem: Problem, key: int, group: int, ahead: Array, floor: float, moves: Moves, count: int) -> int:
    """The first stage's moves over a group of input arcs. Under CTC, the held symbol again is silent."""
    cascade, reading = problem.cascade, problem.reading
    state, place, end = state_in(cascade, key, 0), reading.begin[unsigned(group)], reading.end[unsigned(group)]
    held_shift, held_mask = cascade.shift[len(cascade.mask)], (1 << reading.held_bits) - 1
    held, bare, flag = (
        ((key >> held_shift) & held_mask) - 1,
        key & ~(held_mask << held_shift),
        _waiting_flag(cascade, state, 0),
    )
    if count + end - place + 1 > len(moves.key):
        return FULL
    while place < end and reading.label[unsigned(place)] == EPSILON:
        if flag >= 0:
            count = _add(moves, count, bare | flag, _input_weight(reading, group, place), EPSILON, place, SILENT, 0, -1)
        place += 1
    if held >= 0 and flag >= 0:
        count = _add(moves, count, key | flag, _input_weight(reading, group, held), EPSILON, held, SILENT, 0, -1)
    first, last = cascade.first_word[unsigned(state)], cascade.first[unsigned(state + 1)]
    by_slot = cascade.backoff[unsigned(state)] < 0 and last - first < end - place  # go through the shorter list
    for index in range(first, last) if by_slot else range(place, end):
        low, high, begin, stop, penalty = index, index + 1, index, index + 1, 0.0
        if by_slot:
            low = high = first_from(reading.label, place, end, cascade.label[unsigned(index)])
            while high < end and reading.label[unsigned(high)] == cascade.label[unsigned(index)]:
                high += 1
        else:
            begin, stop, penalty = _matches(cascade, state, reading.label[unsigned(index)])
        if count + (high - low) * (stop - begin) > len(moves.key):
            return FULL
        for read in range(low, high):
            weight, holding = penalty + _input_weight(reading, group, read), ((read + 1) & held_mask) << held_shift
            for slot in range(begin, begin if read == held else stop):
                log_weight = weight + cascade.log_weight[unsigned(slot)]
                if floor == -np.inf or log_weight + ahead[unsigned(cascade.target[unsigned(slot)])] >= floor:
                    after = _moved(cascade, bare, 0, slot) | holding
                    count = _add(moves, count, after, log_weight, cascade.output[unsigned(slot)], read, READS, 0, slot)
    return count


@inline
def _own_epsilons(cascade: Cascade, key: int, stage: int, moves: Moves, count: int) -> int:
    state = unsigned(state_in(cascade, key, stage))
    begin, end = cascade.first[state], cascade.first[state] if key >> stage & 1 else cascade.first_word[state]
    if count + end - begin > len(moves.key):
        return FULL
    for slot in range(begin, end):
        symbol = cascade.output[unsigned(slot)]
        role = SILENT if symbol == EPSILON else INSERTS
        count = _add(
            moves,
            count,
            _moved(cascade, key, stage, slot),
            cascade.log_weight[unsigned(slot)],
            symbol,
            -1,
            role,
            stage,
            slot,
        )
    return count


@inline
def _pass_on(cascade: Cascade, key: int, stage: int, moves: Moves, begin: int, count: int) -> int:
    """Let this stage read what each listed move wrote. A second match makes a new move."""
    state = state_in(cascade, key, stage)
    flag = _waiting_flag(cascade, state, stage)
    for move in range(unsigned(begin), unsigned(count)):
        moves.slot[move, unsigned(stage)] = -1
        if moves.symbol[move] == EPSILON and flag >= 0:
            moves.key[move] |= flag
            continue
        low, high, penalty = _matches(cascade, state, moves.symbol[move]) if moves.symbol[move] >= 0 else (0, 0, 0.0)
        if count + high - low > len(moves.key):
            return FULL
        before, log_weight = moves.key[move], moves.log_weight[move] + penalty
        moves.log_weight[move], moves.symbol[move] = -np.inf, EPSILON
        for slot in range(low, high):
            at = move if slot == low else unsigned(count)
            count += slot > low
            for earlier in range(stage):
                moves.slot[at, earlier] = moves.slot[move, earlier]
            moves.key[at], moves.log_weight[at] = (
                _moved(cascade, before, stage, slot),
                log_weight + cascade.log_weight[unsigned(slot)],
            )
            moves.symbol[at], moves.slot[at, unsigned(stage)] = cascade.output[unsigned(slot)], slot
            moves.place[at], moves.role[at] = moves.place[move], moves.role[move]
    return count


@inline
def _watch(problem: Problem, key: int, rank: int, group: int, moves: Moves, begin: int, count: int) -> None:
    """Take the event's automaton along each listed move."""
    cascade, watching, automaton = problem.cascade, problem.watching, problem.watching.automaton
    last, shift = len(cascade.mask) - 1, event_shift(problem)
    row = automaton.row[key >> shift] + (watching.stay_kind[rank] if group == NO_GROUP else watching.span_kind[group])
    first_state = watching.first_state[rank if group == NO_GROUP else problem.reading.target[group]]
    idle = 0 if group == NO_GROUP else automaton.carried_kind[cascade.tag[state_in(cascade, key, last)] + 1]
    for move in range(begin, count):
        if moves.log_weight[move] > -np.inf:
            slot, kind = moves.slot[move, last], idle
            if slot >= 0:
                visited = cascade.tag[cascade.base[last] + cascade.target[slot]]
                kind = automaton.state_kind[visited + 1] + automaton.output_kind[cascade.output[slot] + 1]
            at = row + (watching.word_kind[moves.place[move]] if moves.role[move] == READS else 0)
            following, moves.amount[move] = automaton.following[at, kind], automaton.amount[at, kind]
            moves.key[move] = (moves.key[move] & ((1 << shift) - 1)) | ((first_state + following) << shift)
            moves.log_weight[move] = -np.inf if following == DEAD else moves.log_weight[move]


@inline
def list_moves(
    problem: Problem, key: int, rank: int, group: int, ahead: Array, floor: float, moves: Moves, begin: int
) -> int:
    """Lazy composition: the moves from `key` over a group of input arcs, or with NO_GROUP those that read nothing.

    Result: they are listed from `begin` on; returns where they end, or FULL. A move that reads a symbol is left out if
    its weight in the first stage, plus that stage's `ahead`, is under `floor`.
    Cost: O(stages × log of a state's arcs) a move.
    """
    cascade, count = problem.cascade, begin
    if group != NO_GROUP:
        count = _read(problem, key, group, ahead, floor, moves, count)
    for stage in range(len(cascade.mask)):
        if stage and count > begin:
            count = _pass_on(cascade, key, stage, moves, begin, count)
        if group == NO_GROUP and count != FULL:
            count = _own_epsilons(cascade, key, stage, moves, count)
    if len(problem.watching.first_state) and count > begin:
        _watch(problem, key, rank, group, moves, begin, count)
    return count
