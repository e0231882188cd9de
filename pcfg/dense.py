"""Inside and outside as matrix products, for a string and a grammar in which most binary rules exist."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from grammars.algebra.semiring import SMALLEST
from grammars.pcfg import PCFG, Terminal
from grammars.weights import Array, log, numbered

FEWEST_RULES, LEAST_DENSITY = 2000, 0.1


class Matrices(NamedTuple):
    """The symbols with binary rules come first. Only they can cover more than one word."""

    symbol: Array  # each row's nonterminal
    root: Array  # the weight of each symbol as the whole parse
    binary: Array  # [left, right, head]
    lexicon: Array  # [word, symbol]
    rule_place: Array  # each rule's place in the three arrays above, end to end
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
    return Matrices(symbol, root, binary.reshape(size, size, -1), lexicon.reshape(-1, size), rule_place, least)


class DenseChart:
    """Values are kept by [start, width] and scaled by span. `total` is NaN if mass would be lost."""

    def __init__(self, matrices: Matrices, words: Array) -> None:
        self.matrices, self.words = matrices, words
        length, (size, _, self.heads) = len(words), matrices.binary.shape
        self.inner, self.scale = np.zeros((length, length + 1, size)), np.full((length, length + 1), -np.inf)
        self.total, self._least = np.nan, 1.0
        if not self._store(1, matrices.lexicon[words], np.zeros(length)):
            return
        for width in range(2, length + 1):
            level = self._split_scales(width).max(axis=1)
            level = np.where(level > -np.inf, level, 0)
            sums = np.sum([pairs @ rules for _, _, _, pairs, rules in self._blocks(width, level)], axis=0)
            if not self._store(width, sums, level):
                return
        self.top = self.inner[0, length] @ matrices.root
        self.total = float(log(self.top) + self.scale[0, length])

    def _store(self, width: int, sums: Array, level: Array) -> bool:
        peak = sums.max(axis=1)
        values = sums / np.where(peak > 0, peak, 1)[:, None]
        self.inner[: len(sums), width, : sums.shape[1]], self.scale[: len(sums), width] = values, level + log(peak)
        self._least = min(self._least, values.min(initial=1, where=values > 0))
        finite = self.scale[:, 1 : width + 1]
        wider = self._split_scales(width + 1) if width < len(self.words) else finite[:0]
        gap = (wider.max(axis=1) - wider.min(axis=1, initial=np.inf, where=wider > -np.inf)).max(initial=0)
        return bool(self._least**2 * self.matrices.least * np.exp(-gap) > SMALLEST)

    def _right(self, width: int) -> tuple[Array, Array]:
        """[start, split] indices of each span's right part."""
        splits = np.arange(1, width)
        return np.arange(len(self.words) - width + 1)[:, None] + splits, width - splits

    def _split_scales(self, width: int) -> Array:
        return self.scale[: len(self.words) - width + 1, 1:width] + self.scale[self._right(width)]

    def _factors(self, width: int, level: Array) -> Array:
        return np.exp(self._split_scales(width) - level[:, None])[:, :, None]

    def _blocks(self, width: int, level: Array) -> list[tuple[tuple[slice, slice], Array, Array, Array, Array]]:
        """((left symbols, right symbols), left, right, their sums over splits, rules) for each block that can occur."""
        left = self.inner[: len(level), 1:width]
        right = self.inner[self._right(width)] * self._factors(width, level)
        wide, narrow, found = slice(self.heads), slice(self.heads, None), []
        for sides in [(wide, wide), (wide, narrow), (narrow, wide), (narrow, narrow)][: 4 if width == 2 else 3]:
            first, second = left[:, :, sides[0]], right[:, :, sides[1]]
            pairs = (first.transpose(0, 2, 1) @ second).reshape(len(level), -1)
            found.append((sides, first, second, pairs, self._rules[str(sides)]))
        return found

    @cached_property
    def _rules(self) -> dict[str, Array]:
        halves = slice(self.heads), slice(self.heads, None)
        return {str((a, b)): self.matrices.binary[a, b].reshape(-1, self.heads) for a in halves for b in halves}

    def _outside(self, rule_sums: Array | None) -> Array:
        length, outer = len(self.words), np.zeros_like(self.inner)
        outer[0, length] = self.matrices.root / self.top
        for width in range(length, 1, -1):
            count = length - width + 1
            level = np.where(self.scale[:count, width] > -np.inf, self.scale[:count, width], np.inf)
            around = outer[:count, width, : self.heads] * (self.inner[:count, width, : self.heads] > 0)
            on_right = np.zeros((count, width - 1, outer.shape[2]))
            for sides, first, second, pairs, rules in self._blocks(width, level):
                on_pairs = (around @ rules.T).reshape(count, first.shape[2], second.shape[2])
                outer[:count, 1:width, sides[0]] += second @ on_pairs.transpose(0, 2, 1)
                on_right[:, :, sides[1]] += first @ on_pairs
                if rule_sums is not None:
                    rule_sums[sides] += (pairs.T @ around).reshape(rule_sums[sides].shape)
            outer[self._right(width)] += on_right * self._factors(width, level)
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
