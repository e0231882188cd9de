"""`fit`: the loop of expectation-maximisation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from fst import from_pynini, is_fst, to_pynini
from grammars.errors import NoPathError, PathsumError, PathsumWarning, listed
from grammars.hmm import HMM
from grammars.limits import Limits, beam_of, limits_of
from grammars.model import Model
from grammars.support.compiled import compiled_throughout
from grammars.support.options import checks_options
from grammars.weights import whole_number
from pathsum.batches.packed import Packed
from pathsum.evidence import as_model, token_type_of
from pathsum.learning.cascades import CascadeUpdate, runnable
from pathsum.learning.checkpoint import Checkpoint, Run, corpus_digest, model_digest
from pathsum.learning.cluster import ClusterCorpus
from pathsum.learning.corpus import Corpus, Spool
from pathsum.learning.counting import Job, Tally, Weights, tally_on_threads, why_impossible
from pathsum.learning.result import FitResult, Trained
from pathsum.learning.starts import twins, uniform_hmm
from pathsum.learning.training_inputs import examples_of
from pathsum.learning.updates import Update
from pathsum.parallel.threads import thread_count

EXAMPLES_PER_PICKLE = 256


class FitOptions(TypedDict, total=False):
    """The keywords of `fit`, for type checkers."""

    lengths: Any
    pseudocount: float | dict[str, float]
    frozen: Any
    randomize: bool
    restarts: int
    seed: Any
    held_out: Any
    viterbi: bool
    callback: Callable[[FitResult[Any]], Any] | None
    progress: bool
    checkpoint: Any
    threads: int | None
    token_type: str | None
    beam: float | None
    width: int | None
    max_arcs: int
    max_length: int
    max_states: int


@overload
def fit(
    model: int,
    inputs: object,
    iterations: int = 20,
    tol: float | None = 1e-6,
    client: object = None,
    **options: Unpack[FitOptions],
) -> FitResult[HMM]: ...
@overload
def fit(
    model: Trained,
    inputs: object,
    iterations: int = 20,
    tol: float | None = 1e-6,
    client: object = None,
    **options: Unpack[FitOptions],
) -> FitResult[Trained]: ...
@checks_options
def fit(
    model: Any,
    inputs: Any,
    iterations: int = 20,
    tol: float | None = 1e-6,
    client: Any = None,
    *,
    lengths: Any = None,
    pseudocount: float | dict[str, float] = 0,
    frozen: Any = (),
    randomize: bool = False,
    restarts: int = 0,
    seed: Any = None,
    held_out: Any = None,
    viterbi: bool = False,
    callback: Callable[[FitResult[Any]], Any] | None = None,
    progress: bool = False,
    checkpoint: Any = None,
    threads: int | None = None,
    token_type: str | None = None,
    beam: float | None = None,
    width: int | None = None,
    max_arcs: int = Limits.max_arcs,
    max_length: int = Limits.max_length,
    max_states: int = Limits.max_states,
) -> FitResult[Any]:
    """Re-estimate a model's weights by EM. Zeros stay zero, and the given model is not changed.

    model: an HMM, PFSA, Transducer, PCFG or pynini.Fst; a cascade of them, as for `infer`; or a number of states, for
        a random HMM over the inputs' words.
    inputs: any iterable, read once, of what `infer` takes, of lists of (word, tag or None), of Trees of known
        brackets, or of (input, event). A Counter, or (input, count) pairs, gives counts.
        The name of a file or folder of lattices stands for them all.
    tol: stop once the log likelihood changes by less than this.
    client: a Dask client, whose workers then do the E-step.
    lengths: says that `inputs` is one array of symbol ids, as for `infer_many`.
    pseudocount: added to the count of each nonzero weight; one number, or a dict by group.
    frozen: the groups to leave alone, of "start", "transitions", "emissions", "arcs", "stop" and "rules". In a
        cascade, also whole machines, as themselves or by their places from 0, and (machine, group) pairs.
    randomize, restarts, seed: start from random weights; try so many more random starts, and keep the best.
    held_out: inputs whose likelihood is recorded, and not trained on.
    viterbi: count only each input's best structure; the likelihoods are then those structures'.
    callback: gets the result so far after each iteration, and may return True to stop.
    checkpoint: a file that is written after each iteration, and resumed from if it exists.
    beam, width: as for `infer`; the counts and the likelihoods are then those of what is kept.
    """
    iterations, restarts = whole_number(iterations, "iterations"), whole_number(restarts, "restarts")
    if tol is not None and (not isinstance(tol, Real) or math.isnan(tol)):
        raise PathsumError(f"tol must be a number or None, not {tol!r}")
    if callback is not None and not callable(callback):
        raise PathsumError(f"callback must be a function of the result so far, not {callback!r}")
    if seed is not None:
        seed = int(seed.integers(2**63)) if hasattr(seed, "integers") else whole_number(seed, "seed")
    threads, bounds = thread_count(threads), limits_of(max_arcs, max_length, max_states)
    search = beam_of(beam, width)
    with ExitStack() as stack:
        if checkpoint is not None or client is not None:
            stack.enter_context(compiled_throughout())
        topology: Any
        if isinstance(model, Integral):
            states, spool = whole_number(model, "the number of states", 1), stack.enter_context(closing(Spool()))
            examples = _spooled(spool, inputs, lengths, token_type)
            topology, randomize = uniform_hmm(states, examples(), bounds), True
        else:
            topology = _trainable(model, token_type)
            token_type = token_type_of(topology, token_type)
        update: Update | CascadeUpdate
        if isinstance(topology, tuple):
            update = CascadeUpdate(topology, model, pseudocount, frozen)
            topology = update.topology
        else:
            update = Update(topology, pseudocount, frozen)
        pruning = {"beam": beam if beam is None else float(beam), "width": width and int(width)}
        job = Job(topology, {"token_type": token_type, **pruning, **vars(bounds)}, bool(viterbi))
        corpus, spare = (stack.enter_context(closing(Corpus(topology, is_exact=search is None))) for _ in range(2))
        if isinstance(model, Integral):
            corpus.add(examples())
        else:
            corpus.read(inputs, lengths, token_type)
        if not corpus.size:
            raise PathsumError("there are no inputs to train on")
        training = _Training(
            job, corpus, _counter(job, corpus, threads, client, stack), update, max(float(tol or 0), 0.0)
        )
        if held_out is not None:
            spare.read(held_out, None, token_type)
            if not spare.size:
                raise PathsumError("held_out has no inputs")
            training.held_out = (
                spare,
                _counter(job._replace(viterbi=False, counting=False), spare, threads, client, stack),
            )
        saved = None
        if checkpoint is not None:
            options = {"randomize": bool(randomize), "restarts": restarts, "seed": seed, **pruning}
            checkpoint = Checkpoint(checkpoint, training.identity() | options | {"iterations": restarts and iterations})
            saved = checkpoint.load()
        seed, runs = saved or (int(np.random.default_rng().integers(2**63)) if seed is None else seed, [])
        if runs and len(runs[-1].log_likelihoods) > iterations:
            done = len(runs[-1].log_likelihoods)
            raise PathsumError(f"the checkpoint {checkpoint.path} is {done} iterations in, past the {iterations} asked")
        if not (randomize or restarts or viterbi or corpus.is_labelled) and (alike := twins(topology)):
            cure = "break the tie with randomize=True (--randomize) or restarts="
            _warn(f"the start is symmetric: {listed(alike)} are interchangeable, and EM can never part them; {cure}")
        show = stack.enter_context(_progress_bar(iterations, restarts, progress))
        for run in training.steps(runs, iterations, restarts, bool(randomize), seed):
            if checkpoint is not None:
                checkpoint.save(seed, runs)
            show(run)
            if callback is not None and _is_true(callback(training.result(model, run))):
                break
        best = _best(runs)
        for message in training.doubts(best):
            _warn(message)
        return training.result(model, best)


@dataclass
class _Training:
    job: Job
    corpus: Corpus
    count: Callable[[Weights], Tally]
    update: Update | CascadeUpdate
    tol: float
    held_out: tuple[Corpus, Callable[[Weights], Tally]] | None = None

    def steps(self, runs: list[Run], iterations: int, restarts: int, randomize: bool, seed: int) -> Iterator[Run]:
        """Yields after each iteration, with `runs` holding the best earlier run, if any, and then the current one."""
        given = self.job.topology.stored_weights()
        for start in range(runs[-1].start if runs else 0, restarts + 1):
            known = None
            if not runs or runs[-1].start < start:
                known = None if start or randomize else self.job.topology
                weights = self.update.random(given, np.random.default_rng([seed, start])) if known is None else given
                runs[:] = [*([_best(runs)] if runs else []), Run(weights, start)]
            run = runs[-1]
            while not run.converged and len(run.log_likelihoods) < iterations:
                self._step(run, Weights(run.weights, known))
                known = None
                yield run

    def _step(self, run: Run, weights: Weights) -> None:
        tally, history = self.count(weights), run.log_likelihoods
        self._require_some(tally, self.corpus, weights, "input")
        if self.held_out is not None:
            spare = self.held_out[1](weights)
            if not history:
                self._require_some(spare, self.held_out[0], weights, "held-out input")
                run.held_out_skipped = spare.skipped
            # Leaving out an input that training has made impossible would look like a gain.
            run.held_out_log_likelihoods.append(
                spare.log_likelihood if spare.skipped <= run.held_out_skipped else -math.inf
            )
        run.converged = bool(history) and abs(tally.log_likelihood - history[-1]) < self.tol
        history.append(float(tally.log_likelihood))
        run.skipped, run.first_skipped = tally.skipped, int(tally.first_skipped) if tally.skipped else None
        run.weights = self.update(run.weights, tally.counts)

    def _require_some(self, tally: Tally, corpus: Corpus, weights: Weights, what: str) -> None:
        if tally.skipped == corpus.size:
            why = why_impossible(self.job, weights.model(self.job.topology), corpus.example(int(tally.first_skipped)))
            raise NoPathError(f"every {what} is impossible under the model; {why}")

    def doubts(self, run: Run) -> Iterator[str]:
        if run.first_skipped is not None:
            why = why_impossible(self.job, self.job.topology, self.corpus.example(run.first_skipped))
            yield f"skipped {run.skipped:,} of {self.corpus.size:,} inputs as impossible; the first is {why}"
        if run.held_out_skipped:
            yield f"the held-out likelihood leaves out {run.held_out_skipped:,} inputs as impossible from the start"
        if -math.inf in run.held_out_log_likelihoods:
            yield "training made a held-out input impossible; pseudocount= (--pseudocount) keeps unseen events possible"

    def result(self, given: Any, run: Run) -> FitResult[Any]:
        model = _in_kind(given, runnable(self.job.topology.with_stored_weights(run.weights)))
        histories = list(run.log_likelihoods), list(run.held_out_log_likelihoods)
        sizes = self.update.free_parameters, self.corpus.observations
        return FitResult(model, *histories, run.skipped, run.converged, run.start, *sizes)

    def identity(self) -> dict[str, Any]:
        return {
            "corpus": corpus_digest(self.corpus),
            "model": model_digest(self.job.topology),
            "held-out corpus": corpus_digest(self.held_out[0]) if self.held_out else "",
            "pseudocount": self.update.pseudocounts,
            "frozen": self.update.frozen,
            "viterbi": self.job.viterbi,
            "tol": self.tol,
        }


def _trainable(model: Any, token_type: str | None) -> Any:
    converted = as_model(model, token_type)
    if not (isinstance(converted, tuple) or (isinstance(converted, Model) and converted.trainable)):
        kind = type(converted).__name__
        raise PathsumError(f"fit trains an HMM, PFSA, Transducer, OpenFst machine, PCFG or cascade, not a {kind}")
    return converted


def _spooled(spool: Spool, inputs: Any, lengths: Any, token_type: str | None) -> Callable[[], Iterator[Any]]:
    """The examples, to be read twice: for their words, and then for the model that has those words."""
    if lengths is not None:
        inputs = Packed.of_ids(SimpleNamespace(symbols=range(2**31)), inputs, lengths)
    examples = examples_of(inputs, None, token_type)
    while batch := list(islice(examples, EXAMPLES_PER_PICKLE)):
        spool.append(batch)
    return lambda: chain.from_iterable(spool.values())


def _counter(job: Job, corpus: Corpus, threads: int, client: Any, stack: ExitStack) -> Callable[[Weights], Tally]:
    if client is None:
        return partial(tally_on_threads, job, corpus, threads)
    spread = ClusterCorpus(job, corpus, client)
    stack.callback(spread.resident.close)
    return spread.tally


def _best(runs: list[Run]) -> Run:
    return max(runs, key=lambda run: (-run.skipped, run.log_likelihoods[-1:]))


def _in_kind(given: Any, model: Any) -> Any:
    """A cascade comes back as a list, and a pynini.Fst as one."""
    if isinstance(model, tuple):
        return list(map(_in_kind, given, model))
    if is_fst(given):
        if not model.trainable:
            return given
        model = to_pynini(from_pynini(given)._replace(cost=0.0 - model.log_weight, final_cost=0.0 - model.log_stop))
        model.set_input_symbols(given.input_symbols()).set_output_symbols(given.output_symbols())  # in their own order
    return model


def _is_true(answer: Any) -> bool:
    """A callback that happens to return something else, as file.write does, is not asking to stop."""
    return answer is True or answer is np.True_


def _warn(message: str) -> None:
    warnings.warn(message, PathsumWarning, stacklevel=3)


@contextmanager
def _progress_bar(iterations: int, restarts: int, is_shown: bool) -> Iterator[Callable[[Run], None]]:
    """On standard error. Where that is no terminal or notebook, a line for each iteration."""
    if not is_shown:
        yield lambda run: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)

    def line(run: Run) -> str:
        text = f"iteration {len(run.log_likelihoods)}: log likelihood {run.log_likelihoods[-1]:.8g}"
        held_out = "".join(f", held out {value:.8g}" for value in run.held_out_log_likelihoods[-1:])
        return f"start {run.start}, " * bool(restarts) + text + held_out

    if not (console.is_terminal or console.is_jupyter):
        yield lambda run: console.out(line(run), highlight=False)
        return
    with Progress(console=console) as bar:
        task = bar.add_task("training", total=iterations * (restarts + 1))

        def show(run: Run) -> None:
            done = iterations if run.converged else len(run.log_likelihoods)
            bar.update(task, completed=run.start * iterations + done, description=line(run))

        yield show
