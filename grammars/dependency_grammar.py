"""The dependency model with valence."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from grammars.dependency_sentence import DependencySentence
from grammars.errors import PathsumError
from grammars.estimation.valence import estimate_valence
from grammars.hmm import HMM
from grammars.model import Model, replaced
from grammars.pcfg import PCFG
from grammars.support.memory import require_bytes
from grammars.support.options import checks_options
from grammars.transforms.split_heads import split_head_rules
from grammars.valence import Valence
from grammars.vocabulary import Vocabulary
from grammars.weights import (
    Array,
    Parameters,
    Sparse,
    check_not_negative,
    checked,
    log,
    named,
    numbered,
    scaled_logs,
    shaped,
)

SIDES = ("left", "right")
VALENCES = ("first", "later")
DECISIONS = ("stop", "go")
BYTES_A_TAG_PAIR = 3000  # its four rules, as Python objects and in the chart's form


class DependencyGrammar(Model):
    """A head-outward model of projective trees with one root. Weights are used as given.

    The root word's tag has the weight `root[tag]`. On each side (0 is left), a head stops or goes on by
    `decide[head, side, valence, decision]`, where valence 0 is before its first dependent there and decision 0 is to
    stop. If it goes on, it takes a dependent by `attach[head, side, dependent]`.

    It reads the tags themselves, unless `emissions[tag, word]` and `words` are given; the tags are then hidden.
    `unknown` is as for an HMM. `column` is the CoNLL-U column that the commands give it to read.
    """

    structure = "dependencies"

    tags: tuple[Hashable, ...]
    root: Array
    attach: Array
    decide: Array
    emissions: Sparse
    column: str

    @checks_options
    def __init__(
        self,
        tags: Iterable[Hashable],
        root: ArrayLike,
        attach: ArrayLike,
        decide: ArrayLike,
        *,
        emissions: ArrayLike | Sparse | None = None,
        words: Iterable[Hashable] | None = None,
        unknown: str | None = None,
        column: str | None = None,
    ) -> None:
        size = len(shaped(root, "root", (None,)))
        names = named(tags, size, "tags")
        if not size:
            raise PathsumError("a dependency grammar needs at least one tag")
        if (emissions is None) != (words is None):
            raise PathsumError("give emissions= and words= together, or neither")
        column = column or ("upos" if words is None else "form")
        DependencySentence(()).column(column)
        if emissions is None:
            emissions, words = Sparse.of((size, size), range(size), range(size), np.ones(size)), names
        elif not isinstance(emissions, Sparse):
            dense = _weights(emissions, "emissions", (size, None))
            row, word = dense.nonzero()
            emissions = Sparse.of((size, dense.shape[1]), row, word, dense[row, word])
        self._set(
            tags=names,
            root=_weights(root, "root", (size,)),
            attach=_weights(attach, "attach", (size, 2, size)),
            decide=_weights(decide, "decide", (size, 2, 2, 2)),
            emissions=emissions,
            vocabulary=Vocabulary(named(words, emissions.shape[1], "words"), unknown),
            column=column.lower(),
        )

    @classmethod
    @checks_options
    def estimate(
        cls,
        sentences: Iterable[DependencySentence],
        *,
        column: str = "upos",
        words: bool = False,
        smoothing: float = 0.1,
    ) -> DependencyGrammar:
        """From what `read_dependencies` gives. It reads the tags in `column`; with `words=True` it reads words, even
        unseen ones, and the tags are hidden. `smoothing` is added to each count of a root, attachment or decision.
        """
        check_not_negative(smoothing=smoothing)
        trees, tagged = [], []
        for number, sentence in enumerate(sentences, 1):
            if not isinstance(sentence, DependencySentence):
                raise PathsumError("estimate takes the sentences that ps.read_dependencies(path) gives")
            if (heads := sentence.heads) is None:
                raise PathsumError(f"sentence {number} has a word with no head; use ps.fit for unparsed text")
            trees.append((sentence.column(column), heads))
            tagged += [list(zip(sentence.words, trees[-1][0]))] if words else []
        index = numbered(tag for tags, _ in trees for tag in tags)
        if not index:
            raise PathsumError("there are no sentences to estimate from")
        if list(index) == ["_"]:
            raise PathsumError(f"the column {column} is empty; name another with column= (--column)")
        remedy = "take a column of tags, and to read words give words=True"
        require_bytes(BYTES_A_TAG_PAIR * len(index) ** 2, f"a grammar of {len(index):,} tags", remedy)
        tagger = HMM.estimate(tagged) if words else None
        index = numbered(tagger.tags) if tagger else index
        weights = estimate_valence(
            (([index[tag] for tag in tags], heads) for tags, heads in trees), len(index), smoothing
        )
        if tagger is None:
            return cls(index, *weights, column=column)
        return cls(
            index, *weights, emissions=tagger.sparse_emissions, words=tagger.symbols, unknown=tagger.vocabulary.unknown
        )

    @property
    def reported_states(self) -> tuple[Hashable, ...]:
        return self.tags

    @property
    def split_heads(self) -> PCFG:
        """The PCFG underneath, over half words. Its first rules are this model's parameters, in their order."""
        weights = Valence(self.root, self.attach, self.decide)
        return self.cached("split heads", lambda: PCFG.of(split_head_rules(weights, self.emissions)))

    def parameters(self) -> Parameters:
        size = len(self.tags)
        return Parameters.join(
            root=(log(self.root), np.zeros(size)),
            attach=(log(self.attach.ravel()), 1 + np.arange(2 * size).repeat(size)),
            decide=(log(self.decide.ravel()), 1 + 2 * size + np.arange(4 * size).repeat(2)),
            emissions=(log(self.emissions.value), 1 + 6 * size + self.emissions.row),
        )

    def parameter_names(self) -> list[tuple[Hashable, ...]]:
        tags, emitted = self.tags, zip(self.emissions.row.tolist(), self.emissions.column.tolist())
        return [
            *product(["root"], tags),
            *product(["attach"], tags, SIDES, tags),
            *product(["decide"], tags, SIDES, VALENCES, DECISIONS),
            *(("emission", tags[tag], self.symbols[word]) for tag, word in emitted),
        ]

    def stored_weights(self) -> Array:
        return np.concatenate([self.root, self.attach.ravel(), self.decide.ravel(), self.emissions.value])

    def with_weights(self, weights: Array) -> DependencyGrammar:
        weights = _weights(weights, "weights", self.stored_weights().shape)
        root, attach, decide, emitted = np.split(
            weights, np.cumsum([self.root.size, self.attach.size, self.decide.size])
        )
        return replaced(
            self,
            root=root,
            attach=attach.reshape(self.attach.shape),
            decide=decide.reshape(self.decide.shape),
            emissions=self.emissions._replace(value=emitted),
        )

    def normalized(self) -> DependencyGrammar:
        """With the weights of each choice summing to 1."""
        return self.with_weights(self.parameters().normalized())

    def scaled(self, scale: float, per_word: float = 0.0) -> DependencyGrammar:
        """With each tree's log weight times `scale`, plus `per_word` for each word."""
        log_weights, _, groups = self.parameters()
        logs, emitted = scaled_logs(log_weights, scale, 0), groups["emissions"]
        logs[emitted] = scaled_logs(logs[emitted], 1, per_word)
        if (abs(logs[logs > -np.inf]) > 700).any():
            raise PathsumError("so scaled, a weight is beyond the range of a float")
        return self.with_weights(np.exp(logs))

    def __repr__(self) -> str:
        words = "" if self.symbols == self.tags else f", {len(self.symbols):,} words"
        return f"<DependencyGrammar: {len(self.tags):,} tags{words}>"


def _weights(values: ArrayLike, name: str, shape: tuple[int | None, ...]) -> Array:
    return checked(shaped(values, name, shape), lambda *place: f"{name}{list(place)}")
