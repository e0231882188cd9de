"""A grammar as a finite acceptor, one set of mutually recursive symbols at a time.

Each symbol of a set has a state to enter by and one to leave by, and its rules are paths between those. If the set
recurs only on the right, its symbols share the state that they leave by, and on the left the other; that is exact.
Otherwise the paths forget who called them, which is Mohri and Nederhof's approximation.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.hypergraph import Hypergraph
from grammars.algebra.semiring import LOG
from grammars.rules import Rule, RuleSet, Terminal
from grammars.transforms.determinize import Budget, Deterministic, Nondeterministic, TooLarge, minimal
from grammars.transforms.usefulness import productive, rule_steps, useful_rules
from grammars.weights import exp, numbered

MOST_ARCS = 500_000
STEPS_PER_ARC = 6  # of building a filter, for each arc that it may have

Symbols = tuple[str | Terminal, ...]


class WordFilter(NamedTuple):
    """Arcs are (state, word, next state), and states count from 0."""

    start: int
    arcs: list[tuple[int, Hashable, int]]
    finals: list[int]
    is_exact: bool


class WeightedAcceptor(NamedTuple):
    """What `PFSA` takes. Arcs are (state, word or None, next state, weight)."""

    start: dict[int, float]
    arcs: list[tuple[int, Hashable, int, float]]
    stop: dict[int, float]


class _Network:
    """One set's rules as `paths` (state, symbols from outside the set, next state, weight) among `size` states."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        members = numbered(rule.lhs for rule in rules)
        on_right = not any(part in members for rule in rules for part in rule.rhs[:-1])
        on_left = not on_right and not any(part in members for rule in rules for part in rule.rhs[1:])
        self.is_exact = on_right or on_left
        self.size = 2 * len(members)
        self.entry = {name: 0 if on_left else 2 * number for name, number in members.items()}
        self.exit = {name: 1 if on_right else 2 * number + 1 for name, number in members.items()}
        self.paths: list[tuple[int, Symbols, int, float]] = []
        for lhs, rhs, weight in rules:
            state = self.entry[lhs]
            begin = 0
            paths = []
            for place, part in enumerate(rhs):
                if isinstance(part, str) and part in members:
                    paths.append((state, rhs[begin:place], self.entry[part], weight))
                    state = self.exit[part]
                    begin = place + 1
            paths.append((state, rhs[begin:], self.exit[lhs], weight))
            # Where states are shared, the call needs no arc, and one path is left to carry the weight.
            if on_right:
                self.paths.append(paths[0])
            elif on_left:
                self.paths.append(paths[-1])
            else:
                self.paths += paths


def _networks(rules: Sequence[Rule]) -> Iterator[_Network]:
    """Each comes after all that it uses."""
    index = numbered(rule.lhs for rule in rules)
    uses = [(index[tail], index[head]) for head, tails in rule_steps(rules) for tail in tails]
    parts = components(len(index), *np.array(uses, np.int64).reshape(-1, 2).T.copy())
    sets = defaultdict(list)
    for rule in rules:
        sets[int(parts.of[index[rule.lhs]])].append(rule)
    return (_Network(sets[number]) for number in sorted(sets))


def has_silent_symbols(grammar: RuleSet) -> bool:
    return _without_silent_symbols(grammar) != useful_rules(grammar.rules, grammar.start)


def _without_silent_symbols(grammar: RuleSet) -> list[Rule]:
    """The useful rules, with each symbol that derives only the empty string replaced by its total weight.

    Such a symbol beside a recursive one would look like self-embedding.
    """
    rules = useful_rules(grammar.rules, grammar.start)
    spoken = productive([(lhs, () if isinstance(part, Terminal) else (part,)) for lhs, rhs, _ in rules for part in rhs])
    silent = [rule for rule in rules if rule.lhs not in spoken]
    if not silent:
        return rules
    totals = _totals(silent)
    if grammar.start in totals:
        return [Rule(grammar.start, (), totals[grammar.start])]
    return [
        Rule(lhs, tuple(part for part in rhs if part not in totals), weight * math.prod(totals.get(p, 1) for p in rhs))
        for lhs, rhs, weight in rules
        if lhs in spoken
    ]


def _totals(rules: Sequence[Rule]) -> dict[Hashable, float]:
    index = numbered(rule.lhs for rule in rules)
    edges, size = [], len(index)
    for lhs, rhs, weight in rules:
        prefix = -1
        for part in rhs:
            edges.append((size, index[part], prefix, 0.0))
            prefix, size = size, size + 1
        edges.append((index[lhs], prefix, -1, math.log(weight)))
    inside = Hypergraph(size, *map(np.array, zip(*edges))).inside(LOG)
    return {name: exp(inside[number]) for name, number in index.items()}


def weighted_acceptor(rules: RuleSet, most_arcs: int = MOST_ARCS) -> WeightedAcceptor | None:
    """An acceptor that gives every string the grammar's summed weight.

    None if the grammar is self-embedding, if a weight would be infinite, or if it would take more than `most_arcs`.
    """
    kept = _without_silent_symbols(rules)
    network_of: dict[Hashable, _Network] = {}
    cost: dict[Hashable, int] = {}
    for network in _networks(kept):
        if not network.is_exact:
            return None
        own = 2 + sum(1 + sum(cost.get(part, 1) for part in symbols) for _, symbols, _, _ in network.paths)
        for name in network.entry:
            network_of[name], cost[name] = network, own
    if cost.get(rules.start, 0) > most_arcs or any(rule.weight == math.inf for rule in kept):
        return None
    arcs: list[tuple[int, Hashable, int, float]] = []
    fresh = count(2)
    agenda: list[tuple[int, str | Terminal, int, float]] = [(0, rules.start, 1, 1.0)] if kept else []
    while agenda:
        source, symbol, target, weight = agenda.pop()
        if isinstance(symbol, Terminal):
            arcs.append((source, symbol.word, target, weight))
            continue
        network, own_state = network_of[symbol], defaultdict[int, int](fresh.__next__)
        arcs.append((source, None, own_state[network.entry[symbol]], weight))
        arcs.append((own_state[network.exit[symbol]], None, target, 1.0))
        for begin, symbols, end, path_weight in network.paths:
            states = [own_state[begin], *(next(fresh) for _ in symbols[1:]), own_state[end]]
            if not symbols:
                arcs.append((states[0], None, states[1], path_weight))
            agenda += [(states[n], part, states[n + 1], 1.0 if n else path_weight) for n, part in enumerate(symbols)]
    return WeightedAcceptor({0: 1.0}, arcs, {1: 1.0})


def word_filter(rules: RuleSet, most_arcs: int = MOST_ARCS) -> WordFilter:
    """The minimal deterministic acceptor of the grammar's language, or else of a superset, and then not `is_exact`.

    A self-embedding grammar is approximated. One that is too large gets the strings whose neighbouring words can be
    neighbours in the grammar or, if even that is too large, all strings of its words.
    """
    kept = _without_silent_symbols(rules)
    if not kept:
        return WordFilter(0, [], [], True)
    words = RuleSet(kept, rules.start).words
    try:
        acceptor, is_exact = _by_networks(kept, rules.start, Budget(STEPS_PER_ARC * most_arcs))
    except TooLarge:
        try:
            acceptor, is_exact = _by_word_pairs(kept, rules.start, Budget(STEPS_PER_ARC * most_arcs)), False
        except TooLarge:
            acceptor, is_exact = Deterministic([dict.fromkeys(words, 0)], {0}), False
    arcs = [(state, word, target) for state, leaving in enumerate(acceptor.arcs) for word, target in leaving.items()]
    return WordFilter(0, arcs, sorted(acceptor.finals), is_exact)


def _by_networks(rules: Sequence[Rule], start: str, budget: Budget) -> tuple[Deterministic, bool]:
    """Each symbol's acceptor is made minimal before it is used, which keeps a deep grammar small."""
    acceptors: dict[Hashable, Deterministic] = {}
    networks = list(_networks(rules))
    needed = {start, *(part for network in networks for path in network.paths for part in path[1])}
    for network in networks:
        machine = Nondeterministic(network.size, budget)
        for state, symbols, end, _ in network.paths:
            for part in symbols:
                state = (
                    machine.after_word(state, part.word)
                    if isinstance(part, Terminal)
                    else machine.after(state, acceptors[part])
                )
            machine.skips[state].append(end)
        for name in network.entry:
            if name in needed:
                acceptors[name] = minimal(machine.determinized(network.entry[name], network.exit[name]), budget)
    return acceptors[start], all(network.is_exact for network in networks)


def _by_word_pairs(rules: Sequence[Rule], start: str, budget: Budget) -> Deterministic:
    """From the FIRST and FOLLOW sets of predictive parsing, held as the bits of integers. Bit 0 is the end."""
    words = RuleSet(rules, start).words
    wordless = [rule for rule in rules if not any(isinstance(part, Terminal) for part in rule.rhs)]
    nullable = productive(rule_steps(wordless))
    first = defaultdict[Hashable, int](int, {Terminal(word): 2 << number for number, word in enumerate(words)})
    follow, changed = defaultdict[Hashable, int](int, {start: 1}), True
    while changed:
        changed = False
        for lhs, rhs, _ in rules:
            budget.spend(1)
            opening, onward = 0, follow[lhs]
            for part in reversed(rhs):
                changed |= bool(onward & ~follow[part])
                follow[part] |= onward
                opening = first[part] | (opening if part in nullable else 0)
                onward = first[part] | (onward if part in nullable else 0)
            changed |= bool(opening & ~first[lhs])
            first[lhs] |= opening
    states = numbered([first[start] | (start in nullable), *(follow[Terminal(word)] for word in words)])
    masks: list[int] = list(states)  # type: ignore[arg-type]
    budget.spend(STEPS_PER_ARC * sum(mask.bit_count() for mask in masks))
    targets = [(word, states[follow[Terminal(word)]]) for word in words]
    leaving = [dict(arc for arc, bit in zip(targets, bin(mask)[-2:1:-1]) if bit == "1") for mask in masks]
    return Deterministic(leaving, {state for state, mask in enumerate(masks) if mask & 1})
