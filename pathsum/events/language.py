"""Events as users write them. They hold names only, and are checked against a model when asked of a posterior."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from grammars.errors import LimitError, PathsumError, unknown_name
from grammars.weights import whole_number

CHANNELS = ("states", "symbols", "output")
DEEPEST = 200


class Event:
    """Something that is true or false of each path or parse. Join events with &, | and ~."""

    def __and__(self, other: Event) -> Event:
        return All(_flattened(All, self, other))

    def __or__(self, other: Event) -> Event:
        return Either(_flattened(Either, self, other))

    __rand__, __ror__ = __and__, __or__  # only to say what is wrong with the other side

    def __invert__(self) -> Event:
        return self.event if isinstance(self, Not) else Not(self)

    def __bool__(self) -> bool:
        raise PathsumError("join events with &, | and ~, not with and, or and not, and compare a count once")


def checked_event(event: Any) -> Event:
    if isinstance(event, Count):
        raise PathsumError("a count is no event until it is compared, in brackets: (ps.count(event) >= 2)")
    if not isinstance(event, Event):
        raise PathsumError(f"{event!r} is not an event such as ps.state('NN'); a compared count needs its own brackets")
    return event


def checked_depth(event: Event) -> Event:
    level = [event]
    for _ in range(DEEPEST):
        # An event that is used in several places is kept once, or a level could double in size each time.
        inner = {id(operand): operand for part in level for operand in _operands(part)}
        if not inner:
            return event
        level = list(inner.values())
    raise LimitError(f"the event nests more than {DEEPEST} deep")


def _operands(event: Event) -> tuple[Event, ...]:
    """The events that &, | or ~ made this one from."""
    if isinstance(event, All | Either):
        return event.events
    if isinstance(event, Not):
        return (event.event,)
    return ()


def _flattened(kind: type[All | Either], *events: Any) -> tuple[Event, ...]:
    """The events, with each that is of this kind replaced by its parts."""
    parts: list[Event] = []
    for event in events:
        if isinstance(event, kind):
            parts += event.events
        else:
            parts.append(checked_event(event))
    return tuple(parts)


@dataclass(frozen=True, repr=False)
class All(Event):
    events: tuple[Event, ...]

    def __repr__(self) -> str:
        return f"({' & '.join(map(repr, self.events))})"


@dataclass(frozen=True, repr=False)
class Either(Event):
    events: tuple[Event, ...]

    def __repr__(self) -> str:
        return f"({' | '.join(map(repr, self.events))})"


@dataclass(frozen=True, repr=False)
class Not(Event):
    event: Event

    def __repr__(self) -> str:
        return f"~{self.event!r}"


@dataclass(frozen=True, repr=False)
class Atom(Event):
    """Something that occurs at places, and so can be counted. As an event: that it occurs."""

    def __post_init__(self) -> None:
        try:
            hash(self)
        except TypeError:
            raise PathsumError(f"{self!r} takes one name and one place; join several events with |") from None

    def __repr__(self) -> str:
        parts = []
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None:
                parts.append(f"{field.name}={value!r}" if field.kw_only else repr(value))
        return f"{type(self).__name__.lower()}({', '.join(parts)})"


@dataclass(frozen=True, repr=False)
class State(Atom):
    name: Hashable
    _: KW_ONLY
    at: Hashable = None


@dataclass(frozen=True, repr=False)
class Transition(Atom):
    name: Hashable
    next_name: Hashable
    _: KW_ONLY
    at: Hashable = None


@dataclass(frozen=True, repr=False)
class Symbol(Atom):
    name: Hashable
    _: KW_ONLY
    at: Hashable = None


@dataclass(frozen=True, repr=False)
class Pattern(Atom):
    text: str
    _: KW_ONLY
    on: str


@dataclass(frozen=True, repr=False)
class String(Atom):
    text: str | tuple[Hashable, ...]
    _: KW_ONLY
    on: str | None


@dataclass(frozen=True, repr=False)
class Constituent(Atom):
    label: Hashable
    _: KW_ONLY
    span: tuple[Hashable, Hashable] | None


@dataclass(frozen=True, repr=False)
class Rule(Atom):
    text: str
    _: KW_ONLY
    span: tuple[Hashable, Hashable] | None


@dataclass(frozen=True, repr=False)
class Arc(Atom):
    head: int | None
    dependent: int | None
    _: KW_ONLY
    label: Hashable = None

    def __repr__(self) -> str:
        label = "" if self.label is None else f", label={self.label!r}"
        return f"arc({self.head}, {self.dependent}{label})"


@dataclass(frozen=True, repr=False)
class Between(Event):
    """The atoms occur from `least` to `most` times; None is no upper bound."""

    atoms: tuple[Atom, ...]
    least: int
    most: int | None

    def __repr__(self) -> str:
        if self.most is None:
            relation = f">= {self.least}"
        elif self.least == 0:
            relation = f"<= {self.most}"
        else:
            relation = f"== {self.most}"
        return f"({Count(self.atoms)!r} {relation})"


class Count:
    """How often something occurs. Compare it with a number to get an event, or give it to `expect`."""

    def __init__(self, atoms: tuple[Atom, ...]) -> None:
        self.atoms = atoms

    def __ge__(self, number: int) -> Event:
        return Between(self.atoms, _bound(number), None)

    def __gt__(self, number: int) -> Event:
        return self >= _bound(number) + 1

    def __le__(self, number: int) -> Event:
        return Between(self.atoms, 0, _bound(number))

    def __lt__(self, number: int) -> Event:
        return ~(self >= number)

    def __eq__(self, number: int) -> Event:  # type: ignore[override]
        return Between(self.atoms, _bound(number), number)

    def __ne__(self, number: int) -> Event:  # type: ignore[override]
        return ~(self == number)

    def _uncompared(self, *_: Any) -> Event:
        return checked_event(self)

    __and__ = __or__ = __invert__ = _uncompared

    def __repr__(self) -> str:
        return f"count({' | '.join(map(repr, self.atoms))})"


def _bound(number: Any) -> int:
    return whole_number(number, "what a count is compared with")


def as_between(event: Event) -> Between:
    """An atom or a compared count, as a compared count. An atom holds if it occurs at least once."""
    if isinstance(event, Atom):
        return Between((event,), 1, None)
    assert isinstance(event, Between)
    return event


def countable(event: Event) -> tuple[Atom, ...] | None:
    """The atoms of an event that is one atom, or several joined by |. None for any other event."""
    parts = event.events if isinstance(event, Either) else (event,)
    atoms = tuple(part for part in parts if isinstance(part, Atom))
    return atoms if len(atoms) == len(parts) else None


def atoms_in(event: Event) -> Iterator[Atom]:
    stack = [event]
    while stack:
        part = stack.pop()
        if isinstance(part, Atom):
            yield part
        elif isinstance(part, Between):
            yield from part.atoms
        else:
            stack += _operands(part)


def state(q: Hashable, at: Hashable = None) -> Event:
    """The path is in state q at a position, or somewhere."""
    return State(q, at=at)


def transition(q: Hashable, r: Hashable, at: Hashable = None) -> Event:
    """State q, at a position or somewhere, is followed by state r."""
    return Transition(q, r, at=at)


def symbol(w: Hashable, at: Hashable = None) -> Event:
    """The word w begins at a position, or somewhere."""
    return Symbol(w, at=at)


def pattern(text: str, on: str = "states") -> Event:
    """A regular expression over "states", "symbols" or "output" matches somewhere.

    Names are separated by spaces. The operators are | * + ? {m,n} ( ), `.` for any name, [A B] and [^A B] for sets,
    and ^ and $ for the ends. Quote a name that looks like one: '.'.
    """
    if not isinstance(text, str):
        raise PathsumError(f"a pattern is a str, not {text!r}")
    return Pattern(text, on=checked_channel(on))


def string(text: str | Sequence[Hashable], on: str | None = None) -> Event:
    """The whole string is this one: a transducer's output, or else the words read, unless `on` says otherwise."""
    if not isinstance(text, Iterable):
        raise PathsumError(f"a string is a str or a list of tokens, not {text!r}")
    tokens = text if isinstance(text, str) else tuple(text)
    if on:
        checked_channel(on)
    return String(tokens, on=on)


def constituent(label: Hashable = None, span: tuple[Hashable, Hashable] | None = None) -> Event:
    """A constituent with this label, or any, covers the half-open span, or some span."""
    return Constituent(label, span=_span(span))


def rule(text: str, span: tuple[Hashable, Hashable] | None = None) -> Event:
    """The rule, written as "VP -> VP PP", is used over the span, or somewhere."""
    return Rule(str(text), span=_span(span))


def arc(head: int | None = None, dependent: int | None = None, label: Hashable = None) -> Event:
    """A dependency tree has this arc. Words count from 1, 0 is the root, and None is any head, dependent or label."""
    if head is not None:
        head = whole_number(head, "an arc's head")
    if dependent is not None:
        dependent = whole_number(dependent, "an arc's dependent", 1)
    return Arc(head, dependent, label=label)


def count(event: Event) -> Count:
    """How often a state, transition, symbol, pattern, constituent, rule or arc occurs, or several joined by |."""
    atoms = countable(checked_event(event))
    if atoms is None:
        raise PathsumError(f"{event!r} is true or false of a whole structure, so it has a prob but no count")
    return Count(atoms)


def checked_channel(on: str) -> str:
    if on not in CHANNELS:
        raise unknown_name("sequence to match on:", on, CHANNELS)
    return on


def _span(span: Any) -> tuple[Hashable, Hashable] | None:
    if span is None:
        return None
    if not isinstance(span, tuple | list) or len(span) != 2:
        raise PathsumError(f"a span is (start, end), not {span!r}")
    return span[0], span[1]
