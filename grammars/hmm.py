"""Hidden Markov models."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from grammars.automata import PFSA
from grammars.emissions import EntryIndex, MarkovChain, SymbolWeights
from grammars.errors import PathsumError, PathsumWarning, listed
from grammars.estimation.tagger import estimate_tagger
from grammars.model import Model, assembled, replaced
from grammars.pcfg import PCFG
from grammars.transforms.conversions import PlainHMM, hmm_as_arcs, hmm_as_rules, named_entries, nonzero
from grammars.transforms.peers import hmmlearn_model
from grammars.vocabulary import Vocabulary
from grammars.weights import (
    Array,
    Parameters,
    Sparse,
    checked,
    in_id_order,
    log,
    mapping,
    named,
    numbered,
    scaled_logs,
    shaped,
    vector,
)

Weights = Mapping[Any, float]


class HMM(Model):
    """A hidden Markov model. Weights are used as given; `stop=None` lets a sequence end anywhere at no cost.

    `tags` maps each state to the name under which it emits and is reported, so that the states of a
    higher-order chain can be histories; `emissions` is then keyed by tag. `unknown` is as in `Vocabulary`.
    """

    emits = True

    states: tuple[Hashable, ...]
    tags: tuple[Hashable, ...]
    tag_of: Array
    start: Array
    stop: Array | None
    sparse_transitions: Sparse
    sparse_emissions: Sparse

    def __init__(
        self,
        start: Weights,
        transitions: Mapping[Any, Weights],
        emissions: Mapping[Any, Weights],
        stop: Weights | None = None,
        *,
        states: Iterable[Hashable] | None = None,
        symbols: Iterable[Hashable] | None = None,
        tags: Mapping[Any, Hashable] | None = None,
        unknown: str | None = None,
    ) -> None:
        transition_entries = _entries(transitions, "transitions")
        emission_entries = _entries(emissions, "emissions")
        mentioned = chain(
            () if states is None else in_id_order(states),
            tags or emissions,
            transitions,
            mapping(start, "start"),
            (target for _, target, _ in transition_entries),
            () if stop is None else mapping(stop, "stop"),
        )
        state_index = numbered(mentioned)
        own_tags = [(tags or {}).get(state, state) for state in state_index]
        tag_index = numbered(chain(own_tags, emissions))
        given_symbols = () if symbols is None else in_id_order(symbols)
        symbol_index = numbered(chain(given_symbols, (symbol for _, symbol, _ in emission_entries)))
        if not state_index:
            raise PathsumError("an HMM needs at least one state")
        self._set(
            states=tuple(state_index),
            tags=tuple(tag_index),
            tag_of=np.array([tag_index[tag] for tag in own_tags], np.int64),
            vocabulary=Vocabulary(symbol_index, unknown),
            start=vector(start, state_index, "start"),
            stop=None if stop is None else vector(stop, state_index, "stop"),
            sparse_transitions=_from_entries(transition_entries, state_index, state_index, "transition"),
            sparse_emissions=_from_entries(emission_entries, tag_index, symbol_index, "emission"),
        )
        self._warn_of_silent_states()

    def _warn_of_silent_states(self) -> None:
        is_entered = self.start > 0
        is_entered[self.sparse_transitions.column] = True
        emits = np.bincount(self.sparse_emissions.row, minlength=len(self.tags)) > 0
        silent = [self.states[state] for state in np.flatnonzero(is_entered & ~emits[self.tag_of])]
        if silent:
            warnings.warn(
                f"a state that emits nothing ({listed(silent)}) makes every path through it impossible; for a silent "
                "state use a PFSA, whose arcs may read None, and for a begin or end state use start and stop",
                PathsumWarning,
                stacklevel=3,
            )

    @classmethod
    def from_arrays(
        cls,
        start: Any,
        transitions: Any,
        emissions: Any,
        stop: Any = None,
        states: Iterable[Hashable] | None = None,
        symbols: Iterable[Hashable] | None = None,
    ) -> HMM:
        """From arrays of shapes (K,), (K, K), (K, V) and (K,). The matrices may be SciPy sparse ones."""
        start = shaped(start, "start", (None,))
        size = len(start)
        if not size:
            raise PathsumError("an HMM needs at least one state")
        names = named(states, size, "states")
        sparse_transitions = _from_matrix(transitions, "transitions", (size, size))
        sparse_emissions = _from_matrix(emissions, "emissions", (size, None))
        words = named(symbols, sparse_emissions.shape[1], "symbols")
        _check_entries(sparse_transitions, "transition", names, names)
        _check_entries(sparse_emissions, "emission", names, words)
        if stop is not None:
            stop = checked(shaped(stop, "stop", (size,)), lambda n: f"the stop weight of {names[n]!r}")
        hmm = assembled(
            cls,
            states=names,
            tags=names,
            tag_of=np.arange(size),
            vocabulary=Vocabulary(words),
            start=checked(start, lambda n: f"the start weight of {names[n]!r}"),
            stop=stop,
            sparse_transitions=sparse_transitions,
            sparse_emissions=sparse_emissions,
        )
        hmm._warn_of_silent_states()
        return hmm

    @classmethod
    def estimate(
        cls,
        tagged: Iterable[Sequence[tuple[str, Hashable]]],
        order: int = 1,
        *,
        smoothing: float = 1.0,
        unknown_words: bool = True,
    ) -> HMM:
        """From sentences of (word, tag). With `smoothing=0, unknown_words=False`, plain relative frequencies."""
        return cls(**estimate_tagger(tagged, order, smoothing, unknown_words)._asdict())

    @property
    def reported_states(self) -> tuple[Hashable, ...]:
        return self.tags

    @property
    def has_stop_weights(self) -> bool:
        return self.stop is not None

    @property
    def transitions(self) -> Array:
        return self.sparse_transitions.dense()

    @property
    def emissions(self) -> Array:
        return self.sparse_emissions.dense()

    def markov_chain(self) -> MarkovChain:
        return MarkovChain(self.start, self.sparse_transitions, self.stop, self.tag_of)

    def emission_scores(self) -> SymbolWeights:
        return SymbolWeights(self.sparse_emissions, self._emission_index())

    def _emission_index(self) -> EntryIndex:
        return self.cached("emission index", lambda: EntryIndex(self.sparse_emissions))

    def parameters(self) -> Parameters:
        size = len(self.states)
        transitions, emissions = self.sparse_transitions, self.sparse_emissions
        stop = np.zeros(0) if self.stop is None else self.stop
        return Parameters.join(
            start=(log(self.start), np.zeros(size)),
            transitions=(log(transitions.value), 1 + transitions.row),
            stop=(log(stop), 1 + np.arange(len(stop))),
            emissions=(log(emissions.value), 1 + size + emissions.row),
        )

    def parameter_names(self) -> list[tuple[Hashable, ...]]:
        states = self.states
        stopping = () if self.stop is None else states
        return [
            *(("start", state) for state in states),
            *(("transition", states[q], states[r]) for q, r in _cells(self.sparse_transitions)),
            *(("stop", state) for state in stopping),
            *(("emission", self.tags[q], self.symbols[w]) for q, w in _cells(self.sparse_emissions)),
        ]

    def stored_weights(self) -> Array:
        stop = () if self.stop is None else self.stop
        return np.concatenate([self.start, self.sparse_transitions.value, stop, self.sparse_emissions.value])

    def with_weights(self, weights: Array) -> HMM:
        """The same model with other weights, laid out as in `parameters`. Entries keep their places, zero or not."""
        size = len(self.states)
        first_stop = size + len(self.sparse_transitions.value)
        first_emission = len(weights) - len(self.sparse_emissions.value)
        start, transitions, stop, emissions = np.split(np.array(weights), [size, first_stop, first_emission])
        reweighted = replaced(
            self,
            start=start,
            stop=None if self.stop is None else stop,
            sparse_transitions=self.sparse_transitions._replace(value=transitions),
            sparse_emissions=self.sparse_emissions._replace(value=emissions),
        )
        reweighted.cached("emission index", self._emission_index)  # so that training builds it once
        return reweighted

    def normalized(self) -> HMM:
        """With the start, each state's transitions and stop together, and its emissions summing to 1."""
        return self.with_weights(self.parameters().normalized())

    def scaled(self, scale: float, per_word: float = 0.0) -> HMM:
        """With its log weights times `scale`, plus `per_word` for each word read. Zero weights stay zero."""
        parameters = self.parameters()
        emissions = parameters.groups["emissions"]
        logs = scaled_logs(parameters.log_weights, scale)
        logs[emissions] = scaled_logs(parameters.log_weights[emissions], scale, per_word)
        with np.errstate(over="ignore", under="ignore"):
            weights = np.exp(logs)
        is_out_of_range = (weights < np.finfo(float).tiny) | (weights == np.inf)
        lost = is_out_of_range & (logs > -np.inf)
        if lost.any():
            raise PathsumError(
                f"a weight of exp({logs[lost][0]:.4g}) overflows or underflows the floats that an HMM holds; "
                "use a smaller scale or per_word"
            )
        return self.with_weights(weights)

    def to_pfsa(self) -> PFSA:
        """A PFSA that gives every string the same weight. Its state after t + 1 tokens is our state at t."""
        states, start, arcs, stop = hmm_as_arcs(self._plain())
        return PFSA(start, arcs, stop, states=states, symbols=self.symbols, unknown=self.vocabulary.unknown)

    def to_pcfg(self) -> PCFG:
        """A grammar that gives every string the same weight. State q at t is the constituent q over (t, t + 1)."""
        return PCFG.of(hmm_as_rules(self._plain(), self.vocabulary))

    def _plain(self) -> PlainHMM:
        return PlainHMM(
            tags=self.tags,
            tag={state: self.tags[tag] for state, tag in zip(self.states, self.tag_of)},
            start=nonzero(self.states, self.start),
            transitions=named_entries(self.sparse_transitions, self.states, self.states),
            emissions=named_entries(self.sparse_emissions, self.tags, self.symbols),
            stop=nonzero(self.states, self.stop),
        )

    def to_hmmlearn(self) -> Any:
        """A CategoricalHMM whose states and symbols are numbered as in `states` and `symbols`."""
        if self.stop is not None:
            raise PathsumError(
                "hmmlearn has no stop probabilities; to drop them, use "
                "HMM.from_arrays(hmm.start, hmm.transitions, hmm.emissions[hmm.tag_of], symbols=hmm.symbols)"
                ".normalized()"
            )
        return hmmlearn_model(self.states, self.start, self.transitions, self.emissions[self.tag_of])

    def __repr__(self) -> str:
        stops = "" if self.stop is None else ", with stop"
        return f"<HMM: {len(self.states):,} states, {len(self.symbols):,} symbols{stops}>"


def _entries(table: Any, what: str) -> list[tuple[Hashable, Hashable, Any]]:
    return [
        (source, target, weight)
        for source, row in mapping(table, what).items()
        for target, weight in mapping(row, f"{what}[{source!r}]").items()
    ]


def _from_entries(
    entries: list[tuple[Hashable, Hashable, Any]], rows: dict[Hashable, int], columns: dict[Hashable, int], what: str
) -> Sparse:
    values = checked([entry[2] for entry in entries], lambda n: f"the {what} {entries[n][0]!r} -> {entries[n][1]!r}")
    row = [rows[entry[0]] for entry in entries]
    column = [columns[entry[1]] for entry in entries]
    return Sparse.of((len(rows), len(columns)), row, column, values)


def _cells(matrix: Sparse) -> Iterable[tuple[int, int]]:
    return zip(matrix.row.tolist(), matrix.column.tolist())


def _check_entries(matrix: Sparse, what: str, rows: Sequence[Hashable], columns: Sequence[Hashable]) -> None:
    checked(matrix.value, lambda n: f"the {what} {rows[matrix.row.item(n)]!r} -> {columns[matrix.column.item(n)]!r}")


def _from_matrix(matrix: Any, what: str, shape: tuple[int, int | None]) -> Sparse:
    if hasattr(matrix, "tocoo"):
        shaped(np.broadcast_to(0.0, matrix.shape), what, shape)
        entries = matrix.tocsr().tocoo()  # by way of rows, which adds up repeated entries
        return Sparse.of(entries.shape, entries.row, entries.col, entries.data)
    dense = shaped(matrix, what, shape)
    row, column = np.nonzero(dense)
    return Sparse((dense.shape[0], dense.shape[1]), row.copy(), column.copy(), dense[row, column])
