"""A small model as the tables that dense rows step through.

A step multiplies a row by a matrix of moves, and then reads a symbol. An HMM or a Chain reads by multiplying with a row
of emissions, and has one more state, from which it starts. Few moves among many states are listed, by source.
An automaton has no moves, and reads along a list of arcs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from fst.dense.exponentials import scaled, scaled_rows
from grammars.algebra.semiring import REAL
from grammars.automata import Automaton, Transducer
from grammars.chain import Chain
from grammars.hmm import HMM
from grammars.model import Model
from grammars.support.lazy import cached_property
from grammars.support.vectors import padded
from grammars.weights import Array, Sparse, log

FEW_STATES = 32
SPARSE_SHARE = 1 / 40  # of an HMM's pairs of states; with fewer transitions, a list of them is quicker than a matrix
CROWDED = 1.1  # arcs for a state and a symbol, on average, past which an automaton's live states multiply
LEAST_LIVE = 0.05  # the share of the states that must be live at a position, for a whole row to pay
MOST_ENTRIES = 100_000_000  # of the emission matrix
HEAVIEST = 1e10  # a heavier weight could overflow between two rescalings

_NO_FLOATS, _NO_INTEGERS = np.empty(0), np.empty(0, np.int64)


class Tables(NamedTuple):
    """In one semiring. Rows are `len(stop)` wide, padded with zero weights, and matrices are flat."""

    stop: Array
    moves: Array = _NO_FLOATS  # one matrix, one for each position, or a list
    moves_back: Array = _NO_FLOATS  # transposed
    emissions: Array = _NO_FLOATS  # [symbol, state]
    first: Array = _NO_INTEGERS  # of each state's listed moves; or of an automaton's arcs, by symbol and then source
    source: Array = _NO_INTEGERS
    target: Array = _NO_INTEGERS
    weight: Array = _NO_FLOATS


class Weights(NamedTuple):
    """`offset` is what was taken out of every path's log weight, to bring the tables into a float's range."""

    start: Array
    tables: Tables
    offset: float = 0.0


EmittingCounts = Callable[[Array, Array, Array], tuple[Array, Array]]


@dataclass
class DenseModel:
    """`tag` is the user's state for each own one. An automaton's arc n in the tables is its `arcs[n]`, and `writes[n]`.

    `emitting_counts` takes the counts of the moves and of [input arc, state], and the arcs' labels, and gives the
    counts of the model's transitions and of its emissions.
    """

    tag: Array
    make_logs: Callable[[], Weights]
    make_reals: Callable[[], Weights | None]
    emitting_counts: EmittingCounts | None = None
    arcs: Array = field(default_factory=_NO_INTEGERS.copy)
    writes: Array = field(default_factory=_NO_INTEGERS.copy)

    def __post_init__(self) -> None:
        self.size = len(self.tag)
        self.has_own_names = bool((self.tag == np.arange(self.size)).all())

    @cached_property
    def logs(self) -> Weights:
        return self.make_logs()

    @cached_property
    def reals(self) -> Weights | None:
        """None if the weights are too large for scaled sums."""
        return self.make_reals()

    def weights(self, semiring: int) -> Weights:
        return (self.reals if semiring == REAL else None) or self.logs


def dense_model(model: Model) -> DenseModel | None:
    """None for a model that is better expanded state by state."""
    return model.cached("dense model", lambda: _dense_model(model))


@singledispatch
def _dense_model(model: Model) -> DenseModel | None:
    return None


@_dense_model.register
def _of_hmm(hmm: HMM) -> DenseModel | None:
    size, moves = len(hmm.states), hmm.sparse_transitions.value
    is_listed, emitted = size > FEW_STATES and len(moves) < SPARSE_SHARE * size * size, hmm.sparse_emissions
    has_few_live = len(emitted.value) < LEAST_LIVE * len(hmm.tags) * len(hmm.symbols)
    if (is_listed and (has_few_live or not len(moves))) or size * len(hmm.symbols) > MOST_ENTRIES:
        return None
    stop = np.ones(size) if hmm.stop is None else hmm.stop

    def weights() -> Weights:
        emissions = np.zeros((len(hmm.symbols), padded(size + 1)))
        emissions[:, :size] = hmm.emissions[hmm.tag_of].T
        if is_listed:
            return _with_listed_moves(hmm.start, hmm.sparse_transitions, stop, emissions)
        return _emitting(hmm.start, hmm.transitions, stop, emissions, 0.0, 1.0)

    def logs() -> Weights:
        start, tables, _ = weights()
        return Weights(log(start), tables._replace(**{name: log(getattr(tables, name)) for name in Tables._fields[:4]}))

    def counts(pairs: Array, visits: Array, label: Array) -> tuple[Array, Array]:
        moved, emits, (arc, state) = hmm.sparse_transitions, hmm.sparse_emissions, np.nonzero(visits)
        keys = hmm.cached("emission keys", lambda: emits.row * len(hmm.symbols) + emits.column)
        entry = np.searchsorted(keys, hmm.tag_of[state] * len(hmm.symbols) + label[arc])
        used = pairs[: len(moves)] if is_listed else pairs.reshape(-1, padded(size + 1))[moved.row, moved.column]
        return used, np.bincount(entry, visits[arc, state], len(keys))

    heaviest = max(part.max(initial=0) for part in (hmm.start, stop, moves, hmm.sparse_emissions.value))
    return DenseModel(hmm.tag_of, logs, lambda: weights() if heaviest <= HEAVIEST else None, counts)


@_dense_model.register
def _of_chain(chain: Chain) -> DenseModel | None:
    length, size = chain.scores.shape
    if not length:
        return None

    def logs() -> Weights:
        emissions = np.full((length, padded(size + 1)), -np.inf)
        emissions[:, :size] = chain.scores
        return _emitting(chain.start, chain.transitions, chain.stop, emissions, -np.inf, 0.0)

    def reals() -> Weights:
        emissions, peaks = scaled_rows(chain.scores, padded(size + 1))
        (start, first), (stop, last) = scaled(chain.start, -1), scaled(chain.stop, -1)
        moves, steps = scaled(chain.transitions, (-2, -1))
        offset = peaks.sum() + first + last + steps * (1 if chain.transitions.ndim == 3 else length - 1)
        return _emitting(start, moves, stop, emissions, 0.0, 1.0)._replace(offset=float(offset))

    def counts(pairs: Array, visits: Array, _: Array) -> tuple[Array, Array]:
        return pairs.reshape(-1, padded(size + 1))[:size, :size].ravel(), visits.ravel()

    return DenseModel(np.arange(size), logs, reals, counts if chain.transitions.ndim == 2 else None)


def _emitting(start: Array, transitions: Array, stop: Array, emissions: Array, zero: float, one: float) -> Weights:
    size, width = len(start), emissions.shape[1]
    moves = np.full((1 if transitions.ndim == 2 else len(transitions) + 1, width, width), zero)
    moves[0, size, :size] = start
    moves[transitions.ndim - 2 :, :size, :size] = transitions
    ends = np.full((2, width), zero)
    ends[0, size], ends[1, :size] = one, stop
    return Weights(ends[0], Tables(ends[1], moves.ravel(), moves.transpose(0, 2, 1).ravel(), emissions.ravel()))


def _with_listed_moves(start: Array, transitions: Sparse, stop: Array, emissions: Array) -> Weights:
    size, width, begun = len(start), emissions.shape[1], np.flatnonzero(start)
    source, target = np.append(transitions.row, np.full(len(begun), size)), np.append(transitions.column, begun)
    ends, moves = np.zeros((2, width)), np.append(transitions.value, start[begun])
    ends[0, size], ends[1, :size] = 1, stop
    first = np.searchsorted(source, np.arange(width + 1))
    return Weights(ends[0], Tables(ends[1], moves, _NO_FLOATS, emissions.ravel(), first, source, target))


@_dense_model.register
def _of_automaton(model: Automaton) -> DenseModel | None:
    size, symbols = len(model.states), len(model.symbols)
    is_crowded = size <= FEW_STATES or len(model.source) > CROWDED * size * symbols
    if model.backs_off or not is_crowded or (model.label < 0).any():
        return None
    arcs = np.lexsort((model.source, model.label))
    first = np.searchsorted(model.label[arcs], np.arange(symbols + 1))
    ends = np.full((2, padded(size)), -np.inf)
    ends[0, :size], ends[1, :size] = model.log_start, 0 if model.log_stop is None else model.log_stop
    tables = Tables(
        ends[1], first=first, source=model.source[arcs], target=model.target[arcs], weight=model.log_weight[arcs]
    )

    def reals() -> Weights | None:
        if max(ends.max(), tables.weight.max(initial=0)) > np.log(HEAVIEST):
            return None
        return Weights(np.exp(ends[0]), tables._replace(stop=np.exp(tables.stop), weight=np.exp(tables.weight)))

    writes = model.output if isinstance(model, Transducer) else model.label
    return DenseModel(np.arange(size), lambda: Weights(ends[0], tables), reals, None, arcs, writes[arcs])
