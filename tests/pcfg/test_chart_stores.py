"""Each way to keep a chart gives the answers of enumeration, with and without a beam."""

import math
import pickle
from collections import Counter

import numpy as np
import pytest
from oracle_cases import GRAMMARS, case_of
from oracle_enumeration import RARE, expected, heaviest, total
from oracle_events import Events

import pathsum as ps
from grammars.support import memory
from grammars.support.progress import progress_callback
from pcfg import routes
from pcfg.inputs import SortedInput
from pcfg.lists import store as lists
from pcfg.runs import store as runs

CASES = [(kind, given, seed) for kind in GRAMMARS for given in ("string", "slots", "lattice") for seed in range(2)]


@pytest.fixture(params=["runs", "runs, refilled", "lists"], autouse=True)
def store(request, monkeypatch):
    """Small inputs take the ways of large ones, and every kernel pauses at every span."""
    for module, name in (runs, "SLICE"), (runs, "SLICE_IN_LOGS"), (runs, "ENTRIES_AT_ONCE"), (lists, "SLICE"):
        monkeypatch.setattr(module, name, 1)
    if request.param == "lists":
        monkeypatch.setattr(routes, "FEW_NODES", 0)
        monkeypatch.setattr(routes, "SPARSE_FRACTION", 1e9)
        monkeypatch.setattr(SortedInput, "is_one_path", False)
    if request.param == "runs, refilled":
        monkeypatch.setattr(runs, "LARGEST_POOL", 0)
        monkeypatch.setattr(runs, "SMALL_POOL", 0)


@pytest.fixture(params=CASES, ids=lambda key: "/".join(map(str, key)))
def case(request):
    return case_of(*request.param)


def assert_same(table, wanted):
    got = dict(table.items())
    keys = {*got, *wanted}
    assert {key: got.get(key, 0) for key in keys} == pytest.approx({key: wanted.get(key, 0) for key in keys}, abs=1e-9)


def is_listed(case):
    """Whether enumeration has all of its parses: it leaves out those with many rare rules."""
    return all(rule[-1] > RARE for rule in case.plain[0].rules)


def assert_is_over(post, case, found):
    assert post.log_total == pytest.approx(math.log(total(found)), abs=1e-9)
    assert_same(post.marginals(), expected(found, lambda one: one.visits))
    assert_same(post.rule_marginals(), expected(found, lambda one: one.edges))
    assert_same(post.rule_counts(), expected(found, lambda one: [edge[2] for edge in one.edges]))
    assert_same(dict(enumerate(post.arc_marginals())), expected(found, lambda one: one.arcs))
    maxima = {key: math.exp(value) for key, value in post.max_marginals().items()}
    assert_same(maxima, heaviest(found, lambda one: one.visits))
    common = [math.log(one.weight) for one in found[:10] if one.weight > 1e-12]
    assert [parse.log_weight for parse in post.nbest(len(common))] == pytest.approx(common)
    assert {str(parse.tree) for parse in post.sample(5, seed=0)} <= {one.key for one in found}
    if is_listed(case):
        assert post.count() == len(found)
    events = Events(case, 1)
    for _ in range(3):
        event, holds = events.formula()
        assert post.prob(event) == pytest.approx(total(filter(holds, found)) / total(found), abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"beam": 1000, "width": 1000}])
def test_every_question(case, options):
    post = case.infer(**options)
    assert post.is_exact
    assert_is_over(post, case, case.found)


@pytest.mark.parametrize("kind", ["pcfg", "pcfg-labels"])
@pytest.mark.parametrize("given", ["string", "lattice"])
def test_a_narrow_beam_keeps_one_set_of_parses(kind, given):
    narrowed = 0
    for seed in range(8):
        case = case_of(kind, given, seed)
        for options in ({"beam": 0.5}, {"beam": 2}, {"width": 1}, {"width": 2}) if is_listed(case) else ():
            post = case.infer(**options)
            if post.log_total == -math.inf:
                with pytest.raises(ps.NoPathError, match="beam"):
                    post.best()
                continue
            listed = Counter((str(one.tree), one.word_arcs, round(one.log_weight, 7)) for one in post.ranked())
            keys = [
                (one.key, tuple(step.arc for step in one.read), round(math.log(one.weight), 7)) for one in case.found
            ]
            kept = [one for one, key in zip(case.found, keys) if key in listed]
            if len(kept) == listed.total():  # or else some parses cannot be told apart from outside
                narrowed += len(kept) < len(case.found)
                assert len(kept) == len(case.found) or not post.is_exact
                assert_is_over(post, case, kept)
                assert post.kl(case.infer()) == pytest.approx(math.log(total(case.found) / total(kept)), abs=1e-9)
                assert post.kl(case.infer(**options)) == pytest.approx(0, abs=1e-9)
                assert (case.infer().kl(post) == math.inf) == (len(kept) < len(case.found))
    assert narrowed


def phrases_in(case, found, label):
    """Each parse's set of word strings under the label, from its brackets."""

    def strings(one):
        seen = set()
        opened = []
        words = []
        parts = iter(one.key.replace(")", " )").split())
        for part in parts:
            if part.startswith("("):
                opened.append((part[1:], len(words)))
            elif part == ")":
                name, first = opened.pop()
                seen |= {tuple(words[first:])} if name == label else set()
            else:
                words.append(part)
        return seen

    return expected(found, strings)


def test_phrases(case):
    post = case.infer()
    for label in post.model.reported_states:
        wanted = phrases_in(case, case.found, label)
        found = post.phrases(label, k=3)
        likeliest = [prob for prob in sorted(wanted.values(), reverse=True)[:3] if prob > 1e-9]
        assert [one.prob for one in found if one.prob > 1e-9] == pytest.approx(likeliest, abs=1e-9)
        assert [one.prob for one in found] == pytest.approx([wanted.get(one.symbols, 0) for one in found], abs=1e-9)
        assert [one.text for one in found] == [" ".join(one.symbols) for one in found]


def test_a_phrase_that_occurs_twice_counts_once():
    grammar = ps.PCFG.from_string("S -> R R\nR -> 'ten' | 'two'")
    post = ps.infer(grammar, ps.Lattice.from_slots([{"ten": 0.6, "two": 0.4}, {"ten": 0.7, "two": 0.3}]))
    assert [(one.text, one.prob) for one in post.phrases("R")] == [
        ("ten", pytest.approx(1 - 0.4 * 0.3)),
        ("two", pytest.approx(1 - 0.6 * 0.7)),
    ]
    assert post.given(~ps.symbol("two")).phrases("R") == [(("ten",), pytest.approx(1), "ten")]
    with pytest.raises(ps.PathsumError, match="no label 'Q'"):
        post.phrases("Q")
    with pytest.raises(ps.PathsumError, match="input"):
        ps.infer(grammar).phrases("R")


def test_a_beam_that_loses_every_parse_says_so():
    grammar = ps.PCFG.from_string("S -> 'a' 'b' | 'b' 'a'")
    lattice = ps.Lattice.from_slots([{"a": 1, "b": 1e-3}, {"a": 1, "b": 1e-3}])
    assert ps.infer(grammar, lattice, beam=10).is_exact
    with pytest.raises(ps.NoPathError, match="within the beam"):
        ps.infer(grammar, lattice, beam=3).best()


def test_a_stopped_job_can_be_asked_again():
    grammar, words = ps.PCFG.from_string("S -> S S [0.5] | 'a' [0.5]"), ["a"] * 8
    wanted = np.asarray(ps.infer(grammar, words).marginals())
    for allowed in range(0, 60, 7):
        post, left = ps.infer(grammar, words), iter(range(allowed))

        def interrupt(*_, left=left):
            if next(left, None) is None:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt), progress_callback(interrupt):
            post.marginals(), post.max_marginals(), post.count()
        np.testing.assert_allclose(post.marginals(), wanted)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(post)).marginals(), wanted)


def test_a_chart_is_refused_by_its_bytes(monkeypatch):
    monkeypatch.setattr(memory, "ALWAYS_AFFORDABLE", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    with pytest.raises(ps.LimitError, match=r"the chart.*more memory.*split the input"):
        ps.infer(ps.PCFG.from_string("S -> S S | 'a'"), ["a"] * 30).best()
