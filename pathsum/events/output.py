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
from grammars.transforms.lexicons import SPELLED
from grammars.vocabulary import UNKNOWN, Vocabulary
from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.events.detectors import NEVER, NONE, OTHER, SPENT, Channel, Detector, Letter, Matching, expression_of
from pathsum.events.patterns import Matcher
from pathsum.events.spelling import Speller, require_handed_on_at_once


class Output:
    """The words that a cascade of `models` writes, on an input whose symbols are `read`.

    `stage` is the place of the machine that writes them, or None if they are the input's own. `names` lists them, and
    `spelled` is the index of SPELLED among them, or -1.
    """

    def __init__(self, models: Sequence[Model], read: Sequence[Hashable]) -> None:
        self._models = models
        writers = [stage for stage, model in enumerate(models) if model.emits or model.rewrites]
        self.stage = writers[-1] if writers else None
        if self.stage is None:
            self.names = read
            self.spelled = -1
            acceptors = models
        else:
            self.names = models[self.stage].written_symbols
            self.spelled = _place_of_spelled(models[self.stage])
            acceptors = models[self.stage + 1 :]
        self._acceptors = [model.vocabulary for model in acceptors]
        self.has_stand_ins = any(acceptor.unknown for acceptor in self._acceptors)

    @cached_property
    def vocabulary(self) -> Vocabulary:
        if self.stage is None:
            return Vocabulary(self.names)
        return _written_vocabulary(self._models[self.stage])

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
        """The names to show for single arcs, where no spelling is known.

        They are `names`, with SPELLED replaced by its stand-in if it has one that is not already among them.
        """
        if self.spelled < 0 or not self.has_stand_ins:
            return self.names
        number = self.last_vocabulary.id(SPELLED)
        if number < 0:
            return self.names
        stand_in = self.last_vocabulary.symbols[number]
        if self.vocabulary.find(stand_in) >= 0:
            return self.names
        return (*self.names[: self.spelled], stand_in, *self.names[self.spelled + 1 :])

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
        """Whether the last machine has this symbol, and some acceptor reads unknown words as it."""
        if self.last_vocabulary.find(name) < 0:
            return False
        for acceptor in self._acceptors:
            if acceptor.unknown == "classes":
                if str(name).startswith("<unk"):
                    return True
            elif acceptor.unknown is not None and acceptor.unknown == name:
                return True
        return False

    def is_handed_on(self, name: Hashable) -> bool:
        """Whether every acceptor knows the word, and reads no other word as it.

        An acceptor with classes of unknown words may do so, for it reads "The" as "the" if it knows only that.
        """
        return all(known.find(name) >= 0 and known.unknown not in (name, "classes") for known in self._acceptors)


def _written_vocabulary(model: Model) -> Vocabulary:
    return model.cached("written vocabulary", lambda: Vocabulary(model.written_symbols))


def _place_of_spelled(model: Model) -> int:
    """The index of SPELLED among the symbols that the model writes, or -1."""
    if not model.rewrites:
        return -1
    return _written_vocabulary(model).index.get(SPELLED, -1)


class OutputChannel(Channel):
    """The output, as one event names it. A stand-in, or a word that can only be spelled, gets an id past `names`."""

    def __init__(self, output: Output, token_type: str | None) -> None:
        super().__init__("output symbol", output.names, None, token_type)
        self.output = output
        self.spellings: dict[int, str] = {}  # encoded, of the words that are mentioned and can be spelled
        self._added: dict[Hashable, int] = {}  # the ids past `names`
        self._stand_ins: dict[int, int] = {}  # those that are mentioned, from the last machine's ids to this channel's
        self._words: set[Hashable] = set()  # all other names that are mentioned

    def _can_spell(self, name: Hashable) -> bool:
        return self.output.spelled >= 0 and self.output.speller.can_spell(str(name))

    def find(self, name: Hashable) -> int:
        number = self.output.vocabulary.find(name)
        if number >= 0:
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
            self.spellings[number] = self.output.speller.encoded(str(name))
            self.mentioned.add(self.output.spelled)
        return number

    def fits_last_machine(self, atoms: Iterable[ev.Pattern | ev.String]) -> bool:
        """Whether the last machine's own symbols tell all that these atoms ask."""
        for atom in atoms:
            expression_of(atom, self)  # which resolves the atom's names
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
            # Only the units whose text is part of a mentioned word need to be told apart.
            speller = self.output.speller
            wanted = "\n".join(self.spellings.values())
            ids = np.array([unit if text in wanted else OTHER for unit, text in enumerate(speller.texts)])
            columns["unit"] = relabeled(speller.audible(self.output.units_on(steps)), ids)
            columns["begins_word"] = self.output.word_starts_on(steps)
        return columns


class _MatchingSpellings(Matching):
    """Matches a pattern whose words a lexicon may spell out.

    Its memory is the matcher's states and the text of the units since the last word. The text is None if no word that
    the matcher awaits begins with it.
    """

    def __init__(self, channel: OutputChannel, matcher: Matcher) -> None:
        super().__init__("output", matcher)
        self._channel = channel
        self._texts = channel.output.speller.texts
        self.start = matcher.start, ""

    def step(self, memory: Any, letter: Letter) -> tuple[Any, bool]:
        states, text = memory
        if letter.begins_word:
            text = ""
        if letter.unit == OTHER:
            text = None
        elif letter.unit != NONE and text is not None:
            text += self._texts[letter.unit]
        spellings = self._channel.spellings
        awaited = {word: spellings[word] for word in self.matcher.awaited(states) if word in spellings}

        if letter.output != NONE:  # the word ends here
            names = [letter.output, letter.stand_in]
            if letter.output == self._channel.output.spelled:
                names += [word for word, spelling in awaited.items() if spelling == text]
            states, fired = self.after(states, *names)
            if states == SPENT:
                return SPENT, fired
            return (states, ""), fired

        if text is not None and any(spelling.startswith(text) for spelling in awaited.values()):
            return (states, text), False
        if self._can_match_unspelled(states):
            return (states, None), False
        return SPENT, False

    def _can_match_unspelled(self, states: frozenset[int]) -> bool:
        """Whether a match is still possible, once the current word is known to spell none that is awaited.

        Giving up before that word has ended keeps the product with a large trellis small.
        """
        channel = self._channel
        if channel.output.is_rewritten or self.matcher.matches_at_end(states):
            return True
        after_other_word, _ = self.after(states, OTHER)
        if after_other_word != SPENT:
            return True
        return any(word < len(channel.names) or word not in channel.spellings for word in self.matcher.awaited(states))

    def fires_at_end(self, memory: Any) -> bool:
        states, _ = memory
        return super().fires_at_end(states)
