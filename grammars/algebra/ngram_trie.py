"""N-grams as a trie in sorted arrays, and the back-off automaton that they stand for."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grammars.errors import PathsumError
from grammars.support.progress import report_progress
from grammars.weights import Array, masks_as_zeros

ABSENT = -1
MAX_ORDER = 256  # some work is quadratic in the order
_SLICE = 1 << 17  # nodes at a time, which keeps temporary arrays small and in the cache


class Listed(NamedTuple):
    """The n-grams of one order, in any sequence. `words` has a row of word ids for each."""

    words: Array
    log_prob: Array
    log_backoff: Array


class ListedTwice(PathsumError):
    def __init__(self, gram: Sequence[str], row: int) -> None:
        super().__init__(f"{' '.join(gram)!r} is listed twice, with different numbers")
        self.order, self.row = len(gram), row


class Trie(NamedTuple):
    """Node 0 is the empty history, and the n-grams of order n are the nodes from `levels[n]` to `levels[n + 1]`.

    A node's key is `parent * len(words) + word`, and the keys ascend. `log_prob` is NaN for a node that only begins
    longer n-grams. `log_backoff` ends with a 0 that stands for all later nodes, since the top order has no use for it.
    """

    words: tuple[str, ...]
    levels: tuple[int, ...]
    keys: Array
    log_prob: Array
    log_backoff: Array

    @property
    def order(self) -> int:
        return len(self.levels) - 2

    def with_masks_as_zeros(self) -> Trie:
        return self._replace(log_prob=masks_as_zeros(self.log_prob), log_backoff=masks_as_zeros(self.log_backoff))

    def child(self, node: int, word: int) -> int:
        key = node * len(self.words) + word
        place = bisect_left(self.keys.data, key)
        return place if min(node, word) >= 0 and place < len(self.keys) and self.keys[place] == key else ABSENT

    def gram(self, node: int) -> tuple[str, ...]:
        words = []
        while node:
            node, word = divmod(int(self.keys[node]), len(self.words))
            words.append(self.words[word])
        return tuple(reversed(words))

    def log_backoff_at(self, nodes: Array | int) -> Array:
        return self.log_backoff.take(nodes, mode="clip")

    def slices(self) -> Iterator[tuple[Array, Array, Array]]:
        """(nodes, their parents, their last words), with shorter n-grams in earlier slices."""
        for begin, end in pairwise(self.levels[1:]):
            for first in range(begin, end, _SLICE):
                report_progress("n-grams indexed", first, len(self.keys))
                last = min(first + _SLICE, end)
                yield np.arange(first, last), *np.divmod(self.keys[first:last], len(self.words))

    def entries(self) -> Iterator[tuple[tuple[str, ...], float, float]]:
        """Every node but the root: (n-gram, log probability, log back-off)."""
        grams: list[tuple[str, ...]] = [()]
        for nodes, parents, words in self.slices():
            found = [(*grams[parent], self.words[word]) for parent, word in zip(parents.tolist(), words.tolist())]
            if nodes[0] < self.levels[-2]:
                grams += found
            yield from zip(found, self.log_prob[nodes].tolist(), self.log_backoff_at(nodes).tolist())

    def has_children(self) -> Array:
        found = np.zeros(len(self.keys), bool)
        for _, parents, _ in self.slices():
            found[parents] = True
        return found


def places_in(keys: Array, wanted: Array) -> Array:
    """Where each wanted key is among the ascending `keys`, or ABSENT."""
    found = np.full(len(wanted), ABSENT, np.int32)
    for first in range(0, len(wanted) if len(keys) else 0, _SLICE):
        part = wanted[first : first + _SLICE]
        order = np.argsort(part)  # searches in ascending order stay in the cache
        part = part[order]
        place = np.searchsorted(keys, part).clip(max=len(keys) - 1)
        found[first + order] = np.where(keys[place] == part, place, ABSENT)
    return found


def trie_of(words: Sequence[str], orders: list[Listed]) -> Trie:
    """`orders` holds the unigrams, the bigrams and so on, and is emptied to free them. O(n log n)."""
    keys, log_probs, log_backoffs, levels = [np.array([-1])], [np.array([np.nan])], [np.zeros(1)], [0, 1]
    prefixes = [np.zeros(len(listed.words), np.int64) for listed in orders]  # the node that each has reached
    for column in range(len(orders)):
        report_progress("orders sorted", column)
        for prefix, listed in zip(prefixes, orders):
            prefix *= len(words)
            prefix += listed.words[:, column]
        level, log_prob, log_backoff = _sorted_level(prefixes.pop(0), orders.pop(0), words)
        places = [places_in(level, prefix) for prefix in prefixes]
        if implied := [prefix[place < 0] for prefix, place in zip(prefixes, places) if (place < 0).any()]:
            added = np.unique(np.concatenate(implied))
            at = np.searchsorted(level, added)
            level = np.insert(level, at, added)
            log_prob, log_backoff = np.insert(log_prob, at, np.nan), np.insert(log_backoff, at, 0.0)
            places = [places_in(level, prefix) for prefix in prefixes]
        prefixes = [place.astype(np.int64) + levels[-1] for place in places]
        keys.append(level)
        log_probs.append(log_prob)
        if orders or log_backoff.any():
            log_backoffs.append(log_backoff)
        levels.append(levels[-1] + len(level))
    return Trie(tuple(words), tuple(levels), *map(joined, (keys, log_probs, [*log_backoffs, np.zeros(1)])))


def joined(pieces: list[Array]) -> Array:
    """Their concatenation. The list is emptied, so that the pieces are freed."""
    whole = np.concatenate(pieces)
    pieces.clear()
    return whole


def _sorted_level(keys: Array, listed: Listed, words: Sequence[str]) -> tuple[Array, Array, Array]:
    order = np.argsort(keys)
    keys, log_prob, log_backoff = keys[order], listed.log_prob[order], listed.log_backoff[order]
    again = np.flatnonzero(keys[1:] == keys[:-1])
    if not len(again):
        return keys, log_prob, log_backoff
    clashes = again[(log_prob[again] != log_prob[again + 1]) | (log_backoff[again] != log_backoff[again + 1])]
    if len(clashes):
        row = int(np.maximum(order[clashes], order[clashes + 1]).min())
        raise ListedTwice([words[word] for word in listed.words[row]], row)
    return np.delete(keys, again), np.delete(log_prob, again), np.delete(log_backoff, again)


def suffix_links(trie: Trie) -> Array:
    """Each node's longest proper suffix that is a node, found as Aho and Corasick find failure links."""
    shorter = np.zeros(len(trie.keys), np.int32)
    shorter[0] = ABSENT
    for nodes, context, words in trie.slices():
        while len(nodes := nodes[(goes_on := context > 0)]):
            context, words = shorter[context[goes_on]].astype(np.int64), words[goes_on]
            found = places_in(trie.keys, context * len(trie.words) + words)
            shorter[nodes] = found.clip(min=0)
            context[found >= 0] = 0
    return shorter


def backed_off(trie: Trie, shorter: Array, context: Array, words: Array) -> Array:
    """The log probability of each word after its context node, by the back-off rule."""
    result, penalty, waiting = np.full(len(words), -np.inf), np.zeros(len(words)), np.arange(len(words))
    while len(waiting := waiting[context >= 0]):
        context = context[context >= 0].astype(np.int64)
        own = trie.log_prob[places_in(trie.keys, context * len(trie.words) + words[waiting]).clip(min=0)]
        is_listed = ~np.isnan(own)
        result[waiting[is_listed]] = (penalty[waiting] + own)[is_listed]
        penalty[waiting] += trie.log_backoff_at(context)
        context = np.where(is_listed, ABSENT, shorter[context])
    return result


def interpolated(trie: Trie) -> Trie:
    """From probabilities to which the shorter history's share has yet to be added, as in IRSTLM's iARPA."""
    trie, shorter = trie._replace(log_prob=trie.log_prob.copy()), suffix_links(trie)
    for nodes, parents, words in trie.slices():
        share = trie.log_backoff_at(parents) + backed_off(trie, shorter, shorter[parents], words)
        with np.errstate(invalid="ignore"):  # a node that is not listed stays NaN
            trie.log_prob[nodes] = np.logaddexp(trie.log_prob[nodes], share)
    return trie


def with_suffixes(trie: Trie) -> Trie:
    """The same model with a node for each n-gram less its first word, which pruning may have removed."""
    while True:
        shorter, words, orders, is_whole = suffix_links(trie), np.zeros((1, 0), np.int32), list[Listed](), True
        for above, begin, end in zip(trie.levels, trie.levels[1:], trie.levels[2:]):
            parents, last = np.divmod(trie.keys[begin:end], len(trie.words))
            words = np.column_stack([words[parents - above], last.astype(np.int32)])
            if len(missing := np.unique(words[shorter[begin:end] < above, 1:], axis=0)):
                added = Listed(missing, np.full(len(missing), np.nan), np.zeros(len(missing)))
                orders[-1], is_whole = Listed(*map(np.concatenate, zip(orders[-1], added))), False
            orders.append(Listed(words, trie.log_prob[begin:end], trie.log_backoff_at(np.arange(begin, end))))
        if is_whole:
            return trie
        trie = trie_of(trie.words, orders)


class Histories(NamedTuple):
    """A back-off automaton. State q is the history `node[q]`, and arcs are sorted by source and word."""

    node: Array
    source: Array
    word: Array
    target: Array
    log_weight: Array
    backoff: Array
    log_backoff: Array
    log_stop: Array
    start: int


def histories(trie: Trie, begin: int, end: int, *, suffixes: bool = False) -> Histories:
    """`begin` and `end` are the ids of the sentence marks, or ABSENT. O(n log n).

    A history is a state if it begins a longer n-gram or has a back-off weight, and the sentence has not ended in it.
    With `suffixes`, so is each node that such a history ends with.
    """
    shorter, is_state = suffix_links(trie), trie.has_children()
    weighted = np.flatnonzero(trie.log_backoff[: trie.levels[-2]])
    is_state[weighted] = True
    for _ in range(trie.order if suffixes else 0):
        is_state[shorter[is_state].clip(min=0)] = True
    is_arc, is_stop = np.zeros(len(is_state), bool), np.zeros(len(is_state), bool)
    for nodes, parents, words in trie.slices():
        is_stop[nodes] = is_state[parents] & (words == end)
        is_state[nodes] &= is_state[parents] & (words != end)
        is_arc[nodes] = is_state[parents] & (words != end) & (words != begin)
    node = np.flatnonzero(is_state).astype(np.int32)
    state_of = np.cumsum(is_state, dtype=np.int32) - 1  # for other nodes, it becomes their longest suffix's state
    source, word, target = (np.empty(np.count_nonzero(is_arc), np.int32) for _ in range(3))
    log_weight, done = trie.log_prob[is_arc], 0
    for nodes, parents, words in trie.slices():
        state_of[nodes] = np.where(is_state[nodes], state_of[nodes], state_of[shorter[nodes]])
        nodes, parents, words = (column[is_arc[nodes]] for column in (nodes, parents, words))
        arcs = slice(done, done := done + len(nodes))
        source[arcs], word[arcs], target[arcs] = state_of[parents], words, state_of[nodes]
        implied = np.flatnonzero(np.isnan(log_weight[arcs]))  # a history that is not listed still needs a way in
        log_weight[arcs][implied] = backed_off(trie, shorter, parents[implied], words[implied])
    backoff, log_backoff = state_of[shorter[node]], trie.log_backoff_at(node)
    backoff[0] = ABSENT
    log_stop = np.full(len(node), np.nan)
    log_stop[state_of[trie.keys[is_stop] // len(trie.words)]] = trie.log_prob[is_stop]
    start = int(state_of[max(trie.child(0, begin), 0)])
    log_stop = inherited_stops(log_stop, backoff, log_backoff)
    return Histories(node, source, word, target, log_weight, backoff, log_backoff, log_stop, start)


def ends_soon(backoff: Array) -> bool:
    """Whether backing off ends within MAX_ORDER steps from every state, found by pointer doubling."""
    ahead = np.append(backoff, ABSENT)
    for _ in range(MAX_ORDER.bit_length() - 1):
        ahead = ahead[ahead]
    return bool((ahead == ABSENT).all())


def generations(backoff: Array) -> list[Array]:
    """The states with no back-off, then those that back off to them, and so on. States on a cycle are in none."""
    found, current = [], np.append(np.zeros(len(backoff), bool), True)  # ABSENT finds the last
    while len(states := np.flatnonzero(current[backoff])):
        found.append(states)
        current[:] = False
        current[states] = True
    return found


def inherited_stops(own: Array, backoff: Array, log_backoff: Array) -> Array:
    """Stop weights, where a state whose own is NaN backs off for one."""
    log_stop = np.append(own, -np.inf)
    for states in generations(backoff):
        states = states[np.isnan(log_stop[states])]
        log_stop[states] = log_backoff[states] + log_stop[backoff[states]]
    return log_stop[:-1]
