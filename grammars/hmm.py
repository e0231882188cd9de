"""Hidden Markov models."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from grammars.automata import PFSA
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
        moves, emits = _entries(transitions, "transitions"), _entries(emissions, "emissions")
        mentioned = chain(
            () if states is None else in_id_order(states),
            tags or emissions,
            transitions,
            mapping(start, "start"),
            (target for _, target, _ in moves),
            () if stop is None else mapping(stop, "stop"),
        )
        state_index = numbered(mentioned)
        own_tags = [(tags or {}).get(state, state) for state in state_index]
        tag_index = numbered(chain(own_tags, emissions))
        symbol_index = numbered(
            chain(() if symbols is None else in_id_order(symbols), (symbol for _, symbol, _ in emits))
        )
        if not state_index:
            raise PathsumError("an HMM needs at least one state")
        self._set(
            states=tuple(state_index),
            tags=tuple(tag_index),
            tag_of=np.array([tag_index[tag] for tag in own_tags], np.int64),
            vocabulary=Vocabulary(symbol_index, unknown),
            start=vector(start, state_index, "start"),
            stop=None if stop is None else vector(stop, state_index, "stop"),
            sparse_transitions=_from_entries(moves, state_index, state_index, "transition"),
            sparse_emissions=_from_entries(emits, tag_index, symbol_index, "emission"),
        )
        self._warn_of_silent_states()

    def _warn_of_silent_states(self) -> None:
        is_entered = self.start > 0
        is_entered[self.sparse_transitions.column] = True
        emits = np.bincount(self.sparse_emissions.row, minlength=len(self.tags)) > 0
        if silent := [self.states[state] for state in np.flatnonzero(is_entered & ~emits[self.tag_of])]:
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
        moves = _from_matrix(transitions, "transitions", (size, size))
        emits = _from_matrix(emissions, "emissions", (size, None))
        words = named(symbols, emits.shape[1], "symbols")
        checked(moves.value, lambda n: f"the transition {names[moves.row[n]]!r} -> {names[moves.column[n]]!r}")
        checked(emits.value, lambda n: f"the emission {names[emits.row[n]]!r} -> {words[emits.column[n]]!r}")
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
            sparse_transitions=moves,
            sparse_emissions=emits,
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

    def parameters(self) -> Parameters:
        size, moves, emits = len(self.states), self.sparse_transitions, self.sparse_emissions
        stop = np.zeros(0) if self.stop is None else self.stop
        return Parameters.join(
            start=(log(self.start), np.zeros(size)),
            transitions=(log(moves.value), 1 + moves.row),
            stop=(log(stop), 1 + np.arange(len(stop))),
            emissions=(log(emits.value), 1 + size + emits.row),
        )

    def parameter_names(self) -> list[tuple[Hashable, ...]]:
        states, moves, emits = self.states, self.sparse_transitions, self.sparse_emissions
        return [
            *(("start", state) for state in states),
            *(("transition", states[q], states[r]) for q, r in zip(moves.row.tolist(), moves.column.tolist())),
            *(("stop", state) for state in (() if self.stop is None else states)),
            *(("emission", self.tags[q], self.symbols[w]) for q, w in zip(emits.row.tolist(), emits.column.tolist())),
        ]

    def stored_weights(self) -> Array:
        stop = () if self.stop is None else self.stop
        return np.concatenate([self.start, self.sparse_transitions.value, stop, self.sparse_emissions.value])

    def with_weights(self, weights: Array) -> HMM:
        """The same model with other weights, laid out as in `parameters`. Entries keep their places, zero or not."""
        size, moves, emits = len(self.states), self.sparse_transitions, self.sparse_emissions
        cuts = [size, size + len(moves.value), len(weights) - len(emits.value)]
        start, moved, stop, emitted = np.split(np.array(weights), cuts)
        return replaced(
            self,
            start=start,
            stop=None if self.stop is None else stop,
            sparse_transitions=moves._replace(value=moved),
            sparse_emissions=emits._replace(value=emitted),
        )

    def normalized(self) -> HMM:
        """With the start, each state's transitions and stop together, and its emissions summing to 1."""
        return self.with_weights(self.parameters().normalized())

    def scaled(self, scale: float, per_word: float = 0.0) -> HMM:
        """With its log weights times `scale`, plus `per_word` for each word read. Zero weights stay zero."""
        parameters = self.parameters()
        logs, emissions = scaled_logs(parameters.log_weights, scale), parameters.groups["emissions"]
        logs[emissions] = scaled_logs(parameters.log_weights[emissions], scale, per_word)
        with np.errstate(over="ignore", under="ignore"):
            weights = np.exp(logs)
        if (lost := (logs > -np.inf) & ((weights < np.finfo(float).tiny) | (weights == np.inf))).any():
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
    return Sparse.of(
        (len(rows), len(columns)), [rows[entry[0]] for entry in entries], [columns[e[1]] for e in entries], values
    )


def _from_matrix(matrix: Any, what: str, shape: tuple[int, int | None]) -> Sparse:
    if hasattr(matrix, "tocoo"):
        shaped(np.broadcast_to(0.0, matrix.shape), what, shape)
        entries = matrix.tocsr().tocoo()  # by way of rows, which adds up repeated entries
        return Sparse.of(entries.shape, entries.row, entries.col, entries.data)
    dense = shaped(matrix, what, shape)
    row, column = np.nonzero(dense)
    return Sparse((dense.shape[0], dense.shape[1]), row.copy(), column.copy(), dense[row, column])
