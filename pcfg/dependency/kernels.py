"""Kernels over padded batches of scores[sentence, head, dependent]. They choose the algorithm and the arithmetic.

They allocate nothing. The caller gives them room for the longest sentence, which each sentence uses in turn.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import LOG, MAX, REAL, to_log, zero
from grammars.support.compiled import inline, kernel, signed
from grammars.weights import Array
from pcfg.dependency import eisner
from pcfg.dependency.edmonds import TABLE_ROWS, best_tree
from pcfg.dependency.elimination import LEVEL_FACTS, begin_levels, draw_tree, level_count, sum_trees
from pcfg.dependency.rows import SAFE

# People forbid an arc with a score such as -1e9, which would round off whatever is added to it. So arcs this far
# behind their word's best are first left out, and come back only if the trees that remain are nearly as far behind.
MASKED = -1e5
LOG_SAFE = math.log(SAFE)


class SumsRoom(NamedTuple):
    """Room for sums and draws. Each algorithm touches only its own part."""

    matrices: Array  # the levels of the elimination; the first has the sentence's weights
    facts: Array  # of each level
    chart: Array
    outside_chart: Array
    marginals: Array
    spare: Array


class BestRoom(NamedTuple):
    """Room for best trees."""

    weights: Array  # with a row for each of Edmonds' nodes
    chart: Array
    table: Array  # Edmonds' table, or the stack of Eisner's backtrace
    spare: Array  # Edmonds' gains, or in place of the backtrace's uniform numbers


def room_for_sums(size: int) -> SumsRoom:
    levels = level_count(size)
    chart_shape = len(eisner.MATRICES), size, size
    return SumsRoom(
        matrices=np.empty((levels, size, size)),
        facts=np.empty((levels, len(LEVEL_FACTS)), np.int64),
        chart=np.empty(chart_shape),
        outside_chart=np.empty(chart_shape),
        marginals=np.empty((size, size)),
        spare=np.empty(size),
    )


def room_for_best(size: int) -> BestRoom:
    return BestRoom(
        weights=np.empty((2 * size, size)),
        chart=np.empty((len(eisner.MATRICES), size, size)),
        table=np.empty((len(TABLE_ROWS), 2 * size), np.int64),
        spare=np.empty(2 * size),
    )


@inline
def _shift(scores: Array, size: int, floor: float, weights: Array) -> tuple[float, float]:
    """Fills weights[dependent, head] with log weights whose rows peak at 0, less those at or under the floor.

    Returns the sum of the peaks, which is -inf if a word has no head, and the least log weight that is left.
    """
    log_scale = 0.0
    least = 0.0
    for head in range(size):
        weights[0, head] = -np.inf
    for word in range(1, size):
        row = weights[word]
        for head in range(size):
            row[head] = scores[head, word]
        row[word] = -np.inf
        peak = -np.inf
        for head in range(size):
            peak = max(peak, row[head])
        if peak == -np.inf:
            return -np.inf, 0.0
        log_scale += peak
        for head in range(size):
            value = row[head] - peak
            row[head] = value if value > floor else -np.inf
            least = min(least, value if value > floor else 0.0)
    return log_scale, least


@inline
def _exponentiate(weights: Array, size: int) -> None:
    for word in range(size):
        for head in range(size):
            weights[word, head] = math.exp(weights[word, head])


@inline
def _write_marginals(semiring: int, marginals: Array, size: int, log_total: float, result: Array) -> None:
    """From fractions of the total as [dependent, head], writes result[head, dependent]: probabilities or maxima."""
    for head in range(size):
        for word in range(1, size):
            value = zero(semiring) if head == word else marginals[word, head]
            if semiring == LOG:
                value = math.exp(value)
            result[head, word] = value + log_total if semiring == MAX else min(value, 1.0)


@kernel
def sums(
    semiring: int,
    scores: Array,
    lengths: Array,
    projective: bool,
    single_root: bool,
    first_floor: float,
    wants_marginals: bool,
    room: SumsRoom,
    totals: Array,
    result: Array,
) -> None:
    """Inside-outside on Eisner's chart, or elimination; scaled if that loses nothing, and otherwise in logs.

    Result: `totals` has the log totals. If it `wants_marginals`, `result` has those of each possible sentence, or in
    MAX its max-marginals. Precondition: no score that is read is NaN or +inf. Cost: O(words³) a sentence.
    """
    matrices, facts, chart, outside_chart, marginals, spare = room
    weights = matrices[0]
    for sentence in range(len(lengths)):
        size = lengths[sentence] + 1
        floor = first_floor
        may_scale = semiring == LOG
        used = semiring
        total = 0.0
        while size > 1:
            log_scale, least = _shift(scores[sentence], size, floor, weights)
            if log_scale == -np.inf:
                total = -np.inf
                break
            used = semiring
            if may_scale and least > LOG_SAFE:
                used = REAL
                _exponentiate(weights, size)

            if projective:
                is_safe = eisner.inside(used, weights, size, single_root, chart)
                total = to_log(used, chart[eisner.HALF, 0, size - 1])
                if wants_marginals and is_safe and total > -np.inf:
                    is_safe = eisner.outside(used, weights, size, single_root, chart, outside_chart, marginals)
            else:
                begin_levels(facts, size, single_root)
                total, is_safe = sum_trees(used, matrices, facts, spare, wants_marginals, marginals)

            if not is_safe:
                may_scale = False
            elif total <= floor / 2 and floor > -np.inf:
                floor = -np.inf
            else:
                total += log_scale
                break
        totals[sentence] = total
        if wants_marginals and total > -np.inf:
            _write_marginals(used, marginals, size, total, result[sentence])


@kernel
def best_trees(
    scores: Array,
    lengths: Array,
    projective: bool,
    single_root: bool,
    room: BestRoom,
    log_weights: Array,
    heads: Array,
) -> None:
    """Eisner's algorithm, or Chu-Liu-Edmonds.

    Result: `log_weights` has each best tree's, or -inf, and heads[sentence, word - 1] its heads, or -1.
    Precondition: as for `sums`. Cost: O(words³) a sentence if projective, and otherwise O(words²).
    """
    weights, chart, table, spare = room
    for sentence in range(len(lengths)):
        size = lengths[sentence] + 1
        log_weight = -np.inf
        for floor in MASKED, -np.inf:
            log_scale, _ = _shift(scores[sentence], size, floor, weights)
            if log_scale == -np.inf:
                break
            if projective:
                eisner.inside(signed(MAX), weights, size, single_root, chart)
                has_tree = chart[eisner.HALF, 0, size - 1] > -np.inf
                if has_tree:
                    eisner.read_tree(signed(MAX), chart, size, single_root, spare, table, heads[sentence])
            else:
                has_tree = best_tree(weights, size, single_root, table, spare, heads[sentence])
            if has_tree:
                log_weight = 0.0
                for word in range(1, size):
                    log_weight += scores[sentence, heads[sentence, word - 1], word]
                if log_weight - log_scale > floor / 2:
                    break
        log_weights[sentence] = log_weight
        for word in range(heads.shape[1]):
            if word >= size - 1 or log_weight == -np.inf:
                heads[sentence, word] = -1


@kernel
def draw_trees(
    scores: Array, projective: bool, single_root: bool, uniforms: Array, room: SumsRoom, stack: Array, heads: Array
) -> None:
    """Draws from one sentence, down Eisner's chart or word by word.

    Result: heads[draw, word - 1] is filled. Precondition: a tree is possible; uniforms[draw] has two numbers a word;
    only projective trees have a single root; `stack` is as `read_tree` needs.
    Cost: O(words³) once and O(words²) a draw if projective, and otherwise O(words³) a draw.
    """
    size = len(scores)
    matrices, facts, chart, _, marginals, spare = room
    weights, escapes = matrices[0], marginals[0]
    for draw in range(len(uniforms)):
        if draw == 0 or not projective:
            _shift(scores, size, -np.inf, weights)
        if not projective:
            begin_levels(facts, size, single_root)
            draw_tree(matrices, facts, spare, escapes, uniforms[draw], heads[draw])
            continue
        if draw == 0:
            eisner.inside(signed(LOG), weights, size, single_root, chart)
        eisner.read_tree(signed(LOG), chart, size, single_root, uniforms[draw], stack, heads[draw])
