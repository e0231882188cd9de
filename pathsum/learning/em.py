"""`fit`: checks its arguments, reads the inputs, and runs expectation-maximisation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import chain, islice
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from fst import from_pynini, is_fst, to_pynini
from grammars.errors import PathsumError, PathsumWarning, listed
from grammars.hmm import HMM
from grammars.limits import Limits, beam_of, limits_of
from grammars.model import Model
from grammars.support.compiled import compiled_throughout
from grammars.support.options import checks_options
from grammars.weights import whole_number
from pathsum.batches.packed import Packed
from pathsum.evidence import as_model, token_type_of
from pathsum.learning.cascades import CascadeUpdate, runnable
from pathsum.learning.checkpoint import Checkpoint, Run
from pathsum.learning.corpus import Corpus, Spool
from pathsum.learning.counting import Job
from pathsum.learning.progress_bar import progress_bar
from pathsum.learning.result import FitResult, Trained
from pathsum.learning.starts import uniform_hmm
from pathsum.learning.symmetry import twins
from pathsum.learning.training import Training, best_run, e_step_of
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
    iterations = whole_number(iterations, "iterations")
    restarts = whole_number(restarts, "restarts")
    if tol is not None and (not isinstance(tol, Real) or math.isnan(tol)):
        raise PathsumError(f"tol must be a number or None, not {tol!r}")
    if callback is not None and not callable(callback):
        raise PathsumError(f"callback must be a function of the result so far, not {callback!r}")
    seed = _checked_seed(seed)
    threads = thread_count(threads)
    limits = limits_of(max_arcs, max_length, max_states)
    is_exact = beam_of(beam, width) is None
    pruning = {"beam": None if beam is None else float(beam), "width": None if width is None else int(width)}
    randomize = bool(randomize) or isinstance(model, Integral)

    with ExitStack() as stack:
        if checkpoint is not None or client is not None:
            stack.enter_context(compiled_throughout())

        # The model, and its M-step.
        topology: Any
        if isinstance(model, Integral):
            states = whole_number(model, "the number of states", 1)
            examples = _spooled(stack.enter_context(closing(Spool())), inputs, lengths, token_type)
            topology = uniform_hmm(states, examples(), limits)
        else:
            topology = _trainable(model, token_type)
            token_type = token_type_of(topology, token_type)
        update: Update | CascadeUpdate
        if isinstance(topology, tuple):
            update = CascadeUpdate(topology, model, pseudocount, frozen)
            topology = update.topology
        else:
            update = Update(topology, pseudocount, frozen)

        # The corpora, and their E-steps.
        job = Job(topology, {"token_type": token_type, **pruning, **vars(limits)}, bool(viterbi))
        corpus = stack.enter_context(closing(Corpus(topology, is_exact=is_exact)))
        if isinstance(model, Integral):
            corpus.add(examples())
        else:
            corpus.read(inputs, lengths, token_type)
        if not corpus.size:
            raise PathsumError("there are no inputs to train on")
        e_step = e_step_of(job, corpus, threads, client, stack)
        training = Training(job, e_step, update, tol=max(float(tol or 0), 0.0))
        if held_out is not None:
            held_out_corpus = stack.enter_context(closing(Corpus(topology, is_exact=is_exact)))
            held_out_corpus.read(held_out, None, token_type)
            if not held_out_corpus.size:
                raise PathsumError("held_out has no inputs")
            scoring = job._replace(viterbi=False, counting=False)
            training.held_out = e_step_of(scoring, held_out_corpus, threads, client, stack)

        # Where to begin.
        runs: list[Run] = []
        if checkpoint is not None:
            options = {"randomize": randomize, "restarts": restarts, "seed": seed, **pruning}
            options["iterations"] = iterations if restarts else 0  # a single start may be resumed with more
            checkpoint = Checkpoint(checkpoint, training.identity() | options)
            if saved := checkpoint.load():
                seed, runs = saved
                _require_not_past(checkpoint, runs[-1], iterations)
        if seed is None:
            seed = int(np.random.default_rng().integers(2**63))
        breaks_symmetry = randomize or restarts or viterbi or corpus.is_labelled
        if not breaks_symmetry and (alike := twins(topology)):
            cure = "break the tie with randomize=True (--randomize) or restarts="
            _warn(f"the start is symmetric: {listed(alike)} are interchangeable, and EM can never part them; {cure}")

        show = stack.enter_context(progress_bar(iterations, restarts, progress))
        for run in training.steps(runs, iterations, restarts, randomize, seed):
            if checkpoint is not None:
                checkpoint.save(seed, runs)
            show(run)
            if callback is not None and _is_true(callback(_result(training, run, model))):
                break
        best = best_run(runs)
        for message in training.warnings(best):
            _warn(message)
        return _result(training, best, model)


def _checked_seed(seed: Any) -> int | None:
    """A NumPy generator gives a number, which a checkpoint can hold."""
    if seed is None:
        return None
    if hasattr(seed, "integers"):
        return int(seed.integers(2**63))
    return whole_number(seed, "seed")


def _require_not_past(checkpoint: Checkpoint, run: Run, iterations: int) -> None:
    done = len(run.log_likelihoods)
    if done > iterations:
        raise PathsumError(f"the checkpoint {checkpoint.path} is {done} iterations in, past the {iterations} asked")


def _trainable(model: Any, token_type: str | None) -> Any:
    converted = as_model(model, token_type)
    if not (isinstance(converted, tuple) or (isinstance(converted, Model) and converted.trainable)):
        kind = type(converted).__name__
        raise PathsumError(f"fit trains an HMM, PFSA, Transducer, OpenFst machine, PCFG or cascade, not a {kind}")
    return converted


def _spooled(spool: Spool, inputs: Any, lengths: Any, token_type: str | None) -> Callable[[], Iterator[Any]]:
    """Stores the examples, and gives a function that reads them back.

    They are read twice: for their words, and then for the model that has those words.
    """
    if lengths is not None:
        inputs = Packed.of_ids(SimpleNamespace(symbols=range(2**31)), inputs, lengths)
    examples = examples_of(inputs, None, token_type)
    while batch := list(islice(examples, EXAMPLES_PER_PICKLE)):
        spool.append(batch)
    return lambda: chain.from_iterable(spool.values())


def _result(training: Training, run: Run, given: Any) -> FitResult[Any]:
    """The run so far. `given` is the model as the user gave it."""
    model = runnable(training.job.topology.with_stored_weights(run.weights))
    return FitResult(
        model=_in_kind(given, model),
        log_likelihoods=list(run.log_likelihoods),
        held_out_log_likelihoods=list(run.held_out_log_likelihoods),
        skipped=run.skipped,
        converged=run.converged,
        start=run.start,
        free_parameters=training.update.free_parameters,
        observations=training.e_step.corpus.observations,
    )


def _in_kind(given: Any, model: Any) -> Any:
    """The trained model in the form in which it was given: a cascade as a list, and a pynini.Fst as one."""
    if isinstance(model, tuple):
        return list(map(_in_kind, given, model))
    if not is_fst(given):
        return model
    if not model.trainable:
        return given
    reweighted = from_pynini(given)._replace(cost=0.0 - model.log_weight, final_cost=0.0 - model.log_stop)
    machine = to_pynini(reweighted)
    # The given tables, so that the symbols keep their own order.
    machine.set_input_symbols(given.input_symbols())
    machine.set_output_symbols(given.output_symbols())
    return machine


def _is_true(answer: Any) -> bool:
    """A callback that happens to return something else, as file.write does, is not asking to stop."""
    return answer is True or answer is np.True_


def _warn(message: str) -> None:
    warnings.warn(message, PathsumWarning, stacklevel=3)
