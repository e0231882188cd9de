"""One string of a batch, as a composition of its own."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from fst.batch.counts import Counter
from fst.composition import Composition
from fst.core.cells import Kind
from fst.core.inputs import Input
from fst.core.problem import Problem
from fst.core.strings import Strings
from grammars.algebra.semiring import LOG
from grammars.emissions import MarkovChain, PositionScores
from grammars.limits import Limits
from grammars.model import Model
from grammars.vocabulary import Vocabulary
from grammars.weights import Array


class _IdString(Input):
    """A string whose tokens are the model's ids already."""

    def token_ids(self, model: Model) -> Array:
        return self.tokens


class _Excerpt(Model):
    """A model's Markov chain, with the scores of one string."""

    emits = True
    holds_input = True

    _whole: Model
    _scores: Array

    def __init__(self, whole: Model, scores: Array) -> None:
        self._set(_whole=whole, _scores=scores)

    @property
    def vocabulary(self) -> Vocabulary:  # type: ignore[override]
        return self.cached("vocabulary", lambda: Vocabulary(range(len(self._scores))))

    @property
    def reported_states(self) -> Sequence[Hashable]:
        return self._whole.reported_states

    @property
    def has_stop_weights(self) -> bool:
        return self._whole.has_stop_weights

    def markov_chain(self) -> MarkovChain:
        return self._whole.markov_chain()

    def emission_scores(self) -> PositionScores:
        return PositionScores(self._scores)


class SingleString:
    """It goes by the routes for one input, which redo in logs what underflows. All but `total` need a path."""

    def __init__(self, model: Model, strings: Strings, number: int, limits: Limits) -> None:
        ids = strings.ids_of(slice(number, number + 1))
        self._rows = ids if strings.symbols is None else strings.symbols[ids].astype(np.int64)
        self._tag_count = len(model.reported_states)
        has_known_tags = strings.tags is not None and bool((strings.tags[ids] >= 0).any())

        # A stretch of a model's own input, or a string with tags ruled out, needs scores of its own.
        self._is_excerpt = model.holds_input or has_known_tags
        tokens = self._rows
        if self._is_excerpt:
            scores = model.emission_scores().log_rows(self._rows)
            if strings.tags is not None:
                scores[is_ruled_out(strings.tags[ids], np.arange(self._tag_count))] = -np.inf
            model = _Excerpt(model, scores)
            tokens = np.arange(len(ids))
        self._composition = Composition(Problem((model,), _IdString(tokens, None), limits))

    def total(self, semiring: int) -> float:
        return self._composition.total(semiring)

    def posteriors(self) -> Array:
        """[position, tag]."""
        cells = self._composition.posteriors(Kind.STATES, LOG)
        length = len(self._rows)
        if cells.indices is None:
            return cells.values[:length]
        table = np.zeros((length, self._tag_count))
        np.add.at(table, cells.indices, cells.values)
        return table

    def best_tags(self) -> Array:
        entered = self._composition.best()().state
        return entered[entered >= 0]

    def add_counts(self, counter: Counter, semiring: int, weight: float) -> None:
        counts = weight * self._composition.posteriors(Kind.PARAMETERS, semiring).values
        if self._is_excerpt:
            counter.add_by_position(counts, self._rows)
        else:
            counter.parameters += counts


def is_ruled_out(known_tags: Array, tags: Array) -> Array:
    """[n, column]: whether `known_tags[n]` is known, and is not `tags[column]`."""
    known = known_tags[:, None]
    return (known >= 0) & (known != tags)
