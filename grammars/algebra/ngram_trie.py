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
        self.order = len(gram)
        self.row = row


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
        """The node of this node's n-gram followed by the word, or ABSENT."""
        if node < 0 or word < 0:
            return ABSENT
        key = node * len(self.words) + word
        place = bisect_left(self.keys.data, key)
        is_found = place < len(self.keys) and self.keys[place] == key
        return place if is_found else ABSENT

    def gram(self, node: int) -> tuple[str, ...]:
        """The words of the node's n-gram."""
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
                parents, words = np.divmod(self.keys[first:last], len(self.words))
                yield np.arange(first, last), parents, words

    def entries(self) -> Iterator[tuple[tuple[str, ...], float, float]]:
        """Every node but the root: (n-gram, log probability, log back-off)."""
        grams: list[tuple[str, ...]] = [()]
        for nodes, parents, words in self.slices():
            found = [(*grams[parent], self.words[word]) for parent, word in zip(parents.tolist(), words.tolist())]
            if nodes[0] < self.levels[-2]:  # the top order has no children, so it need not be kept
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
    if len(keys) == 0:
        return found
    for first in range(0, len(wanted), _SLICE):
        part = wanted[first : first + _SLICE]
        order = np.argsort(part)  # searches in ascending order stay in the cache
        part = part[order]
        place = np.searchsorted(keys, part).clip(max=len(keys) - 1)
        found[first + order] = np.where(keys[place] == part, place, ABSENT)
    return found


def trie_of(words: Sequence[str], orders: list[Listed]) -> Trie:
    """Builds the trie, one order at a time, in O(n log n).

    `orders` holds the unigrams, the bigrams and so on. It is emptied, so that each is freed when it has been used.
    """
    keys = [np.array([-1])]
    log_probs = [np.array([np.nan])]
    log_backoffs = [np.zeros(1)]
    levels = [0, 1]
    prefixes = [np.zeros(len(listed.words), np.int64) for listed in orders]  # the node that each n-gram has reached
    for column in range(len(orders)):
        report_progress("orders sorted", column)
        for prefix, listed in zip(prefixes, orders):  # from that node to the key of its child
            prefix *= len(words)
            prefix += listed.words[:, column]
        level, log_prob, log_backoff = _sorted_level(prefixes.pop(0), orders.pop(0), words)

        # A longer n-gram may begin with one that is not listed, which then needs a node too.
        places = [places_in(level, prefix) for prefix in prefixes]
        unlisted = [prefix[place == ABSENT] for prefix, place in zip(prefixes, places)]
        if any(map(len, unlisted)):
            added = np.unique(np.concatenate(unlisted))
            at = np.searchsorted(level, added)
            level = np.insert(level, at, added)
            log_prob = np.insert(log_prob, at, np.nan)
            log_backoff = np.insert(log_backoff, at, 0.0)
            places = [places_in(level, prefix) for prefix in prefixes]
        prefixes = [place.astype(np.int64) + levels[-1] for place in places]

        keys.append(level)
        log_probs.append(log_prob)
        is_top_order = not orders
        if not is_top_order or log_backoff.any():
            log_backoffs.append(log_backoff)
        levels.append(levels[-1] + len(level))
    log_backoffs.append(np.zeros(1))
    return Trie(tuple(words), tuple(levels), joined(keys), joined(log_probs), joined(log_backoffs))


def joined(pieces: list[Array]) -> Array:
    """Their concatenation. The list is emptied, so that the pieces are freed."""
    whole = np.concatenate(pieces)
    pieces.clear()
    return whole


def _sorted_level(keys: Array, listed: Listed, words: Sequence[str]) -> tuple[Array, Array, Array]:
    """One order's keys, log probabilities and log back-offs, sorted by key. An exact repeat is dropped."""
    order = np.argsort(keys)
    keys = keys[order]
    log_prob = listed.log_prob[order]
    log_backoff = listed.log_backoff[order]
    again = np.flatnonzero(keys[1:] == keys[:-1])
    if not len(again):
        return keys, log_prob, log_backoff
    differs = (log_prob[again] != log_prob[again + 1]) | (log_backoff[again] != log_backoff[again + 1])
    clashes = again[differs]
    if len(clashes):
        row = int(np.maximum(order[clashes], order[clashes + 1]).min())
        raise ListedTwice([words[word] for word in listed.words[row]], row)
    return np.delete(keys, again), np.delete(log_prob, again), np.delete(log_backoff, again)


def suffix_links(trie: Trie) -> Array:
    """Each node's longest proper suffix that is a node, found as Aho and Corasick find failure links."""
    shorter = np.zeros(len(trie.keys), np.int32)
    shorter[0] = ABSENT
    for nodes, context, words in trie.slices():
        # Shorten each node's context until the word can follow it, or until it is the root.
        goes_on = context > 0
        while goes_on.any():
            nodes = nodes[goes_on]
            words = words[goes_on]
            context = shorter[context[goes_on]].astype(np.int64)
            found = places_in(trie.keys, context * len(trie.words) + words)
            shorter[nodes] = found.clip(min=0)
            goes_on = (found == ABSENT) & (context > 0)
    return shorter


def backed_off(trie: Trie, shorter: Array, context: Array, words: Array) -> Array:
    """The log probability of each word after its context node, by the back-off rule. `shorter` has the suffix links."""
    result = np.full(len(words), -np.inf)
    penalty = np.zeros(len(words))
    waiting = np.arange(len(words))
    while (goes_on := context != ABSENT).any():
        waiting = waiting[goes_on]
        context = context[goes_on].astype(np.int64)
        nodes = places_in(trie.keys, context * len(trie.words) + words[waiting])
        log_prob = trie.log_prob[nodes.clip(min=0)]  # the root's is NaN, like that of any node that is not listed
        is_listed = ~np.isnan(log_prob)
        result[waiting[is_listed]] = (penalty[waiting] + log_prob)[is_listed]
        penalty[waiting] += trie.log_backoff_at(context)
        context = np.where(is_listed, ABSENT, shorter[context])
    return result


def interpolated(trie: Trie) -> Trie:
    """Adds to each probability what backing off gives its word. IRSTLM's iARPA files leave that term out."""
    shorter = suffix_links(trie)
    trie = trie._replace(log_prob=trie.log_prob.copy())
    for nodes, parents, words in trie.slices():
        from_lower_order = trie.log_backoff_at(parents) + backed_off(trie, shorter, shorter[parents], words)
        with np.errstate(invalid="ignore"):  # a node that is not listed stays NaN
            trie.log_prob[nodes] = np.logaddexp(trie.log_prob[nodes], from_lower_order)
    return trie


def with_suffixes(trie: Trie) -> Trie:
    """The same model with a node for each n-gram less its first word, which pruning may have removed."""
    while True:
        shorter = suffix_links(trie)
        words = np.zeros((1, 0), np.int32)  # the n-grams of one order, beginning with the root's
        orders: list[Listed] = []
        is_complete = True
        for parents_begin, begin, end in zip(trie.levels, trie.levels[1:], trie.levels[2:]):
            parents, last_words = np.divmod(trie.keys[begin:end], len(trie.words))
            words = np.column_stack([words[parents - parents_begin], last_words.astype(np.int32)])
            lacks_suffix = shorter[begin:end] < parents_begin
            missing = np.unique(words[lacks_suffix, 1:], axis=0)
            if len(missing):
                orders[-1] = _with_unlisted(orders[-1], missing)
                is_complete = False
            orders.append(Listed(words, trie.log_prob[begin:end], trie.log_backoff_at(np.arange(begin, end))))
        if is_complete:
            return trie
        trie = trie_of(trie.words, orders)


def _with_unlisted(listed: Listed, words: Array) -> Listed:
    """Adds n-grams that have no probability of their own."""
    return Listed(
        np.concatenate([listed.words, words]),
        np.concatenate([listed.log_prob, np.full(len(words), np.nan)]),
        np.concatenate([listed.log_backoff, np.zeros(len(words))]),
    )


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
    """The trie's back-off automaton, in O(n log n). `begin` and `end` are the ids of the sentence marks, or ABSENT.

    A history is a state if it begins a longer n-gram or has a back-off weight, and the sentence has not ended in it.
    With `suffixes`, so is each node that such a history ends with.
    """
    shorter = suffix_links(trie)
    is_state, is_arc, is_stop = _roles(trie, shorter, begin, end, suffixes)
    node = np.flatnonzero(is_state).astype(np.int32)
    state_of = np.cumsum(is_state, dtype=np.int32) - 1  # for other nodes, it becomes their longest suffix's state

    log_weight = trie.log_prob[is_arc]
    source = np.empty(len(log_weight), np.int32)
    word = np.empty(len(log_weight), np.int32)
    target = np.empty(len(log_weight), np.int32)
    done = 0
    for nodes, parents, words in trie.slices():
        state_of[nodes] = np.where(is_state[nodes], state_of[nodes], state_of[shorter[nodes]])
        kept = is_arc[nodes]
        nodes = nodes[kept]
        parents = parents[kept]
        words = words[kept]
        arcs = slice(done, done + len(nodes))
        done += len(nodes)
        source[arcs] = state_of[parents]
        word[arcs] = words
        target[arcs] = state_of[nodes]
        unlisted = np.flatnonzero(np.isnan(log_weight[arcs]))  # a history that is not listed still needs a way in
        log_weight[arcs][unlisted] = backed_off(trie, shorter, parents[unlisted], words[unlisted])

    backoff = state_of[shorter[node]]
    backoff[0] = ABSENT
    log_backoff = trie.log_backoff_at(node)

    own_stops = np.full(len(node), np.nan)
    stopping_histories = trie.keys[is_stop] // len(trie.words)
    own_stops[state_of[stopping_histories]] = trie.log_prob[is_stop]
    log_stop = inherited_stops(own_stops, backoff, log_backoff)

    first_history = trie.child(0, begin)
    start = int(state_of[0 if first_history == ABSENT else first_history])
    return Histories(node, source, word, target, log_weight, backoff, log_backoff, log_stop, start)


def _roles(trie: Trie, shorter: Array, begin: int, end: int, suffixes: bool) -> tuple[Array, Array, Array]:
    """Whether each node gives the automaton a state, an arc, and a stop weight."""
    is_state = trie.has_children()
    weighted = np.flatnonzero(trie.log_backoff[: trie.levels[-2]])
    is_state[weighted] = True
    if suffixes:
        for _ in range(trie.order):
            is_state[shorter[is_state].clip(min=0)] = True

    is_arc = np.zeros(len(is_state), bool)
    is_stop = np.zeros(len(is_state), bool)
    for nodes, parents, words in trie.slices():
        follows_state = is_state[parents]
        goes_on = follows_state & (words != end)
        is_stop[nodes] = follows_state & (words == end)
        is_state[nodes] &= goes_on
        is_arc[nodes] = goes_on & (words != begin)
    return is_state, is_arc, is_stop


def ends_soon(backoff: Array) -> bool:
    """Whether backing off ends within MAX_ORDER steps from every state, found by pointer doubling."""
    ahead = np.append(backoff, ABSENT)
    for _ in range(MAX_ORDER.bit_length() - 1):
        ahead = ahead[ahead]
    return bool((ahead == ABSENT).all())


def generations(backoff: Array) -> list[Array]:
    """The states with no back-off, then those that back off to them, and so on. States on a cycle are in none."""
    found = []
    current = np.zeros(len(backoff) + 1, bool)  # whether each state is in the latest generation
    current[ABSENT] = True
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
