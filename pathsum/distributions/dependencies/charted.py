"""The trees of a dependency grammar, from the chart of its split-head PCFG over the input's half words."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from grammars.algebra.components import components
from grammars.algebra.semiring import MAX
from grammars.dependency_grammar import DependencyGrammar
from grammars.errors import PathsumError, unknown_name
from grammars.lattice import Lattice
from grammars.limits import Beam, Limits
from grammars.support.lazy import cached_property
from grammars.transforms.split_heads import LEFT_ARC, RIGHT_ARC, ROOT_ARC
from grammars.vocabulary import EPSILON
from grammars.weights import Array
from pathsum.dependency_tree import tree_fields
from pathsum.distributions.dependencies.trees import Fields, Trees
from pathsum.distributions.trees import TreeDistribution
from pathsum.events import language as ev
from pathsum.events.on_arcs import Box, narrowed
from pathsum.evidence import Evidence, tokens_of
from pathsum.structures import Parse
from pcfg.dependency.solve import Kind


@dataclass(frozen=True)
class Half:
    """Half a word of the input. The PCFG knows it by its text, so words that it reads alike still differ here."""

    word: Hashable
    terminal: int

    def __str__(self) -> str:
        return str(self.terminal)


@dataclass(frozen=True, eq=False)
class ChartedTrees(Trees):
    """In the lattice of half words, arc a of the input keeps its number and ends at a new node, the word's middle."""

    kind = Kind(projective=True, single_root=True)

    model: DependencyGrammar
    _evidence: Evidence
    _limits: Limits
    _beam: Beam | None
    _box: Box = ()
    _strings: tuple[ev.Event, ...] = ()  # over half words
    _narrowed_from: TreeDistribution | None = None  # shared, since a second search would keep other trees

    def __post_init__(self) -> None:
        if not self._evidence.is_absent:
            size = (len(self._lattice.nodes) + len(self._read)) // 2
            self._limits.check("max_length", size, f"the input's nodes and arcs make a chart of {size:,} words")

    @cached_property
    def _read(self) -> Array:
        """The arcs of the input that read a word."""
        return np.flatnonzero(self._lattice.label != EPSILON)

    @property
    def _lattice(self) -> Lattice:
        if self._evidence.is_absent:
            raise PathsumError("with no input there are no words for arcs to join; give infer a string, or length=")
        return self._evidence.lattice

    @cached_property
    def _middle(self) -> Array:
        return len(self._lattice.nodes) + np.arange(len(self._read))

    @property
    def allowed(self) -> Array:
        is_word = np.append(False, self._lattice.label != EPSILON)
        allowed = np.outer(is_word, is_word) & ~np.identity(len(is_word), bool)
        allowed[0] = is_word
        return narrowed(allowed[..., None], self._box)

    @property
    def is_exact(self) -> bool:
        return self._whole_chart.is_exact

    def within(self, box: Box) -> ChartedTrees:
        return replace(self, _box=self._box + box, _narrowed_from=self._whole_chart)

    def reading(self, event: ev.Event) -> ChartedTrees:
        strings = (*self._strings, self._over_halves(event))
        return replace(self, _strings=strings, _narrowed_from=self._whole_chart)

    def _over_halves(self, event: ev.Event) -> ev.Event:
        if isinstance(event, ev.Not):
            return ~self._over_halves(event.event)
        if isinstance(event, ev.All | ev.Either):
            return replace(event, events=tuple(map(self._over_halves, event.events)))
        if not isinstance(event, ev.String) or event.on not in (None, "symbols"):
            raise PathsumError(f"{event!r}: a dependency tree has one string, its words; ask for ps.string(words)")
        words, vocabulary = tokens_of(event.text), self.model.vocabulary
        read = [] if self._evidence.is_absent else self._lattice.symbols
        for word in (word for word in words if word not in read and vocabulary.id(word) < 0):
            raise unknown_name("word", word, [*read, *vocabulary.symbols])
        if self._evidence.is_absent:
            return ev.string([2 * vocabulary.id(word) + side for word in words for side in (0, 1)])
        if not set(words) <= set(read):
            return ev.string(())  # which is false of every tree, as this is
        return ev.string([half for word in words for half in self._halves_of(word)])

    def _halves_of(self, word: Hashable) -> tuple[Half | None, Half | None]:
        first = 2 * self.model.vocabulary.id(word)
        return (None, None) if word is None else (Half(word, first), Half(word, first + 1))

    def whole_words(self, halves: Sequence[Hashable]) -> list[Hashable]:
        """With no input, the halves are the PCFG's own terminals."""
        return [
            half.word if isinstance(half, Half) else self.model.symbols[int(str(half)) // 2] for half in halves[::2]
        ]

    @cached_property
    def _whole_chart(self) -> TreeDistribution:
        if self._narrowed_from is not None:
            return self._narrowed_from
        halves = Evidence(None if self._evidence.is_absent else self._halves())
        limits = replace(self._limits, max_length=2 * self._limits.max_length + 1)
        return TreeDistribution(self.model.split_heads, halves, limits, self._beam)

    @cached_property
    def chart(self) -> TreeDistribution:
        chart = self._whole_chart
        if self._strings:
            chart = chart.restricted(ev.All(self._strings))
        if self._box:
            chart = chart.keeping(self._kept(chart))
        if required := [choice.word - 1 for choice in self._box if choice.is_required]:
            chart = chart.keeping_input(*self._through(required))
        return chart

    def has_beam_dropped(self, other: Trees) -> bool:
        assert isinstance(other, ChartedTrees)
        return any(is_broken_by(other.chart) for is_broken_by in self._whole_chart.conditions)

    @cached_property
    def _rank(self) -> Array:
        """Each node's place in a topological order of the input."""
        lattice = self._lattice
        order = components(len(lattice.nodes), lattice.source.copy(), lattice.target.copy())
        if order.cyclic.any():
            raise PathsumError("in a lattice with cycles a word may recur, so an arc's ends have no numbers")
        return order.rank

    def _through(self, required: list[int]) -> tuple[Array, Array]:
        """Which arcs and stops of the half words are left, if a path must take each of these arcs of the input."""
        lattice = self._lattice
        arcs, stops = np.ones(len(lattice.source), bool), np.ones(len(lattice.nodes), bool)
        for arc in required:
            is_early = self._rank <= self._rank[lattice.source[arc]]
            bypasses = is_early[lattice.source] & ~is_early[lattice.target]
            bypasses[arc] = False
            arcs &= ~bypasses
            stops &= ~is_early
        of_middles = np.ones(len(self._read), bool)
        return np.append(arcs, of_middles), np.append(stops, of_middles)

    def _halves(self) -> Lattice:
        lattice, read, middle = self._lattice, self._read, self._middle
        nodes = range(len(self._rank) + len(read))
        source, target = np.append(lattice.source, middle), np.append(lattice.target, lattice.target[read])
        target[read] = middle
        halves = [self._halves_of(word) for word in lattice.words]
        words = [first for first, _ in halves] + [halves[arc][1] for arc in read]
        arcs = zip(source.tolist(), words, target.tolist(), [1] * len(source))
        plain = Lattice(lattice.start_node, list(arcs), {0: 1}, nodes=nodes)
        log_weight = np.append(lattice.log_weight, np.zeros(len(read)))
        return plain.reweighted(log_weight, np.append(lattice.log_stop, np.full(len(read), -np.inf)))

    def _kept(self, chart: TreeDistribution) -> Array:
        """[start, end, label] of the constituents that the box allows."""
        words, middle, labels = self._read + 1, self._middle, chart.labels
        allowed, size = self.allowed[..., 0], len(self._lattice.nodes) + len(middle)
        kept = np.ones((size, size, len(labels.labels)), bool)
        kept[middle[:, None], middle, labels.index(RIGHT_ARC)] = allowed[words[:, None], words]
        kept[middle[:, None], middle, labels.index(LEFT_ARC)] = allowed[words[:, None], words].T
        kept[:, middle, labels.index(ROOT_ARC)] = allowed[0, words]
        return kept

    def total(self, semiring: int) -> float:
        return self.chart.total(MAX) if semiring == MAX else self.chart.log_total

    def arcs(self, semiring: int) -> Array:
        word_at = np.append(np.zeros(len(self._lattice.nodes), np.int64), self._read + 1)
        arcs = np.full((len(self._lattice.label) + 1,) * 2, -np.inf if semiring == MAX else 0.0)
        (start, end, label), values = self.chart.marginals(semiring).entries()
        for name, head, word in (ROOT_ARC, start, end), (RIGHT_ARC, start, end), (LEFT_ARC, end, start):
            chosen = label == self.chart.labels.index(name)
            (np.maximum if semiring == MAX else np.add).at(
                arcs, (word_at[head[chosen]], word_at[word[chosen]]), values[chosen]
            )
        return arcs[..., None]

    def count(self) -> int | float:
        return self.chart.count()

    def ranked(self, most: int | None) -> Iterator[Fields]:
        return map(self._fields, self.chart.ranked(most))

    def samples(self, count: int, generator: np.random.Generator) -> list[Fields]:
        return list(map(self._fields, self.chart.samples(count, generator)))

    def _fields(self, parse: Parse) -> Fields:
        heads, tags = [0] * (len(parse.symbols) // 2), []
        for start, end, node in parse.tree.spans():
            if node.label == RIGHT_ARC:
                heads[end // 2] = start // 2 + 1
            elif node.label == LEFT_ARC:
                heads[start // 2] = end // 2 + 1
            elif node.label.isdigit():
                tags.append(self.model.tags[int(node.label)])
        words, arcs = self.whole_words(parse.symbols), parse.word_arcs and parse.word_arcs[::2]
        return tree_fields(heads, words, parse.log_weight) | {"word_states": tuple(tags), "word_arcs": arcs}

    def parameter_counts(self, semiring: int) -> Array:
        return self.chart.parameter_counts(semiring)[0][: len(self.model.stored_weights())]

    def input_counts(self) -> tuple[Array, Array]:
        arcs, stops = self.chart.input_counts()
        return arcs[: len(self._lattice.label)], stops[: len(self._lattice.nodes)]

    def word_states(self) -> Array:
        names, arc, label, value = self.chart.word_states()
        posteriors, first = np.zeros((len(self._lattice.label), len(self.model.tags))), arc < len(self._lattice.label)
        tag = np.array([int(str(name)) if str(name).isdigit() else -1 for name in names])
        np.add.at(posteriors, (arc[first], tag[label[first]]), value[first])
        return posteriors

    def why_impossible(self) -> str:
        if unknown := self._evidence.unknown_words(self.model.vocabulary):
            return f"no tree is possible: {unknown}"
        if not self.is_exact:
            return "no tree is left within the beam; raise beam= or width=, or give neither to see if there is one"
        if not self._evidence.is_absent and not len(self._read):
            return "no tree is possible: the input is empty, and a tree needs a root word"
        return (
            "no tree is possible: each one needs a root, an attachment or a stop to which the grammar gives no weight"
        )
