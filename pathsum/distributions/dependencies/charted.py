"""The trees of a dependency grammar, from the chart of its split-head PCFG."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self, cast

import numpy as np

from grammars.algebra.semiring import MAX
from grammars.dependency_grammar import DependencyGrammar
from grammars.errors import PathsumError, unknown_name
from grammars.limits import Beam, Limits
from grammars.support.lazy import cached_property
from grammars.transforms.split_heads import LEFT_ARC, RIGHT_ARC, ROOT_ARC
from grammars.vocabulary import EPSILON
from grammars.weights import Array
from pathsum.dependency_tree import tree_fields
from pathsum.distributions.dependencies.halves import Half, HalfWords, terminals_of
from pathsum.distributions.dependencies.trees import Fields, Trees
from pathsum.distributions.trees import InputTrees, TreeDistribution, tree_distribution
from pathsum.events import language as ev
from pathsum.events.on_arcs import Box, narrowed
from pathsum.evidence import Evidence, tokens_of
from pathsum.structures import Parse
from pcfg import TreeKind


def charted_trees(model: DependencyGrammar, evidence: Evidence, limits: Limits, beam: Beam | None) -> ChartedTrees:
    if evidence.is_absent:
        return _WithNoInput(model, evidence, limits, beam)
    return _WithInput(model, evidence, limits, beam)


@dataclass(frozen=True, eq=False)
class ChartedTrees(Trees):
    """`chart` is the distribution over the PCFG's parses, which read two half words for each word."""

    kind = TreeKind(projective=True, single_root=True)

    model: DependencyGrammar
    _evidence: Evidence
    _limits: Limits
    _beam: Beam | None
    _box: Box = ()
    _string_events: tuple[ev.Event, ...] = ()  # over half words
    _narrowed_from: TreeDistribution | None = None  # handed on, since a second search would keep other trees

    @abstractmethod
    def _half_words(self) -> Evidence:
        """The input of the PCFG."""

    @abstractmethod
    def _string_of_halves(self, words: Sequence[Hashable]) -> ev.Event:
        """The event on half words that the string is just these words."""

    @abstractmethod
    def whole_words(self, halves: Sequence[Hashable]) -> list[Hashable]:
        """The words of a string that the PCFG has read."""

    @abstractmethod
    def _boxed(self, chart: TreeDistribution) -> TreeDistribution:
        """Only the parses whose trees are in the box."""

    @cached_property
    def _whole_chart(self) -> TreeDistribution:
        if self._narrowed_from is not None:
            return self._narrowed_from
        limits = replace(self._limits, max_length=2 * self._limits.max_length + 1)
        return tree_distribution(self.model.split_heads, self._half_words(), limits, self._beam)

    @cached_property
    def chart(self) -> TreeDistribution:
        chart = self._whole_chart
        if self._string_events:
            chart = chart.restricted(ev.All(self._string_events))
        return self._boxed(chart) if self._box else chart

    @property
    def is_exact(self) -> bool:
        return self._whole_chart.is_exact

    def has_beam_dropped(self, other: Trees) -> bool:
        assert isinstance(other, ChartedTrees)
        return any(is_broken_by(other.chart) for is_broken_by in self._whole_chart.conditions)

    def within(self, box: Box) -> Self:
        return replace(self, _box=self._box + box, _narrowed_from=self._whole_chart)

    def with_strings(self, event: ev.Event) -> Self:
        events = (*self._string_events, self._over_halves(event))
        return replace(self, _string_events=events, _narrowed_from=self._whole_chart)

    def _over_halves(self, event: ev.Event) -> ev.Event:
        if isinstance(event, ev.Not):
            return ~self._over_halves(event.event)
        if isinstance(event, ev.All | ev.Either):
            return replace(event, events=tuple(map(self._over_halves, event.events)))
        if not isinstance(event, ev.String) or event.on not in (None, "symbols"):
            raise PathsumError(f"{event!r}: a dependency tree has one string, its words; ask for ps.string(words)")
        return self._string_of_halves(tokens_of(event.text))

    def _check_words(self, words: Sequence[Hashable], in_input: Sequence[Hashable]) -> None:
        vocabulary = self.model.vocabulary
        for word in words:
            if word not in in_input and vocabulary.id(word) < 0:
                raise unknown_name("word", word, [*in_input, *vocabulary.symbols])

    def total(self, semiring: int) -> float:
        return self.chart.total(MAX) if semiring == MAX else self.chart.log_total

    def count(self) -> int | float:
        return self.chart.count()

    def ranked(self, most: int | None) -> Iterator[Fields]:
        return map(self._fields, self.chart.ranked(most))

    def samples(self, count: int, generator: np.random.Generator) -> list[Fields]:
        return list(map(self._fields, self.chart.samples(count, generator)))

    def _fields(self, parse: Parse) -> Fields:
        """An arc's constituent reaches from the middle of one word to that of the other. A tag's label is a number."""
        words = self.whole_words(parse.symbols)
        heads = [0] * len(words)
        tags = []
        for start, end, node in parse.tree.spans():
            if node.label == RIGHT_ARC:
                heads[end // 2] = start // 2 + 1
            elif node.label == LEFT_ARC:
                heads[start // 2] = end // 2 + 1
            elif node.label.isdigit():
                tags.append(self.model.tags[int(node.label)])
        arcs = None if parse.word_arcs is None else parse.word_arcs[::2]
        return tree_fields(heads, words, parse.log_weight) | {"word_states": tuple(tags), "word_arcs": arcs}

    def parameter_counts(self, semiring: int) -> Array:
        """The PCFG's first rules are the grammar's own parameters."""
        return self.chart.parameter_counts(semiring)[0][: len(self.model.stored_weights())]

    def why_impossible(self) -> str:
        if unknown := self._evidence.unknown_words(self.model.vocabulary):
            return f"no tree is possible: {unknown}"
        if not self.is_exact:
            return "no tree is left within the beam; raise beam= or width=, or give neither to see if there is one"
        return f"no tree is possible: {self._why_no_tree()}"

    def _why_no_tree(self) -> str:
        return "each one needs a root, an attachment or a stop to which the grammar gives no weight"


class _WithNoInput(ChartedTrees):
    """The trees of every string. The half words are the PCFG's own terminals."""

    def _half_words(self) -> Evidence:
        return Evidence(None)

    def _string_of_halves(self, words: Sequence[Hashable]) -> ev.Event:
        self._check_words(words, in_input=())
        return ev.string([terminal for word in words for terminal in terminals_of(word, self.model.vocabulary)])

    def whole_words(self, halves: Sequence[Hashable]) -> list[Hashable]:
        return [self.model.symbols[int(str(half)) // 2] for half in halves[::2]]

    def _needs_input(self, *_: Any, **__: Any) -> NoReturn:
        raise PathsumError("with no input there are no words for arcs to join; give infer a string, or length=")

    arcs = input_counts = word_states = _boxed = _needs_input

    @property
    def allowed(self) -> Array:
        self._needs_input()


@dataclass(frozen=True, eq=False)
class _WithInput(ChartedTrees):
    """The trees of a string or a lattice."""

    def __post_init__(self) -> None:
        size = self._halves.node_count // 2
        self._limits.check("max_length", size, f"the input's nodes and arcs make a chart of {size:,} words")

    @cached_property
    def _halves(self) -> HalfWords:
        return HalfWords(self._evidence.lattice, self.model.vocabulary)

    def _half_words(self) -> Evidence:
        return Evidence(self._halves.lattice())

    def _string_of_halves(self, words: Sequence[Hashable]) -> ev.Event:
        in_input = self._evidence.lattice.symbols
        self._check_words(words, in_input)
        if not set(words) <= set(in_input):
            return ev.string(())  # which is false of every tree, as this is
        return ev.string([half for word in words for half in self._halves.halves_of(word)])

    def whole_words(self, halves: Sequence[Hashable]) -> list[Hashable]:
        return [cast(Half, half).word for half in halves[::2]]

    @property
    def allowed(self) -> Array:
        is_word = np.append(False, self._evidence.lattice.label != EPSILON)
        allowed = np.outer(is_word, is_word) & ~np.identity(len(is_word), bool)
        allowed[0] = is_word
        return narrowed(allowed[..., None], self._box)

    def _boxed(self, chart: TreeDistribution) -> TreeDistribution:
        halves, labels = self._halves, chart.labels
        words, middles = halves.word_arcs + 1, halves.middles
        allowed = self.allowed[..., 0]
        between_words = allowed[words[:, None], words]
        kept = np.ones((halves.node_count, halves.node_count, len(labels.labels)), bool)
        kept[middles[:, None], middles, labels.index(RIGHT_ARC)] = between_words
        kept[middles[:, None], middles, labels.index(LEFT_ARC)] = between_words.T
        kept[:, middles, labels.index(ROOT_ARC)] = allowed[0, words]
        boxed = cast(InputTrees, chart).keeping(kept)
        required = [choice.word - 1 for choice in self._box if choice.is_required]
        return boxed.keeping_input(*halves.paths_through(required)) if required else boxed

    def arcs(self, semiring: int) -> Array:
        halves = self._halves
        word_at = np.zeros(halves.node_count, np.int64)  # any node but a middle stands for the root
        word_at[halves.middles] = halves.word_arcs + 1
        size = len(halves.words.label) + 1
        add, nothing = (np.maximum, -np.inf) if semiring == MAX else (np.add, 0.0)
        arcs = np.full((size, size), nothing)
        (start, end, label), values = self.chart.marginals(semiring).entries()
        for name, head, dependent in (ROOT_ARC, start, end), (RIGHT_ARC, start, end), (LEFT_ARC, end, start):
            own = label == self.chart.labels.index(name)
            add.at(arcs, (word_at[head[own]], word_at[dependent[own]]), values[own])
        return arcs[..., None]

    def input_counts(self) -> tuple[Array, Array]:
        lattice = self._evidence.lattice
        arcs, stops = self.chart.input_counts()
        return arcs[: len(lattice.label)], stops[: len(lattice.nodes)]

    def word_states(self) -> Array:
        names, arc, label, posterior = self.chart.word_states()
        tag_of_label = np.array([int(str(name)) if str(name).isdigit() else -1 for name in names])
        posteriors = np.zeros((len(self._evidence.lattice.label), len(self.model.tags)))
        is_first_half = arc < len(posteriors)
        np.add.at(posteriors, (arc[is_first_half], tag_of_label[label[is_first_half]]), posterior[is_first_half])
        return posteriors

    def _why_no_tree(self) -> str:
        if not len(self._halves.word_arcs):
            return "the input is empty, and a tree needs a root word"
        return super()._why_no_tree()
