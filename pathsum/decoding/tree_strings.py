"""The likeliest distinct strings of a distribution over parses. A prefix's bound is its whole probability."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from grammars.algebra.graph import Graph, relabeled
from grammars.algebra.semiring import LOG
from grammars.errors import PathsumError
from grammars.weights import Array, log
from pathsum.decoding.strings import Expansion, best_strings
from pathsum.distributions.trees import InputTrees, TreeDistribution
from pathsum.events.language import pattern, string
from pathsum.events.patterns import quoted
from pathsum.prefixes import prefix
from pathsum.structures import Reading

MOST_CONDITIONED_PREFIXES = 200  # of a grammar with no input, where each one solves the grammar twice


def best_strings_of_trees(dist: TreeDistribution) -> Iterator[Reading]:
    """The strings of a grammar's input, or with no input those of its language, best first."""
    if isinstance(dist, InputTrees):
        return best_strings_of_charts([dist], dist.log_total)
    tried = count(1)

    def expand(state: Any) -> Expansion:
        log_prefix = state.log_total - dist.log_total
        next_probs = state.next_symbols()
        log_ending = log(next_probs[None]) + log_prefix
        ceiling = 0.0
        if dist.whole is not None:  # under conditions, the whole grammar's weights are only bounds
            if next(tried) > MOST_CONDITIONED_PREFIXES:
                raise PathsumError("with no input, too many strings fit these conditions about as well; give length=")
            log_ending, ceiling = _under_conditions(dist, state.tokens)
        return log_ending, [
            (word, min(np.log(prob) + log_prefix, ceiling), partial(state.extend, word))
            for word, prob in next_probs.items()
            if word is not None
        ]

    return best_strings(prefix(dist.model, ()), expand, None, dist.limits)


def _under_conditions(dist: TreeDistribution, words: Sequence[Hashable]) -> tuple[float, float]:
    """The log probabilities that the string is just these words, and that it goes on after them."""
    goes_on = pattern(" ".join(["^", *map(quoted, words), "."]), on="symbols")
    return dist.log_prob(string(words)), dist.log_prob(goes_on)


def best_strings_of_charts(charts: Sequence[InputTrees], log_total: float) -> Iterator[Reading]:
    """The same, for parses that are divided among several charts over one input."""
    symbols = charts[0].evidence.lattice.symbols

    def extended(words: tuple[int, ...], word: int) -> tuple[int, ...]:
        return (*words, word)

    def expand(words: tuple[int, ...]) -> Expansion:
        log_weights = np.logaddexp.reduce([_next_words(chart, words) for chart in charts])
        *bounds, log_ending = log_weights - log_total
        return log_ending, [(symbols[word], bound, partial(extended, words, word)) for word, bound in enumerate(bounds)]

    return best_strings((), expand, None, charts[0].limits)


def _next_words(dist: InputTrees, prefix: tuple[int, ...]) -> Array:
    """For each of the input's symbols, the log weight of the parses in which it follows the prefix.

    One more value, at the end, is for the parses in which nothing follows it.
    """
    silence = len(dist.evidence.lattice.symbols)  # the label of an arc with no word
    keep = _beginning_with(prefix, silence)
    words = relabeled(dist.source.graph.label, dist.graph.label)
    crossed, product = dist.source.crossed(np.where(words < 0, silence, words), keep, dist.limits)
    chart = dist.changed(source=crossed).solver(LOG)
    if chart.total == -np.inf:
        return np.full(silence + 1, -np.inf)

    arcs, stops = (np.exp(uses) for uses in chart.input_uses())
    words = relabeled(crossed.graph.label, dist.graph.label)
    is_after_prefix = product.right_node == len(prefix)
    is_next_word = is_after_prefix[product.source] & (words >= 0)
    next_probs = np.bincount(words[is_next_word], arcs[is_next_word], silence)
    return log(np.append(next_probs, stops[is_after_prefix].sum())) + chart.total


def _beginning_with(prefix: tuple[int, ...], silence: int) -> Graph:
    """An acceptor of the strings that begin with the prefix. Words are the labels below `silence`, which it skips.

    State n has read n words of the prefix, and the last state has read past it.
    """
    length = len(prefix)
    past = length + 1
    arcs = [(state, silence, state) for state in range(past + 1)]
    arcs += [(state, word, state + 1) for state, word in enumerate(prefix)]
    arcs += [(state, word, past) for state in (length, past) for word in range(silence)]
    source, label, target = np.array(arcs, np.int64).T.copy()
    log_stop = np.where(np.arange(past + 1) >= length, 0, -np.inf)
    return Graph(0, source, label, target, np.zeros(len(arcs)), log_stop)
