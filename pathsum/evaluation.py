"""Scores of predictions against references. Each pools its counts over the corpus; a failed prediction is None."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import accumulate, zip_longest
from typing import Any, NamedTuple

import numpy as np

from fst import sentence_log_totals
from grammars.errors import PathsumError
from grammars.ngram import BackoffModel
from grammars.tree import Tree
from grammars.vocabulary import UNKNOWN
from grammars.weights import exp, numbered

PUNCTUATION = frozenset({",", ":", ".", "``", "''"})
Tokens = Sequence[Hashable]


class BracketScores(NamedTuple):
    """`matched`, `reference` and `predicted` count brackets; `failed` counts sentences without a parse."""

    precision: float
    recall: float
    f1: float
    matched: int
    reference: int
    predicted: int
    failed: int


class Perplexity(NamedTuple):
    """`unknown` counts the words that the model lacks or that are its <unk>; `impossible` counts sentences."""

    sentences: int
    words: int
    unknown: int
    unknown_rate: float
    impossible: int
    log10_total: float
    perplexity: float


def perplexity(model: BackoffModel, sentences: Iterable[Tokens]) -> Perplexity:
    """For each word and each sentence's end. An unknown word is scored as <unk>, as KenLM scores it.

    If the model has no <unk>, the word is not counted and the history begins afresh, as in SRILM and OpenGrm.
    Impossible sentences are left out of the total and the perplexity.
    """
    text = [model.without_marks(_tokens(sentence, number)) for number, sentence in enumerate(sentences)]
    words = sum(map(len, text))
    vocabulary = model.vocabulary
    if not words:
        raise PathsumError("the text has no words to score")
    labels = vocabulary.ids([word for sentence in text for word in sentence])
    unknown = int(np.count_nonzero(labels == vocabulary.index.get(vocabulary.unknown, UNKNOWN)))
    totals = sentence_log_totals(model, text, skip_unknown=True)
    sentence_of = np.repeat(np.arange(len(text)), [len(sentence) for sentence in text])
    scored = np.bincount(sentence_of[labels >= 0], minlength=len(text))
    if model.has_stop_weights:
        scored += 1  # each sentence's end
    is_possible = totals > -np.inf
    total = float(totals[is_possible].sum())
    events = int(scored[is_possible].sum())
    return Perplexity(
        sentences=len(text),
        words=words,
        unknown=unknown,
        unknown_rate=unknown / words,
        impossible=int(np.count_nonzero(~is_possible)),
        log10_total=total / math.log(10),
        perplexity=exp(-total / events) if events else math.inf,
    )


def tagging_accuracy(reference: Iterable[Tokens], predicted: Iterable[Tokens | None]) -> float:
    """The fraction of tags that are right. A sentence is its tags or, on either side, its (word, tag) pairs."""
    right = total = 0
    for number, wanted, given in _paired(reference, predicted):
        wanted = _tokens(wanted, number)
        total += len(wanted)
        if given is not None:
            given = _tokens(given, number)
            _same_length(number, len(wanted), len(given))
            right += sum(map(_same_tag, wanted, given))
    if not total:
        raise PathsumError("the reference has no tags to score")
    return right / total


def bracket_scores(
    reference: Iterable[Tree], predicted: Iterable[Tree | None], *, punctuation: Collection[str] = PUNCTUATION
) -> BracketScores:
    """Labelled precision, recall and F1 over multisets of brackets, without the root and the preterminals.

    As in evalb, words that the reference tags as `punctuation` are deleted from both trees before spans are
    compared. Unlike evalb, ADVP and PRT differ, and a failed parse counts against recall.
    """
    matched = in_reference = in_predicted = failed = words = 0
    for number, wanted, given in _paired(reference, predicted):
        if not isinstance(wanted, Tree) or not isinstance(given, Tree | None):
            raise PathsumError(f"sentence {number}: expected trees, not {wanted!r:.40} and {given!r:.40}")
        size = len(wanted.leaves())
        marks = {begin for begin, _, node in wanted.spans() if node.is_preterminal and node.label in punctuation}
        position = [0, *accumulate(int(word not in marks) for word in range(size))]
        brackets = _brackets(wanted, position)
        in_reference += brackets.total()
        words += size
        if given is None:
            failed += 1
            continue
        _same_length(number, size, len(given.leaves()))
        found = _brackets(given, position)
        in_predicted += found.total()
        matched += (brackets & found).total()
    if not words:
        raise PathsumError("the reference has no words to score")
    precision = matched / max(in_predicted, 1)
    recall = matched / max(in_reference, 1)
    f1 = 2 * matched / max(in_reference + in_predicted, 1)
    return BracketScores(precision, recall, f1, matched, in_reference, in_predicted, failed)


def word_error_rate(reference: Iterable[Tokens], predicted: Iterable[Tokens | None]) -> float:
    """Substitutions, insertions and deletions per reference word. A sentence is its words, or a str of them."""
    errors = total = 0
    for number, wanted, given in _paired(reference, predicted):
        wanted = _tokens(wanted, number)
        errors += edit_distance(wanted, () if given is None else _tokens(given, number))
        total += len(wanted)
    if not total:
        raise PathsumError("the reference has no words to score")
    return errors / total


def edit_distance(one: Tokens, other: Tokens) -> int:
    """The Levenshtein distance, a row of its table at a time."""
    index = numbered(other)
    ids = np.array([index[token] for token in other], np.int64)
    row = steps = np.arange(len(other) + 1)
    for number, token in enumerate(one, 1):
        deleted = row[1:] + 1
        substituted = row[:-1] + (ids != index.get(token, -1))
        direct = np.append(number, np.minimum(deleted, substituted))
        row = steps + np.minimum.accumulate(direct - steps)  # then any run of insertions
    return int(row[-1])


def _paired(reference: Any, predicted: Any) -> Iterator[tuple[int, Any, Any]]:
    for side in (reference, predicted):
        if isinstance(side, str) or not isinstance(side, Iterable):
            raise PathsumError(f"expected a list of sentences, not {side!r:.60}")
    absent = object()
    for number, (wanted, given) in enumerate(zip_longest(reference, predicted, fillvalue=absent)):
        if wanted is absent or given is absent:
            shorter = "references" if wanted is absent else "predictions"
            raise PathsumError(f"the {shorter} run out after {number:,} sentences; each needs its counterpart")
        yield number, wanted, given


def _tokens(sentence: Any, number: int) -> list[Hashable]:
    if not isinstance(sentence, Iterable):
        raise PathsumError(f"sentence {number} is {sentence!r:.60}; expected a list or a str")
    return list(sentence.split() if isinstance(sentence, str) else sentence)


def _same_tag(wanted: Any, given: Any) -> bool:
    """A pair that meets a plain tag is a (word, tag)."""
    if _is_pair(wanted) and _is_pair(given):
        return tuple(wanted) == tuple(given)
    if _is_pair(wanted):
        return bool(wanted[1] == given)
    if _is_pair(given):
        return bool(wanted == given[1])
    return bool(wanted == given)


def _is_pair(item: Any) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2


def _same_length(number: int, wanted: int, given: int) -> None:
    if wanted != given:
        raise PathsumError(f"sentence {number} has {wanted} words in the reference and {given} in the prediction")


def _brackets(tree: Tree, position: list[int]) -> Counter[tuple[int, int, str]]:
    """`position` maps each cut between words to its place once the punctuation is gone."""
    phrases = ((position[i], position[j], node.label) for i, j, node in tree.spans()[:-1] if not node.is_preterminal)
    return Counter(phrase for phrase in phrases if phrase[0] < phrase[1])
