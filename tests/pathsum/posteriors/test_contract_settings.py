"""The contract suite's settings do what they claim, and the manual states its tolerances."""

import pickle
import re
from pathlib import Path
from pkgutil import resolve_name

import pytest
from oracle_cases import KINDS, case_of
from size_thresholds import turn_down
from tolerances import ABSOLUTE, OF_OPENFST, RELATIVE

import pathsum as ps
from fst.composition import search_of
from pathsum.posteriors.base import distribution_of

pytestmark = pytest.mark.filterwarnings("ignore:this looks like an n-gram model")


def fresh(*kind):
    """A case's arguments, without what has been laid out for them."""
    return pickle.loads(pickle.dumps(case_of(*kind, 0).arguments))


REACHED = {  # by each setting, in the totals and marginals of the cases
    "pieces": "dense.passes.StringPasses.forward dense.passes.StringPasses.backward sparse.search.Search._enlarge_row",
    "slices": "dense.passes.along_string dense.string_loops.times_matrix",
    "forms": "dense.models.DenseEmitter._listed_tables routes.explicit.ExplicitRoute.arc_posteriors",
}


@pytest.mark.parametrize("setting", REACHED)
def test_the_thresholds_lead_to_the_code_for_large_jobs(setting, request, monkeypatch):
    names = [f"fst.{name}" for name in REACHED[setting].split()]
    of_trees = {"pieces": ["pcfg.dense.sums.DenseSums.posteriors"], "forms": ["pcfg.lists.store.Lists.fill"]}
    names += of_trees.get(setting, [])
    turn_down(setting, request)
    called = set()
    for name in names:
        monkeypatch.setattr(name, spied(resolve_name(name), name, called))
    for kind in KINDS:
        if kind[1] not in ("cyclic", "none"):
            ps.infer(*fresh(*kind)).marginals()
    assert called == set(names)


def spied(function, name, called):
    def spy(*arguments):
        called.add(name)
        return function(*arguments)

    return spy


def test_windows_are_many_and_keys_are_wide_when_turned_down(request):
    turn_down("pieces", request)
    turn_down("wide keys", request)
    post = ps.infer(*fresh("transducer+hmm", "lattice"), beam=500)
    found = search_of(distribution_of(post.given(ps.count(ps.pattern(". .")) >= 1)).composition).found
    assert len(list(found.windows())) > 2 and found.index.key.max() > 2**46


def test_the_manual_states_these_tolerances():
    manual = (Path(__file__).parents[3] / "docs" / "numerics.md").read_text(encoding="utf-8")
    stated = re.search(r"to (\S+), relative, or (\S+), absolute.*?engine to (\S+)\.\s", manual, re.S)
    assert tuple(map(float, stated.groups())) == (RELATIVE, ABSOLUTE, OF_OPENFST)
