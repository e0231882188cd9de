"""The choice of how a model is composed with an input. All ways give the same answers."""

from __future__ import annotations

from collections.abc import Sequence

from fst.composition import Composition
from fst.core.inputs import Input
from fst.core.machine import machine_of
from fst.dense.route import Dense
from fst.dense.tables import dense_model
from fst.explicit.route import Explicit
from fst.openfst.engine import OPENFST_ENGINE
from fst.sparse.cascade import KEY_BITS, key_bits
from fst.sparse.route import Sparse
from fst.sparse.unconstrained import Unconstrained, any_string
from grammars.errors import PathsumError
from grammars.limits import Beam, Limits
from grammars.model import Model

EVENT_BITS = 15  # left free in a key, for the states of an event's automaton


def composed(
    models: Sequence[Model], given: Input, limits: Limits, beam: Beam | None = None, engine: str = "auto"
) -> Composition:
    """Dense rows for one small model, sparse rows for any other, and an explicit graph where there are no rows."""
    if engine == "openfst":
        if beam is not None or given.frames is not None:
            raise PathsumError(
                "the openfst engine takes no beam and no Frames; for frames, give it Lattice.from_frames"
            )
        return Explicit(models, given, limits, OPENFST_ENGINE)
    if not models:
        return Explicit(models, given, limits)
    if not given.is_acyclic:
        if beam is not None:
            raise PathsumError("a beam walks along the input, so it needs one, without cycles")
        return Explicit(models, given, limits)
    if beam is None and given.frames is None:
        if len(models) == 1 and (dense := dense_model(models[0])):
            return Dense(models[0], dense, given, limits)
        if key_bits([machine_of(model) for model in models]) + EVENT_BITS > KEY_BITS:
            return Explicit(models, given, limits)
    is_held = beam is None and given.frames is not None and given.frames.blank_column is not None
    if (
        is_held
        and len(models) == 1
        and len(models[0].reported_states) == 1
        and models[0] is any_string(tuple(given.symbols))
    ):
        return Unconstrained(models, given, limits)
    return Sparse(models, given, limits, beam)
