"""Trees whose arcs may cross: the matrix-tree theorem, by an elimination that never subtracts.

`weights[dependent, head]` is read as a Markov chain that steps from each word to its head, and position 0 is the root.
Eliminating a word sends those who would step to it on to where it steps. The pivot is the sum of the word's row less
its loop, as in the method of Grassmann, Taksar and Heyman, and the product of the pivots is the determinant. With only
sums, products and quotients, each result is accurate relative to its own size, and the same steps give maxima in MAX.

An arc's marginal is proportional to its weight times the head's *escape*: the chance that the chain, from the head,
reaches the root before the dependent. Escapes need every word but the dependent eliminated. So the words are halved
again and again, and each *level* keeps one half and eliminates the other. All the escapes then cost O(words³).

A single root is the limit in which root arcs weigh next to nothing. They stay out of the pivots, until a word has
nowhere else to step. That word is *rooted*: it takes the root's place, and the rest go on as with many roots.
"""

from __future__ import annotations

import numpy as np

from grammars.algebra.semiring import LOG, REAL, times, to_log, zero
from grammars.support.compiled import inline, signed, unsigned
from grammars.weights import Array
from pcfg.dependency.rows import add_scaled, any_unsafe, dot, inverse, is_unsafe, one, pick, row_sum, scale

# Each level has a matrix, and these facts. It keeps the words from BEGIN up to END. Its matrix has SIZE rows: the root,
# then those words, then the other half. It may have a ROOTED row, and SINGLE says whether one is still to be found.
BEGIN, END, SIZE, ROOTED, SINGLE = LEVEL_FACTS = range(5)
NOT_ROOTED = 0


def level_count(size: int) -> int:
    return size.bit_length() + 1


@inline
def _pass_through(semiring: int, row: Array, matrix: Array, kept: int, size: int, rooted: int) -> None:
    """Sends the row's steps to the eliminated words, from `kept` up to `size`, on to the words before those."""
    word = size - 1
    while word >= kept:
        first = word - 3
        if semiring == REAL and first >= kept and not first <= rooted <= word:
            _pass_through_four(row, matrix, first)
            word -= 4
            continue
        if word == rooted:
            row[0] = row[word]
        else:
            add_scaled(semiring, row[:word], matrix[word], row[word])
        word -= 1


@inline
def _pass_through_four(row: Array, matrix: Array, first: int) -> None:
    """Four words from `first` on, in one pass over the row. This gives scaled sums most of their speed."""
    row_0 = matrix[first]
    row_1 = matrix[first + 1]
    row_2 = matrix[first + 2]
    row_3 = matrix[first + 3]
    step_3 = row[first + 3]
    step_2 = row[first + 2] + step_3 * row_3[first + 2]
    step_1 = row[first + 1] + step_3 * row_3[first + 1] + step_2 * row_2[first + 1]
    step_0 = row[first] + step_3 * row_3[first] + step_2 * row_2[first] + step_1 * row_1[first]
    row[first + 2] = step_2
    row[first + 1] = step_1
    row[first] = step_0
    for word in range(first):
        row[word] += step_0 * row_0[word] + step_1 * row_1[word] + step_2 * row_2[word] + step_3 * row_3[word]


@inline
def _eliminate(semiring: int, matrix: Array, kept: int, size: int, single_root: bool) -> tuple[float, int, bool]:
    """Eliminates the words from size - 1 down to `kept`, and leaves in the row of each its steps to those before it.

    Result: returns the log product of the pivots, the rooted word, and whether scaled weights kept to their safe range.
    Cost: O(size³).
    """
    log_pivots = 0.0
    rooted = signed(NOT_ROOTED)
    for word in range(size - 1, 0, -1):
        row = matrix[word]
        _pass_through(semiring, row, matrix, max(word + 1, kept), size, rooted)
        if semiring == REAL and any_unsafe(row[:size]):
            return 0.0, rooted, False
        if word < kept:
            continue
        shuns_root = single_root and rooted == NOT_ROOTED
        first_head = 1 if shuns_root else 0
        pivot = row_sum(semiring, row[first_head:word])
        if shuns_root and pivot == zero(semiring):
            pivot = row[0]
            rooted = word
        if pivot == zero(semiring):
            return -np.inf, rooted, True
        log_pivots += to_log(semiring, pivot)
        steps = row[:word]
        scale(semiring, steps, inverse(semiring, pivot))
        if semiring == REAL and any_unsafe(steps):
            return 0.0, rooted, False
    return log_pivots, rooted, True


@inline
def begin_levels(facts: Array, size: int, single_root: bool) -> None:
    """Level 0 has the sentence's own weights, and keeps every word."""
    facts[0, BEGIN] = 1
    facts[0, END] = size
    facts[0, SIZE] = size
    facts[0, SINGLE] = single_root


@inline
def _word_in_row(facts: Array, level: int, row: int) -> int:
    """The word for which a row of this level stands. They go round the words that the level above keeps."""
    word = facts[level, BEGIN] + row - 1
    return word if word < facts[level - 1, END] else word - (facts[level, SIZE] - 1)


@inline
def _copy_row(matrices: Array, facts: Array, level: int, row: int) -> None:
    """Fills a row of this level from the level above, with its columns in this level's order."""
    begin_above = facts[level - 1, BEGIN]
    source = matrices[level - 1, _word_in_row(facts, level, row) - begin_above + 1]
    target = matrices[level, row]
    turn = facts[level, BEGIN] - begin_above
    size = facts[level, SIZE]
    target[0] = source[0]
    for column in range(1, size - turn):
        target[unsigned(column)] = source[unsigned(column + turn)]
    for column in range(size - turn, size):
        target[unsigned(column)] = source[unsigned(column + turn - size + 1)]


@inline
def _isolate(semiring: int, matrices: Array, facts: Array, level: int, word: int) -> tuple[int, float, bool]:
    """Climbs from this level to one that keeps the word. Then eliminates the half that lacks it, until it is alone.

    Result: returns the level reached, the log product of the new pivots, and whether scaled weights were safe.
    """
    while word >= facts[level, END]:
        level -= 1
    log_pivots = 0.0
    is_safe = True
    while facts[level, END] - facts[level, BEGIN] > 1 and is_safe and log_pivots > -np.inf:
        begin = facts[level, BEGIN]
        end = facts[level, END]
        single_root = facts[level, SINGLE] != 0
        size = end - begin + 1
        middle = (begin + end) // 2
        if word < middle:
            end = middle
        else:
            begin = middle
        level += 1
        facts[level, BEGIN] = begin
        facts[level, END] = end
        facts[level, SIZE] = size
        for row in range(1, size):
            _copy_row(matrices, facts, level, row)
        gained, rooted, is_safe = _eliminate(semiring, matrices[level], end - begin + 1, size, single_root)
        log_pivots += gained
        facts[level, ROOTED] = rooted
        facts[level, SINGLE] = single_root and rooted == NOT_ROOTED
    return level, log_pivots, is_safe


@inline
def _find_escapes(semiring: int, matrices: Array, facts: Array, deepest: int, escapes: Array, spare: Array) -> bool:
    """Back substitution, from the level at which one dependent is alone.

    Result: escapes[head] is filled for that dependent; returns whether scaled weights were safe.
    """
    escapes[0] = one(semiring)
    escapes[facts[deepest, BEGIN]] = zero(semiring)
    has_unsafe = False
    for level in range(deepest, 0, -1):
        kept = facts[level, END] - facts[level, BEGIN] + 1
        spare[0] = escapes[0]  # `spare` has the escapes by row of this level
        for row in range(1, kept):
            spare[row] = escapes[facts[level, BEGIN] + row - 1]
        for row in range(kept, facts[level, SIZE]):
            escape = dot(semiring, spare[:row], matrices[level, row])
            spare[row] = escape
            escapes[_word_in_row(facts, level, row)] = escape
            has_unsafe |= semiring == REAL and is_unsafe(escape)
            if row == facts[level, ROOTED]:
                spare[0] = zero(semiring)
                escapes[0] = zero(semiring)
    return not has_unsafe


@inline
def sum_trees(
    semiring: int, matrices: Array, facts: Array, spare: Array, wants_marginals: bool, marginals: Array
) -> tuple[float, bool]:
    """The determinant from the first word's pivots, and the marginals from the escapes of each word in turn.

    Result: returns the log total, and whether scaled weights were safe. If it `wants_marginals`, each arc's fraction of
    the total is in marginals[dependent, head]. Precondition: the levels are begun, and there is a word.
    Cost: O(words³).
    """
    size = facts[0, SIZE]
    level = signed(0)
    log_total = 0.0
    for word in range(1, size):
        level, log_pivots, is_safe = _isolate(semiring, matrices, facts, level, word)
        if not is_safe:
            return 0.0, False
        last_pivot = matrices[level, 1, 0]
        if log_pivots == -np.inf or last_pivot == zero(semiring):
            return -np.inf, True
        if word == 1:
            log_total = log_pivots + to_log(semiring, last_pivot)
        if not wants_marginals:
            break
        row = marginals[word, :size]
        if not _find_escapes(semiring, matrices, facts, level, row, spare):
            return 0.0, False
        for head in range(size):
            row[head] = times(semiring, row[head], matrices[0, word, head])
        scale(semiring, row, inverse(semiring, row_sum(semiring, row)))
    return log_total, True


@inline
def draw_tree(matrices: Array, facts: Array, spare: Array, escapes: Array, uniforms: Array, heads: Array) -> None:
    """Draws each word's head by its marginal, given the heads before it. A random walk such as Wilson's would never
    leave a cycle that a network is sure of.

    Result: heads[word - 1] is filled, and the weights are spent. Precondition: the weights are logs, levels are begun
    for any number of roots, the total is not zero, and there is a uniform number for each word. Cost: O(words³).
    """
    semiring = signed(LOG)
    size = facts[0, SIZE]
    level = signed(0)
    for word in range(1, size):
        level, _, _ = _isolate(semiring, matrices, facts, level, word)
        _find_escapes(semiring, matrices, facts, level, escapes, spare)
        own_row = matrices[0, word, :size]
        head = pick(semiring, own_row, escapes, uniforms[word - 1])
        heads[word - 1] = head

        # From now on the word steps only to that head, at every level.
        for other in range(size):
            own_row[other] = 0.0 if other == head else -np.inf
        for below in range(1, level + 1):
            row = word - facts[below, BEGIN] + 1
            kept = facts[below, END] - facts[below, BEGIN] + 1
            _copy_row(matrices, facts, below, row)
            _pass_through(semiring, matrices[below, row], matrices[below], kept, facts[below, SIZE], signed(NOT_ROOTED))
