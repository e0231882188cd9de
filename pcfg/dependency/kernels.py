"""Kernels over padded batches of scores[sentence, head, dependent]. They choose the algorithm and the arithmetic."""

from __future__ import annotations

import math

import numpy as np

from grammars.algebra.semiring import LOG, MAX, REAL, to_log, zero
from grammars.support.compiled import helper, kernel
from grammars.weights import Array
from pcfg.dependency import eisner
from pcfg.dependency.edmonds import best_tree
from pcfg.dependency.elimination import arc_shares, draw_tree, eliminate
from pcfg.dependency.rows import SAFE, any_unsafe, row_sum

# People forbid an arc with a score such as -1e9, which would round off whatever is added to it. So arcs this far
# behind their word's best are first left out, and come back only if the trees that remain are nearly as far behind.
MASKED = -1e5
LOG_SAFE = math.log(SAFE)


@helper
def _shifted(scores: Array, words: int, floor: float) -> tuple[Array, float, float]:
    """Log weights [dependent, head] whose rows peak at 0, less those under the floor; the summed peaks; the least."""
    shifted, log_scale, least = np.empty((words + 1, words + 1)), 0.0, 0.0
    shifted[0] = -np.inf
    for word in range(1, words + 1):
        row = shifted[word]
        for head in range(words + 1):
            row[head] = scores[head, word]
        row[word] = -np.inf
        peak = row_sum(MAX, row)
        log_scale += peak
        if peak == -np.inf:
            break
        for head in range(words + 1):
            value = row[head] - peak
            row[head] = value if value > floor else -np.inf
            least = min(least, value if value > floor else 0.0)
    return shifted, log_scale, least


@helper
def _summed(semiring: int, weights: Array, projective: bool, single_root: bool, shares: Array) -> float:
    """The log total, or NaN if scaled weights left their range. Fills `shares`, unless it is empty."""
    if not projective:
        if len(shares):
            return arc_shares(semiring, weights, single_root, shares)
        return eliminate(semiring, weights.copy(), 1, len(weights), single_root)[0]
    chart = eisner.inside(semiring, weights, single_root)
    if semiring == REAL and (any_unsafe(chart.ravel()) or not np.isfinite(chart[0, 0, -1])):
        return math.nan
    if chart[0, 0, -1] == zero(semiring):
        return -math.inf
    if len(shares) and not eisner.outside(semiring, weights, single_root, chart, shares):
        return math.nan
    return to_log(semiring, chart[0, 0, -1])


@kernel
def sums(
    semiring: int, scores: Array, lengths: Array, projective: bool, single_root: bool, floor: float, arcs: Array
) -> Array:
    """Inside-outside on Eisner's chart, or elimination; scaled if that loses nothing, and else in logs.

    Result: the log totals. Unless it is empty, `arcs` gets the marginals, or in mode MAX the max-marginals, of each
    possible sentence. Precondition: no score that is read is NaN or +inf. Cost: O(words³) a sentence.
    """
    totals = np.zeros(len(lengths))
    for sentence, words in enumerate(lengths):
        size, used, total = words + 1 if len(arcs) else 0, semiring, -math.inf
        shares = np.empty((size, size))
        for lowest in floor, -np.inf:
            shifted, log_scale, least = _shifted(scores[sentence], words, lowest)
            if log_scale == -np.inf or words == 0:
                total = 0.0
                break
            used = REAL if semiring == LOG and least > LOG_SAFE else semiring
            total = _summed(used, np.exp(shifted) if used == REAL else shifted, projective, single_root, shares)
            if math.isnan(total):
                used, total = semiring, _summed(semiring, shifted, projective, single_root, shares)
            if total > lowest / 2:
                break
        totals[sentence] = total = total + log_scale
        for head in range(size if total > -np.inf else 0):
            for word in range(1, size):
                share = zero(used) if head == word else shares[word, head]
                share = math.exp(share) if used == LOG else share
                arcs[sentence, head, word] = share + total if semiring == MAX else min(share, 1.0)
    return totals


@kernel
def best_trees(scores: Array, lengths: Array, projective: bool, single_root: bool, heads: Array) -> Array:
    """Eisner's algorithm, or Chu-Liu-Edmonds.

    Result: each best tree's log weight, with its heads in heads[sentence, word - 1]. Precondition: as for `sums`.
    Cost: O(words³) a sentence if projective, and else O(words²).
    """
    log_weights, unused = np.full(len(lengths), -np.inf), np.zeros(2 * scores.shape[1])
    for sentence, words in enumerate(lengths):
        for lowest in MASKED, -np.inf:
            shifted, log_scale, _ = _shifted(scores[sentence], words, lowest)
            if log_scale == -np.inf:
                break
            if projective:
                chart = eisner.inside(MAX, shifted, single_root)
                if chart[0, 0, -1] == -np.inf:
                    continue
                eisner.read_tree(MAX, chart, single_root, unused, heads[sentence])
            elif not best_tree(shifted, single_root, heads[sentence]):
                continue
            log_weights[sentence] = 0.0
            for word in range(1, words + 1):
                log_weights[sentence] += scores[sentence, heads[sentence, word - 1], word]
            if log_weights[sentence] - log_scale > lowest / 2:
                break
    return log_weights


@kernel
def drawn_trees(scores: Array, projective: bool, single_root: bool, uniforms: Array) -> Array:
    """Draws from one sentence, down Eisner's chart or word by word.

    Result: heads[draw, word - 1]. Precondition: a tree is possible; uniforms[draw] has two numbers a word; only
    projective trees have a single root. Cost: O(words³) once and O(words²) a draw if projective, else O(words³) a draw.
    """
    words = len(scores) - 1
    shifted, heads = _shifted(scores, words, -np.inf)[0], np.zeros((len(uniforms), words), np.int64)
    if projective:
        chart = eisner.inside(LOG, shifted, single_root)
        for draw in range(len(uniforms)):
            eisner.read_tree(LOG, chart, single_root, uniforms[draw], heads[draw])
    else:
        for draw in range(len(uniforms)):
            draw_tree(shifted, uniforms[draw], heads[draw])
    return heads
