"""The k best paths, by Lawler's method.

Each path but the first leaves an earlier one, its *parent*, at one place, by one option. From there on it takes the
best option everywhere. So a path is ranked as five numbers, and is followed only when it is wanted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from fst.traversal.options import END, Backtrace, Options, Traversal, list_options
from grammars.algebra.heap import pop, push, swap
from grammars.support.compiled import inline, kernel
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array

OPTIONS_IN_A_SLICE = 5_000_000
STEPS_TOGETHER = 2**16  # short paths are followed in one call
FIRST_BATCH, LARGEST_FIRST_BATCH = 16, 2**16  # of paths, where their number is unknown and where it is known

# A path's numbers: its order among ties, its parent's rank, where it leaves its parent, how, and where that leads.
FIELDS = 5
SERIAL, PARENT, FORK, OPTION, RESUME = range(FIELDS)
RANKED, CANDIDATES, SERIALS = range(3)  # the counters of a ranking


def ranked(traversal: Traversal, best: float, most: int | None) -> Iterator[tuple[float, Callable[[], Backtrace]]]:
    """Each path's log weight, and a function that follows it. They are ranked afresh in ever larger batches."""
    wanted = FIRST_BATCH if most is None else min(most, LARGEST_FIRST_BATCH)
    together = max(1, STEPS_TOGETHER // traversal.steps)
    given = 0
    while given != most:
        scores, paths = _ranking(traversal, best, wanted)
        group_of = cache(partial(_followed, traversal, paths, together))
        for rank in range(given, len(scores)):
            yield scores[rank], partial(_member, group_of, *divmod(rank, together))
        if len(scores) < wanted:
            return
        given = wanted
        wanted = 4 * wanted if most is None else min(most, 4 * wanted)


def _member(group_of: Callable[[int], list[Backtrace]], group: int, place: int) -> Backtrace:
    return group_of(group)[place]


def _ranking(traversal: Traversal, best: float, wanted: int) -> tuple[list[float], Array]:
    """The log weights and the numbers of the best paths."""
    room = 2 * wanted + traversal.degree + 2
    require_bytes(200 * room, "the list of the best paths", "ask for fewer")
    scores = np.empty(wanted + 1)
    scores[-1] = -np.inf
    paths = np.empty((wanted, FIELDS), np.int64)
    heap = np.empty(room)
    candidates = np.empty((room, FIELDS), np.int64)
    heap[0] = best
    candidates[0] = 0, -1, END, 0, traversal.start
    counters = np.array([0, 1, 1])
    options = traversal.options()
    while not _rank(traversal.view, options, scores, paths, heap, candidates, counters):
        report_progress("paths ranked", int(counters[RANKED]), wanted)
    return scores[: counters[RANKED]].tolist(), paths[: counters[RANKED]]


@inline
def _best_option(options: Options, count: int) -> int:
    best, top = 0, options.score[0]
    for option in range(1, count):
        if options.score[option] > top:
            best, top = option, options.score[option]
    return best


@inline
def _keep_best(heap: Array, candidates: Array, size: int, kept: int) -> None:
    """Leaves only the `kept` best in the heap, in order."""
    left = size
    for _ in range(kept):
        left = pop(heap, candidates, left)
    for place in range(kept):
        swap(heap, candidates, place, size - 1 - place)


@kernel
def _rank(
    view: Any, options: Options, scores: Array, paths: Array, heap: Array, candidates: Array, counters: Array
) -> bool:
    """Lawler's k best: every other option along a path's best continuation begins a new candidate.

    Result: `scores` and `paths` have the next paths; returns whether the ranking is finished. scores[-1] is the floor
    under which a candidate cannot be wanted.
    Precondition: the view holds maxima, over a graph without cycles. Cost: O(length × options) a path.
    """
    wanted = len(paths)
    found = counters[RANKED]
    size = counters[CANDIDATES]
    serial = counters[SERIALS]
    work = 0
    while size and found < wanted and work < OPTIONS_IN_A_SLICE:
        size = pop(heap, candidates, size)
        score = scores[found] = heap[size]
        for field in range(FIELDS):
            paths[found, field] = candidates[size, field]
        parent = found
        found += 1
        place = paths[parent, RESUME]
        while place != END and found < wanted:
            if size > 2 * wanted:
                _keep_best(heap, candidates, size, wanted - found)
                size = wanted - found
                scores[-1] = heap[size - 1]
            count = list_options(view, place, options)
            work += count
            best = _best_option(options, count)
            for option in range(count):
                heap[size] = score - (options.score[best] - options.score[option])
                if heap[size] > scores[-1] and option != best:
                    candidates[size, SERIAL] = serial
                    candidates[size, PARENT] = parent
                    candidates[size, FORK] = place
                    candidates[size, OPTION] = option
                    candidates[size, RESUME] = options.target[option]
                    size = push(heap, candidates, size)
                    serial += 1
            place = options.target[best]
    counters[RANKED] = found
    counters[CANDIDATES] = size
    counters[SERIALS] = serial
    return size == 0 or found == wanted


def _followed(traversal: Traversal, paths: Array, together: int, group: int) -> list[Backtrace]:
    """One group of the ranked paths."""
    ranks = range(len(paths))[group * together : (group + 1) * together]
    bounds = np.zeros(len(ranks) + 1, np.int64)
    forks = np.empty(len(paths), np.int64)
    room = len(ranks) * traversal.steps
    while True:
        steps = Backtrace(np.empty(room, np.int64), np.empty(room, np.int64))
        _follow(traversal.view, traversal.options(), traversal.start, paths, ranks[0], forks, steps, bounds)
        if bounds[-1] <= room:
            break
        room = int(bounds[-1])
    cuts = bounds.tolist()
    return [Backtrace(steps.places[begin:end], steps.marks[begin:end]) for begin, end in zip(cuts, cuts[1:])]


@kernel
def _follow(
    view: Any, options: Options, start: int, paths: Array, first: int, forks: Array, steps: Backtrace, bounds: Array
) -> None:
    """Follows ranked paths again, taking the best option except where they and their ancestors fork.

    Result: path first + n has the `steps` from bounds[n] to bounds[n + 1], as far as they fit.
    Cost: O(options) a step.
    """
    used = 0
    for number in range(len(bounds) - 1):
        # Stack the path and its ancestors, so that the earliest fork is on top.
        path = first + number
        depth = 0
        while paths[path, PARENT] >= 0:
            forks[depth] = path
            depth += 1
            path = paths[path, PARENT]
        place = start
        while place != END:
            chosen = _best_option(options, list_options(view, place, options))
            if depth and paths[forks[depth - 1], FORK] == place:
                depth -= 1
                chosen = paths[forks[depth], OPTION]
            if used < len(steps.places):
                steps.places[used] = place
                steps.marks[used] = options.mark[chosen]
            used += 1
            place = options.target[chosen]
        bounds[number + 1] = used
