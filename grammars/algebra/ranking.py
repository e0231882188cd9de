"""Derivations best first. Each node ranks its own only as far as its parents ask (Huang and Chiang's lazy algorithm).

A derivation is built only from earlier ones, so cycles need no special care. The kernel stops whenever it needs a
node's choices or more room, and goes on from there.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from grammars.algebra.derivations import Derivation, Store, best_of
from grammars.algebra.forest import Forest
from grammars.support.compiled import inline, kernel, signed
from grammars.weights import Array

NONE = -1
DONE, FULL = -1, -2  # what the kernel returns, when that is not the key of a node
BUCKETS = 16381  # a prime, for the hash table of nodes
NODES, CHOICES, ITEMS, DEPTH, FOUND = range(5)  # counters: the size of each pool and of the stack; the root's results
_ROOT = 0  # the number of the root among the nodes, and of its best derivation among the items
_FIRST_POOL_SIZE = 256
_MOST_SUCCESSORS = 3
_NO_CHOICES = np.empty(0), np.empty((3, 0), np.int64)

_NODE_FIELDS = [
    ("key", np.int64),  # its number in the forest
    ("next_in_bucket", np.int64),
    ("choices_end", np.int64),
    ("first", np.int64),  # its best derivation
    ("last", np.int64),  # its latest derivation
    ("owes_successors", np.int64),  # whether the successors of `last` have yet to enter the heap
    ("pending", np.int64),  # the candidate that comes next, until it is built
    ("heap", np.int64),  # its other candidates
]
_CHOICE_FIELDS = [("score", float), ("edge", np.int64), ("left", np.int64), ("right", np.int64)]  # tails are keys
# An item is a candidate, and becomes a derivation when it is built.
_ITEM_FIELDS = [
    ("score", float),
    ("choice", np.int64),
    ("left", np.int64),  # its tails' derivations
    ("right", np.int64),
    ("next", np.int64),  # its node's next best derivation
    ("heap_left", np.int64),  # its children in the heap
    ("heap_right", np.int64),
]
NODE = np.dtype((np.record, _NODE_FIELDS))
CHOICE = np.dtype((np.record, _CHOICE_FIELDS))
ITEM = np.dtype((np.record, _ITEM_FIELDS))


def best_first(forest: Forest, most: int | None = None) -> Iterator[Derivation]:
    """The derivations in order. If the `most` that will be read is given, they are found at once, else in batches."""
    if most == 1:
        yield best_of(forest)
        return
    search = _Search(forest)
    store = Store()
    current = NONE
    yielded = 0
    while yielded != most:
        wanted = 2 * yielded + 1 if most is None else min(most, 2**62)
        found = search.run(wanted)
        if found <= yielded:
            return
        # A candidate gets its tails only when it is built, so earlier items have changed too.
        items = search.items[: search.counters[ITEMS]]
        store.edge = search.choices["edge"][items["choice"]].tolist()
        store.left = items["left"].tolist()
        store.right = items["right"].tolist()
        following = items["next"].tolist()
        for _ in range(found - yielded):
            current = _ROOT if current == NONE else following[current]
            yield store, current
        yielded = found


class _Search:
    """Holds the kernel's arrays between its calls, and supplies what it asks for."""

    def __init__(self, forest: Forest) -> None:
        self.forest = forest
        self.counters = np.zeros(5, np.int64)
        self.buckets = np.full(BUCKETS, NONE)
        self.nodes = np.empty(_FIRST_POOL_SIZE, NODE)
        self.choices = np.empty(_FIRST_POOL_SIZE, CHOICE)
        self.items = np.empty(_FIRST_POOL_SIZE, ITEM)
        self.stack = np.empty(_FIRST_POOL_SIZE, np.int64)

    def run(self, wanted: int) -> int:
        """Returns how many derivations the root now has: fewer than `wanted` only if there are no more."""
        request = FULL if self.counters[NODES] else self.forest.root
        while request != DONE:
            scores, ways = _NO_CHOICES if request == FULL else self.forest.choices(request)
            nodes, choices, items, depth, _ = self.counters.tolist()
            self.nodes = _with_room(self.nodes, nodes + 1)
            self.choices = _with_room(self.choices, choices + len(scores))
            self.items = _with_room(self.items, items + 1 + _MOST_SUCCESSORS)
            self.stack = _with_room(self.stack, depth + 2)
            arrays = self.nodes, self.choices, self.items, self.stack, self.buckets, self.counters
            request = _resume(*arrays, request, scores, np.ascontiguousarray(ways, np.int64), wanted)
        return min(int(self.counters[FOUND]), wanted)  # in a cycle, the root may be asked for more on the way


def _with_room(pool: Array, size: int) -> Array:
    if size <= len(pool):
        return pool
    larger = np.empty(4 * size, pool.dtype)
    larger.view(np.uint8)[: pool.nbytes] = pool.view(np.uint8)  # NumPy copies bytes faster than records
    return larger


@inline
def _find_node(nodes: Array, buckets: Array, key: int) -> int:
    """The number of the node with this key. NONE if it has not been added, or if the key is that of no tail."""
    if key < 0:
        return NONE
    number = buckets[key % BUCKETS]
    while number != NONE and nodes[number].key != key:
        number = nodes[number].next_in_bucket
    return number


@inline
def _merge_heaps(items: Array, one: int, other: int) -> int:
    """Joins two skew heaps, and returns the root. Of equal scores, the older item comes first."""
    root = NONE
    parent = NONE
    while True:
        if one == NONE:
            one, other = other, one
        elif other != NONE:
            score = items[one].score
            other_score = items[other].score
            if other_score > score or (other_score == score and other < one):
                one, other = other, one
        if parent == NONE:
            root = one
        else:
            items[parent].heap_left = one
        if other == NONE:
            return root
        parent = one
        item = items[parent]
        one = item.heap_right
        item.heap_right = item.heap_left


@inline
def _add_candidate(items: Array, counters: Array, score: float, choice: int, left: int, right: int) -> None:
    item = items[counters[ITEMS]]
    item.score = score
    item.choice = choice
    item.left = left
    item.right = right
    item.next = NONE
    item.heap_left = NONE
    item.heap_right = NONE
    counters[ITEMS] += 1


@inline
def _add_node(
    nodes: Array, choices: Array, buckets: Array, counters: Array, key: int, scores: Array, ways: Array
) -> None:
    """Adds a node and its choices. Its pending candidate is the next item to be added."""
    begin = counters[CHOICES]
    end = begin + len(scores)
    for number in range(len(scores)):
        choice = choices[begin + number]
        choice.score = scores[number]
        choice.edge = ways[0, number]
        choice.left = ways[1, number]
        choice.right = ways[2, number]
    counters[CHOICES] = end

    bucket = key % BUCKETS
    node = nodes[counters[NODES]]
    node.key = key
    node.next_in_bucket = buckets[bucket]
    node.choices_end = end
    node.first = NONE
    node.last = NONE
    node.owes_successors = False
    node.pending = counters[ITEMS]
    node.heap = NONE
    buckets[bucket] = counters[NODES]
    counters[NODES] += 1


@kernel
def _resume(
    nodes: Array,
    choices: Array,
    items: Array,
    stack: Array,
    buckets: Array,
    counters: Array,
    key: int,
    scores: Array,
    ways: Array,
    wanted: int,
) -> int:
    """Huang and Chiang's lazy k best (their algorithm 3). The stack has the nodes that are asked for one more.

    It first adds the node `key`, whose choices are `scores` and `ways`, unless `key` is FULL.
    Result: DONE, FULL if a pool needs room, or the key of a node whose choices are needed.
    Precondition: a node's choices come best first. Cost: O(size of a derivation × log k) for each one found.
    """
    none = signed(NONE)
    if key != FULL:
        best_choice = counters[CHOICES]
        _add_node(nodes, choices, buckets, counters, key, scores, ways)
        _add_candidate(items, counters, scores[0], best_choice, none, none)

    while True:
        depth = counters[DEPTH]
        top = stack[depth - 1] if depth else _ROOT
        node = nodes[top]
        is_exhausted = not node.owes_successors and node.pending == NONE
        if depth == 0 and (is_exhausted or counters[FOUND] >= wanted):
            return DONE
        if counters[ITEMS] + _MOST_SUCCESSORS > len(items) or depth >= len(stack):
            return FULL
        if is_exhausted:
            counters[DEPTH] = depth - 1
            continue

        item = items[node.last if node.owes_successors else node.pending]
        choice = choices[item.choice]
        left = _find_node(nodes, buckets, choice.left)
        right = _find_node(nodes, buckets, choice.right)
        if choice.left >= 0 and left == NONE:
            return choice.left
        if choice.right >= 0 and right == NONE:
            return choice.right
        has_left = left != NONE
        has_right = right != NONE

        # Each branch either does a step for this node, or names the node that must give one more derivation first.
        if depth == 0:
            needed = _ROOT
        elif node.owes_successors:
            # The tails' ranks (i, j) are reached by raising i while j is 0, and then j, so each pair comes up once.
            left_is_best = not has_left or item.left == nodes[left].first
            right_is_best = not has_right or item.right == nodes[right].first
            raises_left = has_left and right_is_best
            next_left = items[item.left].next if raises_left else NONE
            next_right = items[item.right].next if has_right else NONE
            if raises_left and next_left == NONE and nodes[left].owes_successors:
                needed = left
            elif has_right and next_right == NONE and nodes[right].owes_successors:
                needed = right
            else:
                first_successor = counters[ITEMS]
                if next_left != NONE:
                    loss = items[item.left].score - items[next_left].score
                    _add_candidate(items, counters, item.score - loss, item.choice, next_left, item.right)
                if next_right != NONE:
                    loss = items[item.right].score - items[next_right].score
                    _add_candidate(items, counters, item.score - loss, item.choice, item.left, next_right)
                next_choice = item.choice + 1
                if left_is_best and right_is_best and next_choice < node.choices_end:
                    _add_candidate(items, counters, choices[next_choice].score, next_choice, none, none)
                node.owes_successors = False

                # Push the successors, and pop the best candidate.
                best = node.heap
                for successor in range(first_successor, counters[ITEMS]):
                    best = _merge_heaps(items, best, successor)
                node.pending = best
                if best != NONE:
                    node.heap = _merge_heaps(items, items[best].heap_left, items[best].heap_right)
                continue
        elif has_left and nodes[left].first == NONE:
            needed = left
        elif has_right and nodes[right].first == NONE:
            needed = right
        else:
            # Build the pending candidate. The first of each choice takes its tails' best derivations.
            if has_left and item.left == NONE:
                item.left = nodes[left].first
                item.right = nodes[right].first if has_right else NONE
            if node.last == NONE:
                node.first = node.pending
            else:
                items[node.last].next = node.pending
            node.last = node.pending
            node.pending = NONE
            node.owes_successors = True
            if top == _ROOT:
                counters[FOUND] += 1
            counters[DEPTH] = depth - 1
            continue
        stack[depth] = needed
        counters[DEPTH] = depth + 1
