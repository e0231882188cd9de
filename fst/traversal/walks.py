"""Samples and the k best, by walking through rows of backward values and listing one place's arcs at a time.

Dense and sparse rows each give a *view*, which implements `list_options`. A *place* is a state at a node, as one
number, and a *mark* is whatever number the view needs to say which arc was taken.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from grammars.algebra.heap import pop, push, swap
from grammars.support.compiled import inline, interface, kernel
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array

END = -1  # the place after a stop
OPTIONS_IN_A_SLICE = 5_000_000
STEPS_TOGETHER = 2**16  # short paths are followed in one call

# A path leaves an earlier one at one place, by one option, and then takes the best option everywhere.
SERIAL, PARENT, FORK, OPTION, RESUME = range(5)
FOUND, WAITING, MADE = range(3)  # the counters of a ranking


class Options(NamedTuple):
    score: Array
    target: Array
    mark: Array


class Trail(NamedTuple):
    """A path's places and marks. The last mark is its stop's."""

    places: Array
    marks: Array


class Walker(NamedTuple):
    """`steps` is about the length of a path, and `degree` at least the number of options at any place."""

    view: Any
    start: int
    steps: int
    degree: int

    def options(self) -> Options:
        return Options(np.empty(self.degree), np.empty(self.degree, np.int64), np.empty(self.degree, np.int64))


@interface
def list_options(view: Any, place: int, options: Options) -> int:
    """List the ways on from a place, and return their number. In a MAX view a score is the log weight of the best
    path that begins so, up to a constant; in any other it is in proportion to the sum of those paths.
    """
    raise NotImplementedError


def sampled(walker: Walker, count: int, generator: np.random.Generator) -> list[Trail]:
    """Each step takes one random number, so a longer list of samples begins with a shorter one."""
    require_bytes(32 * count * walker.steps, "the list of samples", "draw fewer at a time")
    options, place, pieces, left = walker.options(), walker.start, [], count
    while left:
        uniform = generator.random(min(left * walker.steps, OPTIONS_IN_A_SLICE // walker.degree + 1))
        piece = np.empty((3, len(uniform)), np.int64)
        used, place, left = _draw(walker.view, options, walker.start, place, left, uniform, piece)
        pieces.append(piece[:, :used])
        report_progress("samples drawn", count - left, count)
    if not pieces:
        return []
    places, marks, targets = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
    cuts = [0, *((targets == END).nonzero()[0] + 1).tolist()]
    return [Trail(places[begin:end], marks[begin:end]) for begin, end in zip(cuts, cuts[1:])]


@kernel
def _draw(
    view: Any, options: Options, start: int, place: int, left: int, uniform: Array, trail: Array
) -> tuple[int, int, int]:
    """Ancestral sampling, until `left` paths have ended or the random numbers run out.

    Result: `trail` has each step's place, mark and target; returns the steps made, the place and the paths left.
    Precondition: the view holds sums. Cost: O(options) a step.
    """
    for step in range(len(uniform)):
        count, total = list_options(view, place, options), 0.0
        for option in range(count):
            total += options.score[option]
            options.score[option] = total
        wanted, chosen = uniform[step] * total, 0
        for option in range(count - 1):
            chosen += options.score[option] <= wanted
        trail[0, step], trail[1, step], trail[2, step] = place, options.mark[chosen], options.target[chosen]
        place = options.target[chosen]
        if place == END:
            place, left = start, left - 1
            if left == 0:
                return step + 1, place, left
    return len(uniform), place, left


def ranked(walker: Walker, best: float, most: int | None) -> Iterator[tuple[float, Callable[[], Trail]]]:
    """Each path's log weight, and a function that follows it. With no `most`, they are found in doubling batches."""
    given, wanted = 0, 16 if most is None else min(most, 2**16)
    while given != most:
        scores, paths = _ranking(walker, best, wanted)
        together = max(1, STEPS_TOGETHER // walker.steps)
        batch = cache(partial(_followed, walker, paths, together))
        for number in range(given, len(scores)):
            yield scores[number], partial(_trail_of, batch, *divmod(number, together))
        if len(scores) < wanted:
            return
        given, wanted = wanted, 4 * wanted if most is None else min(most, 4 * wanted)


def _trail_of(batch: Callable[[int], list[Trail]], number: int, place: int) -> Trail:
    return batch(number)[place]


def _ranking(walker: Walker, best: float, wanted: int) -> tuple[list[float], Array]:
    room = 2 * wanted + walker.degree + 2
    require_bytes(200 * room, "the list of the best paths", "ask for fewer")
    scores, paths = np.empty(wanted + 1), np.empty((wanted, 5), np.int64)
    heap, waiting = np.empty(room), np.empty((room, 5), np.int64)
    heap[0], waiting[0], scores[-1] = best, (0, -1, END, 0, walker.start), -np.inf
    counters, options = np.array([0, 1, 1]), walker.options()
    while not _rank(walker.view, options, scores, paths, heap, waiting, counters):
        report_progress("paths ranked", int(counters[FOUND]), wanted)
    return scores[: counters[FOUND]].tolist(), paths[: counters[FOUND]]


@inline
def _best_option(options: Options, count: int) -> int:
    best, top = 0, options.score[0]
    for option in range(1, count):
        if options.score[option] > top:
            best, top = option, options.score[option]
    return best


@inline
def _keep_first(heap: Array, waiting: Array, size: int, kept: int) -> None:
    """Leave only the first `kept` in the heap, in order."""
    left = size
    for _ in range(kept):
        left = pop(heap, waiting, left)
    for place in range(kept):
        swap(heap, waiting, place, size - 1 - place)


@kernel
def _rank(
    view: Any, options: Options, scores: Array, paths: Array, heap: Array, waiting: Array, counters: Array
) -> bool:
    """Lawler's k best: every other option along a path's best continuation begins a new candidate.

    Result: `scores` and `paths` have the next paths; returns whether the ranking is finished. scores[-1] is the floor
    under which a candidate cannot be wanted.
    Precondition: the view holds maxima, over a graph without cycles. Cost: O(length × options) a path.
    """
    found, size, made, work = counters[FOUND], counters[WAITING], counters[MADE], 0
    while size and found < len(paths) and work < OPTIONS_IN_A_SLICE:
        size = pop(heap, waiting, size)
        score = scores[found] = heap[size]
        for field in range(5):
            paths[found, field] = waiting[size, field]
        place, found = paths[found, RESUME], found + 1
        while place != END and found < len(paths):
            if size > 2 * len(paths):
                _keep_first(heap, waiting, size, len(paths) - found)
                size = len(paths) - found
                scores[-1] = heap[size - 1]
            count = list_options(view, place, options)
            best, work = _best_option(options, count), work + count
            for option in range(count):
                heap[size] = score - (options.score[best] - options.score[option])
                if heap[size] > scores[-1] and option != best:
                    waiting[size, SERIAL], waiting[size, PARENT], waiting[size, FORK] = made, found - 1, place
                    waiting[size, OPTION], waiting[size, RESUME] = option, options.target[option]
                    size, made = push(heap, waiting, size), made + 1
            place = options.target[best]
    counters[FOUND], counters[WAITING], counters[MADE] = found, size, made
    return size == 0 or found == len(paths)


def _followed(walker: Walker, paths: Array, together: int, batch: int) -> list[Trail]:
    numbers = range(len(paths))[batch * together : (batch + 1) * together]
    cuts, room = np.zeros(len(numbers) + 1, np.int64), len(numbers) * walker.steps
    while True:
        trail = np.empty((2, room), np.int64)
        _follow(
            walker.view, walker.options(), walker.start, paths, numbers[0], np.empty(len(paths), np.int64), trail, cuts
        )
        if cuts[-1] <= room:
            bounds = cuts.tolist()
            return [Trail(trail[0, begin:end], trail[1, begin:end]) for begin, end in zip(bounds, bounds[1:])]
        room = int(cuts[-1])


@kernel
def _follow(
    view: Any, options: Options, start: int, paths: Array, first: int, forks: Array, trail: Array, cuts: Array
) -> None:
    """Walk ranked paths again, taking the best option except where they and their parents fork.

    Result: path first + n has the steps cuts[n] to cuts[n + 1] of `trail`, as far as they fit. Cost: O(options) a step.
    """
    used = 0
    for number in range(len(cuts) - 1):
        path, depth, place = first + number, 0, start
        while paths[path, PARENT] >= 0:
            forks[depth], path, depth = path, paths[path, PARENT], depth + 1
        while place != END:
            chosen = _best_option(options, list_options(view, place, options))
            if depth and paths[forks[depth - 1], FORK] == place:
                chosen, depth = paths[forks[depth - 1], OPTION], depth - 1
            if used < trail.shape[1]:
                trail[0, used], trail[1, used] = place, options.mark[chosen]
            place, used = options.target[chosen], used + 1
        cuts[number + 1] = used
