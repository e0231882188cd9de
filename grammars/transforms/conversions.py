"""One kind of model as another, giving every string the same weight."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from grammars.rules import Rule, RuleSet, Terminal
from grammars.support.fresh_names import FreshNames
from grammars.vocabulary import BEGIN, Vocabulary
from grammars.weights import Array, Sparse

MAX_DIRECT_ARCS = 200_000

Entry = tuple[Hashable, Hashable, float]


class PlainHMM(NamedTuple):
    """Its nonzero weights by name: `transitions` from state to state, and `emissions` from tag to word."""

    tags: Sequence[Hashable]
    tag: dict[Hashable, Hashable]  # of each state, in their order
    start: dict[Hashable, float]
    transitions: list[Entry]
    emissions: list[Entry]
    stop: dict[Hashable, float]


class PlainPFSA(NamedTuple):
    states: Sequence[Hashable]
    start: dict[Hashable, float]
    arcs: Sequence[tuple[Hashable, Hashable, Hashable, float]]
    stop: dict[Hashable, float]


def hmm_as_arcs(hmm: PlainHMM) -> PlainPFSA:
    """One arc per (state, word, next state), from a new start state.

    Past MAX_DIRECT_ARCS the machine is factored: an epsilon arc leads to "to q", and an arc from there to q emits.
    """
    states, fresh = list(hmm.tag), FreshNames(hmm.tag)
    begin = fresh.new(BEGIN)
    by_tag: dict[Hashable, list[tuple[Hashable, float]]] = {tag: [] for tag in hmm.tags}
    for tag, word, weight in hmm.emissions:
        by_tag[tag].append((word, weight))
    emits = {state: by_tag[tag] for state, tag in hmm.tag.items()}
    transitions = [*((begin, state, weight) for state, weight in hmm.start.items()), *hmm.transitions]
    if sum(len(emits[r]) for _, r, _ in transitions) <= MAX_DIRECT_ARCS:
        arcs = [(q, word, r, weight * emit) for q, r, weight in transitions for word, emit in emits[r]]
    else:
        before = {state: fresh.new(f"to {_spelled(state)}") for state in states}
        arcs = [(q, None, before[r], weight) for q, r, weight in transitions]
        arcs += [(before[r], word, r, emit) for r in states for word, emit in emits[r]]
    return PlainPFSA([begin, *states], {begin: 1}, arcs, hmm.stop)


def hmm_as_rules(hmm: PlainHMM, vocabulary: Vocabulary) -> RuleSet:
    """A tag rewrites as its words. "..q" covers the words up to and including the one that state q emits."""
    tag, fresh = _nonterminals(hmm.tags)
    start = fresh.new("S")
    upto = {state: fresh.new(f"..{_spelled(state)}") for state in hmm.tag}
    emitter = {state: tag[name] for state, name in hmm.tag.items()}
    rules = [
        *(Rule(start, (upto[q],), weight) for q, weight in hmm.stop.items()),
        *(Rule(upto[q], (emitter[q],), weight) for q, weight in hmm.start.items()),
        *(Rule(upto[r], (upto[q], emitter[r]), weight) for q, r, weight in hmm.transitions),
        *(Rule(tag[q], (Terminal(word),), weight) for q, word, weight in hmm.emissions),
    ]
    return grammar_over(vocabulary.symbols, vocabulary.unknown, rules, start)


def arcs_as_rules(pfsa: PlainPFSA, vocabulary: Vocabulary) -> RuleSet:
    """A right-linear grammar: an arc is q -> word r, and a stop is an empty rule."""
    name, fresh = _nonterminals(pfsa.states)
    start = fresh.new("S")
    rules = [Rule(start, (name[q],), weight) for q, weight in pfsa.start.items()]
    for q, word, r, weight in pfsa.arcs:
        rules.append(Rule(name[q], (name[r],) if word is None else (Terminal(word), name[r]), weight))
    rules += [Rule(name[q], (), weight) for q, weight in pfsa.stop.items()]
    return grammar_over(vocabulary.symbols, vocabulary.unknown, rules, start)


def grammar_over(
    words: Sequence[Hashable],
    unknown: str | None,
    rules: list[Rule],
    start: str,
    labels: Mapping[str, str | None] | None = None,
) -> RuleSet:
    """A grammar that knows these words, and has the same stand-ins for others."""
    if unknown is not None:
        # A word left without a rule would turn from impossible into unknown, and get its stand-in's weight.
        used = set(RuleSet(rules, start).words)
        rules = rules + [Rule(start, (Terminal(word),), 0.0) for word in words if word not in used]
    if not any(rule.lhs == start for rule in rules):
        rules = [Rule(start, (), 0.0), *rules]
    return RuleSet(rules, start, labels or {}, unknown)


def _nonterminals(names: Sequence[Hashable]) -> tuple[dict[Hashable, str], FreshNames]:
    """A str keeps its name, and anything else is spelled out."""
    fresh = FreshNames(names)
    return {name: name if isinstance(name, str) else fresh.new(_spelled(name)) for name in names}, fresh


def _spelled(name: Hashable) -> str:
    return "+".join(map(str, name)) if isinstance(name, tuple) and name else str(name)


def nonzero(states: Sequence[Hashable], weights: Array | None) -> dict[Hashable, float]:
    """None, as for `stop`, is 1 everywhere."""
    values = np.ones(len(states)) if weights is None else weights
    return {state: weight for state, weight in zip(states, values.tolist()) if weight}


def named_entries(matrix: Sparse, rows: Sequence[Hashable], columns: Sequence[Hashable]) -> list[Entry]:
    entries = zip(matrix.row.tolist(), matrix.column.tolist(), matrix.value.tolist())
    return [(rows[row], columns[column], value) for row, column, value in entries]
