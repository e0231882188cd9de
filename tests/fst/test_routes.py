"""Every route gives the explicit graph's answer to whatever it says that it answers."""

import numpy as np
import pytest
from oracle_cases import GRAMMARS, KINDS, case_of
from tolerances import close

import pathsum as ps
from fst import Kind
from fst.choice import routes_for
from fst.routes.base import Need
from fst.routes.dense import DenseRoute
from fst.routes.explicit import ExplicitRoute
from fst.routes.sparse import SparseRoute
from fst.routes.unconstrained import UnconstrainedRoute
from grammars.algebra.semiring import LOG, MAX
from pathsum.posteriors.base import distribution_of

pytestmark = pytest.mark.filterwarnings("ignore:this looks like an n-gram model")

WITH_ROWS = [kind for kind in KINDS if kind[0] not in (*GRAMMARS, "alone") and kind[1] not in ("cyclic", "none")]
TABLES = [
    *((kind, LOG) for kind in Kind if kind is not Kind.COUNTED),
    *((kind, MAX) for kind in (Kind.STATES, Kind.EDGES, Kind.INPUT_ARCS)),
]


def problem_of(post):
    return distribution_of(post).composition.problem


def by_cell(cells, semiring):
    """The cells that are not zero, however the table is held."""
    zero, plus = (-np.inf, max) if semiring == MAX else (0.0, float.__add__)
    entries = zip(zip(*cells.indices), cells.values) if cells.is_listed else np.ndenumerate(cells.values)
    found = {}
    for cell, value in entries:
        found[cell] = plus(found.get(cell, zero), float(value))
    return {cell: value for cell, value in found.items() if value > (zero if semiring == MAX else 1e-13)}


def assert_agrees(route, reference):
    for semiring in LOG, MAX:
        if route.answers(Need.TOTAL, semiring):
            assert route.total(semiring) == close(reference.total(semiring))
    for kind, semiring in TABLES:
        if route.answers(kind, semiring):
            ours, expected = (by_cell(each.posteriors(kind, semiring), semiring) for each in (route, reference))
            assert ours == close(expected), (type(route).__name__, kind, semiring)


@pytest.mark.parametrize("kind", WITH_ROWS, ids="/".join)
def test_each_route_agrees_with_the_explicit_graph(kind):
    problem = problem_of(case_of(*kind, 0).infer())
    *quicker, _ = routes_for(problem)
    assert quicker
    for route in quicker:
        assert_agrees(route, ExplicitRoute(problem))


def test_frames_on_their_own_agree_with_the_search_under_ctc():
    scores = np.random.default_rng(0).dirichlet(np.ones(3), 5)
    unconstrained, search, _ = routes_for(problem_of(ps.infer(ps.Frames(scores, ["<pad>", "a", "b"]))))
    assert_agrees(unconstrained, search)
    ours, expected = unconstrained.best()(), search.best()()
    assert ours.read_arc.tolist() == expected.read_arc.tolist()


def loops(weight):
    return ps.PFSA({0: 1}, [(0, "<pad>", 0, 1), (0, "a", 0, weight)], {0: 1})


@pytest.mark.parametrize(
    ("arguments", "options", "quickest"),
    [
        ((ps.example("tagger"), "John"), {}, DenseRoute),
        ((ps.example("tagger"), "John"), {"beam": 5}, SparseRoute),
        ((ps.example("tagger"), "John"), {"engine": "openfst"}, ExplicitRoute),
        ((ps.example("tagger"),), {}, ExplicitRoute),
        (([ps.example("bigram")] * 2, "a"), {}, SparseRoute),
        ((loops(1), ps.Frames([[0.5, 0.5]], ["<pad>", "a"])), {}, UnconstrainedRoute),
        ((loops(0.5), ps.Frames([[0.5, 0.5]], ["<pad>", "a"])), {}, SparseRoute),
    ],
)
def test_the_route_follows_from_the_problem(arguments, options, quickest):
    assert type(routes_for(problem_of(ps.infer(*arguments, **options)))[0]) is quickest
