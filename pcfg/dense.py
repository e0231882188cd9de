"""Inside and outside as matrix products, for a string and a grammar in which most binary rules exist."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import SMALLEST
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array, log, numbered

FEWEST_RULES, LEAST_DENSITY = 2000, 0.1


class Matrices(NamedTuple):
    """The symbols with binary rules come first. Only they can cover more than one word."""

    symbol: Array  # each row's nonterminal
    root: Array  # the weight of each symbol as the whole parse
    binary: Array  # [left, right, head]
    wide: Array  # its block for two symbols that can be wide, as [pair, head]
    narrow_right: Array  # [right, left and head], for a right symbol that covers one word only
    narrow_left: Array  # [left, right and head], for such a left symbol and a wide right one
    lexicon: Array  # [word, symbol]
    rule_place: Array  # each rule's place in root, binary and lexicon, end to end
    least: float


def matrices_of(grammar: PCFG) -> Matrices | None:
    """None unless the grammar is dense, and in Chomsky normal form but for unary rules from an unused start symbol."""
    return grammar.cached("matrices", lambda: _matrices_of(grammar))


def _matrices_of(grammar: PCFG) -> Matrices | None:
    heads = numbered(rule.lhs for rule in grammar.rules if len(rule.rhs) == 2)
    index = numbered([*heads, *grammar.nonterminals])
    size, cells = len(index), len(heads) * len(index) ** 2
    if sum(len(rule.rhs) == 2 for rule in grammar.rules) < max(FEWEST_RULES, LEAST_DENSITY * cells):
        return None
    places, start_is_used = [], False
    for lhs, rhs, _ in grammar.rules:
        if len(rhs) == 2 and rhs[0] in index and rhs[1] in index:
            places.append(size + (index[rhs[0]] * size + index[rhs[1]]) * len(heads) + heads[lhs])
        elif len(rhs) == 1 and isinstance(rhs[0], Terminal):
            places.append(size + cells + grammar.vocabulary.index[rhs[0].word] * size + index[lhs])
        elif len(rhs) == 1 and lhs == grammar.start:
            places.append(index[rhs[0]])
        else:
            return None
        start_is_used |= grammar.start in rhs
    rule_place, weights = np.array(places), np.array([rule.weight for rule in grammar.rules])
    flat = np.bincount(rule_place, weights, size + cells + len(grammar.symbols) * size)
    if (start_is_used and flat[:size].any()) or flat.max() > 1e20 or not flat.any():
        return None
    flat[index[grammar.start]] = 1
    root, binary, lexicon = np.split(flat, [size, size + cells])
    symbol = np.argsort([index[name] for name in grammar.nonterminals])
    least = min(1.0, flat[flat > 0].min())
    count, binary = len(heads), binary.reshape(size, size, -1)
    blocks = (
        binary[:count, :count].reshape(-1, count),
        binary[:, count:].transpose(1, 0, 2).reshape(-1, size * count),
        binary[count:, :count].reshape(-1, count * count),
    )
    return Matrices(symbol, root, binary, *blocks, lexicon.reshape(-1, size), rule_place, least)


class DenseChart:
    """Values are kept by [start, width] and scaled by span. `total` is NaN if mass would be lost.

    The symbols that cover only one word are summed into the rules once for each word, not once for each span.
    """

    def __init__(self, matrices: Matrices, words: Array) -> None:
        self.matrices, self.words = matrices, words
        length, (size, _, heads) = len(words), matrices.binary.shape
        cells = (length + 1) * (length * size + 2 * heads * (size + heads))
        require_bytes(3 * 8 * cells, "the chart", "split the input")  # inside, outside and their product
        self.heads, self.total, self._least = heads, np.nan, 1.0
        self.inner, self.scale = np.zeros((length, length + 1, size)), np.full((length, length + 1), -np.inf)
        self._store(1, matrices.lexicon[words], np.zeros(length))
        self._ending = (self.inner[:, 1, heads:] @ matrices.narrow_right).reshape(length, size, heads)
        self._beginning = (self.inner[:, 1, heads:] @ matrices.narrow_left).reshape(length, heads, heads)
        for width in range(2, length + 1):
            report_progress("widths of the chart", width, length)
            splits = self._split_scales(width)
            level = splits.max(axis=1, keepdims=True)
            level[level == -np.inf] = 0
            factors = np.exp(splits - level)
            if not self._least**2 * matrices.least * factors.min(initial=1, where=splits > -np.inf) > SMALLEST:
                return
            left, right, but_last = self._parts(width, factors)
            sums = (left.transpose(0, 2, 1) @ right).reshape(len(level), -1) @ matrices.wide
            sums += (but_last @ self._ending[width - 1 :] + right[:, :1] @ self._beginning[: len(level)])[:, 0]
            self._store(width, sums, level[:, 0])
        if self._least * matrices.least > SMALLEST:
            self.top = self.inner[0, length] @ matrices.root
            self.total = float(log(self.top) + self.scale[0, length])

    def _store(self, width: int, sums: Array, level: Array) -> None:
        peak = sums.max(axis=1)
        values = sums / np.where(peak > 0, peak, 1)[:, None]
        self.inner[: len(sums), width, : sums.shape[1]], self.scale[: len(sums), width] = values, level + log(peak)
        self._least = min(self._least, values.min(initial=1, where=sums > 0))

    def _right(self, table: Array, width: int) -> Array:
        """A view [start, split, ...] of each span's right parts."""
        down, across, *rest = table.strides
        shape = len(self.words) - width + 1, width - 1, *table.shape[2:]
        return np.lib.stride_tricks.as_strided(table[1:, width - 1 :], shape, (down, down - across, *rest))

    def _split_scales(self, width: int) -> Array:
        return self.scale[: len(self.words) - width + 1, 1:width] + self._right(self.scale, width)

    def _parts(self, width: int, factors: Array) -> tuple[Array, Array, Array]:
        """The wide symbols on the left and right of each split, and all symbols before the last word."""
        left = self.inner[: len(factors), 1:width]
        right = self._right(self.inner, width)[:, :, : self.heads] * factors[:, :, None]
        return left[:, :, : self.heads], right, left[:, -1:] * factors[:, -1:, None]

    def _outside(self, rule_sums: Array | None) -> Array:
        matrices, heads, length, outer = self.matrices, self.heads, len(self.words), np.zeros_like(self.inner)
        on_ending, on_beginning = np.zeros_like(self._ending), np.zeros_like(self._beginning)
        outer[0, length] = matrices.root / self.top
        for width in range(length, 1, -1):
            report_progress("widths of the chart", length - width, length)
            count = length - width + 1
            level = self.scale[:count, width, None]
            factors = np.exp(self._split_scales(width) - np.where(level > -np.inf, level, np.inf))
            around = outer[:count, width, :heads] * (self.inner[:count, width, :heads] > 0)
            left, right, but_last = self._parts(width, factors)
            on_pairs = (around @ matrices.wide.T).reshape(count, heads, heads)
            on_right = left @ on_pairs
            on_right[:, 0] += (self._beginning[:count] @ around[:, :, None])[:, :, 0]
            self._right(outer, width)[:, :, :heads] += on_right * factors[:, :, None]
            outer[:count, 1:width, :heads] += right @ on_pairs.transpose(0, 2, 1)
            outer[:count, width - 1] += (self._ending[width - 1 :] @ around[:, :, None])[:, :, 0] * factors[:, -1:]
            on_ending[width - 1 :] += but_last[:, 0, :, None] * around[:, None]
            on_beginning[:count] += right[:, 0, :, None] * around[:, None]
            if rule_sums is not None:
                pairs = (left.transpose(0, 2, 1) @ right).reshape(count, -1)
                rule_sums[:heads, :heads] += (pairs.T @ around).reshape(heads, heads, heads)
        outer[:, 1, heads:] += on_ending.reshape(length, -1) @ matrices.narrow_right.T
        outer[:, 1, heads:] += on_beginning.reshape(length, -1) @ matrices.narrow_left.T
        if rule_sums is not None:
            rule_sums[:, heads:] = np.tensordot(self.inner[:, 1, heads:], on_ending, (0, 0)).transpose(1, 0, 2)
            rule_sums[heads:, :heads] = np.tensordot(self.inner[:, 1, heads:], on_beginning, (0, 0))
        return outer

    def marginals(self, start_symbol: int) -> tuple[Array, Array, Array, Array]:
        """(start, end, nonterminal, posterior)."""
        posterior = self.inner * self._outside(None)
        posterior[0, -1, self.matrices.symbol == start_symbol] = 1
        start, width, row = np.nonzero(posterior)
        return start, start + width, self.matrices.symbol[row], posterior[start, width, row]

    def rule_counts(self, weights: Array) -> Array:
        matrices = self.matrices
        rule_sums, word_sums = np.zeros(matrices.binary.shape), np.zeros(matrices.lexicon.shape)
        outer = self._outside(rule_sums)
        np.add.at(word_sums, self.words, outer[:, 1] * (self.inner[:, 1] > 0) * np.exp(-self.scale[:, 1:2]))
        slopes = np.concatenate([self.inner[0, -1] / self.top, rule_sums.ravel(), word_sums.ravel()])
        return slopes[matrices.rule_place] * weights
