"""The tree with the most expected correct brackets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import reduce
from itertools import islice
from numbers import Real
from operator import and_
from typing import Any

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.errors import PathsumError
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.tree import Tree
from grammars.weights import Array, log_sum
from pathsum.distributions.trees import TreeDistribution
from pathsum.events.language import constituent
from pathsum.structures import Parse
from pcfg import label_ids

RIVALS = 1000  # how many parses over the same brackets are searched for the tree's own weight
DEFAULT_COST = 0.5
ROUNDING = 1e-12
LEAST_LOG_POSTERIOR = -10  # of a unary rule that has a say in the order of a span's labels

Span = tuple[int, int]
Unaries = dict[tuple[int, int], float]  # for (parent, child), the posterior that one label is directly over the other


def most_correct_brackets(dist: TreeDistribution, cost: float | None = None) -> Parse:
    """Each bracket gains its posterior less `cost`; without a cost, more brackets would always be better. In a binary
    grammar all parses have as many brackets, so by default the tree is binary too. The tree may be no parse at all.
    """
    if not dist.evidence.is_string or not len(dist.evidence.tokens):
        raise PathsumError("mbr needs a string of words, whose spans every parse shares; decode the consensus first")
    if cost is not None and not (isinstance(cost, Real) and 0 <= cost <= 1):
        raise PathsumError(f"cost must be from 0 to 1, not {cost!r}")
    dist.require_mass()
    grammar, words, labels = dist.model, dist.evidence.words, dist.labels.labels
    length = len(words)
    root = labels.index(grammar.label(grammar.start))

    # Every word gets its likeliest tag, and the tree gets its root, so neither counts among the brackets.
    gain = np.array(dist.marginals(LOG))
    tag_posteriors = _tag_posteriors(dist)
    tags = tag_posteriors.argmax(axis=1)
    tags[tags == len(labels)] = -1
    gain[np.arange(length), np.arange(1, length + 1)] -= tag_posteriors[:, :-1]
    gain[0, length, root] -= 1

    if cost is None and _is_binary(grammar):
        is_likeliest = np.arange(len(labels)) == gain.argmax(axis=2)[:, :, None]
        is_chosen = is_likeliest & (gain > ROUNDING)
    else:
        gain -= DEFAULT_COST if cost is None else cost
        is_chosen = gain > ROUNDING
    split = _best_splits((np.minimum(gain, 1) * is_chosen).sum(axis=2))

    unaries = _unary_posteriors(dist)
    chains = {}  # each span's labels, from the bottom up
    for start, end in _spans_top_down(split, length):
        chain = _bottom_up(np.flatnonzero(is_chosen[start, end]).tolist(), unaries[start, end])
        if end - start == 1 and tags[start] >= 0:
            chain.insert(0, tags[start])
        if end - start == length and (length > 1 or chain != [root]):
            chain.append(root)
        chains[start, end] = [labels[number] for number in chain]
    tree = _tree_of(words, chains, split)

    states = tuple(None if tag < 0 else labels[tag] for tag in tags)
    fields = {"tree": tree, "symbols": words, "word_states": states, "word_arcs": tuple(range(length))}
    return Parse(lambda: fields | {"log_weight": lambda: _log_weight(dist, tree)}, lambda: dist.log_total)


def _tag_posteriors(dist: TreeDistribution) -> Array:
    """[word, label], with a last column for a word that has no label of its own."""
    labels, word, label, posterior = dist.word_states()
    table = np.zeros((len(dist.evidence.words), len(labels) + 1))
    np.add.at(table, (word, label), posterior)
    return table


def _is_binary(grammar: PCFG) -> bool:
    """Whether it hides no label, and each rule has one word or two nonterminals."""
    shapes = ([isinstance(part, Terminal) for part in rule.rhs] for rule in grammar.rules)
    return not grammar.labels and all(shape in ([True], [False, False]) for shape in shapes)


def _best_splits(gain: Array) -> Array:
    """CKY over gain[start, end]. Returns where the best binary tree over each span splits it."""
    best = gain.copy()
    split = np.zeros(gain.shape, np.int64)
    for width in range(2, len(gain)):
        starts = np.arange(len(gain) - width)
        ends = starts + width
        middles = starts[:, None] + np.arange(1, width)
        options = best[starts[:, None], middles] + best[middles, ends[:, None]]
        split[starts, ends] = starts + 1 + options.argmax(axis=1)
        best[starts, ends] += options.max(axis=1)
    return split


def _spans_top_down(split: Array, length: int) -> list[Span]:
    spans = [(0, length)]
    for start, end in spans:  # which grows as it is read
        if end - start > 1:
            middle = split[start, end]
            spans += [(start, middle), (middle, end)]
    return spans


def _tree_of(words: Sequence[Hashable], chains: dict[Span, list[Any]], split: Array) -> Tree:
    """`chains` has the spans from the top down. One with no label hands its children on to the span above."""
    built: dict[Span, list[Any]] = {}
    for (start, end), chain in reversed(chains.items()):
        if end - start == 1:
            children: list[Any] = [words[start]]
        else:
            middle = split[start, end]
            children = built.pop((start, middle)) + built.pop((middle, end))
        for label in chain:
            children = [Tree(label, children)]
        built[start, end] = children
    return built[0, len(words)][0]


def _unary_posteriors(dist: TreeDistribution) -> dict[Span, Unaries]:
    grammar = dist.model

    def only_children() -> Array:
        label = dict(zip(grammar.nonterminals, label_ids(grammar).tolist()))
        return np.array([label.get(rule.rhs[0], -1) if len(rule.rhs) == 1 else -1 for rule in grammar.rules])

    child = grammar.cached("unary children", only_children)
    parent = label_ids(grammar)[grammar.parameters().row]
    uses = dist.solver(LOG).rule_uses(child >= 0)
    is_likely = uses.value > LEAST_LOG_POSTERIOR
    unaries: dict[Span, Unaries] = defaultdict(lambda: defaultdict(float))
    for start, end, rule, log_posterior in zip(*(column[is_likely].tolist() for column in uses)):
        unaries[start, end][parent[rule], child[rule]] += np.exp(log_posterior)
    return unaries


def _bottom_up(labels: list[int], unaries: Unaries) -> list[int]:
    """Orders one span's labels. The lowest is the one that is least often over any of the others."""

    def over_others(label: int) -> float:
        return sum(unaries.get((label, other), 0) for other in labels if other != label)

    chain = []
    while labels:
        lowest = min(labels, key=over_others)
        labels.remove(lowest)
        chain.append(lowest)
    return chain


def _log_weight(dist: TreeDistribution, tree: Tree) -> float:
    """The weight of the parses that show as this tree, searched for among those with its brackets and no others."""
    brackets = {(start, end, node.label) for start, end, node in tree.spans()}
    positions = dist.evidence.node_count
    kept = np.zeros((positions, positions, len(dist.labels.labels)), bool)
    for start, end, label in brackets:
        kept[start, end, dist.labels.index(label)] = True
    required = [constituent(None, span) for span in {bracket[:2] for bracket in brackets}]
    narrow = dist.keeping(kept).restricted(reduce(and_, required))
    if narrow.total(MAX) == -np.inf:
        return -np.inf
    rivals = islice(narrow.ranked(None), RIVALS)
    return log_sum(np.array([parse.log_weight for parse in rivals if parse.tree == tree]))
