"""The inside and outside passes over a dense chart, one width at a time.

The narrow symbols are summed into the rules once for each word, and not once for each span.
"""

from __future__ import annotations

import numpy as np

from grammars.algebra.semiring import SMALLEST
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array, log
from pcfg.dense.kernels import Table, inside_width, outside_width, room_for
from pcfg.grammar.matrices import Matrices

PAIRS_AT_ONCE = 2**18  # values that are gathered for one product, in the gradient by the wide rules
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

        room = room_for(length, wide, spans=length)
        narrow_sums = np.empty((length, wide))
        for width in range(2, length + 1):
            report_progress(PROGRESS, width, length)
            least_factor, least_stored = inside_width(weights.wide, self._inside, scale, width, room, narrow_sums)
            if not least_value**2 * least_factor * self._matrices.least > SMALLEST:
                return False
            least_value = min(least_value, least_stored)
        if not least_value * self._matrices.least > SMALLEST:
            return False
        self._scaled_total = spans[0, length] @ weights.root
        self.total = float(log(self._scaled_total) + scale[0, length])
        return True

    def _outside(self, wide_gradient: Array | None) -> Table:
        """Runs the outside pass. Precondition: there is a parse.

        If `wide_gradient` is given, the gradient by the wide rules is added to it.
        """
        weights, inside = self._weights, self._inside
        length, wide = len(self._words), self.layout.wide
        outside = Table(*(np.zeros(table.shape) for table in inside))
        outside.spans[0, length] = weights.root / self._scaled_total

        is_counting = wide_gradient is not None
        capacity = max(length, PAIRS_AT_ONCE // wide**2) if is_counting else length
        room = room_for(length, wide, spans=min(capacity, length * length))
        on_parts = np.empty((2, length, wide))
        rows = 0  # of the room, which wait to be added to the gradient
        for width in range(length, 1, -1):
            report_progress(PROGRESS, length - width, length)
            outside_width(weights.wide, inside, self._scale, width, room, rows, on_parts, outside, is_counting)
            if wide_gradient is None:
                continue
            count = length - width + 1
            rows += count
            next_width_fits = rows + count + 1 <= capacity
            if width == 2 or not next_width_fits:
                wide_gradient += room.flat_pairs[:rows].T @ room.heads[:rows]
                rows = 0

        on_narrow = outside.spans[:, 1, wide:]
        on_narrow += outside.ending.reshape(length, -1) @ weights.narrow_right.T
        on_narrow += outside.beginning.reshape(length, -1) @ weights.narrow_left.T
        return outside

    def posteriors(self) -> Array:
        """The posterior of each [start, width, symbol]."""
        if self.total == -np.inf:
            return np.zeros(self._spans.shape)
        posteriors = self._spans * self._outside(None).spans
        posteriors[0, -1, self.layout.start] = 1  # it is the root even where a unary rule takes it to another symbol
        return posteriors

    def rule_counts(self) -> Array:
        """A rule's expected count is its weight times the gradient of the log total by that weight."""
        if self.total == -np.inf:
            return np.zeros(len(self.layout.place))
        flat = np.empty(self.layout.size)
        gradient = self.layout.blocks(flat)
        gradient.wide[:] = 0
        outside = self._outside(gradient.wide)
        length = len(self._words)
        np.dot(self._narrow.T, outside.ending.reshape(length, -1), gradient.narrow_right)
        np.dot(self._narrow.T, outside.beginning.reshape(length, -1), gradient.narrow_left)
        gradient.root[:] = self._spans[0, -1] / self._scaled_total
        gradient.lexicon[:] = 0
        on_words = outside.spans[:, 1] * (self._spans[:, 1] > 0) / self._word_peak
        np.add.at(gradient.lexicon, self._words, on_words)
        counts = flat.take(self.layout.place)
        counts *= self._matrices.rule_weights
        return counts
