"""The three sequences that a path shows, called *channels*: its states, the symbols that it reads, and its output."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence

from fst import Steps
from grammars.model import Model
from grammars.support.lazy import cached_property
from grammars.weights import Array
from pathsum.events.detectors import Channel
from pathsum.events.output import Output, OutputChannel
from pathsum.evidence import Evidence


def has_states_at_words(models: Sequence[Model]) -> bool:
    """Whether states stand only where words begin, as an HMM's do, so that none stands at the input's end."""
    if not (models and models[-1].emits):
        return False
    return len(models) == 1 or not any(model.inserts for model in models[:-1])


class PathChannels:
    """What the ids in each channel stand for. A lattice on its own has its nodes as states."""

    def __init__(self, models: Sequence[Model], evidence: Evidence) -> None:
        self.models = models
        self.evidence = evidence

    @property
    def emits(self) -> bool:
        """Whether the output is the last model's states."""
        return bool(self.models) and self.models[-1].emits

    @property
    def states(self) -> Sequence[Hashable]:
        return self.models[-1].reported_states if self.models else self.evidence.lattice.nodes

    @property
    def symbols(self) -> Sequence[Hashable]:
        return self.models[0].symbols if self.evidence.is_absent else self.evidence.symbols

    @cached_property
    def output(self) -> Output:
        return Output(self.models, self.symbols)

    @property
    def written(self) -> Sequence[Hashable]:
        """The output's names, for what sees one arc at a time."""
        if self.has_stand_ins:
            return self.output.names_on_arcs
        return self.models[-1].written_symbols if self.models else self.symbols

    @property
    def has_stand_ins(self) -> bool:
        """Whether the last machine's symbols may hide the words that are written."""
        return not self.emits and self.output.has_stand_ins

    @property
    def writes_own_words(self) -> bool:
        """Whether the output is something other than the words read, or their tags."""
        return len(self.models) > 1 or any(model.rewrites for model in self.models)

    @property
    def shows_wording(self) -> bool:
        """Whether the output is gathered into whole words, as it is from frames and where a lexicon spells."""
        if self.evidence.is_absent or not self.writes_own_words:
            return False
        return self.output.spelled >= 0 or (self.evidence.frames is not None and self.output.stage is not None)

    @property
    def default(self) -> str:
        """The channel that an event or a question is about, unless it names one."""
        return "output" if self.writes_own_words else "symbols"

    @property
    def output_token_type(self) -> str | None:
        return None if self.emits else self.evidence.token_type

    def names_on(self, channel: str) -> tuple[Sequence[Hashable], str | None]:
        """What the ids of `labels_on` stand for, and their token type."""
        if channel == "states":
            return self.states, None
        if channel == "output":
            return self.written, self.output_token_type
        return self.symbols, self.evidence.token_type

    def labels_on(self, steps: Steps, channel: str) -> Array:
        """What each step adds to the channel, or -1."""
        if channel == "states":
            return steps.entered
        if channel == "symbols" or not self.models:
            return self.evidence.words_read(steps)
        if self.has_stand_ins:
            return self.output.words_on(steps, self.evidence.words_read(steps))
        return steps.written

    # For one event, since a Channel notes which names the event mentions.

    def of_last_machine(self, wanted: Collection[str]) -> dict[str, Channel]:
        """The wanted channels as a constraint sees them, whose output is the last machine's own symbols."""
        channels = {}
        if "symbols" in wanted:
            vocabulary = self.models[0].vocabulary if self.models else None
            channels["symbols"] = Channel("word", self.symbols, vocabulary, self.evidence.token_type)
        if "output" in wanted:
            channels["output"] = Channel("output symbol", self.models[-1].written_symbols, None, self.output_token_type)
        if "states" in wanted and self.models:
            channels["states"] = Channel("state", self.states)
        return channels

    def of_output_words(self) -> OutputChannel:
        """The output as every answer shows it."""
        return OutputChannel(self.output, self.output_token_type)
