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
    """[head, dependent, label]: whether the arc is an occurrence of any atom. A symbol matches every arc into it."""
    size = len(evidence.lattice.label) + 1
    matches = np.zeros((size, size, len(labels or [None])), bool)
    for atom in atoms:
        if isinstance(atom, ev.Symbol):
            matches[:, _words_matching(atom, evidence)] = True
        elif isinstance(atom, ev.Arc):
            if max(atom.head or 0, atom.dependent or 0) >= size:
                raise PathsumError(f"{atom!r}: the words run from 1 to {size - 1}, and 0 is the root")
            label = None if atom.label is None else _label_index(atom, labels)
            cells = tuple(slice(None) if index is None else index for index in (atom.head, atom.dependent, label))
            matches[cells] = True
        else:
            raise PathsumError(
                f"{atom!r}: a dependency tree is asked about its arcs and symbols, as in ps.arc(2, 3); "
                "over a lattice, & may add a whole string"
            )
    return matches


def _words_matching(atom: ev.Symbol, evidence: Evidence) -> Array:
    """The numbers of the input's words that are this symbol, counted from 1."""
    lattice = evidence.lattice
    symbol = Vocabulary(lattice.symbols).find(atom.name)
    if symbol < 0:
        raise unknown_name("word in the input", atom.name, lattice.symbols)
    is_match = lattice.label == symbol
    if atom.at is not None:
        is_match &= lattice.source == evidence.positions(spare=1).index(atom.at)
    return np.flatnonzero(is_match) + 1


def _label_index(atom: ev.Arc, labels: Sequence[Hashable] | None) -> int:
    if labels is None:
        raise PathsumError(f"{atom!r}: these arcs have no labels")
    return Axis("label", labels).index(atom.label)


@dataclass(frozen=True)
class _Count:
    """From `least` to `most` of the words not yet decided have an arc in the set with this number."""

    arc_set: int
    least: int
    most: int


@dataclass(frozen=True)
class _Joined:
    """The conjunction or disjunction of two or more undecided parts."""

    needs_all: bool
    parts: frozenset[_Residue]


_Residue = bool | _Count | _Joined  # what an event still asks, once some words are decided
_Hits = tuple[bool, ...]  # whether an arc is in each of an event's sets


def _joined(needs_all: bool, parts: Sequence[_Residue]) -> _Residue:
    """The conjunction or disjunction of the parts, without those that are decided."""
    undecided: set[_Residue] = set()
    for part in parts:
        if not isinstance(part, bool):
            undecided.add(part)
        elif part != needs_all:  # False decides a conjunction, and True a disjunction
            return part
    if not undecided:
        return needs_all
    if len(undecided) == 1:
        return undecided.pop()
    return _Joined(needs_all, frozenset(undecided))


class ArcEvent:
    """An event, decided one dependent at a time (Shannon's expansion). Each of its counts is about one set of arcs."""

    def __init__(self, event: ev.Event, evidence: Evidence, labels: Sequence[Hashable] | None) -> None:
        self._evidence = evidence
        self._size = len(evidence.lattice.label) + 1
        self._numbers: dict[tuple[ev.Atom, ...], int] = {}  # of the sets, by their atoms
        self._whole = self._compiled(event, False)
        self._sets = [arcs_matching(atoms, evidence, labels) for atoms in self._numbers]

    def _compiled(self, event: ev.Event, negated: bool) -> _Residue:
        if isinstance(event, ev.Not):
            return self._compiled(event.event, not negated)
        if isinstance(event, ev.All | ev.Either):
            needs_all = isinstance(event, ev.All) != negated  # De Morgan's laws
            return _joined(needs_all, [self._compiled(part, negated) for part in event.events])
        if isinstance(event, ev.String) and self._evidence.is_string and event.on in (None, "symbols"):
            is_the_input = list(map(as_text, tokens_of(event.text))) == list(map(as_text, self._evidence.words))
            return is_the_input != negated

        between = ev.as_between(event)
        arc_set = self._numbers.setdefault(between.atoms, len(self._numbers))
        most = self._size if between.most is None else between.most
        if not negated:
            return _Count(arc_set, between.least, most)
        too_few = _Count(arc_set, 0, between.least - 1)
        too_many = _Count(arc_set, most + 1, self._size)
        return _joined(False, [too_few, too_many])

    def boxes(self, allowed: Array, limits: Limits) -> Iterator[Box]:
        """Disjoint boxes that hold just the trees, of those with only allowed arcs, in which the event is true."""
        # [set, word]: whether the word may have an arc of the set, and how many later words may.
        has_match = np.array([(arcs & allowed).any(axis=(0, 2)) for arcs in self._sets], bool).reshape(-1, self._size)
        to_come = has_match.sum(axis=1, keepdims=True) - has_match.cumsum(axis=1)
        words = np.flatnonzero(has_match.any(axis=0)).tolist()
        options = [self._options(word, allowed[:, word]) for word in words]

        no_hits = (False,) * len(self._sets)
        start = _after(self._whole, no_hits, to_come[:, 0].tolist())
        stack: list[tuple[int, _Residue, Box]] = [(0, start, ())]
        tried = 0
        while stack:
            step, residue, box = stack.pop()
            if isinstance(residue, bool):
                if residue:
                    yield box
                continue
            tried += 1
            report_progress("cases of the event", tried)
            limits.check("max_states", tried / self._size, f"the event is undecided after {tried:,} steps")
            word = words[step]
            outcomes = _outcomes(residue, word, options[step], to_come[:, word].tolist())
            word_matters = len(outcomes) > 1
            for later, choice in outcomes.items():
                stack.append((step + 1, later, (*box, choice) if word_matters else box))

    def _options(self, word: int, allowed: Array) -> dict[_Hits, Array]:
        """The word's allowed arcs, grouped by which sets they are in. An absent word is in none."""
        hits = np.stack([arcs[:, word] & allowed for arcs in self._sets], axis=-1)
        kinds = set(map(tuple, np.unique(hits[allowed], axis=0).tolist()))
        kinds.add((False,) * len(self._sets))
        return {kind: (hits == kind).all(axis=-1) & allowed for kind in sorted(kinds)}


def _outcomes(residue: _Residue, word: int, options: dict[_Hits, Array], to_come: list[int]) -> dict[_Residue, Choice]:
    """The residues that deciding this word can leave, each with all the arcs that lead to it."""
    outcomes: dict[_Residue, Choice] = {}
    for hits, arcs in options.items():
        later = _after(residue, hits, to_come)
        is_required = any(hits)
        earlier = outcomes.get(later)
        if earlier is None:
            outcomes[later] = Choice(word, arcs, is_required)
        else:
            outcomes[later] = Choice(word, arcs | earlier.allowed, is_required and earlier.is_required)
    return outcomes


def _after(residue: _Residue, hits: _Hits, to_come: list[int]) -> _Residue:
    """`hits` says which sets a word's arc is in, and `to_come` how many later words may have an arc of each."""
    if isinstance(residue, bool):
        return residue
    if isinstance(residue, _Joined):
        return _joined(residue.needs_all, [_after(part, hits, to_come) for part in residue.parts])
    found = int(hits[residue.arc_set])
    possible = to_come[residue.arc_set]
    least = max(residue.least - found, 0)
    most = min(residue.most - found, possible)
    if least > most:
        return False
    if least == 0 and most == possible:
        return True
    return _Count(residue.arc_set, least, most)
