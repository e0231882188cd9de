"""Events on dependency trees, as disjoint boxes.

A box leaves each word some of its arcs, so the trees in it are summed like any others. An event's weight is the sum of
its boxes' weights, with no subtraction, however small it is.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grammars.errors import PathsumError, unknown_name
from grammars.limits import Limits
from grammars.support.progress import report_progress
from grammars.vocabulary import Vocabulary, as_text
from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.evidence import Evidence, tokens_of
from pathsum.table import Axis


class Choice(NamedTuple):
    """The word's arc is among `allowed[head, label]`. In a lattice it may also be absent, unless it `is_required`."""

    word: int
    allowed: Array
    is_required: bool = False


Box = tuple[Choice, ...]


def narrowed(allowed: Array, box: Box) -> Array:
    """What the box leaves of allowed[head, dependent, label]."""
    allowed = allowed.copy()
    for choice in box:
        allowed[:, choice.word] &= choice.allowed
    return allowed


def arcs_matching(atoms: Sequence[ev.Atom], evidence: Evidence, labels: Sequence[Hashable] | None) -> Array:
    """[head, dependent, label]: whether it is one of the atoms. A word occurs where it has an arc."""
    lattice, size = evidence.lattice, len(evidence.lattice.label) + 1
    matches = np.zeros((size, size, len(labels or [None])), bool)
    for atom in atoms:
        if isinstance(atom, ev.Symbol):
            if (symbol := Vocabulary(lattice.symbols).find(atom.name)) < 0:
                raise unknown_name("word in the input", atom.name, lattice.symbols)
            is_there = atom.at is None or lattice.source == evidence.positions(spare=1).index(atom.at)
            matches[:, np.flatnonzero((lattice.label == symbol) & is_there) + 1] = True
        elif isinstance(atom, ev.Arc):
            if max(atom.head or 0, atom.dependent or 0) >= size:
                raise PathsumError(f"{atom!r}: the words run from 1 to {size - 1}, and 0 is the root")
            label = None if atom.label is None else _label_index(atom, labels)
            matches[tuple(slice(None) if at is None else at for at in (atom.head, atom.dependent, label))] = True
        else:
            raise PathsumError(
                f"{atom!r}: a dependency tree is asked about its arcs and symbols, as in ps.arc(2, 3); "
                "over a lattice, & may add a whole string"
            )
    return matches


def _label_index(atom: ev.Arc, labels: Sequence[Hashable] | None) -> int:
    if labels is None:
        raise PathsumError(f"{atom!r}: these arcs have no labels")
    return Axis("label", labels).index(atom.label)


@dataclass(frozen=True)
class _Tally:
    """From `least` to `most` of the words not yet decided have an arc of set number `arcs`."""

    arcs: int
    least: int
    most: int


@dataclass(frozen=True)
class _Joined:
    needs_all: bool
    parts: frozenset[_Rest]


_Rest = bool | _Tally | _Joined  # what an event still asks, once some words are decided


def _joined(needs_all: bool, parts: Sequence[_Rest]) -> _Rest:
    if any(part is (not needs_all) for part in parts):
        return not needs_all
    undecided = frozenset(part for part in parts if part is not needs_all)
    return _Joined(needs_all, undecided) if len(undecided) > 1 else next(iter(undecided), needs_all)


class ArcEvent:
    """An event, decided one dependent at a time (Shannon's expansion)."""

    def __init__(self, event: ev.Event, evidence: Evidence, labels: Sequence[Hashable] | None) -> None:
        self._evidence, self._size = evidence, len(evidence.lattice.label) + 1
        self._numbers: dict[tuple[ev.Atom, ...], int] = {}
        self._whole = self._compiled(event, False)
        self._sets = [arcs_matching(atoms, evidence, labels) for atoms in self._numbers]

    def _compiled(self, event: ev.Event, negated: bool) -> _Rest:
        if isinstance(event, ev.Not):
            return self._compiled(event.event, not negated)
        if isinstance(event, ev.All | ev.Either):
            parts = [self._compiled(part, negated) for part in event.events]
            return _joined(isinstance(event, ev.All) != negated, parts)
        if isinstance(event, ev.String) and self._evidence.is_string and event.on in (None, "symbols"):
            return (list(map(as_text, tokens_of(event.text))) == list(map(as_text, self._evidence.words))) != negated
        between = ev.Between((event,), 1, None) if isinstance(event, ev.Atom) else event
        assert isinstance(between, ev.Between)
        arcs = self._numbers.setdefault(between.atoms, len(self._numbers))
        least, most = between.least, self._size if between.most is None else between.most
        if not negated:
            return _Tally(arcs, least, most)
        return _joined(False, [_Tally(arcs, 0, least - 1), _Tally(arcs, most + 1, self._size)])

    def boxes(self, allowed: Array, limits: Limits) -> Iterator[Box]:
        """Disjoint boxes that hold just the trees, of those with only allowed arcs, in which the event is true."""
        has_match = np.array([(arcs & allowed).any(axis=(0, 2)) for arcs in self._sets], bool).reshape(-1, self._size)
        to_come = has_match.sum(axis=1, keepdims=True) - has_match.cumsum(axis=1)
        words = np.flatnonzero(has_match.any(axis=0)).tolist()
        options = [self._options(word, allowed[:, word]) for word in words]
        start = _after(self._whole, (False,) * len(self._sets), to_come[:, 0].tolist())
        stack: list[tuple[int, _Rest, Box]] = [(0, start, ())]
        tried = 0
        while stack:
            step, rest, box = stack.pop()
            if isinstance(rest, bool):
                yield from [box] * rest
                continue
            tried += 1
            report_progress("cases of the event", tried)
            limits.check("max_states", tried / self._size, f"the event is undecided after {tried:,} steps")
            word, outcomes = words[step], dict[_Rest, Choice]()
            for hits, arcs in options[step].items():
                later = _after(rest, hits, to_come[:, word].tolist())
                _, others, is_required = outcomes.get(later, (word, False, True))
                outcomes[later] = Choice(word, arcs | others, is_required and any(hits))
            for later, choice in outcomes.items():
                stack.append((step + 1, later, (*box, choice) if len(outcomes) > 1 else box))

    def _options(self, word: int, allowed: Array) -> dict[tuple[bool, ...], Array]:
        """The word's arcs, by which sets they are in. An absent word is in none."""
        hits = np.stack([arcs[:, word] & allowed for arcs in self._sets], axis=-1)
        kinds = {(False,) * len(self._sets), *map(tuple, np.unique(hits[allowed], axis=0).tolist())}
        return {kind: (hits == kind).all(axis=-1) & allowed for kind in sorted(kinds)}


def _after(rest: _Rest, hits: tuple[bool, ...], to_come: list[int]) -> _Rest:
    """`hits` says which sets a word's arc is in, and `to_come` how many later words may have an arc of each."""
    if isinstance(rest, bool):
        return rest
    if isinstance(rest, _Joined):
        return _joined(rest.needs_all, [_after(part, hits, to_come) for part in rest.parts])
    least, most = max(rest.least - hits[rest.arcs], 0), min(rest.most - hits[rest.arcs], to_come[rest.arcs])
    return least <= most and ((least, most) == (0, to_come[rest.arcs]) or _Tally(rest.arcs, least, most))
