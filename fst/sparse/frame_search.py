"""The search over frames, which may arrive a chunk at a time."""

from __future__ import annotations

import numpy as np

from fst.core.constraint import Constraint
from fst.sparse.acceptor import Columns, acceptor_of_frames
from fst.sparse.result import SearchResult
from fst.sparse.search import Search
from grammars.weights import Array


class FrameSearch:
    """Feeds a new search a matrix of scores [frame, column], in any number of chunks. All chunkings give one result.

    A row is pruned in another way if it is the last. So the row after the newest frame waits until the next frame
    comes, or the search is finished. A constraint is laid out for a known length, so its frames must be one chunk.
    """

    def __init__(self, search: Search, columns: Columns, width: int, constraint: Constraint | None = None) -> None:
        self._search = search
        self._columns = columns
        self._constraint = constraint
        self._length = 0
        self._buffer = np.empty((0, width))  # the scores, and room for more. The acceptor is as long as all of it

    @property
    def scores(self) -> Array:
        """The frames so far."""
        return self._buffer[: self._length]

    def advance(self, scores: Array) -> None:
        """Reads more frames, at the amortised cost of those alone. The first chunk is kept, and must not change."""
        length = self._length + len(scores)
        if self._length == 0:
            self._set_buffer(scores)
        elif length > self._length:
            self._reserve(length)
            self._buffer[self._length : length] = scores
        self._length = length
        self._search.advance(length)

    def partial(self) -> SearchResult:
        """The search as it would be if more frames followed. The result is valid until the search is next used."""
        self._reserve(self._length + 1)
        self._search.advance(self._length)  # which does nothing, unless the last call was interrupted
        return self._search.partial()

    def finish(self) -> SearchResult:
        if self._length == 0 or self._length < len(self._buffer):
            self._set_buffer(self.scores)
        return self._search.finish()

    def _reserve(self, length: int) -> None:
        if length > len(self._buffer):
            buffer = np.empty((2 * length, self._buffer.shape[1]))
            buffer[: self._length] = self.scores
            self._set_buffer(buffer)

    def _set_buffer(self, buffer: Array) -> None:
        self._search.read(acceptor_of_frames(buffer, self._columns), self._constraint)
        self._buffer = buffer
