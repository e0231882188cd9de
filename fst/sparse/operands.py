"""All that the search composes, as its kernels take it: the input acceptor, the cascade and perhaps a constraint."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fst.core.constraint import NO_CONSTRAINT, Constraint, ConstraintAutomaton
from fst.sparse.acceptor import InputAcceptor
from fst.sparse.cascade import KEY_BITS, Cascade, sum_over_stages
from fst.sparse.look_ahead import LookAhead
from grammars.errors import LimitError
from grammars.support.compiled import inline_scalar
from grammars.weights import Array


class ConstraintTables(NamedTuple):
    """A `Constraint` in the numbering of an `InputAcceptor`."""

    is_active: bool
    automaton: ConstraintAutomaton
    first_state: Array  # by rank: the first state of its phase
    stay_kind: Array  # by rank
    span_kind: Array  # by group
    word_kind: Array  # by place


_UNUSED = np.empty(0, np.int64)
UNCONSTRAINED = ConstraintTables(False, NO_CONSTRAINT, _UNUSED, _UNUSED, _UNUSED, _UNUSED)


class Operands(NamedTuple):
    acceptor: InputAcceptor
    cascade: Cascade
    look_ahead: LookAhead
    constraint: ConstraintTables
    ctc_shift: int  # where the state of CTC's topology is in a key
    constraint_shift: int


def operands_of(
    acceptor: InputAcceptor, cascade: Cascade, look_ahead: LookAhead, constraint: Constraint | None
) -> Operands:
    tables = UNCONSTRAINED if constraint is None else _tables_of(constraint, acceptor)
    ctc_shift = int(cascade.shift[-1])
    constraint_shift = ctc_shift + acceptor.ctc_bits
    if constraint_shift + len(tables.automaton.row).bit_length() > KEY_BITS:
        raise LimitError(f"the cascade has over 2^{KEY_BITS} states; compose some of its machines first, with to_fst")
    return Operands(acceptor, cascade, look_ahead, tables, ctc_shift, constraint_shift)


def _tables_of(constraint: Constraint, acceptor: InputAcceptor) -> ConstraintTables:
    span_kind = constraint.span_kind
    if not acceptor.is_frames:
        # It is given by arc, and the arcs of a group all have the same span.
        span_kind = span_kind[acceptor.column[acceptor.begin]]
    return ConstraintTables(
        is_active=True,
        automaton=constraint.automaton,
        first_state=constraint.automaton.phase_first[constraint.phase[acceptor.position]],
        stay_kind=constraint.stay_kind[acceptor.position],
        span_kind=span_kind,
        word_kind=constraint.word_kind[acceptor.column],
    )


@inline_scalar
def log_stop_of(operands: Operands, key: int, rank: int) -> float:
    """The log weight of stopping in this state at this node."""
    cascade = operands.cascade
    log_stop = operands.acceptor.log_stop[rank] + sum_over_stages(cascade, cascade.log_stop, key)
    if operands.constraint.is_active:
        log_stop += operands.constraint.automaton.log_accept[key >> operands.constraint_shift]
    return log_stop
