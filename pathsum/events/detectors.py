"""Detectors: small automata that read a structure a step at a time, and fire where an atom of an event occurs."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from grammars.errors import PathsumError, unknown_name
from grammars.limits import Limits
from grammars.vocabulary import ANY, UNKNOWN, Vocabulary
from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.events.patterns import Matcher, Node, literal, parsed
from pathsum.evidence import tokens_of

NONE = -1  # on a step: no name
OTHER = -2  # on a step: a name that the event does not mention
NEVER = -3  # in an event: a name that no step has
EVERY = -4  # in an event: ANY, which every word matches
SPENT = "spent"  # the memory of a detector that will not fire again


class Letter(NamedTuple):
    """One step of a structure, reduced to what an event asks about. Names are given as their ids in a `Channel`.

    An *anchor* is a position that the event names. *Phases* number the stretches of input between the anchors.
    """

    states: int = NONE
    symbols: int = NONE
    output: int = NONE
    carried: bool = False  # the model stayed in its state, over an input epsilon
    state_at: int = NONE  # the state's position, if that is an anchor
    symbol_at: int = NONE  # the symbol's, likewise
    phase: int = 0
    next_phase: int = 0
    marks: frozenset[ev.Atom] = frozenset()  # the atoms that hold of a grammar's edge
    stand_in: int = NONE  # what the last machine knows the output as, if the event names that
    unit: int = NONE  # what a lexicon reads, if the event names a word that it can spell
    begins_word: bool = False  # of that lexicon


@dataclass
class Channel:
    """One sequence of names along a structure, such as its states. It notes the ids that an event has `mentioned`.

    `kind` is what messages call a name. `accepts` is the model's vocabulary, which may have names that are not here.
    """

    kind: str
    names: Sequence[Hashable]
    accepts: Vocabulary | None = None
    token_type: str | None = None
    mentioned: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._vocabulary: Vocabulary | None = None

    def find(self, name: Hashable) -> int:
        """The name's id. It is NEVER if only the model accepts the name, and UNKNOWN if nothing does."""
        if self._vocabulary is None:
            self._vocabulary = Vocabulary(self.names)
        number = self._vocabulary.find(name)
        if number == UNKNOWN and self.accepts and self.accepts.id(name) >= 0:
            return NEVER
        return number

    def knows(self, name: str) -> bool:
        """Whether the channel or the model lists this very name."""
        return self.find(name) >= 0 or bool(self.accepts and self.accepts.find(name) >= 0)

    def resolve(self, name: Hashable) -> int:
        """The id of a name in an event, which is noted as mentioned. A name that can mean nothing is refused."""
        number = self.find(name)
        model = self.accepts
        if number == UNKNOWN:
            model_symbols = model.symbols if model else ()
            raise unknown_name(self.kind, name, dict.fromkeys([*self.names, *model_symbols]))
        if number == NEVER and model and model.unknown and all(self.find(symbol) >= 0 for symbol in model.symbols):
            stand_in = model.symbols[model.id(name)]
            raise PathsumError(f"the model reads {name!r} as {stand_in!r} and never writes it; ask for {stand_in!r}")
        self.mentioned.add(number)
        return number

    def reduced(self, ids: Array) -> Array:
        """The ids, with OTHER for each name that the event does not mention."""
        return np.where((ids < 0) | np.isin(ids, list(self.mentioned)), ids, OTHER)

    def matching(self, on: str, matcher: Matcher) -> Detector:
        """The detector of a pattern on this channel, which is the field `on` of a Letter."""
        return Matching(on, matcher)


@dataclass
class Scope:
    """What the names and positions in an event mean.

    `place` gives the index of an atom's position, and `phase` the last phase that has such an index. `marked` says
    whether an atom is to be looked for in `Letter.marks`.
    """

    channels: dict[str, Channel]
    default_channel: str
    limits: Limits
    place: Callable[[ev.Atom], int] = lambda atom: NONE
    phase: Callable[[int], int] = lambda place: 0
    marked: Callable[[ev.Atom], bool] = lambda atom: False

    def channel(self, name: str, atom: ev.Atom) -> Channel:
        if name not in self.channels:
            if "output" in self.channels:
                raise PathsumError(f"{atom!r}: a lattice on its own has no states; ask for a symbol, or on='symbols'")
            raise PathsumError(f"{atom!r}: a grammar has no {name}; ask for a constituent, a rule, or on='symbols'")
        return self.channels[name]


class Detector:
    """Finds one atom. Its state is a hashable *memory*, which begins as `start`.

    Detectors of one `group` that fire on the same step count as one occurrence.
    """

    start: Any = None
    fires_at_start = False
    group = "step"

    def step(self, memory: Any, letter: Letter) -> tuple[Any, bool]:
        """The new memory, and whether the atom occurs on this step."""
        raise NotImplementedError

    def fires_at_end(self, memory: Any) -> bool:
        return False


class _Marked(Detector):
    """An atom that the letters themselves list."""

    def __init__(self, atom: ev.Atom) -> None:
        self.atom = atom
        self.group = "step" if isinstance(atom, ev.Symbol) else "constituent"

    def step(self, memory: Any, letter: Letter) -> tuple[Any, bool]:
        return memory, self.atom in letter.marks


class _Named(Detector):
    """Looks for a name at the position `at`, or anywhere if that is NONE. `last_phase` is that position's."""

    start = False

    def __init__(self, name: int, at: int, last_phase: int) -> None:
        self.name = name
        self.at = at
        self.last_phase = last_phase

    def is_here(self, name: int, position: int) -> bool:
        is_named = name != NONE if self.name == EVERY else name == self.name
        return is_named and self.at in (NONE, position)

    def idle_memory(self, letter: Letter) -> Any:
        """The memory when nothing has begun: SPENT if this step leaves the position behind."""
        is_past = self.at != NONE and letter.next_phase > self.last_phase
        return SPENT if is_past else False


class _Symbol(_Named):
    def step(self, memory: Any, letter: Letter) -> tuple[Any, bool]:
        return self.idle_memory(letter), self.is_here(letter.symbols, letter.symbol_at)


class _State(_Named):
    """A state that is carried over an input epsilon is at the new position too, but is not visited again."""

    def step(self, memory: Any, letter: Letter) -> tuple[Any, bool]:
        counts = self.at != NONE or not letter.carried
        return self.idle_memory(letter), counts and self.is_here(letter.states, letter.state_at)


class _Transition(_Named):
    """Its memory is whether the current state is the transition's first."""

    def __init__(self, name: int, next_name: int, at: int, last_phase: int) -> None:
        super().__init__(name, at, last_phase)
        self.next_name = next_name

    def step(self, memory: Any, letter: Letter) -> tuple[Any, bool]:
        fired = memory and letter.states == self.next_name and not letter.carried
        has_begun = memory if letter.states == NONE else self.is_here(letter.states, letter.state_at)
        if has_begun:
            return True, fired
        return self.idle_memory(letter), fired


class Matching(Detector):
    """Fires wherever a match of a pattern ends. Its memory is the matcher's set of states."""

    def __init__(self, on: str, matcher: Matcher) -> None:
        self.on = on
        self.matcher = matcher
        self.start = matcher.start
        self.fires_at_start = matcher.matches(matcher.start)

    def step(self, memory: Any, letter: Letter) -> tuple[Any, bool]:
        name = getattr(letter, self.on)
        if name == NONE or (letter.carried and self.on == "states"):
            return memory, False
        stand_in = letter.stand_in if self.on == "output" else NONE
        return self.after(memory, name, stand_in)

    def after(self, states: frozenset[int], *names: int) -> tuple[Any, bool]:
        """Like `step`, over one word that goes by any of these names."""
        states = self.matcher.step(states, *names)
        if self.matcher.matches(states):
            return states, True
        if self.matcher.is_spent(states):
            return SPENT, False
        return states, False

    def fires_at_end(self, memory: Any) -> bool:
        has_fired = self.matcher.matches(memory)
        return not has_fired and self.matcher.matches_at_end(memory)


def expression_of(atom: ev.Pattern | ev.String, channel: Channel) -> Node:
    """The atom as a regular expression over the channel's ids."""
    if isinstance(atom, ev.Pattern):
        return parsed(atom.text, channel.knows, channel.resolve)
    tokens = tokens_of(atom.text, channel.token_type)
    return literal([None if token is ANY else channel.resolve(token) for token in tokens])


def detector_of(atom: ev.Atom, scope: Scope) -> Detector:
    if scope.marked(atom):
        return _Marked(atom)
    if isinstance(atom, ev.Pattern | ev.String):
        on = atom.on or scope.default_channel
        channel = scope.channel(on, atom)
        return channel.matching(on, Matcher(expression_of(atom, channel), scope.limits))
    if isinstance(atom, ev.Symbol):
        channel = scope.channel("symbols", atom)
        at = scope.place(atom)
        name = EVERY if atom.name is ANY else channel.resolve(atom.name)
        return _Symbol(name, at, scope.phase(at))
    if isinstance(atom, ev.State | ev.Transition):
        channel = scope.channel("states", atom)
        at = scope.place(atom)
        if isinstance(atom, ev.State):
            return _State(channel.resolve(atom.name), at, scope.phase(at))
        next_name = channel.resolve(atom.next_name)
        return _Transition(channel.resolve(atom.name), next_name, at, scope.phase(at))
    raise PathsumError(f"{atom!r}: a finite-state model has no constituents or rules; ask for a state or a pattern")
