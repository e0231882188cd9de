"""What the files of the contract suite have in common: the cases, the ways to run them, and the comparisons.

A test runs only on the kinds that it applies to. If an instance gives it nothing to check, it skips and says why.
"""

import math
import pickle
from dataclasses import replace

import pytest
from oracle_cases import GRAMMARS, KINDS, SEEDS, case_of
from oracle_enumeration import expected, total
from size_thresholds import SETTINGS, turn_down
from tolerances import close

import pathsum as ps

WIDE_BEAM = {"beam": 500.0, "width": 10_000}
WAYS = ("compiled", "uncompiled", "beam", *SETTINGS)
LEAST_SHARE = 0.02  # of the total; in less, the rare structures that enumeration leaves out would show


def is_grammar(model, given):
    return model in GRAMMARS


def is_machine(model, given):
    return model not in GRAMMARS


def has_rows(model, given):
    """Whether a model reads an acyclic input."""
    return model != "alone" and given not in ("cyclic", "none")


def suits(way, model, given):
    if way == "wide keys":
        return is_machine(model, given)
    return has_rows(model, given) or way not in ("beam", "pieces")


def for_cases(applies=lambda model, given: True, ways=WAYS):
    kinds = [kind for kind in KINDS if applies(*kind)]
    keys = [(*kind, seed, way) for kind in kinds for seed in SEEDS for way in ways if suits(way, *kind)]
    return pytest.mark.parametrize("case", keys, indirect=True, ids=lambda key: "/".join(map(str, key)))


@pytest.fixture
def case(request):
    """Each runs with compiled kernels, with the same kernels as plain Python, under a beam that drops nothing, and with
    the size thresholds turned down.
    """
    *key, way = request.param
    case = replace(case_of(*key), key=tuple(key), way=way)
    if way == "uncompiled":
        request.getfixturevalue("uncompiled")
    if way in SETTINGS:
        turn_down(way, request)
        return replace(case, arguments=pickle.loads(pickle.dumps(case.arguments)))  # without what was laid out
    return replace(case, search=WIDE_BEAM) if way == "beam" else case


def assert_same(table, wanted, close=close):
    got = dict(table.items())
    keys = {*got, *wanted}
    assert {key: got.get(key, 0) for key in keys} == close({key: wanted.get(key, 0) for key in keys})


def cells(case, edges=False):
    """From a structure to its keys in the table of marginals, or of edge or rule marginals."""
    if case.has_input and case.plain:
        skipped = 0
    elif case.is_grammar:
        skipped = 2  # the span
    else:
        skipped = 1  # the position
    end = 3 if edges or case.is_grammar else 2

    def keys_of(one):
        visits = [visit for visit in one.visits if case.has_input or visit[2]]  # no input, so no nodes to be carried to
        keys = [item[skipped:end] for item in (one.edges if edges else visits)]
        return [key if len(key) > 1 else key[0] for key in keys]

    return keys_of


def key_of(structure):
    return (
        str(structure.tree)
        if isinstance(structure, ps.Parse)
        else (structure.states, structure.symbols, structure.output)
    )


def assert_listed(structure, found):
    assert close(structure.log_weight) in [math.log(one.weight) for one in found if one.key == key_of(structure)]


def assert_distribution(post, case, found, close=close):
    assert post.log_total == close(math.log(total(found)))
    assert_same(post.marginals(), expected(found, cells(case)), close)
    edges = post.rule_marginals() if case.is_grammar else post.edge_marginals()
    assert_same(edges, expected(found, cells(case, edges=True)), close)
    if case.has_input:
        assert_same(dict(enumerate(post.arc_marginals())), expected(found, lambda one: one.arcs), close)
    assert post.best().log_weight == close(math.log(found[0].weight))
    assert_listed(post.best(), found)


def cross_entropy(found, others):
    """Both list the same structures in the same order."""
    mine, theirs = total(found), total(others)
    return -sum(one.weight / mine * math.log(other.weight / theirs) for one, other in zip(found, others, strict=True))
