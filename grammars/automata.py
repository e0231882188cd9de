"""Weighted automata and transducers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from grammars.errors import PathsumError
from grammars.estimation.automaton import estimate_arcs
from grammars.model import Model, assembled, replaced
from grammars.pcfg import PCFG
from grammars.support.options import checks_options
from grammars.transforms.conversions import PlainPFSA, arcs_as_rules, nonzero
from grammars.transforms.regular import weighted_acceptor
from grammars.vocabulary import EPSILON, Vocabulary, checked_token_type, coded, decoded
from grammars.weights import (
    Array,
    Parameters,
    affine_logs,
    checked,
    checked_arcs,
    log,
    mapping,
    masks_as_zeros,
    numbered,
    vector,
)

Names = Iterable[Hashable] | Mapping[Any, int]  # in order, or each with its id
Table = dict[int, str]  # OpenFst's labels


class Automaton(Model):
    """Arcs as parallel arrays, in the order given. `label` indexes `symbols`, or is EPSILON."""

    _log_fields = ("log_weight", "log_start", "log_stop", "log_backoff")

    states: tuple[Hashable, ...]  # or a lazy sequence that equals it
    source: Array
    label: Array
    target: Array
    log_weight: Array
    log_start: Array
    log_stop: Array | None
    conditional: bool = False  # whether arcs are normalised per state and symbol, not per state
    _input_table: Table | None = None
    _output_table: Table | None = None

    @property
    def input_table(self) -> Table | None:
        """The ids that its symbols came with, from a file or a dict. They go with it into the files that it makes."""
        return self._input_table

    @property
    def output_table(self) -> Table | None:
        return self._output_table

    @property
    def reported_states(self) -> Sequence[Hashable]:
        return self.states

    @property
    def has_stop_weights(self) -> bool:
        return self.log_stop is not None

    def _set_topology(
        self,
        start: Any,
        arcs: list[Sequence[Any]],
        stop: Any,
        states: Names | None,
        symbols: Names | None,
        unknown: str | None,
    ) -> dict[Hashable, int]:
        ends = (end for arc in arcs for end in (arc[0], arc[-2]))
        final = () if stop is None else mapping(stop, "stop")
        index = numbered(chain(_in_order(states, "states"), mapping(start, "start"), ends, final))
        names, label, table = _coded_side([arc[1] for arc in arcs], symbols, "symbols")
        self._set(
            _input_table=table,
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
        return replaced(self, **self.weight_fields(start, arcs, None if self.log_stop is None else stop))

    @staticmethod
    def weight_fields(start: Array, weight: Array, stop: Array | None) -> dict[str, Any]:
        return {"log_start": log(start), "log_weight": log(weight), "log_stop": None if stop is None else log(stop)}

    def normalized(self, per_symbol: bool | None = None) -> Self:
        """With each state's arcs and stop summing to 1 or, with `per_symbol`, its arcs for each input symbol.

        A model normalised per symbol is trained that way too.
        """
        model = self if per_symbol is None else replaced(self, conditional=per_symbol)
        return model.with_weights(model.parameters().normalized())

    @checks_options
    def scaled(self, scale: float, per_word: float = 0.0) -> Self:
        """With every log weight times `scale`, plus `per_word` for each symbol read. What is impossible stays so."""
        for name, value in ("scale", scale), ("per_word", per_word):
            if not isinstance(value, Real) or not math.isfinite(value):
                raise PathsumError(f"{name} must be a finite number, not {value!r}")
        # The last one is kept, with all that was compiled from it, for a loop that scales anew at each turn.
        last: dict[tuple[float, float], Self] = self.cached("scaled", dict)
        if (model := last.get((scale, per_word))) is None:
            last.clear()
            model = last[scale, per_word] = self._scaled(float(scale), float(per_word))
        return model

    def _scaled(self, scale: float, per_word: float) -> Self:
        return replaced(
            self,
            log_start=affine_logs(self.log_start, scale),
            log_weight=affine_logs(self.log_weight, scale, per_word * (self.label != EPSILON)),
            log_stop=None if self.log_stop is None else affine_logs(self.log_stop, scale),
        )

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
        states: Names | None = None,
        symbols: Names | None = None,
        unknown: str | None = None,
        conditional: bool = False,
    ) -> None:
        rows = checked_arcs(arcs, "state", "symbol", "next state", "weight")
        index = self._set_topology(start, rows, stop, states, symbols, unknown)
        weight = checked([arc[3] for arc in rows], lambda n: f"the weight of arc {tuple(rows[n][:3])!r}")
        final = None if stop is None else vector(stop, index, "stop")
        self._set(conditional=conditional, **self.weight_fields(vector(start, index, "start"), weight, final))

    @classmethod
    def from_emissions(
        cls, start: Mapping[Any, float], arcs: Iterable[Sequence[Any]], stop: Mapping[Any, float] | None = None
    ) -> PFSA:
        """From arcs (state, next state, transition probability, {symbol: emission probability})."""
        rows = checked_arcs(arcs, "state", "next state", "probability", "emissions")
        transitions = checked([arc[2] for arc in rows], lambda n: f"the transition {rows[n][0]!r} -> {rows[n][1]!r}")
        flat = []
        for (source, target, _, emissions), transition in zip(rows, transitions):
            what = f"{source!r} -> {target!r} emission"
            emits = vector(emissions, numbered(mapping(emissions, what)), what)
            flat += [(source, symbol, target, transition * emit) for symbol, emit in zip(emissions, emits)]
        return cls(start, flat, stop)

    @classmethod
    def estimate(cls, paths: Iterable[Any], *, stop: bool = True) -> PFSA:
        """Relative frequencies from labelled paths: each a list of (state, symbol, next state), or a `Path`."""
        return cls(*estimate_arcs(paths, stop))

    @property
    def arcs(self) -> list[tuple[Any, ...]]:
        return [(*name, weight) for name, weight in zip(self._arc_names(), self.weight.tolist())]

    @staticmethod
    def weight_fields(start: Array, weight: Array, stop: Array | None) -> dict[str, Any]:
        return {"start": start, "weight": weight, "stop": stop, **Automaton.weight_fields(start, weight, stop)}

    def _scaled(self, scale: float, per_word: float) -> Self:
        model = super()._scaled(scale, per_word)
        logs = {"start": model.log_start, "weight": model.log_weight, "stop": model.log_stop}
        if any(
            (abs(part[part > -np.inf]) > 744).any() or (part > 709).any() for part in logs.values() if part is not None
        ):
            raise PathsumError("a scaled weight is beyond the range of a float; a Transducer holds logs, and has room")
        return replaced(model, **{name: None if part is None else np.exp(part) for name, part in logs.items()})

    def stored_weights(self) -> Array:
        return np.concatenate([self.start, self.weight, () if self.stop is None else self.stop])

    @classmethod
    def from_grammar(cls, grammar: PCFG) -> PFSA:
        """An acceptor that gives every string the same weight. The grammar may recur on the left or on the right."""
        if (acceptor := weighted_acceptor(grammar.rule_set)) is None:
            raise PathsumError("the grammar is not finite-state: it embeds itself, has infinite weight or is too large")
        return cls(*acceptor, unknown=grammar.vocabulary.unknown, symbols=grammar.symbols)

    def to_pcfg(self) -> PCFG:
        """A grammar that gives every string the same weight. State q after t of n tokens is q over (t, n)."""
        plain = PlainPFSA(self.states, nonzero(self.states, self.start), self.arcs, nonzero(self.states, self.stop))
        return PCFG.of(arcs_as_rules(plain, self.vocabulary))


class Transducer(Automaton):
    """A weighted transducer with arcs (state, input, output, next state, weight): an OpenFst machine as data.

    With `logs=True` the weights given are natural logs. Where the symbols are "byte" or "utf8" characters,
    `token_type` says so, and a str input is split that way; a byte is the character with its code.
    """

    rewrites = stores_logs = True

    output_symbols: tuple[Hashable, ...]
    output: Array

    def __init__(
        self,
        start: Mapping[Any, float],
        arcs: Iterable[Sequence[Any]],
        stop: Mapping[Any, float] | None = None,
        *,
        logs: bool = False,
        states: Names | None = None,
        symbols: Names | None = None,
        output_symbols: Names | None = None,
        token_type: str | None = None,
        conditional: bool = False,
    ) -> None:
        rows = checked_arcs(arcs, "state", "input", "output", "next state", "weight")
        index = self._set_topology(start, rows, stop, states, symbols, None)
        names, output, table = _coded_side([arc[2] for arc in rows], output_symbols, "output_symbols")
        weight = checked([arc[4] for arc in rows], lambda n: f"the weight of arc {tuple(rows[n][:4])!r}", logs=logs)
        as_log = np.asarray if logs else log
        self._set(
            output_symbols=names,
            output=output,
            _output_table=table,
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
        symbols: Names,
        output_symbols: Names,
        states: Names | None = None,
        token_type: str | None = None,
        input_table: Table | None = None,
        output_table: Table | None = None,
    ) -> Transducer:
        """From ids that the caller has checked. The weights are checked here."""
        return assembled(
            cls,
            states=tuple(range(len(log_start))) if states is None else _by_id(states, "states"),
            vocabulary=Vocabulary(_by_id(symbols, "symbols")),
            output_symbols=_by_id(output_symbols, "output_symbols"),
            token_type=checked_token_type(token_type),
            conditional=False,
            _input_table=input_table,
            _output_table=output_table,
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
    def written_symbols(self) -> tuple[Hashable, ...]:
        return self.output_symbols

    def stored_weights(self) -> Array:
        return self.parameters().log_weights

    def with_stored_weights(self, values: Array) -> Self:
        values = masks_as_zeros(values)
        start, arcs, stop = (values[where].copy() for where in self.parameters().groups.values())
        return replaced(self, log_start=start, log_weight=arcs, log_stop=None if self.log_stop is None else stop)

    @property
    def inserts(self) -> bool:
        return self.cached("inserts", lambda: bool(((self.label == EPSILON) & (self.output >= 0)).any()))

    @property
    def is_acceptor(self) -> bool:
        sides = (self.symbols, self.label), (self.output_symbols, self.output)
        return self.cached("is acceptor", lambda: decoded(*sides[0]) == decoded(*sides[1]))

    def _arc_names(self) -> list[tuple[Hashable, ...]]:
        outputs = decoded(self.output_symbols, self.output)
        return [(q, symbol, output, r) for (q, symbol, r), output in zip(super()._arc_names(), outputs)]


def _ids(names: Mapping[Any, Any], what: str) -> dict[int, Hashable]:
    """From {name: id} or {id: name}, in the order of the ids."""
    are_ids = [all(isinstance(item, Integral) for item in side) for side in (names.values(), names)]
    if not any(are_ids):
        raise PathsumError(f"{what} must be a list, or a dict from names to whole-number ids")
    by_id = {int(number): name for name, number in (names.items() if are_ids[0] else zip(names.values(), names))}
    if len(by_id) < len(names):
        raise PathsumError(f"{what} gives two names the same id")
    return dict(sorted(by_id.items()))


def _in_order(names: Names | None, what: str) -> tuple[Hashable, ...]:
    if names is None:
        return ()
    if isinstance(names, Mapping):
        return tuple(_ids(names, what).values())
    return tuple(names)


def _by_id(names: Names, what: str) -> tuple[Hashable, ...]:
    """For arrays that index the names."""
    if isinstance(names, Mapping) and list(_ids(names, what)) != list(range(len(names))):
        raise PathsumError(f"the ids of {what} must run from 0 to {len(names) - 1}")
    return _in_order(names, what)


def _coded_side(
    used: list[Hashable], given: Names | None, what: str
) -> tuple[tuple[Hashable, ...], Array, Table | None]:
    """The symbols, each arc's place among them, and the given ids if OpenFst can have them, with 0 for epsilon."""
    if not isinstance(given, Mapping):
        return *coded(used, _in_order(given, what)), None
    by_id = _ids(given, what)
    if (
        by_id.get(0) in (None, "<eps>", "<epsilon>")
        and min(by_id, default=0) >= 0
        and (by_id.get(0) or "<eps>") not in used
    ):
        table = {0: str(by_id.pop(0, None) or "<eps>")} | {label: str(name) for label, name in by_id.items()}
        return *coded(used, by_id.values()), table
    return *coded(used, by_id.values()), None
