"""Single answers: a path, a parse, a word with its confidence."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import groupby
from typing import Any, Generic, NamedTuple, Self, TypeVar, overload

from fst import ArcPath, LazyPath, bracketed
from grammars.frames import Frames
from grammars.support.display import Displayed
from grammars.support.lazy import cached_property
from grammars.tree import Tree

FIRST_GENERATED = "\U000f0000"  # pynini numbers the symbols in square brackets from here


class Word(NamedTuple):
    """`state_confidence` is the probability of the state given that the word is right."""

    word: Hashable
    confidence: float
    begin: float | None
    end: float | None
    state: Hashable
    state_confidence: float | None


class Spoken(list[Word]):
    """The words of a recording, with its length in seconds if that is known."""

    duration: float | None = None

    @classmethod
    def of(cls, words: Iterable[Word], frames: Frames) -> Spoken:
        spoken = cls(words)
        spoken.duration = None if frames.frame_shift is None else len(frames) * frames.frame_shift
        return spoken


class Reading(NamedTuple):
    """A string, with its posterior summed over all paths or parses."""

    symbols: tuple[Hashable, ...]
    prob: float
    text: str


class Arc(NamedTuple):
    """What `expect` shows a function. An HMM or a Chain has one a token, and `next_state` is None at the end."""

    state: Hashable
    symbol: Hashable
    next_state: Hashable
    position: Hashable
    output: Hashable


class RuleUse(NamedTuple):
    """What `expect` shows a function of a grammar's rules. With no input, `start` and `end` are None."""

    lhs: str
    rhs: tuple[Any, ...]
    weight: float
    start: Hashable
    end: Hashable


def joined(symbols: Sequence[Hashable], token_type: str | None = None) -> str:
    if token_type is None:
        return " ".join(map(str, symbols))
    return "".join(_spelled(list(run), token_type, odd) for odd, run in groupby(symbols, _is_no_character))


def _is_no_character(symbol: Hashable) -> bool:
    return isinstance(symbol, int) or (isinstance(symbol, str) and symbol >= FIRST_GENERATED)


def _spelled(symbols: list[Any], token_type: str, are_labels: bool) -> str:
    if are_labels:
        return "".join(bracketed(symbol if isinstance(symbol, int) else ord(symbol[0])) for symbol in symbols)
    text = "".join(map(str, symbols))
    return text.encode("latin-1", "replace").decode(errors="replace") if token_type == "byte" else text


Value = TypeVar("Value")
Names = tuple[Hashable, ...]


class _Field(Generic[Value]):
    """One of a structure's fields, unless the instance was given it ready-made."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, structure: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, structure: Structure, owner: type | None = None) -> Value: ...
    def __get__(self, structure: Any, owner: type | None = None) -> Any:
        return self if structure is None else structure._fields[self.name]


class Structure(Displayed):
    """Its parts are worked out when first read, so a long n-best list costs little and `best` needs no total."""

    def __init__(self, build: Callable[[], dict[str, Any]], log_total: Callable[[], float]) -> None:
        self._build, self._log_total = build, log_total

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return self._build()

    symbols = _Field[Names]("The input's words along it.")
    word_states = _Field[Names]("The state, or the preterminal, of each word.")
    word_arcs = _Field[tuple[int, ...] | None]("Each word's arc in the input, or None.")

    @cached_property
    def log_weight(self) -> float:
        weight = self._fields["log_weight"]
        return float(weight() if callable(weight) else weight)

    @cached_property
    def log_prob(self) -> float:
        return min(0.0, self.log_weight - self._log_total())

    @property
    def prob(self) -> float:
        """Its posterior probability."""
        return math.exp(self.log_prob)

    def _key(self) -> Hashable:
        return tuple(value for name, value in self._fields.items() if name != "log_weight")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __getstate__(self) -> dict[str, Any]:
        fields = self._fields | {"log_weight": self.log_weight}
        return {"_fields": fields, "log_prob": self.log_prob}

    def __repr__(self) -> str:
        text = str(self)
        shown = text if len(text) <= 400 else text[:400] + "..."
        return f"<{type(self).__name__} {shown}, log weight {self.log_weight:.4f}>"


def fields_of(structure: Structure) -> dict[str, Any]:
    """Its parts without its posterior: what crosses between threads or processes."""
    return structure._fields


class Path(Structure):
    """One way through a finite-state model and its input."""

    _arcs: LazyPath | None = None

    states = _Field[Names]("One a word for an HMM or a Chain; for an automaton, the start and one an arc.")
    output = _Field[Names]("What a transducer writes; an HMM's tags; for an acceptor, its symbols.")
    arcs = _Field[tuple[tuple[Hashable, Hashable, Hashable], ...]](
        "(state, symbol, next state) of each arc of an automaton, epsilons included."
    )

    @property
    def text(self) -> str:
        """The output as a str."""
        return joined(self.output, self._fields["token_type"])

    def __str__(self) -> str:
        if self.output != self.symbols and self.output == self.word_states:
            return " ".join(f"{word}/{state}" for word, state in zip(self.symbols, self.output))
        return self.text


def path_along(arcs: LazyPath, fields: Callable[[ArcPath], dict[str, Any]], log_total: Callable[[], float]) -> Path:
    """A Path whose fields are read from a composition's path when they are first wanted."""
    path = Path(lambda: fields(arcs()), log_total)
    path._arcs = arcs
    return path


def arcs_of(path: Structure) -> ArcPath | None:
    """Its path through the composition, if one gave it and it has not been pickled since."""
    if isinstance(path, Path) and path._arcs:
        return path._arcs()
    return None


def tagged_fields(tokens: Any, states: tuple[Hashable, ...], log_weight: float | Callable[[], float]) -> dict[str, Any]:
    """The fields of a Path with one state a token."""
    return {
        "states": states,
        "symbols": tuple(tokens.tolist() if hasattr(tokens, "tolist") else tokens),
        "output": states,
        "arcs": (),
        "word_states": states,
        "word_arcs": tuple(range(len(states))),
        "token_type": None,
        "log_weight": log_weight,
    }


class Parse(Structure):
    """One derivation, as a tree in the grammar's own labels."""

    _grow: Callable[[], Tree] | None = None

    def __init__(
        self,
        build: Callable[[], dict[str, Any]],
        log_total: Callable[[], float],
        grow: Callable[[], Tree] | None = None,
    ) -> None:
        """`grow` gives the tree without the other fields."""
        super().__init__(build, log_total)
        self._grow = grow

    @property
    def tree(self) -> Tree:
        return self._grow() if self._grow else self._fields["tree"]

    def __str__(self) -> str:
        return str(self.tree)
