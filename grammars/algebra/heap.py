"""A binary heap in two arrays, for kernels. The greatest score comes first, then the least `items[:, 0]`.

An item is a row of `items`. The caller keeps the heap's size.
"""

from __future__ import annotations

from grammars.support.compiled import inline_scalar
from grammars.weights import Array


@inline_scalar
def _is_before(scores: Array, items: Array, one: int, other: int) -> bool:
    if scores[one] == scores[other]:
        return items[one, 0] < items[other, 0]
    return scores[one] > scores[other]


@inline_scalar
def swap(scores: Array, items: Array, one: int, other: int) -> None:
    scores[one], scores[other] = scores[other], scores[one]
    for column in range(items.shape[1]):
        items[one, column], items[other, column] = items[other, column], items[one, column]


@inline_scalar
def push(scores: Array, items: Array, size: int) -> int:
    """Takes in the item that was just written at `size`. Returns the new size."""
    place = size
    while place > 0:
        parent = (place - 1) // 2
        if not _is_before(scores, items, place, parent):
            break
        swap(scores, items, place, parent)
        place = parent
    return size + 1


@inline_scalar
def pop(scores: Array, items: Array, size: int) -> int:
    """Puts the first item just past the heap's end. Returns the new size, which is that item's place."""
    size -= 1
    swap(scores, items, 0, size)
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _is_before(scores, items, child + 1, child):
            child += 1
        if not _is_before(scores, items, child, place):
            break
        swap(scores, items, child, place)
        place = child
    return size
