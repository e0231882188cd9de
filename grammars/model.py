"""What all models share: they never change, and they say what they can do."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np

from grammars.emissions import EmissionScores, MarkovChain
from grammars.support.display import Displayed
from grammars.vocabulary import Vocabulary
from grammars.weights import Array, Parameters, Sparse, masks_as_zeros

Value = TypeVar("Value")
Kind = TypeVar("Kind", bound="Frozen")


class Frozen(Displayed):
    """Models never change, so what is compiled from one can be kept in its `cache`."""

    _log_fields: ClassVar[tuple[str, ...]] = ()  # the arrays of log weights that it may have

    def _set(self, **fields: Any) -> Self:
        for value in fields.values():
            parts = value if isinstance(value, Sparse) else (value,)
            for part in parts:
                if isinstance(part, np.ndarray):
                    part.flags.writeable = False
        self.__dict__.update(fields)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_cache"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release may hold masks."""
        logs = {name: masks_as_zeros(state[name]) for name in self._log_fields if state.get(name) is not None}
        self._set(**(state | logs))

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        assert isinstance(other, Frozen)
        mine = _public_fields(self)
        theirs = _public_fields(other)
        return mine.keys() == theirs.keys() and all(_same(mine[name], theirs[name]) for name in mine)

    def __hash__(self) -> int:
        return hash(repr(self))

    def cached(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """What `build` gives, which is called only the first time that the key is asked for."""
        cache: dict[Hashable, Value] = self.__dict__.setdefault("_cache", {})
        if key not in cache:
            cache[key] = build()
        return cache[key]


def _public_fields(frozen: Frozen) -> dict[str, Any]:
    return {name: value for name, value in vars(frozen).items() if not name.startswith("_")}


def _same(left: Any, right: Any) -> bool:
    if isinstance(left, Sparse):
        return all(np.array_equal(mine, theirs) for mine, theirs in zip(list[Any](left), right))
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return left is not None and right is not None and np.array_equal(left, right, equal_nan=True)
    return bool(left == right)


def assembled(kind: type[Kind], **fields: Any) -> Kind:
    """An instance with these fields, which the caller has checked. The constructor is not called."""
    return object.__new__(kind)._set(**fields)


def replaced(original: Kind, **fields: Any) -> Kind:
    """A copy with these fields, which the caller has checked."""
    return assembled(type(original), **{**original.__getstate__(), **fields})


class Model(Frozen):
    """What the engine and the questions need to know of any model.

    One that `emits` gives its `markov_chain` and `emission_scores`, and the engine needs nothing else of its weights.
    One that `holds_input` has a length, and its symbols are its positions.
    """

    structure: ClassVar[Literal["paths", "trees", "dependencies"]] = "paths"
    emits: ClassVar[bool] = False  # a path has one state for each token, as in an HMM
    rewrites: ClassVar[bool] = False  # it writes symbols of its own
    backs_off: ClassVar[bool] = False
    holds_input: ClassVar[bool] = False  # its scores are those of one input, so it takes no other
    trainable: ClassVar[bool] = True
    stores_logs: ClassVar[bool] = False
    open_alphabet: ClassVar[bool] = False  # some arcs stand for symbols that it does not name

    vocabulary: Vocabulary
    token_type: str | None = None

    @property
    def symbols(self) -> tuple[Hashable, ...]:
        return self.vocabulary.symbols

    @property
    def reported_states(self) -> Sequence[Hashable]:
        """The names under which answers give its states or constituents."""
        raise NotImplementedError

    @property
    def written_symbols(self) -> Sequence[Hashable]:
        """What it hands on in a cascade: an HMM's tags, a transducer's outputs, an acceptor's symbols."""
        return self.reported_states if self.emits else self.symbols

    @property
    def has_stop_weights(self) -> bool:
        return True

    @property
    def inserts(self) -> bool:
        """Whether it can write without reading."""
        return False

    def without_marks(self, tokens: Any) -> Any:
        """The tokens, less any that only mark a sentence's ends for this model."""
        return tokens

    def adapted_to(self, symbols: Sequence[Hashable]) -> Model:
        """With an `open_alphabet`: a closed model that treats these input symbols as this one does."""
        return self

    def markov_chain(self) -> MarkovChain:
        """If it `emits`: how its states follow one another."""
        raise NotImplementedError

    def emission_scores(self) -> EmissionScores:
        """If it `emits`: how well each of its `reported_states` fits each position."""
        raise NotImplementedError

    def parameters(self) -> Parameters:
        """Its log weights end to end. If it `emits`, they are the entries of its chain and then of its scores."""
        raise NotImplementedError

    def parameter_names(self) -> list[tuple[Hashable, ...]]:
        """A name for each of its `parameters`."""
        raise NotImplementedError

    def with_weights(self, weights: Array) -> Self:
        """The same topology with other weights, laid out as in `parameters`."""
        raise NotImplementedError

    def stored_weights(self) -> Array:
        """Its parameters to the last bit, in the form in which it holds them: logs if it `stores_logs`."""
        raise NotImplementedError

    def with_stored_weights(self, values: Array) -> Self:
        """The same topology with other weights, in the form of `stored_weights`."""
        return self.with_weights(values)
