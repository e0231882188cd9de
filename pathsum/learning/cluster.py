"""The same work on Dask. Shards are sent once and stay on the workers; what a dead worker held is sent again."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from itertools import chain, groupby
from operator import add, attrgetter, methodcaller
from typing import Any, NamedTuple

import numpy as np

from grammars.errors import PathsumError
from grammars.lazy import cached_property
from grammars.weights import Array
from pathsum.batch import Batch, Packed, infer_many
from pathsum.learning.counting import FAN_IN, Job, Tally, Weights, reduced, tally_of
from pathsum.posteriors.base import Posterior
from pathsum.table import Axis, Table

ATTEMPTS = 8
SECONDS_FOR_A_WORKER = 120
PIECES_PER_THREAD, MOST_INPUTS_IN_A_PIECE = 4, 5000


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise PathsumError(
            "this needs Dask, which is not installed; get it with: pip install 'dask[distributed]'"
        ) from None
    return distributed


class Placed(NamedTuple):
    future: Any
    worker: str


class Resident:
    """`pieces`, with neighbours on the same worker, and one `shared` value that each worker fetches once."""

    def __init__(self, client: Any, shared: Any, pieces: Sequence[Any]) -> None:
        if not isinstance(client, require_dask().Client):
            raise PathsumError(f"client must be a dask.distributed.Client, not {client!r}")
        self.client, self._value, self._pieces = client, shared, pieces
        self._shared: Any = None
        self._placed: dict[int, Placed] = {}

    def workers(self) -> dict[str, int]:
        """Each one's number of threads."""
        if self.client.status != "running":
            raise PathsumError("the Dask client is closed, or has lost its scheduler")
        deadline = time.monotonic() + SECONDS_FOR_A_WORKER
        while not (workers := self.client.nthreads()):
            if time.monotonic() > deadline:
                raise PathsumError(f"the Dask cluster has had no worker for {SECONDS_FOR_A_WORKER} seconds")
            time.sleep(0.1)
        return workers

    def send(self, value: Any) -> Any:
        return self._scatter([value], None)[0]

    def _scatter(self, values: list[Any], workers: list[str] | None) -> list[Any]:
        try:
            return self.client.scatter(values, workers=workers, hash=False, timeout=5)
        except KeyError as error:  # how the scheduler says that the worker has just left
            raise ConnectionError(f"no worker {error}") from None

    def close(self) -> None:
        """Free the workers' memory now, without waiting for the garbage collector."""
        for future in filter(None, [self._shared, *(placed.future for placed in self._placed.values())]):
            future.release()

    def _replenish(self) -> None:
        slots = [worker for worker, threads in sorted(self.workers().items()) for _ in range(threads)]
        if self._shared is None or self._shared.status != "finished":
            self._shared = self.send(self._value)
        kept = {number for number, (future, _) in self._placed.items() if future.status == "finished"}
        missing = [number for number in range(len(self._pieces)) if number not in kept]
        for (worker, _), ranks in groupby(
            range(len(missing)), lambda rank: (slots[rank * len(slots) // len(missing)], rank // FAN_IN)
        ):
            numbers = [missing[rank] for rank in ranks]
            futures = self._scatter([self._pieces[number] for number in numbers], [worker])
            self._placed.update({number: Placed(future, worker) for number, future in zip(numbers, futures)})

    def run(self, worker: str, work: Callable[..., Any], *arguments: Any, priority: int = 0) -> Placed:
        where = {"workers": [worker], "allow_other_workers": True}
        return Placed(self.client.submit(work, *arguments, pure=False, priority=priority, **where), worker)

    def each(self, work: Callable[..., Any], *arguments: Any) -> Iterator[Placed]:
        """work(shared, *arguments, piece), each where its piece is."""
        for _, (piece, worker) in sorted(self._placed.items()):
            yield self.run(worker, work, self._shared, *arguments, piece)

    def gathered(self, submit: Callable[[], list[Placed]]) -> list[Any]:
        """The results of the futures that `submit` makes. It is called again if the cluster loses what they need."""
        distributed = require_dask()
        for attempt in range(ATTEMPTS):
            try:
                self._replenish()
                return [future.result() for future, _ in submit()]
            except (CancelledError, distributed.KilledWorker, OSError) as error:
                failure = repr(error)
                time.sleep(0.05 * 2**attempt)  # for the scheduler to notice the death
        raise PathsumError(f"the Dask cluster lost the work {ATTEMPTS} times, the last with {failure}")


class ClusterCorpus:
    def __init__(self, job: Job, shards: Sequence[bytes], client: Any) -> None:
        self.resident = Resident(client, job, shards)

    def tally(self, weights: Weights) -> Tally:
        resident = self.resident

        def plus(earlier: Placed, later: Placed) -> Placed:
            """The running sum moves to the new part, so it crosses between two workers once. It frees memory, too."""
            return resident.run(later.worker, add, earlier.future, later.future, priority=1)

        return resident.gathered(lambda: [reduced(resident.each(tally_of, resident.send(weights)), plus)])[0]


class ClusterBatch(Batch):
    """`batch[i]` is worked out here; whatever is asked of the whole batch is worked out on the workers."""

    def __init__(self, model: Any, inputs: Sequence[Any], threads: int, options: dict[str, Any], client: Any) -> None:
        super().__init__(model, inputs, threads, options)
        pieces: list[tuple[int, Sequence[Any]]] = []
        self._resident = Resident(client, (model, options), pieces)
        wanted = PIECES_PER_THREAD * sum(self._resident.workers().values())
        size = min(len(inputs) // wanted + 1, MOST_INPUTS_IN_A_PIECE)
        pieces += [(first, _sliced(inputs, first, first + size)) for first in range(0, len(inputs), size)]

    def _asked(self, question: Callable[[Batch], Any]) -> list[Any]:
        return self._resident.gathered(lambda: list(self._resident.each(_answer, question)))

    def map(self, question: Callable[[Posterior], Any]) -> list[Any]:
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
        return Table([Axis("row", range(len(rows))), parts[0]._axes[1]], rows)


def _sliced(inputs: Sequence[Any], first: int, last: int) -> Sequence[Any]:
    if not isinstance(inputs, Packed):
        return inputs[first:last]
    bounds = inputs.bounds[first : last + 1]
    return Packed((), inputs.ids[bounds[0] : bounds[-1]], bounds - bounds[0])  # the worker's model has the symbols


def _answer(shared: tuple[Any, dict[str, Any]], question: Callable[[Batch], Any], piece: tuple[int, Any]) -> Any:
    (model, options), (first, inputs) = shared, piece
    inputs, lengths = (inputs.ids, np.diff(inputs.bounds)) if isinstance(inputs, Packed) else (inputs, None)
    try:
        return question(infer_many(model, inputs, lengths, threads=1, **options))
    except PathsumError as error:
        if place := re.match(r"input (\d+)", str(error)):
            raise type(error)(f"input {first + int(place[1])}{str(error)[place.end() :]}") from None
        raise
