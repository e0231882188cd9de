"""A lexicon's words as a model writes them, where the two differ in case."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from grammars.algebra.grouping import classes, spread
from grammars.spelling.orthography import Cases, folded
from grammars.vocabulary import EPSILON, Vocabulary
from grammars.weights import Array, numbered


class Recased(NamedTuple):
    """New arc n is the old arc `arcs[n]`, and writes `words[output[n]]`."""

    words: tuple[Hashable, ...]
    arcs: Array
    output: Array


def forms_in_model(words: Sequence[Hashable], vocabulary: Vocabulary) -> list[list[Hashable]] | None:
    """For each word, the words that it is to be written as; or None if each stays as it is.

    A word that the model lacks becomes each of the model's words that differs from it only in case. One that the model
    has may still gain those that the lexicon lacks, if its own case says nothing: CMUdict's "A" is "a" too.
    """
    if tuple(words) == vocabulary.symbols:
        return None
    own = set(words)
    lacking = {word for word in words if word not in vocabulary.index and _is_text(word) and vocabulary.find(word) < 0}
    by_fold: dict[str, list[Hashable]] = {}
    for word in vocabulary.symbols:
        if (lacking or word not in own) and _is_text(word):
            by_fold.setdefault(folded(word), []).append(word)
    if not by_fold:
        return None

    cases = Cases(words)
    forms: list[list[Hashable]] = []
    for word in words:
        alike = by_fold.get(folded(word), [])
        if word in lacking:
            forms.append(alike or [word])
        elif alike and cases.is_free(str(word)):
            same = vocabulary.find(word)
            forms.append([word, *(form for form in alike if form not in own and vocabulary.index[form] != same)])
        else:
            forms.append([word])
    return None if all(found == [word] for word, found in zip(words, forms)) else forms


def meet_only_in_another_case(words: Sequence[Hashable], vocabulary: Vocabulary) -> bool:
    """Whether the model lacks most of the words as they are, and would have most of them in another case."""
    lacking = [word for word in words if word not in vocabulary.index]
    if 2 * len(lacking) <= len(words):
        return False
    known = set(map(folded, vocabulary.symbols))
    return 2 * sum(folded(word) in known and vocabulary.find(word) < 0 for word in lacking) > len(words)


def _is_text(word: Hashable) -> bool:
    """Not a number, nor a mark such as <unk>."""
    return isinstance(word, str) and not word.startswith("<")


def recased(
    forms: list[list[Hashable]], source: Array, label: Array, output: Array, target: Array, weight: Array
) -> Recased:
    """The arcs with a copy for each form of their word. Where two words of one sound merge, the heavier arc stays."""
    number = numbered(form for found in forms for form in found)
    new_output = np.array([*(number[form] for found in forms for form in found), EPSILON])
    first = np.cumsum([0, *map(len, forms), 1])
    arcs, places = spread(first, np.where(output == EPSILON, len(forms), output))
    new_output = new_output[places]

    _, kind = classes(source[arcs], label[arcs], new_output, target[arcs])
    by_weight = np.lexsort((-weight[arcs], kind))
    heaviest = by_weight[np.searchsorted(kind[by_weight], kind)]  # of each arc's kind
    # Arcs that one word already had twice are its own affair, and both stay.
    kept = output[arcs] == output[arcs[heaviest]]
    return Recased(tuple(number), arcs[kept], new_output[kept])
