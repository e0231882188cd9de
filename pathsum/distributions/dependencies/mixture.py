"""The distribution over dependency trees: a model's trees in some disjoint boxes, which at first are one."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import islice
from typing import Any, Self

import numpy as np

from grammars.algebra.semiring import LOG, MAX
from grammars.limits import Limits
from grammars.model import Model
from grammars.support.progress import report_progress
from grammars.weights import Array, log_sum
from pathsum.dependency_tree import ArcUse, DependencyTree
from pathsum.distributions.base import Distribution
from pathsum.distributions.dependencies.trees import Fields, Trees
from pathsum.events import language as ev
from pathsum.events.on_arcs import ArcEvent, Box, Choice, arcs_matching, narrowed
from pathsum.events.on_trees import conjuncts
from pathsum.evidence import Evidence
from pathsum.table import Axis, Table


class DependencyDistribution(Distribution[DependencyTree]):
    """A box's trees are made again for each question, since an event may have thousands of boxes."""

    def __init__(self, model: Model, evidence: Evidence, limits: Limits, trees: Trees) -> None:
        super().__init__(model, evidence, limits)
        self.trees = trees
        self.boxes: tuple[Box, ...] = ((),)
        self._totals: dict[int, Array] = {}
        self._arcs: dict[int, Array] = {}

        def has_mass_off_beam(other: DependencyDistribution) -> bool:
            return any(map(trees.has_beam_dropped, other.possible()))

        self.conditions = (has_mass_off_beam,)

    def changed(self, **fields: Any) -> Self:
        return super().changed(**fields, _totals={}, _arcs={})

    def _over(self, boxes: Sequence[Box]) -> Self:
        """A copy with these boxes. A lone box is applied to `trees`, so that what is worked out for it is kept."""
        if len(boxes) == 1:
            return self.changed(trees=self.trees.within(boxes[0]), boxes=((),))
        return self.changed(boxes=tuple(boxes))

    @property
    def is_exact(self) -> bool:
        return self.trees.is_exact

    def _pieces(self, boxes: Sequence[Box]) -> Iterator[Trees]:
        """The trees of each of these boxes."""
        for number, box in enumerate(boxes):
            report_progress("cases of the event", number, len(boxes))
            yield self.trees.within(box) if box else self.trees

    def _box_totals(self, semiring: int) -> Array:
        if semiring not in self._totals:
            self._totals[semiring] = np.array([piece.total(semiring) for piece in self._pieces(self.boxes)], float)
        return self._totals[semiring]

    def possible(self, semiring: int = MAX) -> Iterator[Trees]:
        """The trees of each box that has any."""
        self.require_mass(semiring)
        totals = self._box_totals(semiring)
        return self._pieces([box for box, total in zip(self.boxes, totals) if total > -np.inf])

    def _box_probabilities(self) -> Array:
        """The posterior of each box that has any trees."""
        self.require_mass()
        totals = self._box_totals(LOG)
        weights = np.exp(totals[totals > -np.inf] - totals.max())
        return weights / weights.sum()

    def _mean(self, question: Callable[[Trees], Array]) -> Array:
        """The boxes' answers, weighted by their posteriors."""
        pieces = zip(self._box_probabilities(), self.possible(LOG))
        return np.asarray(sum(probability * question(piece) for probability, piece in pieces))

    # Totals and tables.

    def total(self, semiring: int) -> float:
        totals = self._box_totals(semiring)
        if semiring == MAX or len(totals) < 2:
            return float(totals.max(initial=-np.inf))
        return log_sum(totals)

    def count(self) -> int | float:
        return sum(piece.count() for piece in self._pieces(self.boxes))

    def arcs(self, semiring: int) -> Array:
        """Marginals or max-marginals, as [head, dependent, label], with one label if there are none."""
        if semiring not in self._arcs:
            if semiring == MAX:
                self._arcs[MAX] = reduce(np.maximum, (piece.arcs(MAX) for piece in self.possible()))
            else:
                self._arcs[LOG] = self._mean(lambda piece: piece.arcs(LOG))
        return self._arcs[semiring]

    def marginals(self, semiring: int) -> Table:
        arcs = self.arcs(semiring)
        labels = self.trees.labels
        axes = [Axis("head", range(len(arcs))), Axis("dependent", range(len(arcs)))]
        if labels is None:
            return Table(axes, arcs[..., 0], logs=semiring == MAX)
        return Table([*axes, Axis("label", labels)], arcs, logs=semiring == MAX)

    def why_impossible(self) -> str:
        return self.trees.why_impossible()

    # Trees.

    def _tree(self, fields: Fields) -> DependencyTree:
        return DependencyTree(lambda: fields, lambda: self.log_total)

    def ranked(self, most: int | None) -> Iterator[DependencyTree]:
        self.require_mass(MAX)
        totals = self._box_totals(MAX)
        best_boxes = np.argsort(-totals, kind="stable")[:most]
        boxes = [self.boxes[number] for number in best_boxes if totals[number] > -np.inf]
        lists = [piece.ranked(most) for piece in self._pieces(boxes)]
        merged = heapq.merge(*lists, key=lambda fields: -fields["log_weight"])
        return map(self._tree, islice(merged, most))

    def samples(self, count: int, generator: np.random.Generator) -> list[DependencyTree]:
        counts = generator.multinomial(count, self._box_probabilities()).tolist()
        drawn = []
        for own_count, piece in zip(counts, self.possible(LOG)):
            if own_count:
                drawn += piece.samples(own_count, generator)
        return [self._tree(drawn[index]) for index in generator.permutation(count)]

    # Counts and events.

    def restricted(self, event: ev.Event) -> Self:
        trees = self.trees
        on_arcs = []
        for part in conjuncts(event):
            is_on_strings = all(isinstance(atom, ev.String) for atom in ev.atoms_in(part))
            if is_on_strings and not self.evidence.is_string:
                trees = trees.with_strings(part)
            else:
                on_arcs.append(part)
        narrower = self.changed(trees=trees)
        return narrower._split_by(ev.All(tuple(on_arcs))) if on_arcs else narrower

    def _split_by(self, event: ev.Event) -> Self:
        """Splits each box into the smaller ones in which the event holds."""
        allowed = self.trees.allowed
        cases = ArcEvent(event, self.evidence, self.trees.labels)
        boxes = []
        for outer in self.boxes:
            for inner in cases.boxes(narrowed(allowed, outer), self.limits):
                boxes.append(outer + inner)
                self.limits.check("max_states", len(boxes), f"the event splits into {len(boxes):,} cases or more")
        return self._over(boxes)

    def keeping(self, kept: Array) -> Self:
        """Only the trees all of whose arcs are kept."""
        choices = tuple(Choice(word, kept[:, word]) for word in range(1, len(kept)))
        return self.changed(trees=self.trees.within(choices))

    def expected_count(self, atoms: tuple[ev.Atom, ...]) -> float:
        if all(isinstance(atom, ev.String) for atom in atoms):
            return float(np.exp(self.log_prob(ev.Either(atoms))))
        return float(self.arcs(LOG)[arcs_matching(atoms, self.evidence, self.trees.labels)].sum())

    def parts(self) -> Iterable[tuple[ArcUse, float]]:
        arcs = self.arcs(LOG)
        labels = self.trees.labels or (None,)
        words = [None, *self.evidence.lattice.words]
        for head, word, label in np.argwhere(arcs).tolist():
            yield ArcUse(head, word, labels[label], words[head], words[word]), float(arcs[head, word, label])

    def input_counts(self) -> tuple[Array, Array]:
        counts = self._mean(lambda piece: np.concatenate(piece.input_counts()))
        arcs = len(self.evidence.lattice.label)
        return counts[:arcs], counts[arcs:]

    def parameter_counts(self, semiring: int = LOG) -> list[Array]:
        if semiring == MAX:
            best_piece = max(self.possible(), key=lambda piece: piece.total(MAX))
            return [best_piece.parameter_counts(MAX)]
        return [self._mean(lambda piece: piece.parameter_counts(LOG))]

    @property
    def tags_words(self) -> bool:
        return bool(self.model.reported_states)

    def word_states(self) -> tuple[Sequence[Hashable], Array, Array, Array]:
        posteriors = self._mean(lambda piece: piece.word_states())
        arc, state = posteriors.nonzero()
        return self.model.reported_states or (None,), arc, state, posteriors[arc, state]
