"""The one interface to a batch. Its answers are always right: whatever underflows, it redoes in logs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fst.batch.counts import Counter
from fst.batch.pieces import Piece, Sums
from fst.batch.single import SingleString
from fst.choice import BatchKernel, batch_kernel, dense_model, has_batch_kernels
from fst.core.strings import PackedStrings, Strings, TokenStrings
from fst.dense.models import DenseEmitter
from fst.dense.side_by_side import StateCounts
from fst.strings.ngram_scores import sentence_log_totals
from grammars.algebra.semiring import LOG, MAX
from grammars.errors import LimitError
from grammars.limits import DEFAULT_LIMITS, Limits
from grammars.model import Model
from grammars.ngram import BackoffModel
from grammars.support.lazy import cached_property
from grammars.support.progress import INPUTS, report_progress
from grammars.weights import Array

# The size of a piece.
LEAST_PRODUCTS = 25_000_000  # to repay a thread
MOST_PRODUCTS = 1_000_000_000  # to stop soon for Ctrl-C
PRODUCTS_FOR_A_TOKEN = 200  # what a token costs beside its matrix product
LEAST_STRINGS = 500  # for matrix products of a good size
LEAST_PIECES = 4  # for each thread, so that one's lookups overlap another's kernels

Result = TypeVar("Result")
ParallelMap = Callable[[Callable[[Any], Any], Sequence[Any], int], list[Any]]  # (function, items, threads), in order


class BatchPosteriors(NamedTuple):
    log_totals: Array
    table: Array  # [token, tag], with zeros for a string that has no path


class BatchPaths(NamedTuple):
    log_weights: Array
    tags: Array  # by token; they mean nothing in a string that has no path


class BatchCounts(NamedTuple):
    log_totals: Array  # in the MAX semiring, the best log weights
    parameters: Array  # laid out as the model's


class StringBatch:
    """Many strings under one model whose states emit, or under a back-off model, which has only `log_totals`.

    `strings` are packed, or are lists of tokens. With tokens, any question may raise NotAString. A back-off model
    takes only tokens, or a str for each sentence. A string with no path has a log total of -inf.
    `parallel_map` spreads the work over `threads`. Without it, all is done on the caller's thread.
    """

    def __init__(
        self,
        model: Model,
        strings: PackedStrings | Sequence[Any],
        parallel_map: ParallelMap | None = None,
        threads: int = 1,
        limits: Limits = DEFAULT_LIMITS,
    ) -> None:
        self._model, self._limits = model, limits
        self._strings = _as_strings(strings, model)
        self._parallel_map, self._threads = parallel_map, threads

    @staticmethod
    def is_quicker_for(model: Model) -> bool:
        """Whether a batch under this emitting model gains much over taking its strings one at a time."""
        return has_batch_kernels(model)

    @property
    def bounds(self) -> Array:
        """String n has the tokens bounds[n] to bounds[n + 1]."""
        return self._strings.bounds

    def log_totals(self) -> Array:
        kernel = self._kernel(LOG)
        if kernel is BatchKernel.NGRAM_SCORER:
            assert isinstance(self._model, BackoffModel) and isinstance(self._strings, TokenStrings)
            return sentence_log_totals(self._model, self._strings.strings)
        if kernel is BatchKernel.ONE_AT_A_TIME:
            totals, left = self._nothing_done()
        else:
            totals, left = _joined(self._each_piece(Piece.sums, self._cuts()))
        totals[left] = self._each_single(lambda _, single: single.total(LOG), left)
        return totals

    def posteriors(self) -> BatchPosteriors:
        bounds = self.bounds
        if self._kernel(LOG) is BatchKernel.ONE_AT_A_TIME:
            totals, left = self._nothing_done()
            table = np.zeros((bounds[-1], len(self._model.reported_states)))
        else:
            by_state = np.empty((bounds[-1], self._dense.size))
            sums = self._each_piece(lambda piece: piece.fill_posteriors(by_state[piece.tokens]), self._cuts())
            totals, left = _joined(sums)
            table = self._dense.by_tag(LOG, by_state)

        def fill(number: int, single: SingleString) -> None:
            nonlocal table
            totals[number] = single.total(LOG)
            if totals[number] == -np.inf:
                return
            if len(totals) == 1:
                table = single.posteriors()  # a copy would take a third as long as the sums
            else:
                table[bounds[number] : bounds[number + 1]] = single.posteriors()

        self._each_single(fill, left)
        return BatchPosteriors(totals, table)

    def best_paths(self) -> BatchPaths:
        bounds = self.bounds
        log_weights = np.empty(len(bounds) - 1)
        tags = np.zeros(bounds[-1], np.int64)

        def fill_piece(piece: Piece) -> None:
            log_weights[piece.numbers], states = piece.best_states()
            tags[piece.tokens] = self._dense.tag_of[states]

        def fill_single(number: int, single: SingleString) -> None:
            log_weights[number] = single.total(MAX)
            if log_weights[number] > -np.inf:
                tags[bounds[number] : bounds[number + 1]] = single.best_tags()

        if self._kernel(MAX) is BatchKernel.VITERBI:
            self._each_piece(fill_piece, self._cuts())
        else:
            self._each_single(fill_single, np.arange(len(log_weights)))
        return BatchPaths(log_weights, tags)

    def expected_counts(self, weights: Array, semiring: int = LOG) -> BatchCounts:
        """The sum of each string's counts times its weight. In the MAX semiring, they are those of its best path.

        To the last bit, the answer does not depend on the number of threads.
        """

        def count(piece: Piece) -> tuple[Sums, StateCounts, Array]:
            counted = piece.best_path_counts if semiring == MAX else piece.expected_counts
            return *counted(weights[piece.numbers]), piece.model_rows()

        counter = Counter(self._model)
        if self._kernel(semiring) is BatchKernel.ONE_AT_A_TIME:
            totals, left = self._nothing_done()
        else:
            results = self._each_piece(count, self._cuts_for_counting())
            for _, counts, rows in results:
                counter.add_by_state(counts, rows)
            totals, left = _joined([sums for sums, _, _ in results])
        for number in left.tolist():
            single = SingleString(self._model, self._strings, number, self._limits)
            totals[number] = single.total(semiring)
            if totals[number] > -np.inf and weights[number] != 0:
                single.add_counts(counter, semiring, weights[number])
        return BatchCounts(totals, counter.parameters)

    def _kernel(self, semiring: int) -> BatchKernel:
        return batch_kernel(self._model, semiring, self._strings)

    @cached_property
    def _dense(self) -> DenseEmitter:
        dense = dense_model(self._model)
        assert isinstance(dense, DenseEmitter)
        return dense

    # Dividing the work.

    def _map(self, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        if self._parallel_map is None or len(items) == 0:
            return [function(item) for item in items]
        return self._parallel_map(function, items, self._threads)

    def _each_piece(self, function: Callable[[Piece], Result], cuts: list[slice]) -> list[Result]:
        dense = self._dense
        if len(cuts) == 1 and self._products <= LEAST_PRODUCTS:
            return self._map(function, [self._only_piece])
        return self._map(lambda numbers: function(Piece(dense, self._strings, numbers)), cuts)

    @cached_property
    def _only_piece(self) -> Piece:
        """A small batch keeps its scaled weights, since a gradient needs those of its totals again."""
        return Piece(self._dense, self._strings, slice(0, len(self.bounds) - 1))

    def _nothing_done(self) -> Sums:
        """Every string is left to be taken on its own."""
        count = len(self.bounds) - 1
        return Sums(np.empty(count), np.arange(count))

    def _each_single(self, function: Callable[[int, SingleString], Result], numbers: Array) -> list[Result]:
        strings = self._strings

        def work(number: int) -> Result:
            report_progress(INPUTS, number + 1, len(strings.bounds) - 1)
            try:
                return function(number, SingleString(self._model, strings, number, self._limits))
            except LimitError as error:
                raise LimitError(f"input {number}: {error}") from None

        return self._map(work, numbers.tolist())

    @property
    def _products(self) -> int:
        return int(self.bounds[-1]) * (self._dense.size**2 + PRODUCTS_FOR_A_TOKEN)

    def _cuts(self) -> list[slice]:
        products = self._products
        affordable = min(products // LEAST_PRODUCTS, (len(self.bounds) - 1) // LEAST_STRINGS)
        count = max(products // MOST_PRODUCTS, affordable) + 1
        if self._threads > 1 and products > LEAST_PRODUCTS:
            count = max(count, LEAST_PIECES * self._threads)
        return self._cut_into(count)

    def _cuts_for_counting(self) -> list[slice]:
        """They fix the order of the additions, so they do not depend on the number of threads."""
        piece_size = MOST_PRODUCTS if self._parallel_map is None else LEAST_PRODUCTS
        return self._cut_into(self._products // piece_size + 1)

    def _cut_into(self, count: int) -> list[slice]:
        """Up to this many pieces, with about as many tokens in each."""
        bounds = self.bounds
        cuts = {0, len(bounds) - 1}
        if count > 1:
            cuts.update(np.searchsorted(bounds, np.arange(1, count) * bounds[-1] / count).tolist())
        return [slice(*ends) for ends in pairwise(sorted(cuts))]


def _as_strings(strings: Sequence[Any], model: Model) -> Strings:
    return strings if isinstance(strings, PackedStrings) else TokenStrings(strings, model.vocabulary)


def _joined(parts: list[Sums]) -> Sums:
    log_totals = np.concatenate([np.empty(0), *(part.log_totals for part in parts)])
    underflowed = np.concatenate([np.empty(0, np.int64), *(part.underflowed for part in parts)])
    return Sums(log_totals, underflowed)
