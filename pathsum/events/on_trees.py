"""Events on parses: the rules and spans that an atom stands for, and an event as a rewrite of the grammar."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from grammars.algebra.grouping import classes
from grammars.errors import PathsumError, unknown_name
from grammars.limits import Limits
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from grammars.support.lazy import cached_property
from grammars.support.memory import require_bytes
from grammars.vocabulary import ANY
from grammars.weights import Array, numbered, whole_number
from pathsum.events import language as ev
from pathsum.events.automaton import compiled, deciding
from pathsum.events.detectors import Channel, Letter, Scope
from pathsum.events.patterns import quoted
from pathsum.evidence import Evidence
from pathsum.table import Axis
from pcfg import CompiledGrammar, label_ids

Marked = ev.Constituent | ev.Rule | ev.Symbol  # the atoms that a single edge of a parse can be an occurrence of


class RuleAxis(Axis):
    """Rule names. Spacing, the arrow's form and the quotes around words may be typed any way."""

    def find(self, label: Hashable) -> int | None:
        found = super().find(label)
        return self._loose.get(_loosely(label)) if found is None else found

    @cached_property
    def _loose(self) -> dict[tuple[str, ...], int]:
        """The first rule with each loose name."""
        first: dict[tuple[str, ...], int] = {}
        for number, name in enumerate(self.labels):
            first.setdefault(_loosely(name), number)
        return first


def _loosely(name: Hashable) -> tuple[str, ...]:
    """The parts of a rule's name, with a plain arrow and no quotes."""
    text = str(name).replace("→", "->", 1).replace("-->", "->", 1).replace("->", " -> ", 1)
    return tuple(map(_unquoted, text.split()))


def _unquoted(part: str) -> str:
    is_quoted = len(part) > 2 and part[0] == part[-1] and part[0] in "'\""
    return part[1:-1] if is_quoted else part


def rule_names(grammar: PCFG) -> tuple[RuleAxis, Array]:
    """The rules under their reported labels, and each rule's index there. Annotated rules may have the same name."""

    def shown(part: str | Terminal) -> str:
        return str(part) if isinstance(part, Terminal) else grammar.label(part) or part

    def build() -> tuple[RuleAxis, Array]:
        names = [" ".join([shown(lhs), "->", *map(shown, rhs)]) for lhs, rhs, _ in grammar.rules]
        index = numbered(names)
        return RuleAxis("rule", tuple(index)), np.array([index[name] for name in names])

    return grammar.cached("rule names", build)


def rules_matching(grammar: PCFG, atom: ev.Constituent | ev.Rule) -> Array:
    """Which of the grammar's rules make the atom occur."""
    if isinstance(atom, ev.Rule):
        axis, name_of_rule = rule_names(grammar)
        is_long = len(_loosely(atom.text)) > 4  # a head, an arrow and more than two children
        if is_long and axis.find(atom.text) is None and None in grammar.labels.values():
            raise PathsumError(
                f"no rule {atom.text!r}: this grammar builds a long phrase in steps, which rule_counts() lists; "
                "ask for its constituents, or estimate without horizontal="
            )
        return name_of_rule == axis.index(atom.text)
    labels = grammar.reported_states
    if atom.label is not None and atom.label not in labels:
        raise unknown_name("label", atom.label, labels)
    label = label_ids(grammar)[grammar.parameters().row]
    return label >= 0 if atom.label is None else label == labels.index(atom.label)


def span_of(atom: ev.Constituent | ev.Rule, evidence: Evidence) -> tuple[int, int] | None:
    """The positions of the atom's span, or None if it may be anywhere."""
    if atom.span is None:
        return None
    if evidence.is_absent:
        raise PathsumError(f"{atom!r}: with no input there are no spans; give infer a string, or length=")
    start, end = map(evidence.positions().index, atom.span)
    if evidence.is_string and start > end:
        raise PathsumError(f"{atom!r}: the span ends before it starts")
    return start, end


def conjuncts(event: ev.Event) -> tuple[ev.Event, ...]:
    """The events that must all hold for this one to."""
    return event.events if isinstance(event, ev.All) else (event,)


def with_event(
    grammar: CompiledGrammar, event: ev.Event, evidence: Evidence, words: Channel, limits: Limits
) -> CompiledGrammar:
    """Allows only the parses in which the event holds. The grammar's words must be numbered as in `words`.

    A bracket that a string's parses must have is cheap to require. The rest of the event takes an automaton.
    """
    layers: list[dict[tuple[int, int], Array]] = []  # each has the rules of one bracket a span at most
    others = []
    for part in conjuncts(event):
        if isinstance(part, ev.Constituent | ev.Rule) and evidence.is_string:
            span = span_of(part, evidence)
            if span is not None and span[0] < span[1]:
                if all(span in layer for layer in layers):
                    layers.append({})
                free_layer = next(layer for layer in layers if span not in layer)
                free_layer[span] = rules_matching(grammar.model, part)
                continue
        others.append(part)
    if others:
        grammar = _with_automaton(grammar.trimmed(), ev.All(tuple(others)), evidence, words, limits)
    for layer in layers:
        grammar = grammar.requiring(evidence.node_count, layer, limits)
    return grammar


def _with_automaton(
    grammar: CompiledGrammar, event: ev.Event, evidence: Evidence, words: Channel, limits: Limits
) -> CompiledGrammar:
    """The automaton reads a letter for each edge of a parse. It has the edge's word if the event needs the words in
    order, and a mark for each atom that the edge is an occurrence of.
    """
    atoms = list(dict.fromkeys(ev.atoms_in(event)))
    marked = [atom for atom in atoms if isinstance(atom, Marked)]
    residue = compiled(event, Scope({"symbols": words}, "symbols", limits, marked=marked.__contains__))

    positions = 1  # which stands for them all
    if not evidence.is_absent and any(map(_is_placed, marked)):
        positions = len(evidence.positions().labels) + 1
    bytes_per_span = grammar.BYTES_PER_SPAN + len(marked)
    require_bytes(bytes_per_span * positions**2, "an event at a place", "leave out span= and at=")
    on_edges, on_spans = [], []
    for atom in marked:
        on_edges.append(_edges_matching(grammar, atom, words))
        on_spans.append(_spans_matching(atom, evidence, positions).ravel())
    word = grammar.edge_words()
    needs_words = len(marked) < len(atoms)
    read = words.reduced(word) if needs_words else np.full(len(word), -1)

    # Edges of one kind have the same letter over spans of one pattern.
    edges, kind = classes(read, *on_edges)
    spans, pattern = classes(np.zeros(positions**2), *on_spans)

    def letter_of(edge: int, span: int) -> Letter:
        marks = [atom for atom, by_edge, by_span in zip(marked, on_edges, on_spans) if by_edge[edge] and by_span[span]]
        return Letter(symbols=int(read[edge]), marks=frozenset(marks))

    table = [[letter_of(edge, span) for span in spans] for edge in edges]
    number_of = numbered(letter for row in table for letter in row)
    automaton = deciding(residue, list(number_of), 0, limits, complete=True)  # type: ignore[arg-type]
    transitions = automaton.target.reshape(-1, len(number_of))
    letters = np.array([[number_of[letter] for letter in row] for row in table])
    return grammar.crossed(transitions, automaton.final, letters, kind, pattern.reshape(positions, positions), limits)


def _is_placed(atom: Marked) -> bool:
    place = atom.at if isinstance(atom, ev.Symbol) else atom.span
    return place is not None


def _edges_matching(grammar: CompiledGrammar, atom: Marked, words: Channel) -> Array:
    """Which of the grammar's edges make the atom occur."""
    if not isinstance(atom, ev.Symbol):
        return grammar.edges_of_rules(rules_matching(grammar.model, atom))
    if atom.name is ANY:
        return grammar.edge_words() >= 0
    return grammar.edge_words() == words.resolve(atom.name)


def _spans_matching(atom: Marked, evidence: Evidence, positions: int) -> Array:
    """The spans over which the atom may occur, as [start, end]."""
    if not _is_placed(atom):
        return np.ones((positions, positions), bool)
    matches = np.zeros((positions, positions), bool)
    if isinstance(atom, ev.Symbol):
        matches[evidence.positions(spare=1).index(atom.at), :] = True
    else:
        matches[span_of(atom, evidence)] = True
    return matches


def positions_as_patterns(event: ev.Event) -> ev.Event:
    """With no input a word's position is the number of words before it, which a pattern can tell."""
    if isinstance(event, ev.Symbol) and event.at is not None:
        before = whole_number(event.at, "with no input, a position")
        word = "." if event.name is ANY else quoted(event.name)
        return ev.Pattern(f"^ .{{{before}}} {word}", on="symbols")
    if isinstance(event, ev.Not):
        return ev.Not(positions_as_patterns(event.event))
    if isinstance(event, ev.Between):
        return replace(event, atoms=tuple(map(positions_as_patterns, event.atoms)))  # type: ignore[arg-type]
    if isinstance(event, ev.All | ev.Either):
        return replace(event, events=tuple(map(positions_as_patterns, event.events)))
    return event
