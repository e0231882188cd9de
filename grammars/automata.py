"""Weighted automata and transducers."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from grammars.errors import PathsumError
from grammars.vocabulary import EPSILON, Vocabulary
from grammars.weights import Array, Frozen, Parameters, checked, log, mapping, numbered, vector

if TYPE_CHECKING:
    from grammars.pcfg import PCFG


def checked_arcs(arcs: Iterable[Sequence[Any]], *fields: str) -> list[Sequence[Any]]:
    rows = list(arcs)
    for number, arc in enumerate(rows):
        if isinstance(arc, str) or not hasattr(arc, "__len__") or len(arc) != len(fields):
            raise PathsumError(f"arc {number} is {arc!r}; expected ({', '.join(fields)})")
    return rows


def coded(symbols: Sequence[Hashable], first: Iterable[Hashable] = ()) -> tuple[tuple[Hashable, ...], Array]:
    """The distinct symbols, and each one's id; None is EPSILON."""
    index = numbered(symbol for symbol in chain(first, symbols) if symbol is not None)
    return tuple(index), np.array([index.get(symbol, EPSILON) for symbol in symbols], np.int64)


def decoded(symbols: Sequence[Hashable], ids: Array) -> list[Hashable]:
    return [None if number == EPSILON else symbols[number] for number in ids.tolist()]


class Automaton(Frozen):
    """Arcs as parallel arrays, in the order given. `label` indexes `symbols`, or is EPSILON."""

    states: tuple[Hashable, ...]
    vocabulary: Vocabulary
    source: Array
    label: Array
    target: Array
    log_weight: Array
    log_start: Array
    log_stop: Array | None
    conditional: bool = False  # whether arcs are normalised per state and symbol, not per state

    @property
    def symbols(self) -> tuple[Hashable, ...]:
        return self.vocabulary.symbols

    def _set_topology(
        self,
        start: Any,
        arcs: list[Sequence[Any]],
        stop: Any,
        states: Iterable[Hashable] | None,
        symbols: Iterable[Hashable] | None,
        unknown: str | None,
    ) -> dict[Hashable, int]:
        ends = (end for arc in arcs for end in (arc[0], arc[-2]))
        final = () if stop is None else mapping(stop, "stop")
        index = numbered(chain(states or (), mapping(start, "start"), ends, final))
        names, label = coded([arc[1] for arc in arcs], symbols or ())
        self._set(
            states=tuple(index),
            vocabulary=Vocabulary(names, unknown),
            source=np.array([index[arc[0]] for arc in arcs], np.int64),
            label=label,
            target=np.array([index[arc[-2]] for arc in arcs], np.int64),
        )
        return index

    def _arc_names(self) -> list[tuple[Hashable, ...]]:
        ends = decoded(self.states, self.source), decoded(self.states, self.target)
        return list(zip(ends[0], decoded(self.symbols, self.label), ends[1]))

    def parameters(self) -> Parameters:
        size = len(self.states)
        log_stop = np.zeros(0) if self.log_stop is None else self.log_stop
        arc_row = self.source
        if self.conditional:
            arc_row = size + np.unique(self.source * (len(self.symbols) + 1) + self.label, return_inverse=True)[1]
        return Parameters.join(
            start=(self.log_start, np.zeros(size)),
            arcs=(self.log_weight, 1 + arc_row),
            stop=(log_stop, 1 + np.arange(len(log_stop))),
        )

    def parameter_names(self) -> list[tuple[Hashable, ...]]:
        return [
            *(("start", state) for state in self.states),
            *(("arc", *name) for name in self._arc_names()),
            *(("stop", state) for state in (() if self.log_stop is None else self.states)),
        ]

    def with_weights(self, weights: Array) -> Self:
        """The same topology with other weights, laid out as in `parameters`."""
        start, arcs, stop = (np.array(weights[where]) for where in self.parameters().groups.values())
        return self._replaced(**self._weight_fields(start, arcs, None if self.log_stop is None else stop))

    def _weight_fields(self, start: Array, weight: Array, stop: Array | None) -> dict[str, Any]:
        return {"log_start": log(start), "log_weight": log(weight), "log_stop": None if stop is None else log(stop)}

    def normalized(self, per_symbol: bool | None = None) -> Self:
        """With each state's arcs and stop summing to 1 or, with `per_symbol`, its arcs for each input symbol.

        A model normalised per symbol is trained that way too.
        """
        model = self if per_symbol is None else self._replaced(conditional=per_symbol)
        return model.with_weights(model.parameters().normalized())

    def __repr__(self) -> str:
        sizes = f"{len(self.states):,} states, {len(self.source):,} arcs, {len(self.symbols):,} symbols"
        return f"<{type(self).__name__}: {sizes}>"


class PFSA(Automaton):
    """A weighted acceptor with arcs (state, symbol, next state, weight). The symbol None is epsilon."""

    start: Array
    weight: Array
    stop: Array | None

    def __init__(
        self,
        start: Mapping[Any, float],
        arcs: Iterable[Sequence[Any]],
        stop: Mapping[Any, float] | None = None,
        *,
        states: Sequence[Hashable] | None = None,
        symbols: Sequence[Hashable] | None = None,
        unknown: str | None = None,
        conditional: bool = False,
    ) -> None:
        rows = checked_arcs(arcs, "state", "symbol", "next state", "weight")
        index = self._set_topology(start, rows, stop, states, symbols, unknown)
        weight = checked([arc[3] for arc in rows], lambda n: f"the weight of arc {tuple(rows[n][:3])!r}")
        final = None if stop is None else vector(stop, index, "stop")
        self._set(conditional=conditional, **self._weight_fields(vector(start, index, "start"), weight, final))

    @classmethod
    def from_emissions(
        cls, start: Mapping[Any, float], arcs: Iterable[Sequence[Any]], stop: Mapping[Any, float] | None = None
    ) -> PFSA:
        """From arcs (state, next state, transition probability, {symbol: emission probability})."""
        rows = checked_arcs(arcs, "state", "next state", "probability", "emissions")
        moves = checked([arc[2] for arc in rows], lambda n: f"the transition {rows[n][0]!r} -> {rows[n][1]!r}")
        flat = []
        for (source, target, _, emissions), move in zip(rows, moves):
            what = f"{source!r} -> {target!r} emission"
            emits = vector(emissions, numbered(mapping(emissions, what)), what)
            flat += [(source, symbol, target, move * emit) for symbol, emit in zip(emissions, emits)]
        return cls(start, flat, stop)

    @classmethod
    def estimate(cls, paths: Iterable[Any], *, stop: bool = True) -> PFSA:
        """Relative frequencies from labelled paths: each a list of (state, symbol, next state), or a `Path`."""
        from grammars.estimation.automaton import estimate_pfsa

        return estimate_pfsa(paths, stop)

    @property
    def arcs(self) -> list[tuple[Any, ...]]:
        return [(*name, weight) for name, weight in zip(self._arc_names(), self.weight.tolist())]

    def _weight_fields(self, start: Array, weight: Array, stop: Array | None) -> dict[str, Any]:
        return {"start": start, "weight": weight, "stop": stop, **super()._weight_fields(start, weight, stop)}

    def to_pcfg(self) -> PCFG:
        """A grammar that gives every string the same weight. State q after t of n tokens is q over (t, n)."""
        from grammars.conversions import pfsa_to_pcfg

        return pfsa_to_pcfg(self)


class Transducer(Automaton):
    """A weighted transducer with arcs (state, input, output, next state, weight): an OpenFst machine as data.

    With `logs=True` the weights given are natural logs. Where the symbols are "byte" or "utf8" characters,
    `token_type` says so, and a str input is split that way; a byte is the character with its code.
    """

    output_symbols: tuple[Hashable, ...]
    output: Array
    token_type: str | None
    _input_table: dict[int, str] | None = None  # OpenFst's labels, if it came from there

    def __init__(
        self,
        start: Mapping[Any, float],
        arcs: Iterable[Sequence[Any]],
        stop: Mapping[Any, float] | None = None,
        *,
        logs: bool = False,
        states: Sequence[Hashable] | None = None,
        symbols: Sequence[Hashable] | None = None,
        output_symbols: Sequence[Hashable] | None = None,
        token_type: str | None = None,
        conditional: bool = False,
    ) -> None:
        rows = checked_arcs(arcs, "state", "input", "output", "next state", "weight")
        index = self._set_topology(start, rows, stop, states, symbols, None)
        names, output = coded([arc[2] for arc in rows], output_symbols or ())
        weight = checked([arc[4] for arc in rows], lambda n: f"the weight of arc {tuple(rows[n][:4])!r}", logs=logs)
        as_log = np.asarray if logs else log
        self._set(
            output_symbols=names,
            output=output,
            token_type=checked_token_type(token_type),
            conditional=conditional,
            log_start=as_log(vector(start, index, "start", logs=logs)),
            log_weight=as_log(weight),
            log_stop=None if stop is None else as_log(vector(stop, index, "stop", logs=logs)),
        )

    @classmethod
    def from_arrays(
        cls,
        *,
        source: Array,
        label: Array,
        output: Array,
        target: Array,
        log_weight: Array,
        log_start: Array,
        log_stop: Array,
        symbols: Sequence[Hashable],
        output_symbols: Sequence[Hashable],
        states: Sequence[Hashable] | None = None,
        token_type: str | None = None,
    ) -> Transducer:
        """From ids that the caller has checked. The weights are checked here."""
        return object.__new__(cls)._set(
            states=tuple(range(len(log_start)) if states is None else states),
            vocabulary=Vocabulary(symbols),
            output_symbols=tuple(output_symbols),
            token_type=checked_token_type(token_type),
            conditional=False,
            source=np.array(source, np.int64),
            label=np.array(label, np.int64),
            output=np.array(output, np.int64),
            target=np.array(target, np.int64),
            log_weight=checked(log_weight, lambda n: f"the log weight of arc {source[n]} -> {target[n]}", logs=True),
            log_start=checked(log_start, lambda n: f"the log start weight of state {n}", logs=True),
            log_stop=checked(log_stop, lambda n: f"the log final weight of state {n}", logs=True),
        )

    @property
    def arcs(self) -> list[tuple[Any, ...]]:
        return [(*name, weight) for name, weight in zip(self._arc_names(), np.exp(self.log_weight).tolist())]

    @property
    def is_acceptor(self) -> bool:
        sides = (self.symbols, self.label), (self.output_symbols, self.output)
        return self.cached("is acceptor", lambda: decoded(*sides[0]) == decoded(*sides[1]))

    def _arc_names(self) -> list[tuple[Hashable, ...]]:
        outputs = decoded(self.output_symbols, self.output)
        return [(q, symbol, output, r) for (q, symbol, r), output in zip(super()._arc_names(), outputs)]


def checked_token_type(token_type: str | None) -> str | None:
    if token_type not in (None, "byte", "utf8"):
        raise PathsumError(f"token_type must be 'byte', 'utf8' or None, not {token_type!r}")
    return token_type
