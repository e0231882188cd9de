"""The inside and outside passes over a dense chart, one width at a time.

The narrow symbols are summed into the rules once for each word, and not once for each span.
"""

from __future__ import annotations

import numpy as np

from grammars.algebra.semiring import SMALLEST
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array, log
from pcfg.dense.kernels import Parts, Table, pass_down, store_spans, sum_pairs
from pcfg.grammar.matrices import Blocks, Matrices

PROGRESS = "widths of the chart"


class DenseSums:
    """Each span's inside values are divided by the exponential of its scale. Its outside values are the gradient of the
    log total by those, so the product of the two is a posterior.
    """

    def __init__(self, matrices: Matrices, words: Array) -> None:
        self.layout = matrices.layout
        self.total = -np.inf
        self._matrices = matrices
        self._weights = matrices.blocks
        self._words = words
        length, symbols, wide = len(words), self.layout.symbols, self.layout.wide
        cells = (length + 1) * (length * symbols + 2 * wide * (symbols + wide))
        require_bytes(3 * 8 * cells, "the chart", "split the input")  # inside, outside and their product
        self._spans = np.zeros((length, length + 1, symbols))
        self._scale = np.full((length, length + 1), -np.inf)

    def _room_for_parts(self) -> Parts:
        length, wide = len(self._words), self.layout.wide
        return Parts(np.empty(length), np.empty((length, wide)), np.empty((length, wide)))

    def fill(self) -> bool:
        """Runs the inside pass, and sets `total`. Returns False if scaled sums would lose mass."""
        weights, spans, scale = self._weights, self._spans, self._scale
        length, symbols, wide = len(self._words), self.layout.symbols, self.layout.wide
        lexical = weights.lexicon[self._words]
        self._word_peak = lexical.max(axis=1, keepdims=True)
        if not self._word_peak.all():
            return True
        spans[:, 1] = lexical / self._word_peak
        scale[:, 1] = np.log(self._word_peak[:, 0])
        least_value = float(spans[:, 1].min(initial=1, where=lexical > 0))
        self._narrow = np.ascontiguousarray(spans[:, 1, wide:])
        ending = (self._narrow @ weights.narrow_right).reshape(length, symbols, wide)
        beginning = (self._narrow @ weights.narrow_left).reshape(length, wide, wide)
        self._inside = Table(spans, ending, beginning)

        parts = self._room_for_parts()
        pairs = np.empty((length, wide, wide))
        flat_pairs = pairs.reshape(length, wide * wide)
        narrow_sums = np.empty((length, wide))
        for width in range(2, length + 1):
            report_progress(PROGRESS, width, length)
            least_factor = sum_pairs(self._inside, scale, width, parts, pairs, narrow_sums)
            if not least_value**2 * least_factor * self._matrices.least > SMALLEST:
                return False
            wide_sums = np.dot(flat_pairs[: length - width + 1], weights.wide)
            least_value = min(least_value, store_spans(spans, scale, width, wide_sums, narrow_sums))
        if not least_value * self._matrices.least > SMALLEST:
            return False
        self._scaled_total = spans[0, length] @ weights.root
        self.total = float(log(self._scaled_total) + scale[0, length])
        return True

    def _outside(self, gradient: Blocks | None) -> Array:
        """Returns the outside values as [start, width, symbol]. Precondition: there is a parse.

        If a `gradient` is given, its blocks for binary rules are filled too.
        """
        weights, inside = self._weights, self._inside
        length, wide = len(self._words), self.layout.wide
        outside = Table(*(np.zeros(table.shape) for table in inside))
        outside.spans[0, length] = weights.root / self._scaled_total

        parts, on_parts = self._room_for_parts(), self._room_for_parts()
        pairs = np.empty((length, wide, wide))
        flat_pairs = pairs.reshape(length, wide * wide)
        is_counting = gradient is not None
        if gradient is not None:
            gradient.wide[:] = 0
        # A symbol with no inside value has no bound on its outside value, so it passes nothing down.
        is_present = inside.spans[:, :, :wide] > 0
        for width in range(length, 1, -1):
            report_progress(PROGRESS, length - width, length)
            count = length - width + 1
            on_heads = outside.spans[:count, width, :wide] * is_present[:count, width]
            np.dot(on_heads, weights.wide.T, flat_pairs[:count])
            pass_down(inside, self._scale, width, parts, on_parts, on_heads, pairs, outside, is_counting)
            if gradient is not None:
                gradient.wide[:] += np.dot(flat_pairs[:count].T, on_heads)

        on_ending = outside.ending.reshape(length, -1)
        on_beginning = outside.beginning.reshape(length, -1)
        outside.spans[:, 1, wide:] += on_ending @ weights.narrow_right.T + on_beginning @ weights.narrow_left.T
        if gradient is not None:
            np.dot(self._narrow.T, on_ending, gradient.narrow_right)
            np.dot(self._narrow.T, on_beginning, gradient.narrow_left)
        return outside.spans

    def posteriors(self) -> Array:
        """The posterior of each [start, width, symbol]."""
        if self.total == -np.inf:
            return np.zeros(self._spans.shape)
        posteriors = self._spans * self._outside(None)
        posteriors[0, -1, self.layout.start] = 1  # it is the root even where a unary rule takes it to another symbol
        return posteriors

    def rule_counts(self) -> Array:
        """A rule's expected count is its weight times the gradient of the log total by that weight."""
        if self.total == -np.inf:
            return np.zeros(len(self.layout.place))
        flat = np.empty(self.layout.size)
        gradient = self.layout.blocks(flat)
        outside = self._outside(gradient)
        gradient.root[:] = self._spans[0, -1] / self._scaled_total
        gradient.lexicon[:] = 0
        np.add.at(gradient.lexicon, self._words, outside[:, 1] * (self._spans[:, 1] > 0) / self._word_peak)
        counts = flat.take(self.layout.place)
        counts *= self._matrices.rule_weights
        return counts
