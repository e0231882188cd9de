"""The totals of many sentences under a back-off model, which has one path for each and so needs no rows."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, islice, repeat
from typing import Any, NamedTuple

import numpy as np

from grammars.ngram import BackoffModel
from grammars.support.compiled import inline, kernel, signed
from grammars.support.progress import report_progress
from grammars.support.word_table import WordTable
from grammars.vocabulary import BEGIN, END, EPSILON, UNKNOWN
from grammars.weights import Array

Sentence = str | Sequence[Hashable]

_SLICE = 512  # sentences at a time: their tokens stay in the cache
_WORD = re.compile(rb"[^ \t\n]+")


def sentence_log_totals(model: BackoffModel, sentences: Iterable[Sentence], *, skip_unknown: bool = False) -> Array:
    """Each sentence's natural-log weight. A str is split on whitespace, and <s> and </s> may stand around it.

    With `skip_unknown`, a word that nothing stands in for costs nothing, and leaves the empty history.
    """
    arcs = model.cached("scoring", lambda: _arcs_of(model))
    totals = [np.zeros(0)]
    scored = 0
    remaining = iter(sentences)
    while some := list(islice(remaining, _SLICE)):
        report_progress("sentences scored", scored)
        labels, ends = _read_as_bytes(model, some) or _read_as_tokens(model, some)
        log_weights = np.empty(len(some))
        _score(arcs, labels, ends, skip_unknown, log_weights)
        totals.append(model.log_start[arcs.start] + log_weights)
        scored += len(some)
    return np.concatenate(totals)


class _Arcs(NamedTuple):
    """A back-off model's arrays. State q's arcs begin at first[q], and are sorted by label."""

    start: int
    word_count: int
    first: Array
    label: Array
    target: Array
    log_weight: Array
    backoff: Array
    log_backoff: Array
    log_stop: Array


def _arcs_of(model: BackoffModel) -> _Arcs:
    size = len(model.states)
    states = np.arange(size + 1, dtype=model.source.dtype)
    return _Arcs(
        start=int(model.log_start.argmax()),
        word_count=len(model.symbols),
        first=np.searchsorted(model.source, states).astype(np.int32),
        label=model.label,
        target=model.target,
        log_weight=model.log_weight,
        backoff=model.backoff,
        log_backoff=model.log_backoff,
        log_stop=np.zeros(size) if model.log_stop is None else model.log_stop,
    )


def _read_as_tokens(model: BackoffModel, sentences: list[Sentence]) -> tuple[Array, Array]:
    """The labels of all the tokens, and where each sentence ends."""
    split = [each.split() if isinstance(each, str) else each for each in sentences]
    tokens = list(chain.from_iterable(split))
    try:
        labels = np.fromiter(map(model.vocabulary.index.get, tokens, repeat(UNKNOWN)), np.int64, len(tokens))
    except TypeError:
        labels = model.vocabulary.ids(tokens)  # which says what a token may be
    places = np.flatnonzero(labels == UNKNOWN)
    labels[places] = _unseen(model, [tokens[place] for place in places.tolist()], split)
    return labels, np.cumsum(np.fromiter(map(len, split), np.int64, len(split)))


def _read_as_bytes(model: BackoffModel, sentences: list[Any]) -> tuple[Array, Array] | None:
    """The same without making a string of each word, or None unless all are str with only spaces and tabs as gaps."""
    try:
        text = "\n".join([*sentences, ""]).encode()
    except (TypeError, UnicodeEncodeError):
        return None
    labels, begins, ends = model.cached("word table", lambda: _word_table(model)).find_all(text)
    places = np.flatnonzero(labels < 0)
    unseen = [found[0].decode() for begin in begins[places].tolist() if (found := _WORD.match(text, begin))]
    if len(ends) != len(sentences) or " ".join(unseen).split() != unseen:
        return None
    labels[places] = _unseen(model, unseen, map(str.split, sentences))
    return labels, ends


def _word_table(model: BackoffModel) -> WordTable:
    """A symbol that splitting cannot give stands as a gap, which no word equals."""
    words = (word if isinstance(word, str) and word.split() == [word] else " " for word in model.symbols)
    return WordTable.of([word.encode(errors="surrogatepass") for word in words])


def _unseen(model: BackoffModel, tokens: Sequence[Hashable], sentences: Iterable[Sequence[Hashable]]) -> Array:
    """The labels of tokens that are not among the symbols as they stand. Sentence marks are EPSILON."""
    labels = model.vocabulary.ids(tokens)
    if BEGIN in tokens or END in tokens:
        for sentence in sentences:
            model.without_marks(sentence)  # refuses one that stands inside
        labels[[token in (BEGIN, END) for token in tokens]] = EPSILON
    return labels


@kernel
def _score(arcs: _Arcs, labels: Array, ends: Array, skip_unknown: bool, log_weights: Array) -> None:
    """Follows each sentence's one path, with failure transitions. Sentence n's labels end at `ends[n]`.

    Result: `log_weights` has each path's, less the start's. Cost: O(tokens × order × log words).
    """
    start, word_count, first, label, target, log_weight, backoff, log_backoff, log_stop = arcs
    begin = 0
    for sentence in range(len(ends)):
        state = start
        total = 0.0
        for place in range(begin, ends[sentence]):
            word = labels[place]
            if word == UNKNOWN and skip_unknown:
                while state >= 0 and backoff[state] >= 0:
                    state = backoff[state]
                continue
            while word != EPSILON and state >= 0:
                arc = _find_arc(label, first[state], first[state + 1], word, word_count)
                if arc >= 0:
                    total += log_weight[arc]
                    state = target[arc]
                    break
                total += log_backoff[state]
                state = backoff[state]
        log_weights[sentence] = total + log_stop[state] if state >= 0 else -np.inf
        begin = ends[sentence]


@inline
def _find_arc(label: Array, begin: int, end: int, word: int, word_count: int) -> int:
    """The arc in this range that reads the word, or -1."""
    arc = signed(begin)
    size = end - begin
    if size == word_count and word >= 0:  # the empty history has an arc for every word
        arc += word
        size = min(size, 1)
    while size > 1:
        half = size >> 1
        arc += half * (label[arc + half] <= word)  # a branch here could not be predicted
        size -= half
    return arc if size > 0 and label[arc] == word else -1
