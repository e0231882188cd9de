"""Our own model file: strict JSON, one entry a line, that reads back as an equal model."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from grammars.algebra.ngram_trie import ABSENT, MAX_ORDER, ends_soon
from grammars.automata import PFSA, Automaton, Table, Transducer
from grammars.chain import Chain
from grammars.dependency_grammar import DependencyGrammar
from grammars.errors import FormatError, PathsumError, listed, unknown_name
from grammars.formats.models.dependency_json import dependency_grammar_fields, dependency_grammar_of
from grammars.formats.models.units_json import units_fields, units_from
from grammars.formats.openfst.labels import MAX_LABEL, kept_labels
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.lexicon import as_lexicon, lexicon_units
from grammars.model import assembled, replaced
from grammars.ngram import BackoffModel, NgramModel
from grammars.open_transducer import opened
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.text.json_names import json_line, name_from_json, name_to_json
from grammars.text.source import Source
from grammars.vocabulary import EPSILON, Vocabulary, checked_token_type, decoded
from grammars.weights import Array, Sparse, checked, named, numbered

VERSION = 3
# The version that brought each later field. A model is written as the earliest version that has all of its own.
_SINCE_VERSION = {"holds": 2, "symbol_ids": 2, "output_symbol_ids": 2, "word_ids": 2, "log_backoffs": 2, "units": 3}
Document = dict[str, Any]


def json_text(model: Any) -> str:
    fields = []
    for key, value in to_json(model).items():
        if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
            fields.append(f'  "{key}": [\n    ' + ",\n    ".join(map(json_line, value)) + "\n  ]")
        else:
            fields.append(f'  "{key}": {json_line(value)}')
    return "{\n" + ",\n".join(fields) + "\n}\n"


def read_json(source: Source) -> Any:
    text = source.text
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise source.error(f"the JSON is malformed or cut short: {error.msg}", error.lineno) from None
    except (ValueError, RecursionError):
        raise source.error("the JSON is nested too deep, or holds too long a number") from None
    try:
        return from_json(document)
    except PathsumError as error:
        raise source.error(str(error)) from None


def to_json(model: Any) -> Document:
    """The model as dicts, lists, strings and finite numbers."""
    for kind, (cls, fields, _) in _KINDS.items():
        if isinstance(model, cls):
            own = fields(model)
            version = max(_SINCE_VERSION.get(key, 1) for key in own)
            return {"format": "pathsum", "version": version, "kind": kind, **own}
    raise PathsumError(
        f"a {type(model).__name__} cannot be saved as JSON; expected one of {listed(_KINDS, len(_KINDS))}"
    )


def from_json(document: Any) -> Any:
    if not isinstance(document, dict) or document.get("format") != "pathsum":
        raise FormatError('not a pathsum model: expected a JSON object with "format": "pathsum"')
    fields = _Fields(document)
    version = fields.get("version", int)
    if not 1 <= version <= VERSION:
        advice = "; upgrade pathsum to read it" if version > VERSION else ""
        raise FormatError(
            f"the file has format version {version}, and this pathsum reads versions 1 to {VERSION}{advice}"
        )
    kind = fields.get("kind", str)
    if kind not in _KINDS:
        raise unknown_name("kind of model", kind, _KINDS)
    model = _KINDS[kind][2](fields)
    if unread := [key for key in document if key not in fields.read]:
        raise unknown_name(f"{kind} field", unread[0], sorted(fields.read))
    return model


def _names(names: Sequence[Hashable]) -> list[Any]:
    return [name_to_json(name) for name in names]


def _numbers(values: Array) -> Any:
    """Strict JSON has no infinity or NaN, so a log zero is "-inf" and an unknown time is null."""
    cells = values.astype(object)
    cells[values == -np.inf], cells[values == np.inf], cells[np.isnan(values)] = "-inf", "inf", None
    return cells.tolist()


def _rows(*columns: tuple[Sequence[Hashable], Array], values: Array) -> list[list[Any]]:
    return list(map(list, zip(*(decoded(_names(names), ids) for names, ids in columns), _numbers(values))))


def _vector(names: Sequence[Hashable], values: Array | None, zero: float) -> list[list[Any]] | None:
    if values is None:
        return None
    kept = np.flatnonzero(values != zero)
    return _rows((names, kept), values=values[kept])


class _Fields:
    """A document's fields, each checked as it is taken."""

    def __init__(self, document: Document) -> None:
        self.document, self.read = document, {"format"}

    def get(self, key: str, kind: type, *, optional: bool = False) -> Any:
        self.read.add(key)
        value = self.document.get(key)
        if not (isinstance(value, kind) or (optional and value is None)):
            found = "is missing" if value is None else f"has type {type(value).__name__}"
            raise FormatError(f'"{key}" {found}; expected {kind.__name__}')
        return value

    def has(self, key: str) -> bool:
        return self.get(key, object) is not None

    def names(self, key: str) -> tuple[Hashable, ...]:
        values = self.get(key, list)
        return named(map(name_from_json, values), len(values), key)

    def rows(self, key: str, width: int) -> list[list[Any]]:
        rows = self.get(key, list)
        for number, row in enumerate(rows):
            if not isinstance(row, list) or len(row) != width:
                raise FormatError(f'entry {number} of "{key}" must be a list of {width} items')
        return rows

    def ids(self, key: str, values: list[Any], names: Sequence[Hashable], *, epsilon: bool = False) -> Array:
        index = numbered(names) | ({None: EPSILON} if epsilon else {})
        try:
            return np.array([index[name_from_json(value)] for value in values], np.int64)
        except KeyError as error:
            raise unknown_name(f'name declared for "{key}" as', error.args[0], names) from None

    def table(
        self, key: str, *columns: Sequence[Hashable], logs: bool, labels: tuple[int, ...] = ()
    ) -> tuple[Array, ...]:
        """The ids in each column of names, then the weights. The columns in `labels` may hold epsilon."""
        rows = self.rows(key, len(columns) + 1)
        ids = [self.ids(key, [row[n] for row in rows], names, epsilon=n in labels) for n, names in enumerate(columns)]
        return (*ids, checked([row[-1] for row in rows], lambda n: f'the weight in entry {n} of "{key}"', logs=logs))

    def matrix(self, key: str, rows: Sequence[Hashable], columns: Sequence[Hashable]) -> Sparse:
        """Zeros that are listed keep their places, so that training resumes with the same parameters."""
        row, column, value = self.table(key, rows, columns, logs=False)
        order = _distinct(key, row * len(columns) + column)
        return Sparse((len(rows), len(columns)), row[order], column[order], value[order])

    def vector(self, key: str, names: Sequence[Hashable], *, logs: bool) -> Array:
        ids, values = self.table(key, names, logs=logs)
        _distinct(key, ids)
        result = np.full(len(names), -np.inf if logs else 0.0)
        result[ids] = values
        return result

    def array(self, key: str) -> Array:
        values = self.get(key, list)
        try:
            return np.array(values, float)
        except (TypeError, ValueError, OverflowError):
            raise FormatError(f'"{key}" must be a rectangular array of numbers') from None

    def symbol_ids(self, key: str) -> Table | None:
        if not self.has(key):
            return None
        rows = self.rows(key, 2)
        table = {label: name for name, label in rows if isinstance(name, str) and type(label) is int}
        if len(table) < len(rows) or not all(0 <= label <= MAX_LABEL for label in table):
            raise FormatError(f'each entry of "{key}" is [symbol, id], and each id is its own, from 0 up')
        return table

    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.names("symbols"), self.get("unknown", str, optional=True))


def _distinct(key: str, places: Array) -> Array:
    """The order that sorts the places."""
    first = np.unique(places, return_index=True)[1]
    if len(first) < len(places):
        raise FormatError(f'entry {np.setdiff1d(np.arange(len(places)), first)[0]} of "{key}" repeats an earlier one')
    return first


def _hmm_fields(hmm: HMM) -> Document:
    transitions, emits = hmm.sparse_transitions, hmm.sparse_emissions
    own_tags = hmm.tags == hmm.states and np.array_equal(hmm.tag_of, np.arange(len(hmm.states)))
    return {
        "states": _names(hmm.states),
        **({} if own_tags else {"tags": _names(hmm.tags), "tag_of": _names(decoded(hmm.tags, hmm.tag_of))}),
        "symbols": _names(hmm.symbols),
        "unknown": hmm.vocabulary.unknown,
        "start": _vector(hmm.states, hmm.start, 0),
        "stop": _vector(hmm.states, hmm.stop, 0),
        "transitions": _rows((hmm.states, transitions.row), (hmm.states, transitions.column), values=transitions.value),
        "emissions": _rows((hmm.tags, emits.row), (hmm.symbols, emits.column), values=emits.value),
    }


def _hmm(fields: _Fields) -> HMM:
    states, vocabulary = fields.names("states"), fields.vocabulary()
    tags, tag_of = states, np.arange(len(states))
    if fields.has("tags"):
        tags = fields.names("tags")
        tag_of = fields.ids("tag_of", fields.get("tag_of", list), tags)
        if len(tag_of) != len(states):
            raise FormatError(f'"tag_of" has {len(tag_of)} tags for {len(states)} states')
    return replaced(
        HMM({}, {}, {}, states=states),
        tags=tags,
        tag_of=tag_of,
        vocabulary=vocabulary,
        start=fields.vector("start", states, logs=False),
        stop=fields.vector("stop", states, logs=False) if fields.has("stop") else None,
        sparse_transitions=fields.matrix("transitions", states, states),
        sparse_emissions=fields.matrix("emissions", tags, vocabulary.symbols),
    )


def _automaton_fields(model: Automaton) -> Document:
    return {
        "states": _names(model.states),
        "symbols": _names(model.symbols),
        "unknown": model.vocabulary.unknown,
        "conditional": bool(model.conditional),
        **_symbol_ids("symbol_ids", model.symbols, model.input_table),
    }


def _symbol_ids(key: str, symbols: Sequence[Hashable], table: Table | None) -> Document:
    """The table that the symbols came with, unless numbering them anew would give the same."""
    labels = kept_labels(symbols, table)
    if not table or labels is None or all(name == str(label) for label, name in table.items()):
        return {}
    is_usual = labels == list(range(1, len(table)))
    return {} if is_usual else {key: [[name, label] for label, name in table.items()]}


def _topology(fields: _Fields) -> dict[str, Any]:
    conditional = bool(fields.get("conditional", bool, optional=True))
    names = {"states": fields.names("states"), "vocabulary": fields.vocabulary()}
    return {**names, "conditional": conditional, "_input_table": fields.symbol_ids("symbol_ids")}


def _pfsa_fields(pfsa: PFSA) -> Document:
    columns = (pfsa.states, pfsa.source), (pfsa.symbols, pfsa.label), (pfsa.states, pfsa.target)
    ends = {"start": _vector(pfsa.states, pfsa.start, 0), "stop": _vector(pfsa.states, pfsa.stop, 0)}
    return {**_automaton_fields(pfsa), **ends, "arcs": _rows(*columns, values=pfsa.weight)}


def _pfsa(fields: _Fields) -> PFSA:
    empty = replaced(PFSA({}, []), **_topology(fields))
    states = empty.states
    source, label, target, weight = fields.table("arcs", states, empty.symbols, states, logs=False, labels=(1,))
    stop = fields.vector("stop", states, logs=False) if fields.has("stop") else None
    weights = PFSA.weight_fields(fields.vector("start", states, logs=False), weight, stop)
    return replaced(empty, source=source, label=label, target=target, **weights)


def _transducer_fields(model: Transducer) -> Document:
    states, labels = model.states, [(model.symbols, model.label), (model.output_symbols, model.output)]
    units = lexicon_units(model)
    return {
        **_automaton_fields(model),
        **({} if units is None else {"units": units_fields(units)}),
        "output_symbols": _names(model.output_symbols),
        **_symbol_ids("output_symbol_ids", model.output_symbols, model.output_table),
        "token_type": model.token_type,
        "log_start": _vector(states, model.log_start, -np.inf),
        "log_stop": _vector(states, model.log_stop, -np.inf),
        "log_arcs": _rows((states, model.source), *labels, (states, model.target), values=model.log_weight),
    }


def _transducer(fields: _Fields) -> Transducer:
    empty = replaced(Transducer({}, [], token_type=fields.get("token_type", str, optional=True)), **_topology(fields))
    states, outputs = empty.states, Vocabulary(fields.names("output_symbols")).symbols
    arcs = fields.table("log_arcs", states, empty.symbols, outputs, states, logs=True, labels=(1, 2))
    machine = replaced(
        empty,
        _output_table=fields.symbol_ids("output_symbol_ids"),
        **dict(zip(("source", "label", "output", "target", "log_weight"), arcs)),
        output_symbols=outputs,
        log_start=fields.vector("log_start", states, logs=True),
        log_stop=fields.vector("log_stop", states, logs=True) if fields.has("log_stop") else None,
    )
    if fields.has("units"):
        return as_lexicon(machine, units_from(fields.get("units", dict), machine.symbols))
    return opened(machine)


def _backoff_fields(model: BackoffModel) -> Document:
    states, longer = model.states, np.flatnonzero(model.backoff >= 0)
    columns = (states, model.source), (model.symbols, model.label), (states, model.target)
    return {
        **_automaton_fields(model),
        "token_type": model.token_type,
        "start": name_to_json(states[int(model.log_start.argmax())]),
        "log_stop": _vector(states, model.log_stop, -np.inf),
        "log_arcs": _rows(*columns, values=model.log_weight),
        "log_backoffs": _rows((states, longer), (states, model.backoff[longer]), values=model.log_backoff[longer]),
    }


def _backoff(fields: _Fields) -> BackoffModel:
    topology = _topology(fields)
    del topology["conditional"]
    states, symbols = topology["states"], topology["vocabulary"].symbols
    source, label, target, log_weight = fields.table("log_arcs", states, symbols, states, logs=True)
    order = _distinct("log_arcs", source * len(symbols) + label)
    longer, shorter, weights = fields.table("log_backoffs", states, states, logs=True)
    _distinct("log_backoffs", longer)
    backoff, log_backoff = np.full(len(states), ABSENT, np.int32), np.zeros(len(states))
    backoff[longer], log_backoff[longer] = shorter, weights
    if not ends_soon(backoff):
        raise FormatError(f'"log_backoffs" form a cycle, or a chain of {MAX_ORDER} or more')
    start = fields.ids("start", [fields.get("start", object)], states)[0]
    return assembled(
        BackoffModel,
        **topology,
        **{
            name: ids[order].astype(np.int32)
            for name, ids in [("source", source), ("label", label), ("target", target)]
        },
        token_type=checked_token_type(fields.get("token_type", str, optional=True)),
        log_weight=log_weight[order],
        log_start=np.where(np.arange(len(states)) == start, 0.0, -np.inf),
        log_stop=fields.vector("log_stop", states, logs=True),
        backoff=backoff,
        log_backoff=log_backoff,
    )


def _lattice_fields(lattice: Lattice) -> Document:
    ids = lattice.word_ids
    columns = (lattice.nodes, lattice.source), (lattice.symbols, lattice.label), (lattice.nodes, lattice.target)
    return {
        "name": name_to_json(lattice.name),
        "nodes": _names(lattice.nodes),
        "symbols": _names(lattice.symbols),
        "start": name_to_json(lattice.start),
        "log_stop": _vector(lattice.nodes, lattice.log_stop, -np.inf),
        "log_arcs": _rows(*columns, values=lattice.log_weight),
        "times": None if lattice.times is None else _numbers(lattice.times),
        **({} if lattice.holds is None else {"holds": np.flatnonzero(lattice.holds).tolist()}),
        **({"word_ids": [[name_to_json(word), int(label)] for word, label in ids.items()]} if ids else {}),
    }


def _lattice(fields: _Fields) -> Lattice:
    nodes, symbols = fields.names("nodes"), Vocabulary(fields.names("symbols")).symbols
    arcs = fields.table("log_arcs", nodes, symbols, nodes, logs=True, labels=(1,))
    times = fields.array("times") if fields.has("times") else None
    if times is not None and times.shape != (len(arcs[0]), 2):
        raise FormatError('"times" must hold a begin and an end for each arc')
    rows = fields.rows("word_ids", 2) if fields.has("word_ids") else []
    if not all(type(label) is int and 0 <= label <= MAX_LABEL for _, label in rows):
        raise FormatError('each entry of "word_ids" is [word, id], with ids from 0 up')
    places = range(len(arcs[0]))
    held = (
        {"holds": np.isin(places, fields.ids("holds", fields.get("holds", list), places))}
        if fields.has("holds")
        else {}
    )
    return replaced(
        Lattice(0, [], {}),
        **held,
        _word_ids={name_from_json(word): label for word, label in rows} or None,
        **dict(zip(("source", "label", "target", "log_weight"), arcs)),
        name=name_from_json(fields.get("name", object)),
        nodes=nodes,
        symbols=symbols,
        start_node=int(fields.ids("start", [fields.get("start", object)], nodes)[0]),
        log_stop=fields.vector("log_stop", nodes, logs=True),
        times=times,
    )


def _chain_fields(chain: Chain) -> Document:
    parts = {"start": chain.start, "stop": chain.stop, "transitions": chain.transitions, "scores": chain.scores}
    return {"states": _names(chain.states), **{f"log_{key}": _numbers(part) for key, part in parts.items()}}


def _chain(fields: _Fields) -> Chain:
    states = fields.names("states")
    scores = fields.array("log_scores")
    transitions = fields.array("log_transitions")
    start = fields.array("log_start")
    stop = fields.array("log_stop")
    size = len(states)
    # An empty list has lost its shape.
    if not len(scores):
        scores = np.zeros((0, size))
    if not len(transitions):
        transitions = np.zeros((0, size, size))
    return Chain(scores, transitions, start, stop, states)


def _pcfg_fields(grammar: PCFG) -> Document:
    def item(symbol: str | Terminal) -> Any:
        return {"word": name_to_json(symbol.word)} if isinstance(symbol, Terminal) else symbol

    return {
        "start": grammar.start,
        "unknown": grammar.vocabulary.unknown,
        "labels": [list(pair) for pair in grammar.labels.items()],
        "rules": [[lhs, [item(symbol) for symbol in rhs], weight] for lhs, rhs, weight in grammar.rules],
    }


def _pcfg(fields: _Fields) -> PCFG:
    def item(value: Any) -> str | Terminal:
        if isinstance(value, dict) and value.keys() == {"word"}:
            return Terminal(name_from_json(value["word"]))
        if not isinstance(value, str):
            raise FormatError('the right of a rule holds labels as strings and words as {"word": ...}')
        return value

    rows, labels = fields.rows("rules", 3), fields.rows("labels", 2) if fields.has("labels") else []
    if not all(isinstance(lhs, str) and isinstance(rhs, list) for lhs, rhs, _ in rows):
        raise FormatError('each entry of "rules" is [lhs, [rhs, ...], weight]')
    if not all(isinstance(name, str) and isinstance(label, str | None) for name, label in labels):
        raise FormatError('each entry of "labels" is [nonterminal, its label or null]')
    rules = [(lhs, [item(value) for value in rhs], weight) for lhs, rhs, weight in rows]
    unknown = fields.get("unknown", str, optional=True)
    return PCFG(rules, fields.get("start", str), labels=dict(labels), unknown=unknown, infer_terminals=False)


def _ngram_fields(model: NgramModel) -> Document:
    return {
        "log_ngrams": [
            [list(gram), *("-inf" if value == -math.inf else float(value) for value in pair)]
            for gram, pair in model.ngrams.items()
        ]
    }


def _ngram(fields: _Fields) -> NgramModel:
    rows = fields.rows("log_ngrams", 3)
    if not all(isinstance(gram, list) and gram and all(isinstance(word, str) for word in gram) for gram, _, _ in rows):
        raise FormatError('each entry of "log_ngrams" is [[word, ...], log probability, log back-off]')
    log_prob, log_backoff = (
        checked([row[n] for row in rows], 'entry {} of "log_ngrams"'.format, logs=True).tolist() for n in (1, 2)
    )
    return NgramModel(dict(zip((tuple(row[0]) for row in rows), zip(log_prob, log_backoff))))


_KINDS: dict[str, tuple[type, Callable[[Any], Document], Callable[[_Fields], Any]]] = {
    "HMM": (HMM, _hmm_fields, _hmm),
    "PFSA": (PFSA, _pfsa_fields, _pfsa),
    "Transducer": (Transducer, _transducer_fields, _transducer),
    "Chain": (Chain, _chain_fields, _chain),
    "PCFG": (PCFG, _pcfg_fields, _pcfg),
    "DependencyGrammar": (DependencyGrammar, dependency_grammar_fields, dependency_grammar_of),
    "NgramModel": (NgramModel, _ngram_fields, _ngram),
    "BackoffModel": (BackoffModel, _backoff_fields, _backoff),
    "Lattice": (Lattice, _lattice_fields, _lattice),
}
