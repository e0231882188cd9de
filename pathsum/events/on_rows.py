"""Events on rows: the event's automaton as tables that the kernels follow beside the model.

The automaton depends on the input only through which kinds of span it has, so a model remembers it between inputs.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from fst.core.constraint import DEAD, Constraint, ConstraintAutomaton
from grammars.limits import Limits
from grammars.model import Model
from grammars.support.memory import require_bytes
from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.events.automaton import Tally, compiled, watching
from pathsum.events.detectors import NONE, OTHER, Channel, Letter, Scope, detector_of
from pathsum.events.on_paths import place_of, watched_by
from pathsum.evidence import Evidence

MOST_REMEMBERED = 200


class Setting(NamedTuple):
    """What an event's names and places refer to. `channels` makes the named ones."""

    last_model: Model
    evidence: Evidence
    channels: Callable[[set[str]], dict[str, Channel]]
    default_channel: str
    on_words: bool
    limits: Limits


class _Spans(NamedTuple):
    """Each anchor ends a phase. A node's *mark* is twice its phase, plus 1 at an anchor. A *span* is the marks at the
    two ends of a step, and whether it stays at one node.
    """

    anchors: tuple[int, ...]  # in the input's order
    phase: Array  # by node
    distinct: Array
    of_nodes: Array
    of_arcs: Array

    def letter(self, kind: int, emits: bool) -> tuple[Letter, bool]:
        marks, stays = divmod(int(self.distinct[kind]), 2)
        before, after = divmod(marks, 2 * len(self.anchors) + 2)
        source, target = (self.anchors[mark // 2] if mark % 2 else NONE for mark in (before, after))
        return Letter(
            state_at=source if emits else target, symbol_at=source, phase=before // 2, next_phase=after // 2
        ), bool(stays)


def constraint_of(event: ev.Event | None, counted: tuple[ev.Atom, ...], setting: Setting) -> Constraint:
    """One that holds paths to the event, if there is one, and counts the atoms."""
    evidence, atoms = setting.evidence, [*(() if event is None else ev.atoms_in(event)), *counted]
    places = {atom: place_of(atom, evidence, setting.on_words) for atom in atoms}
    spans, watched = _spans(evidence, set(places.values()) - {NONE}), watched_by(atoms, setting.default_channel)
    first_phase = int(spans.phase[0 if evidence.is_line else evidence.lattice.start_node])
    if "symbols" in watched:  # their ids are this input's own
        automaton, word_kind = _compiled(event, counted, setting, places, spans, first_phase, watched)
        kinds = int(word_kind.max(initial=0)) + 1
        words = word_kind[(evidence.lattice.label if evidence.frames is None else np.arange(len(evidence.symbols))) + 1]
        return Constraint(automaton, spans.phase, spans.of_nodes * kinds, spans.of_arcs * kinds, words)
    known: dict[Hashable, ConstraintAutomaton] = setting.last_model.cached("event automata", dict)
    context = setting.default_channel, evidence.token_type, setting.limits.max_states
    key = event, counted, tuple(places.values()), spans.anchors, spans.distinct.tobytes(), first_phase, context
    if (remembered := known.get(key)) is None:
        if len(known) >= MOST_REMEMBERED:
            known.clear()
        remembered = known[key] = _compiled(event, counted, setting, places, spans, first_phase, watched)[0]
    words = np.zeros(len(spans.of_arcs) if evidence.frames is None else len(evidence.symbols), np.int64)
    return Constraint(remembered, spans.phase, spans.of_nodes, spans.of_arcs, words)


def _spans(evidence: Evidence, places: set[int]) -> _Spans:
    nodes = evidence.node_count
    if not places:
        arcs = nodes - 1 if evidence.is_line else evidence.arc_count
        return _Spans((), np.zeros(nodes, np.int64), np.arange(2), np.ones(nodes, np.int64), np.zeros(arcs, np.int64))
    rank = np.arange(nodes) if evidence.is_line or evidence.order is None else np.argsort(evidence.order.nodes)
    anchors = sorted(places, key=rank.__getitem__)
    phase = rank[anchors].searchsorted(rank)
    mark, marks = 2 * phase, 2 * len(anchors) + 2
    mark[anchors] += 1
    before, after = (
        (mark[:-1], mark[1:]) if evidence.is_line else (mark[evidence.lattice.source], mark[evidence.lattice.target])
    )
    codes = np.concatenate([mark * (2 * marks + 2) + 1, 2 * (before * marks + after)])
    distinct = np.bincount(codes).nonzero()[0] if marks < 1000 else np.unique(codes)
    kinds = distinct.searchsorted(codes)
    return _Spans(tuple(anchors), phase, distinct, kinds[:nodes], kinds[nodes:])


def _kinds(channel: Channel | None, names: int) -> tuple[list[int], Array]:
    """What the event can tell apart, beginning with no name; and the kind of each name's id plus one."""
    if channel is None:
        return [NONE], np.zeros(names + 1, np.int64)
    mentioned = sorted(number for number in channel.mentioned if number >= 0)
    kind = np.append(0, np.ones(names, np.int64))
    kind[np.array(mentioned, np.int64) + 1] = np.arange(len(mentioned)) + 2
    return [NONE, *[OTHER] * bool(names), *mentioned], kind


def _compiled(
    event: ev.Event | None,
    counted: tuple[ev.Atom, ...],
    setting: Setting,
    places: dict[ev.Atom, int],
    spans: _Spans,
    first_phase: int,
    watched: set[str],
) -> tuple[ConstraintAutomaton, Array]:
    """The automaton, and the kind of each of the input's symbols."""
    model, channels = setting.last_model, setting.channels(watched)
    scope = Scope(
        channels,
        setting.default_channel,
        setting.limits,
        places.__getitem__,
        lambda place: 0 if place == NONE else int(spans.phase[place]),
    )
    residue = True if event is None else compiled(event, scope)
    tally = Tally([detector_of(atom, scope) for atom in counted], 0, None, True) if counted else None
    states, state_kind = _kinds(channels.get("states"), len(model.reported_states))
    outputs, output_kind = _kinds(channels.get("output"), len(model.written_symbols))
    words, word_kind = _kinds(channels.get("symbols"), len(channels["symbols"].names) if "symbols" in channels else 0)
    words = words[: int(word_kind.max()) + 1]
    of_model = [(state, output, False) for state, output in product(states, outputs)]
    carried_kind = np.where(state_kind > 0, state_kind + len(of_model) - 1, 0) * (not model.emits)
    of_model += [] if model.emits else [(state, NONE, True) for state in states[1:]]

    letters, cells, span_phase = [], [], []
    for span in range(len(spans.distinct)):
        plain, stays = spans.letter(span, model.emits)
        span_phase.append(plain.phase)
        for (number, word), (kind, (state, output, carried)) in product(enumerate(words), enumerate(of_model)):
            if not (stays and (carried or word != NONE)):
                letters.append(plain._replace(states=state, symbols=word, output=output, carried=carried))
                cells.append((span * len(words) + number, kind))
    first_row = np.searchsorted(span_phase, np.arange(len(spans.anchors) + 2)) * len(words)
    tables = _tables(residue, tally, letters, np.array(cells), first_row, first_phase, len(of_model), setting.limits)
    return ConstraintAutomaton(*tables, state_kind * len(outputs), output_kind, carried_kind), word_kind


def _tables(
    residue: object,
    tally: Tally | None,
    letters: Sequence[Letter],
    cells: Array,
    first_row: Array,
    first_phase: int,
    kinds: int,
    limits: Limits,
) -> tuple[int, Array, Array, Array, Array, Array, Array]:
    """Letter n has the row and column cells[n]; the rows of phase p begin at first_row[p]."""
    found, holds = watching(residue, tally, letters, first_phase, limits)
    phase = np.full(len(holds), first_phase)
    phase[found.target] = np.array([letter.next_phase for letter in letters])[found.letter]
    order = np.argsort(phase, kind="stable")
    number, phase_first = np.argsort(order), np.searchsorted(phase[order], np.arange(len(first_row)))
    rows = np.diff(first_row)[phase[order]]
    row = np.cumsum(rows) - rows - first_row[phase[order]]
    require_bytes(16 * rows.sum() * kinds, "the event's automaton", "ask about fewer names at once")
    following, amount = np.full((rows.sum(), kinds), DEAD), np.zeros((rows.sum(), kinds), np.int64)
    at = row[number[found.source]] + cells[found.letter, 0], cells[found.letter, 1]
    following[at], amount[at] = number[found.target] - phase_first[phase[found.target]], found.amount
    return int(number[0]), phase_first, row, following, amount, np.where(holds[order], 0.0, -np.inf), found.final[order]
