"""A table of scores with transitions: the output of a CRF or a neural tagger."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from grammars.emissions import MarkovChain, PositionScores
from grammars.errors import PathsumError
from grammars.model import Model, replaced
from grammars.support.options import checks_options
from grammars.support.tensors import checked_lengths
from grammars.vocabulary import Vocabulary
from grammars.weights import Array, Parameters, checked, named, scaled_logs, shaped


class Chain(Model):
    """Log scores: `scores` is (T, K), `transitions` (K, K) or (T - 1, K, K), `start` and `stop` (K,)."""

    emits = True
    holds_input = True
    trainable = False
    _log_fields = ("scores", "transitions", "start", "stop")

    scores: Array
    transitions: Array
    start: Array
    stop: Array
    states: tuple[Hashable, ...]

    def __init__(
        self,
        scores: Any,
        transitions: Any,
        start: Any = None,
        stop: Any = None,
        states: Iterable[Hashable] | None = None,
    ) -> None:
        scores = shaped(scores, "scores", (None, None))
        length, size = scores.shape
        if not size:
            raise PathsumError("scores has no columns; a Chain needs at least one state")
        names = named(states, size, "states")
        transitions = shaped(transitions, "transitions", (size, size), (max(length - 1, 0), size, size))

        def ends(values: Any, what: str) -> Array:
            given = np.zeros(size) if values is None else shaped(values, what, (size,))
            return checked(given, lambda q: f"the {what} score of {names[q]!r}", logs=True)

        self._set(
            states=names,
            scores=checked(scores, lambda t, q: f"the score of {names[q]!r} at position {t}", logs=True),
            transitions=checked(
                transitions, lambda *at: f"the transition {names[at[-2]]!r} -> {names[at[-1]]!r}", logs=True
            ),
            start=ends(start, "start"),
            stop=ends(stop, "stop"),
        )

    @classmethod
    @checks_options
    def batch(
        cls,
        scores: ArrayLike,
        transitions: ArrayLike,
        start: ArrayLike | None = None,
        stop: ArrayLike | None = None,
        states: Iterable[Hashable] | None = None,
        lengths: ArrayLike | None = None,
    ) -> Chains:
        """Many chains with the same transitions, for `infer_many(None, chains)`.

        `scores` is (B, T, K). Chain b has its first `lengths[b]` rows, and what pads the others is never read.
        """
        padded = shaped(scores, "scores", (None, None, None))
        count, longest, size = padded.shape
        lengths = checked_lengths(lengths, count, longest)
        has_padding = (lengths < longest).any()
        rows = padded[np.arange(longest) < lengths[:, None]] if has_padding else padded.reshape(-1, size)
        matrix = shaped(transitions, "transitions", (size, size))
        shared = cls(np.empty((0, size)), matrix, start, stop, states)
        bounds = np.append(0, np.cumsum(lengths))

        def describe(row: int, state: int) -> str:
            chain = np.searchsorted(bounds, row, "right") - 1
            return f"the score of {shared.states[state]!r} at position {row - bounds[chain]} of chain {chain}"

        return Chains(replaced(shared, scores=checked(rows, describe, logs=True)), bounds)

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def vocabulary(self) -> Vocabulary:  # type: ignore[override]
        """Its symbols are its positions."""
        return self.cached("vocabulary", lambda: Vocabulary(range(len(self))))

    @property
    def reported_states(self) -> tuple[Hashable, ...]:
        return self.states

    def markov_chain(self) -> MarkovChain:
        return MarkovChain(self.start, self.transitions, self.stop, np.arange(len(self.states)), in_logs=True)

    def emission_scores(self) -> PositionScores:
        return PositionScores(self.scores)

    def parameters(self) -> Parameters:
        parts = {"start": self.start, "transitions": self.transitions, "stop": self.stop, "scores": self.scores}
        return Parameters.join(**{name: (part.ravel(), np.zeros(part.size)) for name, part in parts.items()})

    def parameter_names(self) -> list[tuple[Hashable, ...]]:
        states = self.states
        steps = [(step,) for step in range(len(self) - 1)] if self.transitions.ndim == 3 else [()]
        return [
            *(("start", q) for q in states),
            *(("transition", q, r, *step) for step in steps for q in states for r in states),
            *(("stop", q) for q in states),
            *(("emission", q, t) for t in range(len(self)) for q in states),
        ]

    def scaled(self, scale: float, per_word: float = 0.0) -> Chain:
        """With every score times `scale`, and `per_word` added at each position."""
        others = {name: scaled_logs(getattr(self, name), scale) for name in ("transitions", "start", "stop")}
        return replaced(self, scores=scaled_logs(self.scores, scale, per_word), **others)

    def per_position(self) -> Chain:
        """The same chain with a transition matrix for each step."""
        size = len(self.states)
        steps = max(len(self) - 1, 0)
        return replaced(self, transitions=np.broadcast_to(self.transitions, (steps, size, size)))

    def normalized(self) -> Chain:
        """With the start, each position's scores and each row of transitions summing to 1, in exp. `stop` stays."""

        def rows(scores: Array) -> Array:
            totals = np.logaddexp.reduce(scores, axis=-1, keepdims=True)
            return scores - np.where(totals > -np.inf, totals, 0)

        return Chain(rows(self.scores), rows(self.transitions), rows(self.start), self.stop, self.states)

    def __repr__(self) -> str:
        return f"<Chain: {len(self):,} positions, {len(self.states):,} states>"


class Chains(Sequence[Chain]):
    """What `Chain.batch` gives. `joined` has all the rows end to end, and chain b has bounds[b] to bounds[b + 1]."""

    def __init__(self, joined: Chain, bounds: Array) -> None:
        self.joined, self.bounds = joined, bounds

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @overload
    def __getitem__(self, index: int) -> Chain: ...
    @overload
    def __getitem__(self, index: slice) -> list[Chain]: ...
    def __getitem__(self, index: int | slice) -> Chain | list[Chain]:
        number = range(len(self))[index]
        if isinstance(number, range):
            return [self[each] for each in number]
        return replaced(self.joined, scores=self.joined.scores[self.bounds[number] : self.bounds[number + 1]])

    def __repr__(self) -> str:
        return f"<{len(self):,} chains: {len(self.joined):,} positions, {len(self.joined.states):,} states>"
