"""Between our models and machines as OpenFst holds them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from grammars.algebra.ngram_trie import generations
from grammars.automata import Automaton, Transducer
from grammars.chain import Chain
from grammars.errors import PathsumError
from grammars.formats.openfst.binary import RawFst, Symbols, checked_arc_type
from grammars.formats.openfst.labels import (
    BACKOFF_NAME,
    EPSILON_NAMES,
    kept_labels,
    labels_in_model,
    labels_in_table,
    new_table,
    own_labels,
    symbols_of,
    with_generated,
    with_symbol,
)
from grammars.formats.openfst.special_symbols import resolved
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.limits import Limits
from grammars.ngram import BackoffModel
from grammars.open_transducer import opened
from grammars.vocabulary import EPSILON, UNKNOWN, Vocabulary, checked_token_type, decoded
from grammars.weights import Array, log

_NEVER = -1e30  # a stop that is listed as impossible; a state that is not final would back off for one


def as_transducer(raw: RawFst, token_type: str | None = None) -> Transducer:
    """With the same states and arcs, in the same order, unless it has flag diacritics.

    A machine with no states gets one dead state.
    """
    checked_token_type(token_type)
    raw = resolved(raw)
    tables = (
        with_generated(raw.ilabel, raw.input_symbols, raw.generated, token_type),
        with_generated(raw.olabel, raw.output_symbols, raw.generated, token_type),
    )
    if None in tables and np.array_equal(raw.ilabel, raw.olabel):  # an acceptor often carries one table
        tables = (tables[0] or tables[1],) * 2
    symbols, label = symbols_of(raw.ilabel, tables[0], token_type)
    output_symbols, output = symbols_of(raw.olabel, tables[1], token_type)
    log_stop = 0.0 - raw.final_cost if len(raw.final_cost) else np.array([-np.inf])
    machine = Transducer.from_arrays(
        source=raw.source,
        label=label,
        output=output,
        target=raw.target,
        log_weight=0.0 - raw.cost,
        log_start=_only(raw.start, len(log_stop)),
        log_stop=log_stop,
        symbols=symbols,
        output_symbols=output_symbols,
        token_type=token_type,
        input_table=tables[0],
        output_table=tables[1],
    )
    return opened(machine)


def with_table_of(model: Any, raw: RawFst) -> RawFst:
    """An input with no symbol table, as pynini.accep makes them, has the labels of the machine that reads it."""
    table = model.input_table if isinstance(model, Automaton) else None
    return raw if raw.input_symbols or raw.output_symbols else raw._replace(input_symbols=table, output_symbols=table)


def as_lattice(raw: RawFst, token_type: str | None = None, *, name: str | None = None) -> Lattice:
    """An acceptor as a lattice whose nodes are its states, with its arcs in the machine's order."""
    raw = resolved(raw)
    machine = as_transducer(raw, token_type)
    if machine.open_alphabet:
        raise PathsumError("an input must name its symbols, and this machine has arcs for any unknown one")
    words, outputs = decoded(machine.symbols, machine.label), decoded(machine.output_symbols, machine.output)
    if words != outputs:
        word, output = next(pair for pair in zip(words, outputs) if pair[0] != pair[1])
        raise PathsumError(
            f"an input must be an acceptor, and this machine rewrites {word!r} as {output!r}; "
            'keep one side with fst.project("output") or fstproject'
        )
    arcs = zip(raw.source.tolist(), words, raw.target.tolist(), machine.log_weight.tolist())
    stop = dict(enumerate((0.0 - raw.final_cost).tolist())) if raw.start >= 0 else {}
    return Lattice(max(raw.start, 0), arcs, stop, logs=True, name=name, nodes=machine.states)


class _Graph(NamedTuple):
    """Labels index the symbols, or are EPSILON. An acceptor has no `output`."""

    log_start: Array
    log_stop: Array
    source: Array
    label: Array
    target: Array
    log_weight: Array
    output: Array | None = None


def to_raw(
    x: Any,
    arc_type: str = "log64",
    *,
    symbols: Any = None,
    output_symbols: Any = None,
    backoff: str | None = None,
    max_arcs: int = Limits.max_arcs,
) -> RawFst:
    """A machine that gives every string the weight that `x` does.

    An automaton's states and a lattice's nodes keep their numbers. Unless one state starts with weight 1, a new
    last state is the start. `symbols` and `output_symbols` give the labels: a model's input labels, or a table.
    `backoff` is "#0" or "epsilon", to keep a language model's back-off as arcs that read it.
    """
    checked_arc_type(arc_type)
    if backoff == "epsilon":  # OpenGrm refuses the gaps that pruning leaves
        x = x.without_gaps()
    graph = _with_one_start(_graph(x, Limits(max_arcs=max_arcs)) if backoff is None else _backoff_graph(x))
    if graph.output is None and symbols is None:
        symbols, output_symbols = output_symbols, None
    inputs = x.states if isinstance(x, Chain) else x.symbols
    ilabel, input_table = _labelled(x, inputs, graph.label, symbols)
    if graph.output is not None:
        outputs = x.tags if isinstance(x, HMM) else x.output_symbols
        olabel, output_table = _labelled(x, outputs, graph.output, output_symbols, "output_table")
    elif output_symbols is not None:
        olabel, output_table = _labelled(x, inputs, graph.label, output_symbols)
    else:
        olabel, output_table = ilabel, input_table
    if backoff == BACKOFF_NAME:
        label, marked = with_symbol(input_table or {}, BACKOFF_NAME)
        if (ilabel == label).any():
            raise PathsumError("#0 is one of the model's words; give backoff='epsilon'")
        ilabel = np.where(graph.label == EPSILON, label, ilabel)
        input_table, output_table = marked, marked if output_table is input_table else output_table
    # The tools for language models need each state's arcs in the order of their labels.
    order = np.argsort(graph.source, kind="stable") if backoff is None else np.lexsort((ilabel, graph.source))
    order = order[((ilabel != UNKNOWN) & (olabel != UNKNOWN))[order]]
    arcs = graph.source[order], ilabel[order], olabel[order], 0.0 - graph.log_weight[order], graph.target[order]
    return RawFst(int(graph.log_start.argmax()), 0.0 - graph.log_stop, *arcs, input_table, output_table, arc_type)


def _labelled(
    x: Any, symbols: Sequence[Hashable], ids: Array, given: Any, side: str = "input_table"
) -> tuple[Array, Symbols | None]:
    if given is None:
        labels, table = _labels(x, symbols, side)
        return np.array([*labels, 0], np.int64)[ids], table  # EPSILON is -1, so it finds the 0
    # Only the symbols on arcs need a label. A lexicon knows all of a network's units, and never reads the blank.
    used = np.unique(ids[ids != EPSILON])
    on_arcs = [symbols[number] for number in used.tolist()]
    if hasattr(given, "symbols"):
        model_labels, table = _labels(given, given.symbols)
        vocabulary = given.vocabulary if hasattr(given, "vocabulary") else Vocabulary(given.symbols)
        labels = labels_in_model(on_arcs, vocabulary, model_labels)
    else:
        labels, table = labels_in_table(on_arcs, given, may_lack=isinstance(x, BackoffModel))
    by_id = np.zeros(len(symbols) + 1, np.int64)
    by_id[used] = labels
    return by_id[ids], table


def _labels(x: Any, symbols: Sequence[Hashable], side: str = "input_table") -> tuple[list[int], Symbols | None]:
    """The labels that the symbols are, else those that they came with, else new ones."""
    if isinstance(x, Transducer) and (labels := own_labels(symbols, x.token_type)) is not None:
        return labels, None
    table = getattr(x, side, None)
    if ids := getattr(x, "word_ids", None):  # a lattice's
        table = {0: EPSILON_NAMES[0]} | {label: str(word) for word, label in ids.items()}
    return (labels, table) if (labels := kept_labels(symbols, table)) is not None else new_table(symbols)


def _only(state: int, size: int) -> Array:
    return np.where(np.arange(size) == state, 0.0, -np.inf)


def _graph(x: Any, limits: Limits) -> _Graph:
    if isinstance(x, Lattice):
        return _Graph(_only(x.start_node, len(x.nodes)), x.log_stop, x.source, x.label, x.target, x.log_weight)
    if isinstance(x, HMM):
        return _hmm_graph(x, limits)
    if isinstance(x, Chain):
        return _chain_graph(x, limits)
    if not isinstance(x, Automaton):
        raise PathsumError(
            f"a {type(x).__name__} is not finite-state, so it cannot be an OpenFst machine; "
            "expected an HMM, PFSA, Transducer, Chain, NgramModel or Lattice"
        )
    log_stop = np.zeros(len(x.states)) if x.log_stop is None else x.log_stop
    if isinstance(x, BackoffModel):
        return _Graph(x.log_start, log_stop, *_expanded_arcs(x, limits))
    output = x.output if isinstance(x, Transducer) else None
    return _Graph(x.log_start, log_stop, x.source, x.label, x.target, x.log_weight, output)


def _with_one_start(graph: _Graph) -> _Graph:
    starts = np.flatnonzero(graph.log_start > -np.inf)
    if len(starts) == 1 and graph.log_start[starts[0]] == 0:
        return graph
    size, silent = len(graph.log_start), np.full(len(starts), EPSILON)
    return _Graph(
        _only(size, size + 1),
        np.append(graph.log_stop, -np.inf),
        np.append(graph.source, np.full(len(starts), size)),
        np.append(graph.label, silent),
        np.append(graph.target, starts),
        np.append(graph.log_weight, graph.log_start[starts]),
        None if graph.output is None else np.append(graph.output, silent),
    )


def _hmm_graph(hmm: HMM, limits: Limits) -> _Graph:
    """State q is about to emit and state K + q has emitted, so the arcs are a sum and not a product."""
    size = len(hmm.states)
    transitions = hmm.sparse_transitions
    emits = hmm.sparse_emissions
    first = np.searchsorted(emits.row, np.arange(len(hmm.tags) + 1))
    counts = np.diff(first)[hmm.tag_of]
    total = int(counts.sum()) + len(transitions.row)
    limits.check("max_arcs", total, f"the HMM's machine has {total:,} arcs")
    state = np.repeat(np.arange(size), counts)
    entry = np.arange(len(state)) + np.repeat(first[hmm.tag_of] - (np.cumsum(counts) - counts), counts)
    never = np.full(size, -np.inf)
    silent = np.full(len(transitions.row), EPSILON)
    return _Graph(
        np.append(log(hmm.start), never),
        np.append(never, np.zeros(size) if hmm.stop is None else log(hmm.stop)),
        np.append(state, size + transitions.row),
        np.append(emits.column[entry], silent),
        np.append(size + state, transitions.column),
        log(np.append(emits.value[entry], transitions.value)),
        np.append(hmm.tag_of[state], silent),
    )


def _chain_graph(chain: Chain, limits: Limits) -> _Graph:
    """An acceptor of state names. State 0 starts, and 1 + t K + q has read q at position t."""
    length, size = chain.scores.shape
    if not length:  # as under an HMM, the empty sequence has no path
        none = np.zeros(0, np.int64)
        return _Graph(np.zeros(1), np.array([-np.inf]), none, none, none, np.zeros(0))
    total = size + (length - 1) * size * size
    limits.check("max_arcs", total, f"the chain's machine has {total:,} arcs")
    steps = chain.transitions + chain.scores[1:, None, :]
    step, before, after = np.nonzero(steps > -np.inf)
    return _Graph(
        _only(0, 1 + length * size),
        np.append(np.full(1 + (length - 1) * size, -np.inf), chain.stop),
        np.append(np.zeros(size, np.int64), 1 + step * size + before),
        np.append(np.arange(size), after),
        np.append(1 + np.arange(size), 1 + (step + 1) * size + after),
        np.append(chain.start + chain.scores[0], steps[step, before, after]),
    )


def _backoff_graph(model: BackoffModel) -> _Graph:
    """Back-off arcs are epsilons, and a state that would get its stop weight by backing off is not final."""
    size, longer = len(model.states), np.flatnonzero(model.backoff >= 0)
    log_stop = np.zeros(size) if model.log_stop is None else model.log_stop
    inherited = np.append(log_stop, -np.inf)[model.backoff] + model.log_backoff
    is_final = ~np.isclose(log_stop, inherited, 1e-14, 1e-14)
    for states in reversed(generations(model.backoff)[1:]):  # OpenGrm wants the shorter history to be final too
        is_final[model.backoff[states[is_final[states]]]] = True
    log_stop = np.where(is_final, log_stop.clip(min=_NEVER), -np.inf)
    source, target = np.append(model.source, longer), np.append(model.target, model.backoff[longer])
    label = np.append(model.label, np.full(len(longer), EPSILON))
    log_weight = np.append(model.log_weight, model.log_backoff[longer])
    kept, before = np.ones(size, bool), size + 1
    while before > (before := int(kept.sum())):  # OpenGrm refuses histories with no way in, such as <s> <s>
        kept = (np.bincount(target[kept[source]], minlength=size) > 0) | (model.log_start > -np.inf)
    number, arcs = np.cumsum(kept) - 1, kept[source]
    return _Graph(
        model.log_start[kept], log_stop[kept], number[source[arcs]], label[arcs], number[target[arcs]], log_weight[arcs]
    )


def _expanded_arcs(model: BackoffModel, limits: Limits) -> tuple[Array, Array, Array, Array]:
    """One arc for each history and word. Epsilon back-off arcs would be fewer, but would count strings twice."""
    shape = len(model.states), len(model.symbols)
    total = shape[0] * shape[1]
    limits.check(
        "max_arcs",
        total,
        f"unless backoff='#0' or 'epsilon' (--backoff-arcs) is given, the n-gram model has {total:,} arcs",
    )
    log_weight, target = np.full(shape, -np.inf), np.zeros(shape, np.int64)
    own = np.argsort(model.source, kind="stable")
    first = np.searchsorted(model.source[own], np.arange(shape[0] + 1))
    done, waiting = np.append(np.zeros(shape[0], bool), True), np.arange(shape[0])  # the root backs off to -1
    while len(waiting):
        ready = waiting[done[model.backoff[waiting]]]
        for state, shorter in zip(ready.tolist(), model.backoff[ready].tolist()):
            if shorter >= 0:
                log_weight[state], target[state] = log_weight[shorter] + model.log_backoff[state], target[shorter]
            arcs = own[first[state] : first[state + 1]]
            log_weight[state, model.label[arcs]] = model.log_weight[arcs]
            target[state, model.label[arcs]] = model.target[arcs]
        done[ready] = True
        waiting = waiting[~done[waiting]]
    source, label = np.nonzero(log_weight > -np.inf)
    return source, label, target[source, label], log_weight[source, label]
