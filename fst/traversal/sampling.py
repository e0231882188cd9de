"""Paths drawn from the posterior, a step at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

from fst.traversal.options import END, Backtrace, Options, Traversal, list_options
from grammars.support.compiled import kernel
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array

OPTIONS_IN_A_SLICE = 5_000_000
PLACE, MARK, TARGET = range(3)  # the rows of a record of steps


def sampled(traversal: Traversal, count: int, generator: np.random.Generator) -> list[Backtrace]:
    """Each step takes one random number, so a longer list of samples begins with a shorter one."""
    if count == 0:
        return []
    require_bytes(32 * count * traversal.steps, "the list of samples", "draw fewer at a time")
    options = traversal.options()
    steps_in_a_slice = OPTIONS_IN_A_SLICE // traversal.degree + 1
    records = []
    place, left = traversal.start, count
    while left:
        uniform = generator.random(min(left * traversal.steps, steps_in_a_slice))
        record = np.empty((3, len(uniform)), np.int64)
        used, place, left = _draw(traversal.view, options, traversal.start, place, left, uniform, record)
        records.append(record[:, :used])
        report_progress("samples drawn", count - left, count)
    places, marks, targets = records[0] if len(records) == 1 else np.concatenate(records, axis=1)
    ends = ((targets == END).nonzero()[0] + 1).tolist()
    return [Backtrace(places[begin:end], marks[begin:end]) for begin, end in zip([0, *ends], ends)]


@kernel
def _draw(
    view: Any, options: Options, start: int, place: int, left: int, uniform: Array, record: Array
) -> tuple[int, int, int]:
    """Ancestral sampling, until `left` paths have ended or the random numbers run out.

    Result: `record` has each step's place, mark and target; returns the steps made, the place and the paths left.
    Precondition: the view holds sums. Cost: O(options) a step.
    """
    for step in range(len(uniform)):
        count = list_options(view, place, options)
        total = 0.0
        for option in range(count):
            total += options.score[option]
            options.score[option] = total
        # The choice is random, so counting is quicker than a branch that stops at it.
        wanted = uniform[step] * total
        chosen = 0
        for option in range(count - 1):
            chosen += options.score[option] <= wanted
        record[PLACE, step] = place
        record[MARK, step] = options.mark[chosen]
        record[TARGET, step] = options.target[chosen]
        place = options.target[chosen]
        if place == END:
            place = start
            left -= 1
            if left == 0:
                return step + 1, place, left
    return len(uniform), place, left
