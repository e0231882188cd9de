"""A search over frames that arrive a chunk at a time."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from fst.composition import Composition, search_of
from fst.core.inputs import Input
from fst.core.problem import Problem
from fst.core.steps import ArcPath
from fst.routes.sparse import begin_frame_search
from grammars.errors import DivergenceError, PathsumError
from grammars.model import replaced
from grammars.weights import checked, shaped


class StreamingSearch:
    """Call `advance` with each chunk of frames, `partial` at any time, and `finish` once.

    The problem gives the models, the beam and the limits. Its input is the first chunk, as Frames, which may have no
    rows; they say what the columns of all the chunks mean. However the frames are divided, `finish` gives exactly the
    composition of the models with all of them, since that runs the same search with one chunk.
    """

    def __init__(self, problem: Problem) -> None:
        if problem.input.frames is None or not problem.models:
            raise PathsumError("a streaming search needs a model, and Frames as its input")
        if problem.constraint is not None or problem.uses_openfst:
            raise PathsumError("a streaming search takes no event, and does not run on the openfst engine")
        self._problem = problem
        self._first_chunk = problem.input.frames
        self._search = begin_frame_search(problem)
        self._is_finished = False

    def __len__(self) -> int:
        """The number of frames so far."""
        return len(self._search.scores)

    def advance(self, scores: ArrayLike) -> None:
        """Reads a matrix [frame, column] of log weights, with any number of rows. It costs only what those rows do.

        Raises LimitError if the search has grown past the limits.
        """
        self._require_unfinished()
        symbols = self._first_chunk.symbols
        matrix = shaped(scores, "the chunk of frames", (None, len(symbols)))

        def name(frame: int, column: int) -> str:
            return f"the weight of {symbols[column]!r} at frame {len(self) + frame}"

        self._search.advance(checked(matrix, name, logs=True))

    def partial(self) -> ArcPath | None:
        """The best kept path over all the frames so far, or None if none is left. It need not be able to stop.

        Its weight has no stop weight and no look-ahead. The cost is that of one frame and of the path's length.
        Raises DivergenceError if a cycle of epsilons gains weight.
        """
        self._require_unfinished()
        found = self._search.partial()
        if found.has_gaining_cycle:
            raise DivergenceError("no path is best: a cycle of epsilon arcs weighs over 1")
        return found.best_path() if found.best_weight > -math.inf else None

    def finish(self) -> Composition:
        """Ends the input, and gives the composition of the models with all the frames. It does not search again."""
        self._require_unfinished()
        self._is_finished = True
        found = self._search.finish()
        frames = replaced(self._first_chunk, log_probs=self._search.scores)
        composition = Composition(self._problem._replace(input=Input(None, None, frames)))
        route = search_of(composition)
        assert route is not None, "frames are always searched"
        route.found = found
        return composition

    def _require_unfinished(self) -> None:
        if self._is_finished:
            raise PathsumError("the search is finished; begin another for more frames")
