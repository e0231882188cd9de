"""What a model expects, part of the way through a string."""

from __future__ import annotations

import math
from collections.abc import Hashable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fst import PrefixWeights
from grammars.errors import NoPathError, PathsumError
from grammars.limits import Limits, limits_of
from grammars.model import Model
from grammars.pcfg import PCFG
from grammars.support.display import Displayed
from grammars.support.lazy import cached_property
from grammars.support.options import checks_options
from grammars.vocabulary import is_unobserved
from grammars.weights import Array, exp
from pathsum.evidence import Evidence, as_model, token_type_of
from pathsum.table import Axis, Table
from pcfg import Predictor


@checks_options
def prefix(
    model: Any,
    tokens: Any = (),
    *,
    token_type: str | None = None,
    max_arcs: int = Limits.max_arcs,
    max_length: int = Limits.max_length,
    max_states: int = Limits.max_states,
) -> Prefix:
    """The summed weight of all strings that begin with `tokens`, and what may come next."""
    model = as_model(model, token_type)
    if not isinstance(model, Model) or model.holds_input or model.structure == "dependencies":
        raise PathsumError("prefix takes one HMM, automaton or PCFG: a model of how strings go on")
    evidence = Evidence(tokens, token_type_of(model, token_type), model)
    if not evidence.is_string:
        raise PathsumError("a prefix is a str or a list of tokens")
    reader = model.cached("prefix reader", lambda: _reader_of(model))
    bounds = limits_of(max_arcs, max_length, max_states)
    if model.structure == "trees":
        bounds.check("max_length", len(evidence.words), f"the prefix has {len(evidence.words):,} words")
    current = Prefix(model, reader, bounds, reader.start, _Step(None, None, reader.total(reader.start), 0))
    for token in evidence.words:
        current = current.extend(token)
    return current


def _reader_of(model: Model) -> Any:
    if isinstance(model, PCFG):
        return Predictor(model)
    return PrefixWeights(model)


class _Step(NamedTuple):
    """A prefix as a linked list, so that a longer one shares the memory of a shorter."""

    before: _Step | None
    token: Hashable
    log_total: float
    length: int


class Prefix(Displayed):
    """It never changes: `extend` gives a new one, at the cost of one word."""

    def __init__(self, model: Any, reader: Any, limits: Limits, state: Any, last: _Step) -> None:
        self.model = model
        self.log_total = last.log_total
        self._reader = reader
        self._limits = limits
        self._state = state
        self._last = last

    @property
    def total(self) -> float:
        return exp(self.log_total)

    @cached_property
    def _history(self) -> tuple[tuple[Hashable, ...], Array]:
        """The tokens, and the log total before the first and after each."""
        steps = []
        step: _Step | None = self._last
        while step is not None:
            steps.append((step.token, step.log_total))
            step = step.before
        tokens, totals = zip(*reversed(steps))
        return tokens[1:], np.array(totals)

    @property
    def tokens(self) -> tuple[Hashable, ...]:
        return self._history[0]

    def extend(self, token: Hashable) -> Prefix:
        if token is None:
            raise PathsumError("None is the end of a string, and no token; infer gives a whole string's weight")
        if is_unobserved(token):
            raise PathsumError("a prefix has no gaps; infer sums over a token that was not observed")
        word = int(self.model.vocabulary.ids([token])[0])
        length = self._last.length + 1
        if self.model.structure == "trees":
            self._limits.check("max_length", length, f"the prefix has {length:,} words")
        state, total = None, -math.inf
        if word >= 0 and self.log_total > -math.inf:
            state = self._reader.advance(self._state, word)
            total = -math.inf if state is None else self._reader.total(state)
        return Prefix(self.model, self._reader, self._limits, state, _Step(self._last, token, total, length))

    def surprisals(self, base: float = math.e) -> Array:
        """-log P(word | the words before), in nats by default; inf from the first impossible word on."""
        if not (isinstance(base, Real) and 1 < base < math.inf):
            raise PathsumError(f"base must be a number over 1, such as 2 for bits, not {base!r}")
        totals = self._history[1]
        possible = np.where(totals > -np.inf, totals, 0)
        return np.where(totals[1:] > -np.inf, possible[:-1] - possible[1:], np.inf) / math.log(base)

    def _conditional(self, question: Any, axis: Axis) -> Table:
        if self.log_total == -math.inf:
            dead = int(np.argmin(self._history[1] > -np.inf)) - 1
            if dead < 0:
                raise NoPathError("the model has no strings at all")
            unknown = Evidence(self.tokens[: dead + 1]).unknown_words(self.model.vocabulary)
            why = unknown or f"the last one dies at position {dead}, on {self.tokens[dead]!r}"
            raise NoPathError(f"no string begins so: {why}")
        return Table([axis], np.exp(question(self._state) - self.log_total))

    def next_symbols(self) -> Table:
        """[symbol]: the probability of each next word, and under None that of the end."""
        axis = self.model.cached("next axis", lambda: Axis("symbol", (*self.model.symbols, None)))
        return self._conditional(self._reader.following, axis)

    def states(self) -> Table:
        """[state]: the state after the last word given the words so far; for a grammar, the label over that word.
        A word that stands among others in a rule has no label of its own, so the table may sum to less than 1.
        """
        return self._conditional(self._reader.states, Axis("state", self.model.reported_states))

    def __repr__(self) -> str:
        return f"<Prefix of {len(self.tokens):,} tokens, log total {self.log_total:.6g}>"
