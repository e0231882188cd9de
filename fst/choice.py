"""The choice of how a sum over paths is computed, for one input, a batch, a fit or a gradient.

All ways give the same answers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial

import numpy as np

from fst.core.constraint import Constraint
from fst.core.problem import Problem
from fst.core.strings import Strings
from fst.dense.layout import acceptor_of
from fst.dense.models import DenseAutomaton, DenseEmitter, DenseModel
from fst.dense.passes import Passes, ShortStringPasses, StringPasses
from fst.dense.tables import LISTED, MATRIX
from fst.frames.acceptors import small_acceptor
from fst.frames.machine import of_acceptor
from fst.frames.sums import total_and_marginals
from fst.routes.base import Route
from fst.routes.dense import DenseRoute
from fst.routes.explicit import ExplicitRoute
from fst.routes.sparse import SparseRoute
from fst.routes.unconstrained import UnconstrainedRoute
from fst.sparse.cascade import KEY_BITS, key_bits
from grammars.algebra.semiring import MAX
from grammars.any_string import is_any_string
from grammars.automata import Automaton
from grammars.errors import LimitError, PathsumError
from grammars.frames import Frames
from grammars.model import Model
from grammars.weights import Array

EVENT_BITS = 15  # left free in a key, for the states of an event's automaton

FEW_STATES = 32  # up to which a model is dense, however few its transitions
LEAST_FOR_A_MATRIX = 1 / 20  # of the pairs of states; with fewer transitions, a list of them is quicker
# With fewer transitions than this, and fewer of the states live at a position, a search is quicker than whole rows.
LEAST_TRANSITIONS, LEAST_LIVE = 1 / 40, 0.05
CROWDED = 1.1  # arcs for a state and a symbol, on average, past which an automaton's live states multiply
MOST_ENTRIES = 100_000_000  # of a table of emissions by symbol
MOST_CONSTRAINED_CELLS = 200_000_000
MOST_VITERBI_PRODUCTS = 200_000_000  # for one string, since that kernel does not stop for Ctrl-C

# Up to this many strings, of this mean length or more, are quicker one at a time than side by side.
FEW_STRINGS, LONG_STRING = 1, 10_000


# One input.


def routes_for(problem: Problem) -> tuple[Route, ...]:
    """The routes that suit the problem, quickest first. The last one answers everything."""
    models, given, frames = problem.models, problem.input, problem.input.frames
    needs_search = problem.beam is not None or frames is not None
    if problem.uses_openfst:
        if needs_search:
            raise PathsumError(
                "the openfst engine takes no beam and no Frames; for frames, give it Lattice.from_frames"
            )
        return (ExplicitRoute(problem),)
    if not models:
        return (ExplicitRoute(problem),)
    if not given.is_acyclic:
        if problem.beam is not None:
            raise PathsumError("a beam walks along the input, so it needs one, without cycles")
        return (ExplicitRoute(problem),)

    # Where the search meets a cycle of epsilons, sums are taken over an explicit graph of the states that it kept.
    search = SparseRoute(problem)
    general = search, ExplicitRoute(problem, search.kept_graph)
    if not needs_search:
        dense = dense_model(models[0]) if len(models) == 1 else None
        if dense is not None and (problem.constraint is None or _can_follow(problem.constraint, problem, dense)):
            return DenseRoute(_passes_for(problem, dense)), *general
        if problem.constraint is None and key_bits(problem.machines) + EVENT_BITS > KEY_BITS:
            return (ExplicitRoute(problem),)
    is_under_ctc = frames is not None and frames.blank_column is not None
    is_plain = len(models) == 1 and problem.beam is None and problem.constraint is None
    if frames is not None and is_under_ctc and is_plain and is_any_string(models[0], frames.symbols):
        return UnconstrainedRoute(problem, frames), *general
    return general


def _can_follow(constraint: Constraint, problem: Problem, dense: DenseModel) -> bool:
    """Whether dense rows can follow the problem's constraint."""
    if not dense.emits and (acceptor_of(problem.input, problem.models[0]).label < 0).any():
        return False  # the event may see states that are carried over epsilons
    if len(constraint.automaton.row) * len(constraint.phase) * dense.size <= MOST_CONSTRAINED_CELLS:
        return True  # it would fit even with every state of the automaton at every node
    states_by_node = np.diff(constraint.automaton.phase_first)[constraint.phase]
    return bool(states_by_node.sum() * dense.size <= MOST_CONSTRAINED_CELLS)


def _passes_for(problem: Problem, dense: DenseModel) -> Passes:
    if not (dense.has_plain_steps and problem.input.is_string and problem.constraint is None):
        return Passes(problem, dense)
    is_short = problem.input.node_count * dense.size**2 < MOST_VITERBI_PRODUCTS
    # Viterbi's kernel breaks ties from the end. A model that holds its input has them broken from the start.
    if is_short and not problem.models[0].holds_input:
        return ShortStringPasses(problem, dense)
    return StringPasses(problem, dense)


# A batch of strings, which is also how they are fitted and how a chain gets its gradients.


class BatchKernel(Enum):
    SIDE_BY_SIDE = auto()
    VITERBI = auto()
    NGRAM_SCORER = auto()
    ONE_AT_A_TIME = auto()  # each string by the routes for one input


def batch_kernel(model: Model, semiring: int, strings: Strings) -> BatchKernel:
    """For sums or maxima over the strings."""
    if model.backs_off:
        return BatchKernel.NGRAM_SCORER
    if not has_batch_kernels(model):
        return BatchKernel.ONE_AT_A_TIME
    if semiring == MAX:
        return BatchKernel.VITERBI
    count = len(strings.bounds) - 1
    if count <= FEW_STRINGS and strings.bounds[-1] >= LONG_STRING * count:
        return BatchKernel.ONE_AT_A_TIME
    return BatchKernel.SIDE_BY_SIDE


def has_batch_kernels(model: Model) -> bool:
    """Whether the model's states emit, and its strings can be worked on together."""
    dense = dense_model(model) if model.emits else None
    return dense is not None and dense.has_plain_steps


# The total of a model over frames, and its gradient.

Summation = Callable[[Array, Array | None], float]  # with the arguments and the result of `FrameSums.total`


def summation_for(models: Sequence[Model], layout: Frames, general: Summation) -> Summation:
    """A frame machine where the models have a small one, and otherwise the `general` way, by a composition."""
    try:
        acceptor = small_acceptor(models, layout.symbols, layout.blank_column)
    except LimitError:
        return general
    return partial(total_and_marginals, of_acceptor(acceptor, layout.blank_column))


# Which models are dense.


def dense_model(model: Model) -> DenseModel | None:
    """None for a model that is better expanded state by state."""
    build = _dense_emitter if model.emits else _dense_automaton
    return model.cached("dense model", lambda: build(model))


def _dense_emitter(model: Model) -> DenseEmitter | None:
    chain = model.markov_chain()
    scores = model.emission_scores()
    if model.holds_input and scores.row_count == 0:
        return None
    if not model.holds_input and chain.size * scores.row_count > MOST_ENTRIES:
        return None
    if chain.size <= FEW_STATES or not chain.is_sparse:
        return DenseEmitter(chain, scores, MATRIX)
    density = len(chain.transition_values) / chain.size**2
    if density >= LEAST_FOR_A_MATRIX:
        return DenseEmitter(chain, scores, MATRIX)
    has_few_live = scores.entry_count < LEAST_LIVE * scores.tag_count * scores.row_count
    if density == 0 or (density < LEAST_TRANSITIONS and has_few_live):
        return None
    return DenseEmitter(chain, scores, LISTED)


def _dense_automaton(model: Model) -> DenseAutomaton | None:
    if not isinstance(model, Automaton) or model.backs_off:
        return None
    size = len(model.states)
    is_crowded = size <= FEW_STATES or len(model.source) > CROWDED * size * len(model.symbols)
    if not is_crowded or (model.label < 0).any():
        return None
    return DenseAutomaton(model)
