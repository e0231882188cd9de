"""Trees whose arcs may cross: the matrix-tree theorem, by an elimination that never subtracts.

`weights[dependent, head]` is read as a walk from each word to its head, and position 0 is the root. Eliminating a word
sends those who would step to it on to where it steps. The pivot is the sum of the word's row less its loop, as in the
method of Grassmann, Taksar and Heyman, and the product of the pivots is the determinant. With only sums, products and
quotients, each result is accurate relative to its own size, and the same steps give maxima in mode MAX.

An arc's marginal is proportional to its weight times the head's *escape*: the chance that a walk from the head reaches
the root before the dependent. Escapes need every word but the dependent eliminated. Halving the words again and again
shares that work, so all of them cost O(words³).

A single root is the limit in which root arcs weigh next to nothing. They stay out of the pivots, until a word has
nowhere else to step. That word is *rooted*: it takes the root's place, and the rest go on as with many roots.
"""

from __future__ import annotations

import math

import numpy as np

from grammars.algebra.semiring import LOG, REAL, times, to_log, zero
from grammars.support.compiled import helper, inline
from grammars.weights import Array
from pcfg.dependency.rows import add_scaled, any_unsafe, dot, inverse, is_unsafe, one, pick, row_sum, scale

# What is known of a level: it keeps the words from BEGIN up to END, has SIZE rows, and may have a ROOTED row.
BEGIN, END, SIZE, ROOTED, SINGLE = range(5)


@inline
def _add_four(target: Array, rows: Array, first: int, factors: Array) -> None:
    """Four scaled rows in one pass over the target, which is most of the speed of scaled sums."""
    a, b, c, d = rows[first], rows[first + 1], rows[first + 2], rows[first + 3]
    p, q, r, s = factors[first], factors[first + 1], factors[first + 2], factors[first + 3]
    for index in range(len(target)):
        target[index] += p * a[index] + q * b[index] + r * c[index] + s * d[index]


@inline
def _pass_through(semiring: int, row: Array, rows: Array, kept: int, size: int, rooted: int) -> None:
    """Sends the row's steps to the eliminated words, from `kept` up to `size`, on to those before them."""
    word = size - 1
    while word >= kept:
        if semiring == REAL and word - 3 >= kept and not word - 3 <= rooted <= word:
            for later in range(word, word - 3, -1):
                for earlier in range(word - 3, later):
                    row[earlier] += row[later] * rows[later, earlier]
            _add_four(row[: word - 3], rows, word - 3, row)
            word -= 4
            continue
        if word == rooted:
            row[0] = row[word]
        else:
            add_scaled(semiring, row[:word], rows[word], row[word])
        word -= 1


@helper
def eliminate(semiring: int, rows: Array, kept: int, size: int, single_root: bool) -> tuple[float, int]:
    """Eliminates the words from size - 1 down to `kept`, and leaves in the row of each its steps to those before it.

    Result: the log product of the pivots, or NaN if scaled weights left their range; and the rooted word, or 0.
    Cost: O(size³).
    """
    log_pivots, rooted = 0.0, 0
    for word in range(size - 1, 0, -1):
        row = rows[word]
        _pass_through(semiring, row, rows, max(word + 1, kept), size, rooted)
        if semiring == REAL and any_unsafe(row[:size]):
            return math.nan, 0
        if word < kept:
            continue
        is_single = single_root and rooted == 0
        pivot = row_sum(semiring, row[1 if is_single else 0 : word])
        if is_single and pivot == zero(semiring):
            pivot, rooted = row[0], word
        if pivot == zero(semiring):
            return -math.inf, 0
        log_pivots += to_log(semiring, pivot)
        scale(semiring, row[:word], inverse(semiring, pivot))
        if semiring == REAL and any_unsafe(row[:word]):
            return math.nan, 0
    return log_pivots, rooted


@helper
def _levels(weights: Array, single_root: bool) -> tuple[Array, Array, Array]:
    """For each depth of halving: its rows, the word that each row stands for, and what is known of it."""
    size, depth = len(weights), 2
    while 1 << (depth - 1) < size:
        depth += 1
    rows, words = np.empty((depth, size, size)), np.zeros((depth, size), np.int64)
    known = np.zeros((depth, 5), np.int64)
    for word in range(size):
        words[0, word] = word
        for head in range(size):
            rows[0, word, head] = weights[word, head]
    known[0, BEGIN], known[0, END], known[0, SIZE], known[0, SINGLE] = 1, size, size, single_root
    return rows, words, known


@inline
def _reorder(target: Array, source: Array, turn: int, size: int) -> None:
    """The root, then the words from place 1 + turn on, then those before."""
    target[0] = source[0]
    front, back, late, early = target[1 : size - turn], target[size - turn : size], source[1 + turn :], source[1:]
    for index in range(len(front)):
        front[index] = late[index]
    for index in range(len(back)):
        back[index] = early[index]


@helper
def _descend(semiring: int, rows: Array, words: Array, known: Array, level: int, word: int) -> tuple[int, float]:
    """Eliminates the half that lacks the word, until it is alone. Result: the level, and as `eliminate`."""
    log_pivots = 0.0
    while known[level, END] - known[level, BEGIN] > 1 and log_pivots > -math.inf:
        begin, end = known[level, BEGIN], known[level, END]
        middle, size = (begin + end) // 2, end - begin + 1
        turn = 0 if word < middle else middle - begin
        begin, end = (begin, middle) if word < middle else (middle, end)
        _reorder(words[level + 1], words[0, known[level, BEGIN] - 1 :], turn, size)
        words[level + 1, 0] = 0
        for row in range(1, size):
            _reorder(rows[level + 1, row], rows[level, words[level + 1, row] - known[level, BEGIN] + 1], turn, size)
        gained, rooted = eliminate(semiring, rows[level + 1], end - begin + 1, size, known[level, SINGLE] == 1)
        level, log_pivots = level + 1, log_pivots + gained
        known[level, BEGIN], known[level, END], known[level, SIZE], known[level, ROOTED] = begin, end, size, rooted
        known[level, SINGLE] = known[level - 1, SINGLE] if rooted == 0 else 0
    return level, log_pivots


@helper
def _substitute(semiring: int, rows: Array, words: Array, known: Array, escapes: Array, spare: Array) -> bool:
    """From escapes[head] of one dependent, for the root and the words that a level kept, those of the others."""
    kept, size, is_safe = known[END] - known[BEGIN] + 1, known[SIZE], True
    for row in range(kept):
        spare[row] = escapes[words[row]]
    for row in range(kept, size):
        spare[row] = escapes[words[row]] = dot(semiring, rows[row, :row], spare)
        is_safe &= not (semiring == REAL and is_unsafe(spare[row]))
        if row == known[ROOTED]:
            spare[0] = escapes[0] = zero(semiring)
    return is_safe


@helper
def arc_shares(semiring: int, weights: Array, single_root: bool, shares: Array) -> float:
    """Fills shares[dependent, head] with each arc's part of the total.

    Result: the log total, or NaN if scaled weights left their range. Precondition: there is a word. Cost: O(words³).
    """
    size, level, log_total = len(weights), 0, 0.0
    (rows, words, known), spare = _levels(weights, single_root), np.empty(len(weights))
    for word in range(1, size):
        while word >= known[level, END]:
            level -= 1
        level, log_pivots = _descend(semiring, rows, words, known, level, word)
        if not log_pivots > -math.inf or rows[level, 1, 0] == zero(semiring):
            return math.nan if math.isnan(log_pivots) else -math.inf
        if word == 1:
            log_total = log_pivots + to_log(semiring, rows[level, 1, 0])
        escapes = shares[word]
        escapes[0], escapes[word] = one(semiring), zero(semiring)
        for above in range(level, 0, -1):
            if not _substitute(semiring, rows[above], words[above], known[above], escapes, spare):
                return math.nan
        for head in range(size):
            escapes[head] = times(semiring, escapes[head], weights[word, head])
        scale(semiring, escapes, inverse(semiring, row_sum(semiring, escapes)))
    return log_total


@helper
def draw_tree(log_weights: Array, uniforms: Array, heads: Array) -> None:
    """Fills heads[word - 1] with a draw: each word's head by its marginal given the heads before it.

    A walk such as Wilson's would never leave a cycle that a network is sure of.
    Precondition: any number of roots; the total is not zero; a uniform number for each word. Cost: O(words³).
    """
    size, level = len(log_weights), 0
    (rows, words, known), spare, escapes = _levels(log_weights, False), np.empty(size), np.empty(size)
    for word in range(1, size):
        while word >= known[level, END]:
            level -= 1
        level, _ = _descend(LOG, rows, words, known, level, word)
        escapes[0], escapes[word] = 0.0, -np.inf
        for above in range(level, 0, -1):
            _substitute(LOG, rows[above], words[above], known[above], escapes, spare)
        heads[word - 1] = pick(LOG, log_weights[word], escapes, uniforms[word - 1])

        # From now on the word steps only to that head, at every level.
        rows[0, word] = -np.inf
        rows[0, word, heads[word - 1]] = 0.0
        for below in range(1, level + 1):
            begin, outer_begin = known[below, BEGIN], known[below - 1, BEGIN]
            row = rows[below, word - begin + 1]
            _reorder(row, rows[below - 1, word - outer_begin + 1], begin - outer_begin, known[below, SIZE])
            _pass_through(LOG, row, rows[below], known[below, END] - begin + 1, known[below, SIZE], 0)
