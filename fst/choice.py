"""The choice of how a composition is computed. All routes give the same answers."""

from __future__ import annotations

from fst.core.problem import Problem
from fst.routes.base import Route
from fst.routes.dense import DenseRoute, suits_dense_rows
from fst.routes.explicit import ExplicitRoute
from fst.routes.sparse import SparseRoute
from fst.routes.unconstrained import UnconstrainedRoute
from fst.sparse.cascade import KEY_BITS, key_bits
from grammars.any_string import is_any_string
from grammars.errors import PathsumError

EVENT_BITS = 15  # left free in a key, for the states of an event's automaton


def routes_for(problem: Problem) -> tuple[Route, ...]:
    """The routes that suit the problem, quickest first. The last one answers everything."""
    models, given, frames = problem.models, problem.input, problem.input.frames
    needs_search = problem.beam is not None or frames is not None
    if problem.uses_openfst:
        if needs_search:
            raise PathsumError(
                "the openfst engine takes no beam and no Frames; for frames, give it Lattice.from_frames"
            )
        return (ExplicitRoute(problem),)
    if not models:
        return (ExplicitRoute(problem),)
    if not given.is_acyclic:
        if problem.beam is not None:
            raise PathsumError("a beam walks along the input, so it needs one, without cycles")
        return (ExplicitRoute(problem),)

    # Where the search meets a cycle of epsilons, sums are taken over an explicit graph of the states that it kept.
    search = SparseRoute(problem)
    general = search, ExplicitRoute(problem, search.kept_graph)
    if not needs_search:
        if suits_dense_rows(problem):
            return DenseRoute(problem), *general
        if problem.constraint is None and key_bits(problem.machines) + EVENT_BITS > KEY_BITS:
            return (ExplicitRoute(problem),)
    is_under_ctc = frames is not None and frames.blank_column is not None
    is_plain = len(models) == 1 and problem.beam is None and problem.constraint is None
    if frames is not None and is_under_ctc and is_plain and is_any_string(models[0], frames.symbols):
        return UnconstrainedRoute(problem, frames), *general
    return general
