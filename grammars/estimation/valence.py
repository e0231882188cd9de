"""Counting the decisions of a head-outward model in a dependency treebank."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from grammars.valence import GO, LATER, LEFT, RIGHT, STOP, Valence
from grammars.weights import Array


def estimate_valence(trees: Iterable[tuple[Sequence[int], Sequence[int]]], size: int, smoothing: float) -> Valence:
    """From each sentence's (tag numbers, heads). `smoothing` is added to every count."""
    root = np.zeros(size)
    attach = np.zeros((size, 2, size))  # [head, side, dependent]
    decide = np.zeros((size, 2, 2, 2))  # [head, side, valence, decision]
    for tags, heads in trees:
        taken = [[0, 0] for _ in tags]
        for word, (tag, head) in enumerate(zip(tags, heads), 1):
            if head == 0:
                root[tag] += 1
                continue
            side = LEFT if word < head else RIGHT
            attach[tags[head - 1], side, tag] += 1
            decide[tags[head - 1], side, min(taken[head - 1][side], LATER), GO] += 1
            taken[head - 1][side] += 1
        for tag, sides in zip(tags, taken):
            for side, count in enumerate(sides):
                decide[tag, side, min(count, LATER), STOP] += 1
    return Valence(*(_normalized(counts + smoothing) for counts in (root, attach, decide)))


def _normalized(counts: Array) -> Array:
    totals = counts.sum(axis=-1, keepdims=True)
    return counts / np.where(totals > 0, totals, 1)
