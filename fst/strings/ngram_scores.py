"""The totals of many sentences under a back-off model, which has one path for each and so needs no rows."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from grammars.ngram import BackoffModel
from grammars.support.compiled import kernel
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
    totals, remaining = [np.zeros(0)], iter(sentences)
    start, first, log_stop = model.cached("scoring", lambda: _prepared(model))
    arcs = first, model.label, model.target, model.log_weight, model.backoff, model.log_backoff
    while some := list(islice(remaining, _SLICE)):
        report_progress("sentences scored", _SLICE * (len(totals) - 1))
        labels, ends = _read_as_bytes(model, some) or _read_as_tokens(model, some)
        totals.append(
            model.log_start[start] + _walk(labels, ends, start, len(model.symbols), skip_unknown, *arcs, log_stop)
        )
    return np.concatenate(totals)


def _prepared(model: BackoffModel) -> tuple[int, Array, Array]:
    """The start state, each state's first arc, and the stop weights."""
    size = len(model.states)
    first = np.searchsorted(model.source, np.arange(size + 1, dtype=model.source.dtype)).astype(np.int32)
    return int(model.log_start.argmax()), first, np.zeros(size) if model.log_stop is None else model.log_stop


def _read_as_tokens(model: BackoffModel, sentences: list[Sentence]) -> tuple[Array, Array]:
    """The labels of all the tokens, and where each sentence's end."""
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
def _walk(
    labels: Array,
    ends: Array,
    start: int,
    words: int,
    skip_unknown: bool,
    first: Array,
    label: Array,
    target: Array,
    log_weight: Array,
    backoff: Array,
    log_backoff: Array,
    log_stop: Array,
) -> Array:
    """Follow each sentence's one path, with failure transitions, and give its log weight.

    Sentence n's labels end at `ends[n]`, and each state's arcs are sorted by label. O(tokens × order × log words).
    """
    totals, begin = np.empty(len(ends)), 0
    for sentence in range(len(ends)):
        state, total = start, 0.0
        for place in range(begin, ends[sentence]):
            word = labels[place]
            if word == UNKNOWN and skip_unknown:
                while state >= 0 and backoff[state] >= 0:
                    state = backoff[state]
                continue
            while word != EPSILON and state >= 0:
                arc, size = first[state], first[state + 1] - first[state]
                if size == words and word >= 0:  # the empty history has an arc for every word
                    arc, size = arc + word, min(size, 1)
                while size > 1:
                    half = size >> 1
                    arc += half * (label[arc + half] <= word)
                    size -= half
                if size and label[arc] == word:
                    total += log_weight[arc]
                    state = target[arc]
                    break
                total += log_backoff[state]
                state = backoff[state]
        totals[sentence] = total + log_stop[state] if state >= 0 else -np.inf
        begin = ends[sentence]
    return totals
