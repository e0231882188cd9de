"""Batches that are worked out on a Dask cluster."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import chain
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np

from grammars.errors import PathsumError
from grammars.support.lazy import cached_property
from grammars.weights import Array
from pathsum.batches.choice import local_batch
from pathsum.batches.local import Batch
from pathsum.batches.packed import Packed
from pathsum.evidence import first_stage
from pathsum.parallel.cluster import Resident
from pathsum.table import Axis, Table

PIECES_PER_THREAD = 4
MOST_INPUTS_IN_A_PIECE = 5000


class ClusterBatch(Batch[Any]):
    """`batch[i]` is worked out here; whatever is asked of the whole batch is worked out on the workers."""

    def __init__(self, model: Any, inputs: Sequence[Any], threads: int, options: dict[str, Any], client: Any) -> None:
        super().__init__(model, inputs, threads, options)
        # Each piece is its first input's number, and its inputs. The list is filled once the workers are counted.
        pieces: list[tuple[int, Sequence[Any]]] = []
        self._resident = Resident(client, (model, options), pieces)
        wanted = PIECES_PER_THREAD * sum(self._resident.workers().values())
        size = min(len(inputs) // wanted + 1, MOST_INPUTS_IN_A_PIECE)
        pieces += [(first, _sliced(inputs, first, first + size)) for first in range(0, len(inputs), size)]

    def _asked(self, question: Callable[[Batch[Any]], Any]) -> list[Any]:
        return self._resident.gathered(lambda: list(self._resident.each(_answer, question)))

    def map(self, question: Callable[[Any], Any]) -> list[Any]:
        return list(chain.from_iterable(self._asked(methodcaller("map", question))))

    @cached_property
    def log_totals(self) -> Array:
        return np.concatenate([np.zeros(0), *self._asked(attrgetter("log_totals"))])

    def marginals(self) -> Any:
        parts = self._asked(methodcaller("marginals"))
        if all(isinstance(part, list) for part in parts):
            return list(chain.from_iterable(parts))
        if not all(isinstance(part, Table) for part in parts):  # only some of the pieces are all strings
            return super().marginals()
        rows = np.concatenate([np.asarray(part) for part in parts])
        return Table([Axis("row", range(len(rows))), parts[0].dimensions[1]], rows)


def _sliced(inputs: Sequence[Any], first: int, last: int) -> Sequence[Any]:
    if not isinstance(inputs, Packed):
        return inputs[first:last]
    bounds = inputs.bounds[first : last + 1]
    return Packed((), inputs.ids[bounds[0] : bounds[-1]], bounds - bounds[0])  # the worker's model has the symbols


def _answer(shared: tuple[Any, dict[str, Any]], question: Callable[[Batch[Any]], Any], piece: tuple[int, Any]) -> Any:
    """On a worker: the question about one piece. An error names its input by its number in the whole batch."""
    model, options = shared
    first, inputs = piece
    if isinstance(inputs, Packed):
        inputs = Packed(first_stage(model).symbols, inputs.ids, inputs.bounds)
    try:
        return question(local_batch(model, inputs, 1, options))
    except PathsumError as error:
        if place := re.match(r"input (\d+)", str(error)):
            rest = str(error)[place.end() :]
            raise type(error)(f"input {first + int(place[1])}{rest}") from None
        raise
