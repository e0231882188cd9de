"""The loop of expectation-maximisation, from one start or several."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from grammars.errors import NoPathError
from pathsum.learning.cascades import CascadeUpdate
from pathsum.learning.checkpoint import Run, corpus_digest, model_digest
from pathsum.learning.cluster import ClusterCorpus
from pathsum.learning.corpus import Corpus
from pathsum.learning.counting import Job, Statistics, Weights, statistics_on_threads, why_impossible
from pathsum.learning.updates import Update


class EStep(NamedTuple):
    """A corpus, and a function that gives its log likelihood and expected counts under some weights."""

    corpus: Corpus
    run: Callable[[Weights], Statistics]


def e_step_of(job: Job, corpus: Corpus, threads: int, client: Any, stack: ExitStack) -> EStep:
    """It runs on threads, or on a Dask client's workers, which keep the corpus until `stack` closes."""
    if client is None:
        return EStep(corpus, partial(statistics_on_threads, job, corpus, threads))
    on_cluster = ClusterCorpus(job, corpus, client)
    stack.callback(on_cluster.resident.close)
    return EStep(corpus, on_cluster.expected_counts)


def best_run(runs: list[Run]) -> Run:
    """The run that skips the fewest inputs, and of those the one with the highest last likelihood."""
    return max(runs, key=lambda run: (-run.skipped, run.log_likelihoods[-1:]))


@dataclass
class Training:
    """What stays the same through all the iterations and starts of one fit."""

    job: Job
    e_step: EStep
    update: Update | CascadeUpdate
    tol: float
    held_out: EStep | None = None

    def steps(self, runs: list[Run], iterations: int, restarts: int, randomize: bool, seed: int) -> Iterator[Run]:
        """Yields the current run after each iteration. It goes on from `runs`, which is empty at first.

        `runs` is kept up to date: it holds the best earlier run, if there is one, and then the current one.
        """
        given = self.job.topology.stored_weights()
        first_start = runs[-1].start if runs else 0
        for start in range(first_start, restarts + 1):
            model = None  # with the run's weights, if it is at hand and need not be built
            is_resumed = bool(runs) and runs[-1].start == start
            if not is_resumed:
                if start == 0 and not randomize:
                    weights = given
                    model = self.job.topology
                else:
                    weights = self.update.random(given, np.random.default_rng([seed, start]))
                if runs:
                    runs[:] = [best_run(runs)]
                runs.append(Run(weights, start))

            run = runs[-1]
            while not run.converged and len(run.log_likelihoods) < iterations:
                self._iterate(run, Weights(run.weights, model))
                model = None
                yield run

    def _iterate(self, run: Run, weights: Weights) -> None:
        """One E-step and one M-step, which are recorded in the run."""
        expected = self.e_step.run(weights)
        self._require_some(expected, self.e_step.corpus, weights, "input")
        if self.held_out is not None:
            self._score_held_out(self.held_out, run, weights)

        history = run.log_likelihoods
        run.converged = bool(history) and abs(expected.log_likelihood - history[-1]) < self.tol
        history.append(float(expected.log_likelihood))
        run.skipped = expected.skipped
        run.first_skipped = int(expected.first_skipped) if expected.skipped else None
        run.weights = self.update(run.weights, expected.counts)

    def _score_held_out(self, held_out: EStep, run: Run, weights: Weights) -> None:
        scored = held_out.run(weights)
        is_first_iteration = not run.log_likelihoods
        if is_first_iteration:
            self._require_some(scored, held_out.corpus, weights, "held-out input")
            run.held_out_skipped = scored.skipped
        # Leaving out an input that training has made impossible would look like a gain.
        has_lost_inputs = scored.skipped > run.held_out_skipped
        run.held_out_log_likelihoods.append(-math.inf if has_lost_inputs else scored.log_likelihood)

    def _require_some(self, expected: Statistics, corpus: Corpus, weights: Weights, what: str) -> None:
        if expected.skipped == corpus.size:
            example = corpus.example(int(expected.first_skipped))
            why = why_impossible(self.job, weights.model(self.job.topology), example)
            raise NoPathError(f"every {what} is impossible under the model; {why}")

    def warnings(self, run: Run) -> Iterator[str]:
        """What the user should be told about the inputs that the run left out."""
        corpus = self.e_step.corpus
        if run.first_skipped is not None:
            why = why_impossible(self.job, self.job.topology, corpus.example(run.first_skipped))
            yield f"skipped {run.skipped:,} of {corpus.size:,} inputs as impossible; the first is {why}"
        if run.held_out_skipped:
            yield f"the held-out likelihood leaves out {run.held_out_skipped:,} inputs as impossible from the start"
        if -math.inf in run.held_out_log_likelihoods:
            yield "training made a held-out input impossible; pseudocount= (--pseudocount) keeps unseen events possible"

    def identity(self) -> dict[str, Any]:
        """What must be the same for a checkpoint of this training to be resumed."""
        return {
            "corpus": corpus_digest(self.e_step.corpus),
            "model": model_digest(self.job.topology),
            "held-out corpus": "" if self.held_out is None else corpus_digest(self.held_out.corpus),
            "pseudocount": self.update.pseudocounts,
            "frozen": self.update.frozen,
            "viterbi": self.job.viterbi,
            "tol": self.tol,
        }
