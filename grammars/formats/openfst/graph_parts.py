"""The machines of a decoding graph, made ready to be composed and determinised. Label 0 is epsilon, as in OpenFst."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from grammars import ctc
from grammars.formats.openfst.binary import RawFst
from grammars.limits import Limits
from grammars.support.progress import report_progress
from grammars.vocabulary import EPSILON
from grammars.weights import Array

_Arc = tuple[int, int, int, float, int]  # source, input label, output label, cost, target


class _Run(NamedTuple):
    """A path from one junction to the next, without its epsilons.

    A *junction* is the start, or a state that does not have exactly one arc into it.
    """

    reads: tuple[int, ...]
    writes: tuple[int, ...]
    cost: float
    target: int


def writing_first(raw: RawFst, limits: Limits, first_mark: int | None = None) -> RawFst:
    """The same paths, with each run between two junctions as a chain of its own that writes as early as it can.

    A lexicon that is a trie names a word only at its end, so composing it would copy the trie for every history.
    With `first_mark`, the runs from a state are made a prefix code by disambiguation symbols from that label up
    (Mohri, Pereira and Riley, 2002). The input then decides the path after a bounded delay, so determinisation ends.
    """
    if raw.start < 0:
        return raw
    old_size = len(raw.final_cost)
    is_junction = np.bincount(raw.target, minlength=old_size) != 1
    is_junction[raw.start] = True
    end_state = old_size  # a new state, for the runs that stop short of a junction
    size = old_size + 1
    arcs: list[_Arc] = []
    for junction, runs in _runs_by_junction(raw, is_junction, end_state):
        report_progress("states unfolded", junction, old_size)
        if first_mark is not None:
            runs = _disambiguated(runs, first_mark)
        for run in runs:
            chain = _chain(run, junction, first_new_state=size)
            arcs += chain
            size += len(chain) - 1
        limits.check("max_arcs", len(arcs), f"with its paths spelled out, a machine has over {len(arcs):,} arcs")
    final_cost = np.full(size, np.inf)
    final_cost[:old_size][is_junction] = raw.final_cost[is_junction]
    final_cost[end_state] = 0
    return _machine(raw.start, final_cost, *np.array(arcs).reshape(-1, 5).T)


def _runs_by_junction(raw: RawFst, is_junction: Array, end_state: int) -> Iterator[tuple[int, list[_Run]]]:
    """Each junction, with the runs that leave it. The states between junctions form trees, so the search ends."""
    first_arc = np.searchsorted(raw.source, np.arange(len(is_junction) + 1)).tolist()
    arcs = list(zip(raw.ilabel.tolist(), raw.olabel.tolist(), raw.cost.tolist(), raw.target.tolist()))
    ends_run = is_junction.tolist()
    final_cost = raw.final_cost.tolist()
    for junction in np.flatnonzero(is_junction).tolist():
        finished = []
        unfinished = [_Run((), (), 0.0, junction)]
        while unfinished:
            reads, writes, cost_so_far, state = unfinished.pop()
            if state != junction and final_cost[state] < np.inf:
                finished.append(_Run(reads, writes, cost_so_far + final_cost[state], end_state))
            for ilabel, olabel, cost, target in arcs[first_arc[state] : first_arc[state + 1]]:
                if cost < np.inf:
                    longer = _Run(_followed_by(reads, ilabel), _followed_by(writes, olabel), cost_so_far + cost, target)
                    if ends_run[target]:
                        finished.append(longer)
                    else:
                        unfinished.append(longer)
        yield junction, finished


def _followed_by(labels: tuple[int, ...], label: int) -> tuple[int, ...]:
    return labels if label == 0 else (*labels, label)


def _chain(run: _Run, source: int, first_new_state: int) -> list[_Arc]:
    """The run as one arc or more, the first of which has all of its cost."""
    labels = list(zip_longest(run.reads, run.writes, fillvalue=0)) or [(0, 0)]
    new_states = range(first_new_state, first_new_state + len(labels) - 1)
    cost = run.cost
    arcs = []
    for (ilabel, olabel), target in zip(labels, [*new_states, run.target]):
        arcs.append((source, ilabel, olabel, cost, target))
        source = target
        cost = 0.0
    return arcs


def _disambiguated(runs: list[_Run], first_mark: int) -> list[_Run]:
    """The runs, with a mark after each input that is empty, is another's too, or is a prefix of another."""
    runs = sorted(runs)  # so that a string comes just before those that it begins
    marks_used: Counter[tuple[int, ...]] = Counter()
    result = []
    for run, following in zip_longest(runs, runs[1:]):
        reads = run.reads
        is_prefix = following is not None and following.reads[: len(reads)] == reads
        if not reads or is_prefix or marks_used[reads] > 0:
            run = run._replace(reads=(*reads, first_mark + marks_used[reads]))
            marks_used[reads] += 1
        result.append(run)
    return result


def passing_backoff(raw: RawFst, reads: int, writes: int) -> RawFst:
    """The machine with loops that hand a back-off symbol on, just before a word is written or the path stops.

    A state that may also go on without writing gets a copy to hold the loop, so that each path is still there once.
    """
    size = len(raw.final_cost)
    is_writing = raw.olabel != 0
    can_write = np.bincount(raw.source[is_writing], minlength=size) > 0
    can_go_on_silently = np.bincount(raw.source[~is_writing], minlength=size) > 0
    needs_loop = can_write | (raw.final_cost < np.inf)
    needs_copy = needs_loop & can_go_on_silently
    loop_state = np.where(needs_copy, size + np.cumsum(needs_copy) - 1, np.arange(size))

    own_arcs = raw.source, raw.ilabel, raw.olabel, raw.cost, raw.target
    is_copied = is_writing & needs_copy[raw.source]
    source, ilabel, olabel, cost, target = (column[is_copied] for column in own_arcs)
    out_of_copies = loop_state[source], ilabel, olabel, cost, target
    into_copies = np.broadcast_arrays(np.flatnonzero(needs_copy), reads, writes, 0.0, loop_state[needs_copy])
    loops = np.broadcast_arrays(loop_state[needs_loop], reads, writes, 0.0, loop_state[needs_loop])
    columns = map(np.concatenate, zip(own_arcs, out_of_copies, into_copies, loops))
    final_cost = np.append(raw.final_cost, raw.final_cost[needs_copy])
    return _machine(raw.start, final_cost, *columns)


def ctc_topology(units: Array, blank: int, limits: Limits) -> RawFst:
    """CTC's topology over these labels. It reads frames and writes units, with one path for each alignment."""
    labels = np.append(blank, units)
    size = len(labels)
    limits.check("max_arcs", size**2, f"CTC's topology for {len(units):,} units has {size**2:,} arcs")
    states = ctc.Layer(nodes=np.arange(size), columns=np.arange(size))
    arcs = ctc.all_pairs(states, states, blank=0)
    olabel = np.where(arcs.written == EPSILON, 0, labels[arcs.written])
    return _machine(0, np.zeros(size), arcs.source, labels[arcs.read], olabel, np.zeros(size**2), arcs.target)


def is_deterministic(raw: RawFst) -> bool:
    """Whether no arc reads epsilon, and no two arcs from one state read the same label."""
    if (raw.ilabel == 0).any():
        return False
    pairs = (raw.source.astype(np.int64) << 32) | raw.ilabel
    return len(np.unique(pairs)) == len(pairs)


def _machine(
    start: int, final_cost: Array, source: Array, ilabel: Array, olabel: Array, cost: Array, target: Array
) -> RawFst:
    """The machine with these arcs, sorted by source."""
    order = np.argsort(source, kind="stable")
    source, ilabel, olabel, target = (column[order].astype(np.int64) for column in (source, ilabel, olabel, target))
    return RawFst(start, final_cost, source, ilabel, olabel, cost[order], target)
