"""The one way to ask for the total of a model over matrices of frames, and for the posterior of each entry."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from fst.choice import Summation, summation_for
from fst.composition import Composition
from fst.core.cells import Kind
from fst.core.inputs import Input
from fst.core.problem import Problem
from fst.frames.machine import of_string
from fst.frames.sums import total_and_marginals
from grammars.algebra.semiring import LOG
from grammars.frames import Frames
from grammars.limits import Limits
from grammars.model import Model, replaced
from grammars.weights import Array


class FrameSums:
    """A model, a cascade or a string, made ready once for any number of matrices. Threads may use one at the same time.

    `layout` is any Frames with the same symbols and blank as those matrices.
    """

    def __init__(self, summation: Summation) -> None:
        self._summation = summation

    @classmethod
    def of_models(cls, models: Sequence[Model], layout: Frames) -> FrameSums:
        """The first model reads the units, and each later one reads what the one before it writes."""
        return cls(summation_for(models, layout, general=partial(_by_composition, models, layout)))

    @classmethod
    def of_string(cls, columns: Array, layout: Frames) -> FrameSums:
        """Just this string of units, whose total is minus the CTC loss."""
        return cls(partial(total_and_marginals, of_string(columns, layout.blank_column)))

    def total(self, scores: Array, marginals: Array | None = None) -> float:
        """The log weight of all alignments and paths over the log weights scores[frame, column].

        If `marginals` is given and the total is finite, each entry's posterior is added to the same entry there.
        """
        return self._summation(scores, marginals)


def _by_composition(models: Sequence[Model], layout: Frames, scores: Array, marginals: Array | None) -> float:
    frames = replaced(layout, log_probs=scores)
    composition = Composition(Problem(models, Input(None, None, frames), Limits()))
    total = composition.total(LOG)
    if marginals is not None and len(scores) > 0 and math.isfinite(total):
        marginals += composition.posteriors(Kind.INPUT_ARCS).values.reshape(scores.shape)
    return total
