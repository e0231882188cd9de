"""Frames under CTC, with a model that takes every string at weight 1."""

from __future__ import annotations

import numpy as np

from fst.core.cells import Cells, Kind
from fst.core.inputs import Input
from fst.core.problem import Problem
from fst.core.steps import ArcPath, LazyPath, Steps
from fst.routes.base import Need, Route
from fst.routes.sparse import SparseRoute
from grammars.algebra.semiring import MAX
from grammars.frames import Frames, best_labelling
from grammars.model import replaced
from grammars.support.lazy import cached_property
from grammars.units import units_of


class UnconstrainedRoute(Route):
    """Every labelling of the frames is a path, so what does not ask for the string need not follow CTC's topology.

    That takes the cost of a frame from the square of the symbols down to their number.
    """

    def __init__(self, problem: Problem, frames: Frames) -> None:
        super().__init__(problem)
        self._frames = frames

    @cached_property
    def _labellings(self) -> SparseRoute:
        without_ctc = replaced(self._frames, units=units_of(self._frames.units, blank=None))
        return SparseRoute(self.problem._replace(input=Input(None, None, without_ctc)))

    def answers(self, need: Need | Kind, semiring: int) -> bool:
        return need in (Need.TOTAL, Need.BEST, Kind.INPUT_ARCS, Kind.ENTROPY)

    def total(self, semiring: int) -> float:
        scores = self._frames.log_probs
        column, _ = best_labelling(self._frames)
        peaks = scores[np.arange(len(scores)), column].astype(float)
        if semiring == MAX or (peaks == -np.inf).any():
            return float(peaks.sum())
        # A row at a time, so that no second matrix is made.
        rest = sum(np.log(np.exp(np.subtract(row, peak, dtype=float)).sum()) for row, peak in zip(scores, peaks))
        return float(peaks.sum() + rest)

    def posteriors(self, kind: Kind, semiring: int) -> Cells:
        return self._labellings.posteriors(kind, semiring)

    def best(self) -> LazyPath:
        return self._best_path

    def _best_path(self) -> ArcPath:
        """The best labelling, in which the model reads only the frames that begin a unit."""
        column, begins_unit = best_labelling(self._frames)
        (machine,) = self.problem.machines
        width = len(self._frames.symbols)
        frame = np.arange(len(column))

        # A first step goes from the machine's start to its one state. Its loop for column n is its arc n.
        first_arc = np.flatnonzero(machine.graph.source == machine.graph.start)
        steps = Steps(
            machines=[machine],
            source=np.arange(len(column) + 1),
            target=np.arange(len(column) + 1) + 1,
            position=np.append(0, frame),
            next_position=np.append(0, frame + 1),
            input_arc=np.append(-1, frame * width + column),
            arcs=[np.append(first_arc, np.where(begins_unit, column, -1))],
            state=np.append(machine.graph.start, np.zeros_like(frame)),
            is_read=np.append(False, begins_unit),
        )
        return steps.as_path(self.total(MAX))
