"""The likeliest distinct strings: a best-first search over prefixes, each with a bound on its best completion."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from grammars.algebra.closure import closure_of
from grammars.algebra.graph import Graph, relabeled
from grammars.algebra.grouping import classes, grouped, spread
from grammars.algebra.semiring import LOG
from grammars.errors import PathsumError
from grammars.limits import Limits
from grammars.support.progress import report_progress
from grammars.weights import Array, log
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.trees import TreeDistribution
from pathsum.distributions.whole_words import loses_words, whole_words
from pathsum.events.language import pattern, string
from pathsum.events.patterns import quoted
from pathsum.prefixes import prefix
from pathsum.structures import Reading, joined

# From a prefix's state: (the log probability of ending there, [(symbol, bound, a function that gives the next state)]).
Expand = Callable[[Any], tuple[float, Iterable[tuple[Hashable, float, Callable[[], Any]]]]]
MOST_ROUNDS = 300
VISITS_AN_ARC = 2  # that a search may make, for each that max_arcs allows
FEW_PREFIXES = 2000  # which it may try however large the graph
MOST_CONDITIONED_PREFIXES = 200  # of a grammar with no input, where each one solves the grammar twice


def _search(start: Any, expand: Expand, token_type: str | None, limits: Limits, arcs: int = 0) -> Iterator[Reading]:
    """Trying a prefix may visit `arcs` arcs."""
    tie, expanded = count(), 0
    # A prefix is () or (the prefix before it, its last symbol), so that long ones share their memory.
    heap: list[tuple[float, int, tuple[Any, ...], Callable[[], Any] | None]] = [(0.0, next(tie), (), lambda: start)]
    while heap:
        cost, _, prefix, state = heapq.heappop(heap)
        if state is None:
            symbols = _unlinked(prefix)
            yield Reading(symbols, min(1.0, float(np.exp(-cost))), joined(symbols, token_type))
            continue
        expanded += 1
        so_far = f"the search for the best strings has tried {expanded:,} prefixes"
        limits.check("max_states", expanded, so_far)
        visits = (expanded - FEW_PREFIXES) * arcs
        limits.check("max_arcs", visits // VISITS_AN_ARC, f"{so_far} over {arcs:,} arcs, and a beam would leave fewer")
        report_progress("prefixes tried", expanded)
        ending, longer = expand(state())
        options = [(ending, prefix, None), *((bound, (prefix, symbol), later) for symbol, bound, later in longer)]
        for bound, symbols_so_far, later in options:
            if bound > -np.inf:
                heapq.heappush(heap, (-bound, -next(tie), symbols_so_far, later))


def _unlinked(prefix: tuple[Any, ...]) -> tuple[Hashable, ...]:
    symbols = []
    while prefix:
        prefix, last = prefix
        symbols.append(last)
    return tuple(reversed(symbols))


def best_strings_of_paths(dist: PathDistribution, on: str | None) -> Iterator[Reading]:
    on = on or dist.channels.default
    if on == "states" and not dist.models:
        raise PathsumError("a lattice on its own has only its words; use on='symbols'")
    labels = dist.channels.labels_on(dist.trellis.steps, on)
    return _best_strings(dist.trellis.paths.pushed._replace(label=labels), *dist.channels.names_on(on), dist.limits)


def best_strings_of_words(dist: PathDistribution) -> Iterator[Reading]:
    """The lattice of words finds them. Where it leaves out faint words, each string's event gives its probability."""
    of_words = whole_words(dist, "output")
    kept = min(1.0, math.exp(of_words.log_total))
    for reading in best_strings_of_paths(of_words, "symbols"):
        if loses_words(dist):
            yield reading._replace(prob=math.exp(dist.log_prob(string(reading.symbols, on="output"))))
        else:
            yield reading._replace(prob=reading.prob * kept)


def _best_strings(graph: Graph, names: Sequence[Hashable], token_type: str | None, limits: Limits) -> Iterator[Reading]:
    """`graph` is pushed, so its weights are probabilities. A prefix's state is its mass on each node."""
    weight = np.exp(graph.log_weight)
    stop = np.exp(graph.log_stop)
    silent = graph.label < 0
    closure = closure_of(graph.size, graph.source[silent], graph.target[silent], weight[silent])
    arcs = np.flatnonzero(~silent & (weight > 0))
    source = graph.source[arcs]
    label = graph.label[arcs]
    target = graph.target[arcs]
    weight = weight[arcs]
    first, order = grouped(source, graph.size)
    ends = np.flatnonzero(stop)

    # No one string from a node outweighs its best next symbol, with the best string after each of that symbol's arcs.
    examples, kind = classes(source, label)
    bound = np.ones(graph.size)
    for _ in range(MOST_ROUNDS):
        best = stop.copy()
        np.maximum.at(best, source[examples], np.bincount(kind, weight * bound[target], len(examples)))
        bound, before = np.clip(closure.backward(best), 1e-300, 1), bound
        if (bound > 0.999 * before).all():
            break

    def expand(state: tuple[float, Array, Array]) -> Any:
        log_mass, nodes, shares = state
        mass = closure.forward(np.bincount(nodes, shares / shares.sum(), graph.size))
        log_mass += np.log(shares.sum())
        taken = order[spread(first, np.flatnonzero(mass > 0))[1]]
        flow, words = mass[source[taken]] * weight[taken], label[taken]
        bounds = log(np.bincount(words, flow * bound[target[taken]])) + log_mass + 1e-12

        def after(word: int) -> Callable[[], Any]:
            return lambda: (log_mass, target[taken[words == word]], flow[words == word])

        return log(max((mass[ends] * stop[ends]).sum(), 0)) + log_mass, [
            (names[w], bounds[w], after(w)) for w in np.flatnonzero(bounds > -np.inf).tolist()
        ]

    return _search((0.0, np.array([graph.start]), np.ones(1)), expand, token_type, limits, len(graph.source))


def best_strings_of_trees(dist: TreeDistribution) -> Iterator[Reading]:
    """A prefix's bound is its whole probability."""
    if not dist.evidence.is_absent:
        return best_strings_of_charts([dist], dist.log_total)
    tried = count(1)

    def expand(state: Any) -> Any:
        shift, longer = state.log_total - dist.log_total, state.next_symbols()
        ending, ceiling = log(longer[None]) + shift, 0.0
        if dist.whole is not None:  # the whole grammar's weights are then only bounds
            if next(tried) > MOST_CONDITIONED_PREFIXES:
                raise PathsumError("with no input, too many strings fit these conditions about as well; give length=")
            ending, ceiling = _under_conditions(dist, state.tokens)
        words = [
            (word, min(np.log(p) + shift, ceiling), lambda word=word: state.extend(word))
            for word, p in longer.items()
            if word is not None
        ]
        return ending, words

    return _search(prefix(dist.model, ()), expand, None, dist.limits)


def _under_conditions(dist: TreeDistribution, words: Sequence[Hashable]) -> tuple[float, float]:
    """The log probabilities that the string is just these words, and that it goes on after them."""
    goes_on = pattern(" ".join(["^", *map(quoted, words), "."]), on="symbols")
    return dist.log_prob(string(words)), dist.log_prob(goes_on)


def best_strings_of_charts(charts: Sequence[TreeDistribution], log_total: float) -> Iterator[Reading]:
    """Of parses that are shared out among several charts, all over one input."""
    symbols = charts[0].evidence.lattice.symbols

    def expand(prefix: tuple[int, ...]) -> Any:
        *bounds, ending = np.logaddexp.reduce([_next_words(chart, prefix) for chart in charts]) - log_total
        return ending, [(symbols[w], bound, lambda w=w: (*prefix, w)) for w, bound in enumerate(bounds)]

    return _search((), expand, None, charts[0].limits)


def _next_words(dist: TreeDistribution, prefix: tuple[int, ...]) -> Array:
    """The log weight of the parses in which each of the input's symbols follows the prefix, and last of those in which
    nothing does. It parses the paths that begin with the prefix; state n of the filter has read n words of it.
    """
    symbols, length = dist.evidence.lattice.symbols, len(prefix)
    states, every = np.arange(length + 2), np.arange(len(symbols))
    source = np.concatenate([states, states[:length], np.repeat(states[length:], len(every))])
    letter = np.concatenate([np.full(length + 2, len(every)), np.array(prefix, np.int64), np.tile(every, 2)])
    target = np.concatenate([states, states[1 : length + 1], np.full(2 * len(every), length + 1)])
    keep = Graph(0, source, letter, target, np.zeros(len(source)), np.where(states >= length, 0, -np.inf))
    words = relabeled(dist.source.graph.label, dist.graph.label)
    crossed, product = dist.source.crossed(np.where(words < 0, len(every), words), keep, dist.limits)
    chart = dist.changed(source=crossed).solver(LOG)
    if chart.total == -np.inf:
        return np.full(len(symbols) + 1, -np.inf)
    arcs, stops = (np.exp(uses) for uses in chart.input_uses())
    words, done = relabeled(crossed.graph.label, dist.graph.label), product.right_node == length
    leaving = done[product.source] & (words >= 0)
    shares = np.append(np.bincount(words[leaving], arcs[leaving], len(symbols)), stops[done].sum())
    return log(shares) + chart.total
