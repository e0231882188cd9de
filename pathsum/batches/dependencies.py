"""A padded batch of dependency scores, with no Python object for a sentence until it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from grammars.dependencies import PaddedDependencies
from grammars.limits import Limits, exceeded
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.weights import Array
from pathsum.batches.local import Batch
from pathsum.dependency_tree import DependencyTree, tree_fields
from pathsum.parallel.threads import mapped, thread_count
from pathsum.table import Axis, Table
from pcfg import ArcScores, TreeKind

ARCS_PER_THREAD = 50_000  # with fewer, starting a thread costs more than it saves

Answer = TypeVar("Answer")


def totals_and_marginals(
    scores: ArrayLike,
    lengths: ArrayLike | None = None,
    projective: bool = False,
    single_root: bool = True,
    threads: int | None = None,
) -> tuple[Array, Array]:
    """From scores[sentence, head, dependent]: the log totals, and their gradients, which are the marginals.

    An impossible sentence has -inf and zeros, and the padding has zeros.
    """
    return _summed(PaddedDependencies(scores, lengths, projective, single_root), thread_count(threads))


def _scores_of(padded: PaddedDependencies, part: slice) -> ArcScores:
    return ArcScores(padded.scores[part], padded.lengths[part], TreeKind(padded.projective, padded.single_root))


def _in_parts(padded: PaddedDependencies, threads: int, work: Callable[[slice], Answer]) -> list[Answer]:
    """Splits the sentences into a run for each thread, of about equal cost, and does the work on each."""
    arcs = int((padded.lengths**2).sum())
    count = min(threads, arcs // ARCS_PER_THREAD)
    if count <= 1:
        return [work(slice(None))]
    costs = np.cumsum(padded.lengths**3)
    cuts = np.searchsorted(costs, np.arange(1, count) * costs[-1] / count).tolist()
    parts = [slice(begin, end) for begin, end in pairwise([0, *cuts, len(padded)])]
    return mapped(work, parts, count)


def _summed(padded: PaddedDependencies, threads: int) -> tuple[Array, Array]:
    """The log totals and the marginals."""
    require_bytes(padded.scores.nbytes, "the batch's marginals", "give fewer sentences at a time")
    marginals = np.zeros(padded.scores.shape)
    totals = _in_parts(padded, threads, lambda part: _scores_of(padded, part).fill_marginals(marginals[part]))
    return np.concatenate(totals), marginals


class DependencyBatch(Batch[DependencyTree]):
    def __init__(self, padded: PaddedDependencies, threads: int, options: dict[str, Any]) -> None:
        super().__init__(None, padded, threads, options)
        self._padded = padded
        longest = padded.lengths.max(initial=0)
        limit = options.get("max_length", Limits.max_length)
        if longest > limit:
            raise exceeded(f"input {padded.lengths.argmax()} has {longest:,} words", "max_length", limit)

    def _of_each_part(self, question: Callable[[ArcScores], Answer]) -> list[Answer]:
        return _in_parts(self._padded, self._threads, lambda part: question(_scores_of(self._padded, part)))

    @cached_property
    def log_totals(self) -> Array:
        """Each sentence's log total, which is -inf if it is impossible."""
        return np.concatenate(self._of_each_part(ArcScores.log_totals))

    def marginals(self) -> Table:
        """[sentence, head, dependent], shaped like the scores, with zeros for padding and an impossible sentence."""
        self.log_totals, marginals = _summed(self._padded, self._threads)
        names = "sentence", "head", "dependent"
        return Table([Axis(name, range(size)) for name, size in zip(names, marginals.shape)], marginals)

    def best(self) -> BestTrees:
        log_weights, heads = map(np.concatenate, zip(*self._of_each_part(ArcScores.best)))
        return BestTrees(self, self._padded.lengths, heads, log_weights)


class BestTrees(Sequence[Any]):
    """A list of trees, made as they are read, with None for an impossible sentence.

    `heads[sentence, word - 1]` has all their heads, with -1 for padding and an impossible sentence.
    """

    def __init__(self, batch: DependencyBatch, lengths: Array, heads: Array, log_weights: Array) -> None:
        self._batch = batch
        self._lengths = lengths
        self.heads = heads
        self.log_weights = log_weights

    def __len__(self) -> int:
        return len(self.log_weights)

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        if self.log_weights[index] == -np.inf:
            return None
        heads = self.heads[index, : self._lengths[index]].tolist()
        fields = tree_fields(heads, None, float(self.log_weights[index]))
        return DependencyTree(lambda: fields, lambda: float(self._batch.log_totals[index]))

    def __repr__(self) -> str:
        return f"<{len(self):,} best trees>"
