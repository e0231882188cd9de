"""One kind of model as another, giving every string the same weight."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from grammars.automata import PFSA
from grammars.fresh_names import FreshNames
from grammars.hmm import HMM
from grammars.ngram import BEGIN
from grammars.pcfg import PCFG, Rule, Terminal
from grammars.vocabulary import Vocabulary
from grammars.weights import Array, Sparse

MAX_DIRECT_ARCS = 200_000


def hmm_to_pfsa(hmm: HMM) -> PFSA:
    """One arc per (state, word, next state), from a new start state.

    Past MAX_DIRECT_ARCS the machine is factored: an epsilon arc to "to q" moves, and an arc from there to q emits.
    """
    fresh = FreshNames(hmm.states)
    begin = fresh.new(BEGIN)
    by_tag: list[list[tuple[Hashable, float]]] = [[] for _ in hmm.tags]
    for tag, word, weight in _entries(hmm.sparse_emissions, range(len(hmm.tags)), hmm.symbols):
        by_tag[tag].append((word, weight))
    emits = {state: by_tag[tag] for state, tag in zip(hmm.states, hmm.tag_of)}
    moves = [(begin, state, weight) for state, weight in _nonzero(hmm.states, hmm.start).items()]
    moves += _entries(hmm.sparse_transitions, hmm.states, hmm.states)
    if sum(len(emits[r]) for _, r, _ in moves) <= MAX_DIRECT_ARCS:
        arcs = [(q, word, r, move * emit) for q, r, move in moves for word, emit in emits[r]]
    else:
        before = {state: fresh.new(f"to {_spelled(state)}") for state in hmm.states}
        arcs = [(q, None, before[r], move) for q, r, move in moves]
        arcs += [(before[r], word, r, emit) for r in hmm.states for word, emit in emits[r]]
    stop = _nonzero(hmm.states, hmm.stop)
    return PFSA(
        {begin: 1}, arcs, stop, states=[begin, *hmm.states], symbols=hmm.symbols, unknown=hmm.vocabulary.unknown
    )


def hmm_to_pcfg(hmm: HMM) -> PCFG:
    """A tag rewrites as its words. "..q" covers the words up to and including the one that state q emits."""
    tag, fresh = _nonterminals(hmm.tags)
    start = fresh.new("S")
    upto = {state: fresh.new(f"..{_spelled(state)}") for state in hmm.states}
    emitter = {state: tag[hmm.tags[number]] for state, number in zip(hmm.states, hmm.tag_of)}
    moves, emits = hmm.sparse_transitions, hmm.sparse_emissions
    rules = [
        *(Rule(start, (upto[q],), weight) for q, weight in _nonzero(hmm.states, hmm.stop).items()),
        *(Rule(upto[q], (emitter[q],), weight) for q, weight in _nonzero(hmm.states, hmm.start).items()),
        *(Rule(upto[r], (upto[q], emitter[r]), weight) for q, r, weight in _entries(moves, hmm.states, hmm.states)),
        *(Rule(tag[q], (Terminal(word),), weight) for q, word, weight in _entries(emits, hmm.tags, hmm.symbols)),
    ]
    return grammar_over(hmm.vocabulary, rules, start)


def pfsa_to_pcfg(pfsa: PFSA) -> PCFG:
    """A right-linear grammar: an arc is q -> word r, and a stop is an empty rule."""
    name, fresh = _nonterminals(pfsa.states)
    start = fresh.new("S")
    rules = [Rule(start, (name[q],), weight) for q, weight in _nonzero(pfsa.states, pfsa.start).items()]
    for q, word, r, weight in pfsa.arcs:
        rules.append(Rule(name[q], (name[r],) if word is None else (Terminal(word), name[r]), weight))
    rules += [Rule(name[q], (), weight) for q, weight in _nonzero(pfsa.states, pfsa.stop).items()]
    return grammar_over(pfsa.vocabulary, rules, start)


def grammar_over(
    vocabulary: Vocabulary, rules: list[Rule], start: str, labels: Mapping[str, str | None] | None = None
) -> PCFG:
    """A grammar that treats unknown words as `vocabulary` does."""
    if vocabulary.unknown is not None:
        # A word left without a rule would turn from impossible into unknown, and get its stand-in's weight.
        used = {item.word for rule in rules for item in rule.rhs if isinstance(item, Terminal)}
        rules = rules + [Rule(start, (Terminal(word),), 0.0) for word in vocabulary.symbols if word not in used]
    if not any(rule.lhs == start for rule in rules):
        rules = [Rule(start, (), 0.0), *rules]
    return PCFG(rules, start, labels=labels, unknown=vocabulary.unknown, infer_terminals=False)


def _nonterminals(names: Sequence[Hashable]) -> tuple[dict[Hashable, str], FreshNames]:
    """A str keeps its name, and anything else is spelled out."""
    fresh = FreshNames(names)
    return {name: name if isinstance(name, str) else fresh.new(_spelled(name)) for name in names}, fresh


def _spelled(name: Hashable) -> str:
    return "+".join(map(str, name)) if isinstance(name, tuple) and name else str(name)


def _nonzero(states: Sequence[Hashable], weights: Array | None) -> dict[Hashable, float]:
    """None, as for `stop`, is 1 everywhere."""
    values = np.ones(len(states)) if weights is None else weights
    return {state: weight for state, weight in zip(states, values.tolist()) if weight}


def _entries(matrix: Sparse, rows: Sequence[Any], columns: Sequence[Any]) -> Iterable[tuple[Any, Any, float]]:
    entries = zip(matrix.row.tolist(), matrix.column.tolist(), matrix.value.tolist())
    return ((rows[row], columns[column], value) for row, column, value in entries)
