"""The parses in which a label covers just some given words, as a rewrite of the grammar.

An item carries which stretch of the phrase its words are, or that they are no stretch of it, or that the phrase has
been found under the label. Only the copies that some derivation can reach are made.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from grammars.algebra.grouping import spread
from grammars.limits import Limits
from grammars.support.memory import require_bytes
from grammars.support.progress import report_progress
from grammars.weights import Array
from pcfg.binary import FIRST_WORD, Binary
from pcfg.rewrite import BYTES_PER_EDGE, trimmed

NOTHING, OTHER, FOUND = range(3)  # the classes of words that are not proper stretches


def _classes(phrase: tuple[int, ...]) -> tuple[dict[tuple[int, ...], int], Array]:
    """Each stretch's class, and the class of each two in a row."""
    cuts = range(len(phrase) + 1)
    stretches = dict.fromkeys(phrase[start:end] for start in cuts for end in cuts if start < end)
    index = {stretch: number for number, stretch in enumerate(stretches, FOUND + 1)}
    index[()] = NOTHING
    size = FOUND + 1 + len(stretches)
    require_bytes(8 * size * size, f"a phrase of {len(phrase):,} words", "ask for a label with shorter phrases")
    product = np.full((size, size), OTHER)
    product[FOUND] = product[:, FOUND] = FOUND
    for stretch, whole in index.items():
        for cut in range(len(stretch) + 1):
            product[index[stretch[:cut]], index[stretch[cut:]]] = whole
    return index, product


def with_phrase(binary: Binary, label: int, words: Sequence[int], limits: Limits) -> Binary:
    phrase = tuple(FIRST_WORD + word for word in words)
    index, product = _classes(phrase)
    size, binary = len(product), trimmed(binary)
    own = np.where(binary.word >= FIRST_WORD, OTHER, NOTHING)
    for word in phrase:
        own[binary.word == word] = index[word,]

    # A copy is item * size + class. An absent tail is one more item, which covers nothing.
    absent = binary.size
    left, right = (np.where(tail >= 0, tail, absent) for tail in (binary.left, binary.right))
    copies, known = np.array([absent * size + NOTHING]), 0
    while len(copies) > known:
        known, first = len(copies), np.searchsorted(copies, np.arange(absent + 2) * size)
        count = int(np.diff(first)[left] @ np.diff(first)[right])
        limits.check("max_arcs", 4 * count, f"the grammar crossed with a phrase is as big as {4 * count:,} arcs")
        require_bytes(
            BYTES_PER_EDGE * count, "the grammar crossed with a phrase", "ask for a label with shorter phrases"
        )
        edge, on_left = spread(first, left)
        which, on_right = spread(first, right[edge])
        edge, on_left = edge[which], on_left[which]
        carried = product[product[copies[on_left] % size, copies[on_right] % size], own[edge]]
        carried[(carried == index[phrase]) & (binary.completes[edge] == label)] = FOUND
        head = binary.head[edge] * size + carried
        copies = np.unique(np.concatenate([copies, head, [binary.root * size + FOUND]]))
        report_progress("copies of the grammar's items", known)
    items = copies[:-1] // size
    return trimmed(
        binary.take(
            edge,
            head=np.searchsorted(copies, head),
            left=np.where(binary.left[edge] >= 0, on_left, -1),
            right=np.where(binary.right[edge] >= 0, on_right, -1),
            symbol=binary.symbol[items],
            empty=binary.empty[items],
            root=int(np.searchsorted(copies, binary.root * size + FOUND)),
        )
    )
