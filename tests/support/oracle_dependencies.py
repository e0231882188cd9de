"""Dependency trees by enumeration, from the definitions alone."""

import math
from functools import cache
from itertools import product

import numpy as np

import pathsum as ps

KINDS = list(product([False, True], repeat=2))


def reaches_root(heads, word):
    for _ in heads:
        word = word and heads[word - 1]
    return word == 0


@cache
def all_heads(size, projective, single_root):
    def is_tree(heads):
        spans = [sorted(arc) for arc in enumerate(heads, 1)]
        return (
            all(reaches_root(heads, word) for word in range(1, size + 1))
            and not (single_root and size and heads.count(0) != 1)
            and not (projective and any(a < c < b < d for a, b in spans for c, d in spans))
        )

    return list(filter(is_tree, product(range(size + 1), repeat=size)))


def scored_trees(model):
    """{((head, dependent, label number), ...): log weight}"""
    scores = np.atleast_3d(model.scores)
    words = range(1, len(model) + 1)
    found = {}
    for heads in all_heads(len(model), model.projective, model.single_root):
        for labels in product(range(scores.shape[2]), repeat=len(model)):
            arcs = tuple(zip(heads, words, labels))
            found[arcs] = math.fsum(scores[arc] for arc in arcs)
    return {arcs: weight for arcs, weight in found.items() if weight > -math.inf}


def valence_weight(grammar, tags, heads):
    weight = grammar.root[tags[heads.index(0)]]
    for head, tag in enumerate(tags, 1):
        for side in 0, 1:
            taken = [word for word, own in enumerate(heads, 1) if own == head and (word > head) == side]
            for rank, word in enumerate(taken):
                weight *= grammar.decide[tag, side, min(rank, 1), 1] * grammar.attach[tag, side, tags[word - 1]]
            weight *= grammar.decide[tag, side, min(len(taken), 1), 0]
    return weight


def log_sum(values):
    return float(np.logaddexp.reduce([-math.inf, *values]))


def random_event(random, size, labels, depth=2):
    """An event, and the same as a test of a tree's arcs."""
    choice = random.integers(5 if depth else 2)
    if choice < 2:
        ranges = (0, size + 1), (1, size + 1), (0, labels or 1)
        wanted = [int(random.integers(*ends)) if random.random() < 0.75 else None for ends in ranges]
        atom = ps.arc(*wanted[:2], label=wanted[2] if labels else None)

        def times(arcs):
            return sum(all(want in (None, have) for want, have in zip(wanted, arc)) for arc in arcs)

        number = int(random.integers(3))
        return (atom, lambda a: times(a) > 0) if choice else (ps.count(atom) == number, lambda a: times(a) == number)
    (left, is_left), (right, is_right) = (random_event(random, size, labels, depth - 1) for _ in range(2))
    return [
        (~left, lambda arcs: not is_left(arcs)),
        (left & right, lambda arcs: is_left(arcs) and is_right(arcs)),
        (left | right, lambda arcs: is_left(arcs) or is_right(arcs)),
    ][choice - 2]
