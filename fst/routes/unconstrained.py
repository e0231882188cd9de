"""Frames under CTC, with a model that takes every string at weight 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fst.core.cells import Cells, Kind
from fst.core.inputs import Input
from fst.core.problem import Problem
from fst.core.steps import ArcPath, LazyPath
from fst.routes.base import Need, Route
from fst.routes.sparse import SparseRoute
from grammars.algebra.semiring import MAX
from grammars.ctc import begins_unit
from grammars.frames import Frames
from grammars.model import replaced


class UnconstrainedRoute(Route):
    """Every labelling of the frames is a path, so what does not ask for the string need not follow CTC's topology.

    That takes the cost of a frame from the square of the symbols down to their number.
    """

    def __init__(self, problem: Problem, frames: Frames) -> None:
        super().__init__(problem)
        self._frames = frames
        without_ctc = Input(None, None, replaced(frames, blank_column=None))
        self._labellings = SparseRoute(problem._replace(input=without_ctc))

    def answers(self, need: Need | Kind, semiring: int) -> bool:
        return need in (Need.TOTAL, Need.BEST, Kind.INPUT_ARCS, Kind.ENTROPY)

    def total(self, semiring: int) -> float:
        scores = self._frames.log_probs
        peaks = scores.max(axis=1, initial=-np.inf)
        if semiring == MAX or (peaks == -np.inf).any():
            return float(peaks.sum())
        # A row at a time, so that no second matrix is made.
        rest = sum(np.log(np.exp(row - peak).sum()) for row, peak in zip(scores, peaks))
        return float(peaks.sum() + rest)

    def posteriors(self, kind: Kind, semiring: int) -> Cells:
        return self._labellings.posteriors(kind, semiring)

    def best(self) -> LazyPath:
        return self._best_path

    def _best_path(self) -> ArcPath:
        """The best labelling, in which the model reads only the frames that begin a unit."""
        steps = self._labellings.best()().steps
        assert steps is not None
        column = self.problem.input.symbols_on(steps.input_arc)
        is_frame = column >= 0
        is_read = is_frame & begins_unit(np.append(-1, column[:-1]), column, self._frames.blank_column)
        arcs = np.where(is_frame & ~is_read, -1, steps.arcs[0])
        return replace(steps, arcs=[arcs], is_read=is_read).as_path(self.total(MAX))
