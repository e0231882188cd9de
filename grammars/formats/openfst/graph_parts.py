"""The machines of a decoding graph, made ready to be composed and determinised."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from grammars.formats.openfst.binary import RawFst
from grammars.limits import Limits
from grammars.support.progress import report_progress
from grammars.weights import Array


class _Run(NamedTuple):
    """A path to the next state where paths meet, without its epsilons."""

    reads: tuple[int, ...]
    writes: tuple[int, ...]
    cost: float
    target: int


def writing_first(raw: RawFst, limits: Limits, first_mark: int | None = None) -> RawFst:
    """The same paths, with each run between two meetings of paths as a chain of its own that writes before it reads on.

    A lexicon that is a trie names a word only at its end, so composing it would copy the trie for every history.
    With `first_mark`, the runs from a state are made a prefix code by disambiguation symbols from that label up
    (Mohri, Pereira and Riley, 2002). The input then decides the path after a bounded delay, so determinisation ends.
    """
    if raw.start < 0:
        return raw
    end = len(raw.final_cost)
    is_meeting = np.bincount(raw.target, minlength=end) != 1
    is_meeting[raw.start] = True
    size, rows = end + 1, list[tuple[int, int, int, float, int]]()
    for origin, runs in _runs(raw, is_meeting):
        report_progress("states unfolded", origin, end)
        for run in runs if first_mark is None else _disambiguated(runs, first_mark):
            steps = list(zip_longest(run.reads, run.writes, fillvalue=0)) or [(0, 0)]
            states = [origin, *range(size, size := size + len(steps) - 1), run.target]
            rows += [(states[n], *step, 0.0 if n else run.cost, states[n + 1]) for n, step in enumerate(steps)]
        limits.check("max_arcs", len(rows), f"with its paths spelled out, a machine has over {len(rows):,} arcs")
    final_cost = np.full(size, np.inf)
    final_cost[:end][is_meeting], final_cost[end] = raw.final_cost[is_meeting], 0
    return _machine(raw.start, final_cost, *np.array(rows).reshape(-1, 5).T)


def _runs(raw: RawFst, is_meeting: Array) -> Iterator[tuple[int, list[_Run]]]:
    """Each meeting's runs. Other states have one way in, so they form trees; a stop there leads to a new state."""
    first = np.searchsorted(raw.source, np.arange(len(is_meeting) + 1)).tolist()
    arcs = list(zip(*(column.tolist() for column in (raw.ilabel, raw.olabel, raw.cost, raw.target))))
    meets, final_cost = is_meeting.tolist(), raw.final_cost.tolist()
    for origin in np.flatnonzero(is_meeting).tolist():
        runs, waiting = [], [_Run((), (), 0.0, origin)]
        while waiting:
            reads, writes, so_far, state = waiting.pop()
            if state != origin and final_cost[state] < np.inf:
                runs.append(_Run(reads, writes, so_far + final_cost[state], len(meets)))
            for read, written, cost, target in arcs[first[state] : first[state + 1]]:
                if cost < np.inf:
                    labels = (*reads, read) if read else reads, (*writes, written) if written else writes
                    (runs if meets[target] else waiting).append(_Run(*labels, so_far + cost, target))
        yield origin, runs


def _disambiguated(runs: list[_Run], first_mark: int) -> Iterator[_Run]:
    runs = sorted(runs)  # so a string comes just before those that it begins
    marked: Counter[tuple[int, ...]] = Counter()
    for run, following in zip_longest(runs, runs[1:]):
        reads = run.reads
        if not reads or marked[reads] or (following and following.reads[: len(reads)] == reads):
            run = run._replace(reads=(*reads, first_mark + marked[reads]))
            marked[reads] += 1
        yield run


def passing_backoff(raw: RawFst, reads: int, writes: int) -> RawFst:
    """With loops that hand a back-off symbol on, just before a word is written or the path stops.

    A state that may also go on without writing gets a copy to hold the loop, so that each path is still there once.
    """
    size, is_writing = len(raw.final_cost), raw.olabel != 0
    is_ready = (np.bincount(raw.source[is_writing], minlength=size) > 0) | (raw.final_cost < np.inf)
    is_mixed = is_ready & (np.bincount(raw.source[~is_writing], minlength=size) > 0)
    holder = np.where(is_mixed, size + np.cumsum(is_mixed) - 1, np.arange(size))
    copied = is_writing & is_mixed[raw.source]
    arcs = [
        (raw.source, raw.ilabel, raw.olabel, raw.cost, raw.target),
        (holder[raw.source[copied]], raw.ilabel[copied], raw.olabel[copied], raw.cost[copied], raw.target[copied]),
        np.broadcast_arrays(np.flatnonzero(is_mixed), reads, writes, 0.0, holder[is_mixed]),
        np.broadcast_arrays(holder[is_ready], reads, writes, 0.0, holder[is_ready]),
    ]
    return _machine(raw.start, np.append(raw.final_cost, raw.final_cost[is_mixed]), *map(np.concatenate, zip(*arcs)))


def ctc_topology(units: Array, blank: int, limits: Limits) -> RawFst:
    """Frames in, units out, with one path for each alignment. A state is the label of the last frame."""
    labels = np.append(blank, units)
    limits.check("max_arcs", len(labels) ** 2, f"CTC's topology for {len(units):,} units has {len(labels) ** 2:,} arcs")
    source, target = np.divmod(np.arange(len(labels) ** 2), len(labels))
    written = np.where((target == 0) | (target == source), 0, labels[target])
    return _machine(0, np.zeros(len(labels)), source, labels[target], written, np.zeros(len(source)), target)


def is_deterministic(raw: RawFst) -> bool:
    pairs = raw.source.astype(np.int64) << 32 | raw.ilabel
    return bool((raw.ilabel != 0).all()) and len(np.unique(pairs)) == len(pairs)


def _machine(
    start: int, final_cost: Array, source: Array, ilabel: Array, olabel: Array, cost: Array, target: Array
) -> RawFst:
    order = np.argsort(source, kind="stable")
    source, ilabel, olabel, target = (column[order].astype(np.int64) for column in (source, ilabel, olabel, target))
    return RawFst(start, final_cost, source, ilabel, olabel, cost[order], target)
