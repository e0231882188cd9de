"""The words that a cascade writes, as every answer shows them and every event names them.

They are those of the last machine that rewrites, or else those of the input. They differ from the last machine's own
symbols in two ways. A later acceptor may know a word only by a *stand-in*, such as <unk>. And a lexicon may write
SPELLED, which stands for the text of the units that it has read since the word began.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, cast

import numpy as np

from fst import Steps
from grammars.algebra.graph import relabeled
from grammars.automata import Transducer
from grammars.model import Model
from grammars.support.lazy import cached_property
from grammars.transforms.spelling import SPELLED
from grammars.vocabulary import UNKNOWN, Vocabulary
from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.events.detectors import NEVER, NONE, OTHER, SPENT, Channel, Detector, Letter, Matching, expression_of
from pathsum.events.patterns import Matcher
from pathsum.events.spelling import Speller, require_handed_on_at_once


class Output:
    """`stage` is the machine whose words they are, or None for the input. `read` has the input's symbols."""

    def __init__(self, models: Sequence[Model], read: Sequence[Hashable]) -> None:
        writers = [stage for stage, model in enumerate(models) if model.emits or model.rewrites]
        self.stage = writers[-1] if writers else None
        self.names = read if self.stage is None else models[self.stage].written_symbols
        self._models = models
        self._acceptors = [model.vocabulary for model in models[0 if self.stage is None else self.stage + 1 :]]
        self.has_stand_ins = any(acceptor.unknown for acceptor in self._acceptors)
        self.spelled = -1 if self.stage is None else _place_of_spelled(models[self.stage])

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.names) if self.stage is None else _written_vocabulary(self._models[self.stage])

    @property
    def last_vocabulary(self) -> Vocabulary:
        """What the last machine itself writes."""
        return self._acceptors[-1] if self._acceptors else self.vocabulary

    @property
    def spelling_stage(self) -> int:
        """The lexicon's place. A transducer after it may hand SPELLED on."""
        return next(stage for stage, model in enumerate(self._models) if _place_of_spelled(model) >= 0)

    @property
    def speller(self) -> Speller:
        lexicon = cast(Transducer, self._models[self.spelling_stage])
        return lexicon.cached("speller", lambda: Speller(lexicon))

    @cached_property
    def names_on_arcs(self) -> Sequence[Hashable]:
        """`names`, for what sees one arc at a time and so no spelling. SPELLED is its stand-in there, if it has one."""
        if self.spelled < 0 or not self.has_stand_ins:
            return self.names
        stand_in = self.last_vocabulary.id(SPELLED)
        if stand_in < 0 or self.vocabulary.find(self.last_vocabulary.symbols[stand_in]) >= 0:
            return self.names
        return (*self.names[: self.spelled], self.last_vocabulary.symbols[stand_in], *self.names[self.spelled + 1 :])

    def words_on(self, steps: Steps, read: Array) -> Array:
        """What each step writes, among `names`, or -1. `read` has the word that each step reads."""
        if self.stage is None:
            return read
        return relabeled(steps.arcs[self.stage], steps.machines[self.stage].written)

    def units_on(self, steps: Steps) -> Array:
        """What the lexicon reads on each step, among its symbols, or -1."""
        stage = self.spelling_stage
        return relabeled(steps.arcs[stage], steps.machines[stage].graph.label)

    @cached_property
    def is_rewritten(self) -> bool:
        """Whether a transducer follows the lexicon. It may drop a word, whose units are then no part of the next."""
        return self.stage != self.spelling_stage

    @cached_property
    def _word_starts(self) -> Array:
        """The lexicon's states at which a spelling begins. Refused if a later transducer would lose a spelling."""
        for model in self._models[self.spelling_stage + 1 :]:
            if _place_of_spelled(model) >= 0:
                require_handed_on_at_once(cast(Transducer, model))
        return self.speller.word_starts

    def word_starts_on(self, steps: Steps) -> Array:
        """Whether the lexicon begins a word on each step, where the words written do not show it."""
        arcs = steps.arcs[self.spelling_stage]
        if not self.is_rewritten:
            return np.zeros(len(arcs), bool)
        sources = relabeled(arcs, steps.machines[self.spelling_stage].graph.source)
        return np.isin(sources, self._word_starts)

    def is_stand_in(self, name: Hashable) -> bool:
        if self.last_vocabulary.find(name) < 0:
            return False
        kinds = {acceptor.unknown for acceptor in self._acceptors}
        return name in kinds - {None, "classes"} or ("classes" in kinds and str(name).startswith("<unk"))

    def is_handed_on(self, name: Hashable) -> bool:
        """Whether each acceptor knows the word, and takes no other for it. One with classes may, in another case."""
        return all(known.find(name) >= 0 and known.unknown not in (name, "classes") for known in self._acceptors)


def _written_vocabulary(model: Model) -> Vocabulary:
    return model.cached("written vocabulary", lambda: Vocabulary(model.written_symbols))


def _place_of_spelled(model: Model) -> int:
    return _written_vocabulary(model).index.get(SPELLED, -1) if model.rewrites else -1


class OutputChannel(Channel):
    """For one event. A stand-in, or a word that can only be spelled, gets an id past those of the output's names."""

    def __init__(self, output: Output, token_type: str | None) -> None:
        super().__init__("output symbol", output.names, None, token_type)
        self.output = output
        self.spellings: dict[int, str] = {}  # of the words that are mentioned, and can be spelled
        self._added: dict[Hashable, int] = {}
        self._stand_ins: dict[int, int] = {}  # from the last machine's ids
        self._words: set[Hashable] = set()  # all else that is mentioned

    def _can_spell(self, name: Hashable) -> bool:
        return self.output.spelled >= 0 and self.output.speller.can_spell(str(name))

    def find(self, name: Hashable) -> int:
        if (number := self.output.vocabulary.find(name)) >= 0:
            return number
        if self.output.is_stand_in(name) or self._can_spell(name):
            return self._added.setdefault(name, len(self.names) + len(self._added))
        return NEVER if self.output.last_vocabulary.find(name) >= 0 else UNKNOWN

    def knows(self, name: str) -> bool:
        return self.find(name) != UNKNOWN

    def resolve(self, name: Hashable) -> int:
        number = super().resolve(name)
        if name in self._added and self.output.is_stand_in(name):
            self._stand_ins[self.output.last_vocabulary.find(name)] = number
            return number
        self._words.add(name)
        if self._can_spell(name):
            self.spellings[number] = str(name)
            self.mentioned.add(self.output.spelled)
        return number

    def fits_last_machine(self, atoms: Iterable[ev.Pattern | ev.String]) -> bool:
        """Whether the last machine's own symbols tell all that these atoms ask."""
        for atom in atoms:
            expression_of(atom, self)
        return not self.spellings and all(map(self.output.is_handed_on, self._words))

    def matching(self, on: str, matcher: Matcher) -> Detector:
        return _MatchingSpellings(self, matcher) if self.spellings else Matching(on, matcher)

    def columns(self, steps: Steps, read: Array) -> dict[str, Array]:
        """Those fields of each step's `Letter` that are about the output."""
        columns = {"output": self.reduced(self.output.words_on(steps, read))}
        if self._stand_ins:
            ids = np.full(len(self.output.last_vocabulary), NONE)
            ids[list(self._stand_ins)] = list(self._stand_ins.values())
            columns["stand_in"] = relabeled(steps.written, ids)
        if self.spellings:
            speller, wanted = self.output.speller, "\n".join(self.spellings.values())
            ids = np.array([unit if text in wanted else OTHER for unit, text in enumerate(speller.texts)])
            columns["unit"] = relabeled(speller.audible(self.output.units_on(steps)), ids)
            columns["begins_word"] = self.output.word_starts_on(steps)
        return columns


class _MatchingSpellings(Matching):
    """Its memory is the matcher's states, and the text since the last word; None if no awaited word begins so."""

    def __init__(self, channel: OutputChannel, matcher: Matcher) -> None:
        super().__init__("output", matcher)
        self._channel, self._texts = channel, channel.output.speller.texts
        self.start = matcher.start, ""

    def step(self, memory: Any, letter: Letter) -> tuple[Any, bool]:
        states, text = memory
        if letter.begins_word:
            text = ""
        if letter.unit != NONE:
            text = None if text is None or letter.unit == OTHER else text + self._texts[letter.unit]
        spellings = self._channel.spellings
        awaited = {word: spellings[word] for word in self.matcher.awaited(states) if word in spellings}
        if letter.output != NONE:
            is_spelled = letter.output == self._channel.output.spelled
            spelled = [word for word in awaited if is_spelled and awaited[word] == text]
            states, fired = self.after(states, letter.output, letter.stand_in, *spelled)
            return SPENT if states == SPENT else (states, ""), fired
        if text is not None and any(spelling.startswith(text) for spelling in awaited.values()):
            return (states, text), False
        return (states, None) if self._can_match_unspelled(states) else SPENT, False

    def _can_match_unspelled(self, states: frozenset[int]) -> bool:
        """Giving up before a wrong word has ended keeps the product with a large trellis small."""
        channel, matcher = self._channel, self.matcher
        if channel.output.is_rewritten:
            return True
        if matcher.matches_at_end(states) or self.after(states, OTHER)[0] != SPENT:
            return True
        return any(word < len(channel.names) or word not in channel.spellings for word in matcher.awaited(states))

    def fires_at_end(self, memory: Any) -> bool:
        return super().fires_at_end(memory[0])
