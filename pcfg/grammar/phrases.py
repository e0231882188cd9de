"""The parses in which a label covers just some given words, as a rewrite of the grammar.

Each item carries a *class*: which substring of the phrase its words are, or that they are no substring of it, or that
the phrase has been found under the label. Only the copies that some derivation can reach are made.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from grammars.algebra.grouping import spread
from grammars.limits import Limits
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array
from pcfg.grammar.binary import FIRST_WORD, Binary
from pcfg.grammar.rewrite import ARCS_PER_EDGE, BYTES_PER_EDGE, trimmed

NOTHING, OTHER, FOUND, FIRST_SUBSTRING = range(4)
REMEDY = "ask for a label with shorter phrases"


def with_phrase(binary: Binary, label: int, words: Sequence[int], limits: Limits) -> Binary:
    """Allows only the parses in which a constituent with this label has just these words."""
    phrase = tuple(FIRST_WORD + word for word in words)
    class_of, product = _classes(phrase)
    size = len(product)
    binary = trimmed(binary)
    word_class = np.where(binary.word >= FIRST_WORD, OTHER, NOTHING)
    for word in phrase:
        word_class[binary.word == word] = class_of[(word,)]

    # A copy is item * size + class. An absent tail is one more item, which covers nothing.
    absent = binary.size
    left = np.where(binary.left >= 0, binary.left, absent)
    right = np.where(binary.right >= 0, binary.right, absent)
    root = binary.root * size + FOUND
    copies = np.array([absent * size + NOTHING])
    known = 0
    while len(copies) > known:
        known = len(copies)
        first_copy = np.searchsorted(copies, np.arange(absent + 2) * size)
        copy_count = np.diff(first_copy)
        _check_size(int(copy_count[left] @ copy_count[right]), limits)
        # Apply each edge to every copy of its left tail and every copy of its right tail.
        edges, left_copy = spread(first_copy, left)
        which, right_copy = spread(first_copy, right[edges])
        edges, left_copy = edges[which], left_copy[which]
        tails_class = product[copies[left_copy] % size, copies[right_copy] % size]
        head_class = product[tails_class, word_class[edges]]
        head_class[(head_class == class_of[phrase]) & (binary.completes[edges] == label)] = FOUND
        head = binary.head[edges] * size + head_class
        copies = np.unique(np.concatenate([copies, head, [root]]))
        report_progress("copies of the grammar's items", known)

    items = copies[:-1] // size
    crossed = binary.take(
        edges,
        head=np.searchsorted(copies, head),
        left=np.where(binary.left[edges] >= 0, left_copy, -1),
        right=np.where(binary.right[edges] >= 0, right_copy, -1),
        symbol=binary.symbol[items],
        empty=binary.empty[items],
        root=int(np.searchsorted(copies, root)),
    )
    return trimmed(crossed)


def _classes(phrase: tuple[int, ...]) -> tuple[dict[tuple[int, ...], int], Array]:
    """Returns each substring's class, and a table of the class of any two classes in a row."""
    cuts = range(len(phrase) + 1)
    substrings = dict.fromkeys(phrase[start:end] for start in cuts for end in cuts if start < end)
    class_of = {substring: number for number, substring in enumerate(substrings, FIRST_SUBSTRING)}
    class_of[()] = NOTHING
    size = FIRST_SUBSTRING + len(substrings)
    require_bytes(8 * size * size, f"a phrase of {len(phrase):,} words", REMEDY)
    product = np.full((size, size), OTHER)
    product[FOUND, :] = FOUND
    product[:, FOUND] = FOUND
    for substring, whole in class_of.items():
        for cut in range(len(substring) + 1):
            product[class_of[substring[:cut]], class_of[substring[cut:]]] = whole
    return class_of, product


def _check_size(edges: int, limits: Limits) -> None:
    arcs = ARCS_PER_EDGE * edges
    limits.check("max_arcs", arcs, f"the grammar crossed with a phrase is as big as {arcs:,} arcs")
    require_bytes(BYTES_PER_EDGE * edges, "the grammar crossed with a phrase", REMEDY)
