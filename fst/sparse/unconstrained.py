"""Frames under a model that takes every string at weight 1."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fst.composition import LazyPath
from fst.core.inputs import Input
from fst.core.steps import Steps
from fst.sparse.route import Sparse
from grammars.algebra.semiring import LOG, MAX
from grammars.automata import PFSA
from grammars.frames import Frames
from grammars.model import replaced
from grammars.support.lazy import cached_property
from grammars.weights import Array


@lru_cache(4)
def any_string(symbols: tuple[Hashable, ...]) -> PFSA:
    return PFSA({0: 1}, [(0, symbol, 0, 1) for symbol in symbols], {0: 1})


class Unconstrained(Sparse):
    """Every labelling of the frames is a path, so what does not ask for the string need not remember the held symbol.
    That takes the cost from the square of the symbols down to their number.
    """

    @property
    def _frames(self) -> Frames:
        assert self.given.frames is not None
        return self.given.frames

    @cached_property
    def _labellings(self) -> Sparse:
        return Sparse(self.models, Input(None, None, replaced(self._frames, blank_column=None)), self.limits)

    def total(self, semiring: int) -> float:
        scores = self._frames.log_probs
        peaks = scores.max(axis=1, initial=-np.inf)
        if semiring == MAX or (peaks == -np.inf).any():
            return float(peaks.sum())
        return float(peaks.sum() + sum(np.log(np.exp(row - peak).sum()) for row, peak in zip(scores, peaks)))

    def log_weight_of_string(self, columns: Sequence[int]) -> float:
        """As a machine the string offers one symbol at a time, where an event would be shown them all."""
        arcs = [(place, self._frames.symbols[column], place + 1, 1) for place, column in enumerate(columns)]
        return Sparse([PFSA({0: 1}, arcs, {len(arcs): 1})], self.given, self.limits).total(LOG)

    def input_uses(self, semiring: int) -> Array:
        return self._labellings.input_uses(semiring)

    def entropy(self) -> float:
        return self._labellings.entropy()

    def best_steps(self) -> Steps:
        steps = self._labellings.best_steps()
        column = self.given.symbols_on(steps.input_arc)
        is_silent = (column >= 0) & ((column == self._frames.blank_column) | (column == np.append(-1, column[:-1])))
        return replace(steps, arcs=[np.where(is_silent, -1, steps.arcs[0])], is_read=(column >= 0) & ~is_silent)

    def best(self) -> LazyPath:
        return lambda: self.best_steps().walk(self.total(MAX))
