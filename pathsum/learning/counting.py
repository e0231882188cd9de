"""The E-step: how often each parameter is used in a shard, and the one order in which shards are added up."""

from __future__ import annotations

import math
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any, NamedTuple, TypeVar

from fst import PackedStrings, StringBatch
from grammars.algebra.semiring import LOG, MAX
from grammars.errors import DivergenceError, NoPathError, PathsumError
from grammars.weights import Array
from pathsum.distributions.base import Distribution
from pathsum.inference import infer
from pathsum.learning.cascades import runnable, trained_counts
from pathsum.learning.corpus import Corpus, Strings
from pathsum.learning.training_inputs import Example, about_input, condition_of
from pathsum.parallel.threads import single_threaded_blas, stoppable_pool
from pathsum.posteriors.base import distribution_of

FAN_IN = 16
Part = TypeVar("Part")


@dataclass
class Statistics:
    """What the E-step found in some inputs. `counts` is 0 until there are some. `first_skipped` is a number."""

    log_likelihood: float = 0.0
    counts: Any = 0.0
    skipped: int = 0
    first_skipped: float = math.inf

    def __add__(self, other: Statistics) -> Statistics:
        return Statistics(
            self.log_likelihood + other.log_likelihood,
            self.counts + other.counts,
            self.skipped + other.skipped,
            min(self.first_skipped, other.first_skipped),
        )


class Job(NamedTuple):
    """What stays the same in every pass over a corpus. `options` are those of `infer`."""

    topology: Any
    options: dict[str, Any]
    viterbi: bool = False
    counting: bool = True

    @property
    def semiring(self) -> int:
        return MAX if self.viterbi else LOG


class Weights:
    """An iteration's weights. They travel alone, and each process makes the model from them once."""

    def __init__(self, values: Array, model: Any = None) -> None:
        self.values, self._model = values, model

    def __reduce__(self) -> tuple[Any, ...]:
        return Weights, (self.values,)

    def model(self, topology: Any) -> Any:
        if self._model is None:
            self._model = topology.with_stored_weights(self.values)
        return self._model


def reduced(parts: Iterable[Part], plus: Callable[[Part, Part], Part]) -> Part:
    """The sum, by a tree that depends only on the number of parts: in runs of FAN_IN, then runs of those, and so on."""
    stack: list[tuple[Part, int]] = []  # the sum of each unfinished run, and how many parts it covers
    for part in parts:
        covered = 1
        full_run = FAN_IN
        while stack and stack[-1][1] < full_run:
            earlier, earlier_covered = stack.pop()
            part = plus(earlier, part)
            covered += earlier_covered
            if covered < full_run:
                break
            full_run *= FAN_IN  # the run is finished, and joins a run of runs
        stack.append((part, covered))
    total = stack.pop()[0]
    while stack:
        total = plus(stack.pop()[0], total)
    return total


def statistics_on_threads(job: Job, corpus: Corpus, threads: int, weights: Weights) -> Statistics:
    """The E-step on the whole corpus."""
    work = partial(statistics_of, job, weights)
    weights.model(job.topology)  # so that the threads share one model

    def in_order(submit: Callable[..., Future[Statistics]]) -> Iterator[Statistics]:
        running: deque[Future[Statistics]] = deque()
        for shard in corpus:
            running.append(submit(work, shard))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    with single_threaded_blas():
        if min(threads, len(corpus)) == 1:
            return reduced(map(work, corpus), add)
        with stoppable_pool(threads) as submit:
            return reduced(in_order(submit), add)


def statistics_of(job: Job, weights: Weights, shard: bytes) -> Statistics:
    """The E-step on one pickled shard."""
    strings, examples = pickle.loads(shard)
    model = weights.model(job.topology)
    with single_threaded_blas():
        statistics = Statistics() if strings is None else _of_strings(job, model, strings)
        for example in examples:
            try:
                statistics += _of_example(job, model, example)
            except PathsumError as error:
                raise about_input(example.number, error) from None
    return statistics


def _distribution(job: Job, model: Any, example: Example) -> Distribution[Any]:
    dist = distribution_of(infer(runnable(model), example.given, **job.options))
    event = condition_of(example, model)
    return dist if event is None else dist.given(event)


def why_impossible(job: Job, model: Any, example: Example) -> str:
    try:
        _distribution(job, model, example).require_mass(MAX)
    except NoPathError as error:
        return str(about_input(example.number, error))
    return f"input {example.number}"


def _of_example(job: Job, model: Any, example: Example) -> Statistics:
    dist = _distribution(job, model, example)
    total = dist.total(MAX) if job.viterbi else dist.log_total
    if total == -math.inf:
        return Statistics(skipped=1, first_skipped=example.number)
    if not job.counting:
        return Statistics(example.weight * total)
    counts = trained_counts(model, dist, job.semiring)
    if not counts.sum() < math.inf:
        raise DivergenceError("its expected counts are infinite; start from a model whose cycles weigh less")
    return Statistics(example.weight * total, example.weight * counts)


def _of_strings(job: Job, model: Any, strings: Strings) -> Statistics:
    batch = StringBatch(model, PackedStrings(strings.rows, strings.bounds, strings.words, strings.tags))
    counts: Array | float = 0.0
    if job.counting:
        totals, counts = batch.expected_counts(strings.weights, job.semiring)
    elif job.viterbi:
        totals = batch.best_paths().log_weights
    else:
        totals = batch.log_totals()
    is_possible = totals > -math.inf
    log_likelihood = float((totals[is_possible] * strings.weights[is_possible]).sum())
    skipped = strings.numbers[~is_possible].tolist()
    return Statistics(log_likelihood, counts, len(skipped), min(skipped, default=math.inf))
