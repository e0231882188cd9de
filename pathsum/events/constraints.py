"""An event's automaton as a constraint: tables that the engine follows beside the model.

The automaton depends on the input only through which kinds of span it has, so a model remembers it between inputs.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from fst import DEAD, Constraint, ConstraintAutomaton
from grammars.limits import Limits
from grammars.support.memory import require_bytes
from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.events.automaton import OccurrenceCounter, Residue, compiled, deciding_and_counting
from pathsum.events.detectors import NONE, OTHER, Channel, Letter, Scope, detector_of
from pathsum.events.on_paths import channels_of, place_of
from pathsum.events.path_channels import PathChannels, has_states_at_words
from pathsum.evidence import Evidence

MOST_REMEMBERED = 200  # automata, for one model
FEW_MARKS = 1000  # up to which distinct spans are found by counting, which is quicker than sorting


class _Spans(NamedTuple):
    """Where the input's steps lie among the event's *anchors*, which are the positions that it names.

    Each anchor ends a phase. A node's *mark* is twice its phase, plus 1 at an anchor. A *span* is the marks at the two
    ends of a step, and whether it stays at one node. Its *kind* is its place among the distinct spans.
    """

    anchors: tuple[int, ...]  # in the input's order
    phase: Array  # by node
    distinct: Array
    kind_of_staying: Array  # by node
    kind_of_arc: Array

    def letter(self, kind: int, emits: bool) -> tuple[Letter, bool]:
        """The places of a step with this kind of span, and whether it stays at one node."""
        marks, stays = divmod(int(self.distinct[kind]), 2)
        before, after = divmod(marks, 2 * len(self.anchors) + 2)
        source, target = self._anchor(before), self._anchor(after)
        state_at = source if emits else target
        return Letter(state_at=state_at, symbol_at=source, phase=before // 2, next_phase=after // 2), bool(stays)

    def _anchor(self, mark: int) -> int:
        return self.anchors[mark // 2] if mark % 2 else NONE


class _Request(NamedTuple):
    """All that an automaton is compiled from."""

    event: ev.Event | None
    counted: tuple[ev.Atom, ...]
    channels: PathChannels
    used_channels: set[str]
    places: dict[ev.Atom, int]
    spans: _Spans
    first_phase: int
    limits: Limits


def constraint_of(
    event: ev.Event | None, counted: tuple[ev.Atom, ...], channels: PathChannels, limits: Limits
) -> Constraint:
    """One that holds paths to the event, if there is one, and counts the atoms."""
    evidence = channels.evidence
    atoms = [*(() if event is None else ev.atoms_in(event)), *counted]
    at_words = has_states_at_words(channels.models)
    places = {atom: place_of(atom, evidence, at_words) for atom in atoms}
    spans = _spans(evidence, set(places.values()) - {NONE})
    used = channels_of(atoms, channels.default)
    request = _Request(event, counted, channels, used, places, spans, int(spans.phase[evidence.start_node]), limits)

    if "symbols" not in used:
        word_count = len(spans.kind_of_arc) if evidence.frames is None else len(evidence.symbols)
        no_words = np.zeros(word_count, np.int64)
        return Constraint(_remembered(request), spans.phase, spans.kind_of_staying, spans.kind_of_arc, no_words)

    # The symbols' ids are this input's own, so the automaton serves no other.
    automaton, kind_of_symbol = _compiled(request)
    word_kinds = int(kind_of_symbol.max(initial=0)) + 1
    symbols = evidence.lattice.label if evidence.frames is None else np.arange(len(evidence.symbols))
    stay_kind, span_kind = spans.kind_of_staying * word_kinds, spans.kind_of_arc * word_kinds
    return Constraint(automaton, spans.phase, stay_kind, span_kind, kind_of_symbol[symbols + 1])


def _remembered(request: _Request) -> ConstraintAutomaton:
    channels, spans = request.channels, request.spans
    known: dict[Hashable, ConstraintAutomaton] = channels.models[-1].cached("event automata", dict)
    positions = tuple(request.places.values()), spans.anchors, spans.distinct.tobytes(), request.first_phase
    context = channels.default, channels.evidence.token_type, request.limits.max_states
    key = request.event, request.counted, positions, context
    if (automaton := known.get(key)) is None:
        if len(known) >= MOST_REMEMBERED:
            known.clear()
        automaton = known[key] = _compiled(request)[0]
    return automaton


def _spans(evidence: Evidence, places: set[int]) -> _Spans:
    """In frames, one arc stands for each frame."""
    nodes = evidence.node_count
    if not places:
        arcs = nodes - 1 if evidence.is_line else evidence.arc_count
        return _Spans((), np.zeros(nodes, np.int64), np.arange(2), np.ones(nodes, np.int64), np.zeros(arcs, np.int64))
    if evidence.is_line:
        rank = np.arange(nodes)
        source, target = rank[:-1], rank[1:]
    else:
        assert evidence.order is not None
        rank = np.argsort(evidence.order.nodes)
        source, target = evidence.lattice.source, evidence.lattice.target
    anchors = sorted(places, key=rank.__getitem__)
    phase = rank[anchors].searchsorted(rank)
    mark = 2 * phase
    mark[anchors] += 1
    mark_count = 2 * len(anchors) + 2
    staying = 2 * (mark * mark_count + mark) + 1
    crossing = 2 * (mark[source] * mark_count + mark[target])
    spans = np.concatenate([staying, crossing])
    distinct = np.bincount(spans).nonzero()[0] if mark_count < FEW_MARKS else np.unique(spans)
    kinds = distinct.searchsorted(spans)
    return _Spans(tuple(anchors), phase, distinct, kinds[:nodes], kinds[nodes:])


def _kinds(channel: Channel | None, name_count: int) -> tuple[list[int], Array]:
    """What the event can tell apart, beginning with no name; and the kind of each name's id plus one."""
    if channel is None or not name_count:
        return [NONE], np.zeros(name_count + 1, np.int64)
    mentioned = sorted(number for number in channel.mentioned if number >= 0)
    kind = np.append(0, np.ones(name_count, np.int64))
    kind[np.array(mentioned, np.int64) + 1] = np.arange(len(mentioned)) + 2
    return [NONE, OTHER, *mentioned], kind


def _compiled(request: _Request) -> tuple[ConstraintAutomaton, Array]:
    """The automaton, and the kind of each of the input's symbols."""
    model, spans = request.channels.models[-1], request.spans
    channels = request.channels.of_last_machine(request.used_channels)

    def last_phase(place: int) -> int:
        return 0 if place == NONE else int(spans.phase[place])

    # Compiling notes in each channel which names the event mentions.
    scope = Scope(channels, request.channels.default, request.limits, request.places.__getitem__, last_phase)
    residue = True if request.event is None else compiled(request.event, scope)
    counter = None
    if request.counted:
        counter = OccurrenceCounter([detector_of(atom, scope) for atom in request.counted], 0, None, True)

    states, state_kind = _kinds(channels.get("states"), len(model.reported_states))
    outputs, output_kind = _kinds(channels.get("output"), len(model.written_symbols))
    symbol_count = len(channels["symbols"].names) if "symbols" in channels else 0
    words, word_kind = _kinds(channels.get("symbols"), symbol_count)
    words = words[: int(word_kind.max()) + 1]

    # A model kind is (state, output, whether the state is only carried).
    model_kinds = [(state, output, False) for state, output in product(states, outputs)]
    carried_kind = np.zeros_like(state_kind)
    if not model.emits:
        carried_kind = np.where(state_kind > 0, state_kind + len(model_kinds) - 1, 0)
        model_kinds += [(state, NONE, True) for state in states[1:]]

    letters = []
    cells = []
    span_phase = []
    for span in range(len(spans.distinct)):
        places, stays = spans.letter(span, model.emits)
        span_phase.append(places.phase)
        for (number, word), (kind, (state, output, carried)) in product(enumerate(words), enumerate(model_kinds)):
            if stays and (carried or word != NONE):
                continue  # a step that stays at its node neither reads nor carries
            letters.append(places._replace(states=state, symbols=word, output=output, carried=carried))
            cells.append((span * len(words) + number, kind))
    first_row = np.searchsorted(span_phase, np.arange(len(spans.anchors) + 2)) * len(words)
    tables = _tables(residue, counter, letters, np.array(cells), first_row, len(model_kinds), request)
    return ConstraintAutomaton(*tables, state_kind * len(outputs), output_kind, carried_kind), word_kind


def _tables(
    residue: Residue,
    counter: OccurrenceCounter | None,
    letters: Sequence[Letter],
    cells: Array,
    first_row: Array,
    model_kinds: int,
    request: _Request,
) -> tuple[int, Array, Array, Array, Array, Array, Array]:
    """The automaton's fields up to `final_amount`.

    Letter n has the row and column cells[n]. The rows of phase p begin at first_row[p].
    """
    found, holds = deciding_and_counting(residue, counter, letters, request.first_phase, request.limits)
    phase = np.full(len(holds), request.first_phase)
    phase[found.target] = np.array([letter.next_phase for letter in letters])[found.letter]

    # Number the states by phase, and give each the rows of its own phase alone.
    order = np.argsort(phase, kind="stable")
    number = np.argsort(order)
    phase_first = np.searchsorted(phase[order], np.arange(len(first_row)))
    row_count = np.diff(first_row)[phase[order]]
    row = np.cumsum(row_count) - row_count - first_row[phase[order]]

    shape = row_count.sum(), model_kinds
    require_bytes(16 * shape[0] * model_kinds, "the event's automaton", "ask about fewer names at once")
    following = np.full(shape, DEAD)
    amount = np.zeros(shape, np.int64)
    at = row[number[found.source]] + cells[found.letter, 0], cells[found.letter, 1]
    following[at] = number[found.target] - phase_first[phase[found.target]]
    amount[at] = found.amount
    log_accept = np.where(holds[order], 0.0, -np.inf)
    return int(number[0]), phase_first, row, following, amount, log_accept, found.final[order]
