"""Tiny probabilities, huge weights, long inputs and limits."""

import math
import pickle
from functools import reduce
from operator import and_, or_

import numpy as np
import pytest

import pathsum as ps


def close(value, tolerance=1e-9):
    return pytest.approx(value, rel=tolerance, abs=0)


def coin(x=0.25, y=0.75):
    """Each position is X or Y on its own."""
    row = {"X": x, "Y": y}
    return ps.HMM(row, {"X": row, "Y": row}, {"X": {"a": 1}, "Y": {"a": 1}})


def bracketing(x=0.25, y=0.75, join=1.0):
    return ps.PCFG([("S", "S S", join), ("S", "X", x), ("S", "Y", y), ("X", "a", 1), ("Y", "a", 1)])


def catalan(words):
    return math.comb(2 * words - 2, words - 1) // words


@pytest.mark.parametrize("family", ["paths", "trees"])
def test_a_rare_event_and_its_negation(family):
    make, atom = (coin, ps.state) if family == "paths" else (bracketing, ps.constituent)
    rare, common = (ps.infer(make(*weights), "a a a") for weights in ((1e-30, 1), (1, 1e-10)))
    assert rare.prob(atom("X")) == close(3e-30) and rare.prob(~atom("X")) == close(1)
    assert common.prob(~atom("X")) == close(1e-30) and common.prob(atom("X")) == close(1)
    assert rare.log_prob(ps.count(atom("X")) == 3) == close(3 * math.log(1e-30))
    assert rare.marginals()[(1, "X") if family == "paths" else (1, 2, "X")] == close(1e-30)
    assert rare.given(atom("X")).expect(atom("X")) == close(1)


@pytest.mark.parametrize("weight", [1e-280, 1e-260])
def test_marginals_near_the_bottom_of_the_range(weight):
    for post in ps.infer(coin(weight, 1), "a a a"), ps.infer(coin(weight, 1).to_pfsa(), "a a a"):
        assert post.prob(ps.state("X", at=1)) == close(weight)


def test_forty_anchored_conditions():
    post, conditions = ps.infer(coin(), ["a"] * 90), [ps.state("X", at=2 * n) for n in range(40)]
    assert post.prob(reduce(and_, conditions)) == close(0.25**40)
    assert post.prob(~reduce(or_, conditions)) == close(0.75**40)
    assert post.given(reduce(and_, conditions)).marginals()[1, "X"] == close(0.25)
    words = ps.Lattice.from_slots([{"a": 0.5, "b": 0.5}] * 45)
    post = ps.infer(ps.PCFG([("S", "W S", 1), ("S", "W", 1), ("W", "a", 1), ("W", "b", 3)]), words)
    assert post.prob(reduce(and_, [ps.symbol("a", at=n) for n in range(40)])) == close(0.25**40)


def test_many_required_brackets():
    post = ps.infer(bracketing(), ["a"] * 60)
    pairs = reduce(and_, [ps.constituent("S", (2 * n, 2 * n + 2)) for n in range(30)])
    assert post.prob(pairs) == close(catalan(30) / catalan(60))
    assert post.prob(pairs & ps.constituent(span=(1, 3))) == 0


@pytest.mark.parametrize("text", ["the gunman sprayed the building with bullets", None])
def test_conditions_piled_on_a_grammar_stay_small(text):
    grammar = ps.example("gunman")
    events = [
        ps.count(ps.constituent(label)) == n
        for label, n in zip(["NNS", "PP", "DT", "NN", "P", "VBD"], [1, 1, 2, 2, 1, 1])
    ]
    post = ps.infer(grammar, text, max_arcs=200_000)
    narrow = reduce(ps.Posterior.given, events, post)
    wanted = [
        parse for parse in post.nbest(3000) if sorted(parse.word_states) == ["DT", "DT", "NN", "NN", "NNS", "P", "VBD"]
    ]
    assert (narrow.count(), narrow.total) == (len(wanted), close(sum(math.exp(parse.log_weight) for parse in wanted)))


def test_an_event_that_is_too_large():
    for post, on in (ps.infer(coin(), ["a"] * 60), "states"), (ps.infer(ps.example("gunman"), length=30), "symbols"):
        name = "X" if on == "states" else "the"
        with pytest.raises(ps.LimitError, match="max_states"):
            post.prob(ps.pattern(f"{name} .{{25}} $", on=on))
        with pytest.raises(ps.LimitError, match="max_states"):
            post.prob(ps.pattern("(.{9999}){9999}", on=on))
    with pytest.raises(ps.LimitError, match="max_arcs"):
        ps.infer(bracketing(), ["a"] * 30).prob(ps.count(ps.constituent("X")) == 5000)


@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1e-40, 1e9, 1e40, 1e300])
@pytest.mark.parametrize("form", ["hmm", "lattice", "pfsa", "cascade", "pcfg", "skips"])
def test_extreme_weights(form, scale):
    model = coin(0.25 * scale, 0.75 * scale)
    given = ["a"] * 9
    log_total = 9 * math.log(scale)
    if form in ("lattice", "skips"):
        given, log_total = ps.Lattice.from_slots([{"a": scale}, {None: scale}] * 9), 3 * log_total
    if form in ("pcfg", "skips"):
        model = bracketing(0.25 * scale, 0.75 * scale, scale)
        log_total += 8 * math.log(scale) + math.log(catalan(9))
    elif form != "hmm" and form != "lattice":
        model = model.to_pfsa() if form == "pfsa" else [ps.PFSA({0: 1}, [(0, "a", 0, 1)]), model]
    post, shapes = ps.infer(model, given), catalan(9) if isinstance(model, ps.PCFG) else 1
    event = ps.constituent("X") if shapes > 1 else ps.state("X")
    assert post.log_total == close(log_total, 1e-12) == ps.infer_many(model, [given, given]).log_totals[1]
    assert (post.expect(event), post.prob(~event), post.best().prob) == close((2.25, 0.75**9, 0.75**9 / shapes))
    # The entropy is a difference of two numbers of the size of the log total, here up to 24,000.
    assert post.entropy() == close(math.log(shapes) - 9 * (0.25 * math.log(0.25) + 0.75 * math.log(0.75)), 1e-8)
    assert post.sample(seed=0)[0].prob > 0 and max(post.marginals().values()) <= 1 + 1e-9


@pytest.mark.parametrize("shift", [-1e4, 1e4])
def test_extreme_log_scores(shift):
    scores = np.log([[0.25, 0.75, 1]] * 6) + [shift, shift, shift - 1e4]
    for transitions in np.full((3, 3), shift), np.full((5, 3, 3), shift):
        post = ps.infer(ps.Chain(scores, transitions))
        assert post.log_total == close(11 * shift, 1e-12) and post.log_prob(ps.state(2, at=3)) == close(-1e4)
        assert np.asarray(post.marginals()) == close(np.array([[0.25, 0.75, 0]] * 6))


def test_a_million_symbols():
    size, hmm = 10**6, ps.HMM.from_arrays([0.25, 0.75], [[0.25, 0.75]] * 2, [[0.9, 0.1], [0.2, 0.8]])
    ids = np.random.default_rng(0).integers(0, 2, size)
    joint = np.array([[0.225, 0.15], [0.025, 0.6]])[ids]
    posterior = joint / joint.sum(axis=1, keepdims=True)
    for post, rows in (ps.infer(hmm, ids), np.s_[:]), (ps.infer(hmm.to_pfsa(), ids), np.s_[1:]):
        table = post.marginals()
        assert post.log_total == close(np.log(joint.sum(axis=1)).sum())
        np.testing.assert_allclose(np.asarray(table[:, 1])[rows], posterior[:, 1], rtol=1e-9)
        assert post.best().states[rows] == tuple(ids.tolist())


def test_depth_needs_no_recursion():
    chain = ps.PCFG([*((f"N{n}", f"N{n + 1}", 1) for n in range(3000)), ("N3000", "a", 0.5)])
    for post in ps.infer(chain, "a"), ps.infer(chain):
        assert post.total == close(0.5) and post.count() == 1
        assert str(post.best()).count("(") == 3001 and pickle.loads(pickle.dumps(post.best())) == post.sample()[0]
    post = ps.infer(coin(), ["a"] * 3000)
    assert [path.states.count("X") for path in post.nbest(2)] == [0, 1]
    assert len(post.sample(seed=0)[0].states) == len(post.decode("beam").states) == 3000 and post.count() == 2**3000
    assert len(pickle.loads(pickle.dumps(ps.prefix(coin(), ["a"] * 3000).surprisals()))) == 3000


@pytest.mark.parametrize("model", [coin(), bracketing()], ids=["paths", "trees"])
@pytest.mark.parametrize("given", ["a a", None])
def test_an_event_that_nests_too_deep(model, given):
    event = atom = ps.symbol("a")
    for _ in range(3000):
        event = ~(event & atom)
    with pytest.raises(ps.LimitError, match="deep"):
        ps.infer(model, given).given(event)


@pytest.mark.parametrize(
    ("option", "ask"),
    [
        ("max_length", lambda **limit: ps.infer(bracketing(), ["a"] * 9, **limit).total),
        ("max_length", lambda **limit: ps.prefix(bracketing(0.3, 0.3, 0.4), ["a"] * 9, **limit).total),
        ("max_arcs", lambda **limit: ps.infer(bracketing(), ["a"] * 9, **limit).total),
        ("max_arcs", lambda **limit: ps.infer([coin().to_pfsa(), coin()], ["a"] * 9, **limit).total),
        ("max_states", lambda **limit: ps.infer(coin(), ["a"] * 9, **limit).prob(ps.count(ps.state("X")) == 7)),
    ],
)
def test_a_limit_names_the_option_that_raises_it(option, ask):
    with pytest.raises(ps.LimitError, match=option):
        ask(**{option: 5})
    assert ask(**{option: 10_000}) == ask() > 0


@pytest.mark.parametrize("size", [3, 23])
def test_a_long_string_gets_what_its_lattice_does(size):
    """They take different loops."""
    random = np.random.default_rng(size)
    moves = random.dirichlet(np.ones(size), size) * (random.random((size, size)) < 0.8)
    hmm = ps.HMM.from_arrays(np.ones(size), moves, random.dirichlet(np.ones(5) / 2, size))
    tokens = random.integers(5, size=1500).tolist()
    string, lattice = ps.infer(hmm, tokens), ps.infer(hmm, ps.Lattice.from_slots([{token: 1} for token in tokens]))
    assert (string.log_total, string.entropy()) == pytest.approx((lattice.log_total, lattice.entropy()), rel=1e-10)
    assert np.asarray(string.marginals()) == pytest.approx(np.asarray(lattice.marginals())[:1500], abs=1e-12)
    assert np.asarray(string.parameter_counts()) == pytest.approx(np.asarray(lattice.parameter_counts()), rel=1e-9)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("given", [[0, 2, 1, 1], ps.Lattice.from_slots([{0: 0.5, 1: 0.2}, {2: 1, None: 0.3}, {1: 1}])])
def test_an_hmm_with_few_moves_gets_what_a_search_does(given):
    """Its dense rows take a list of moves, and a beam takes sparse rows."""
    random, size = np.random.default_rng(0), 130
    moves = sum(np.roll(np.diag(random.random(size)), step, axis=1) for step in (0, 1, 7))
    hmm = ps.HMM.from_arrays(
        random.random(size) * (np.arange(size) % 9 == 0), moves, random.random((size, 3)), random.random(size)
    )
    dense, sparse = ps.infer(hmm, given), ps.infer(hmm, given, beam=999)
    for question in [
        lambda post: [post.log_total, post.entropy(), post.expect(ps.transition(0, 7)), post.prob(ps.state(1))],
        lambda post: [path.log_weight for path in (post.best(), *post.nbest(9), *post.given(ps.state(7)).nbest(3))],
        lambda post: np.asarray(post.marginals()),
        lambda post: np.exp(np.asarray(post.max_marginals())),
        lambda post: np.asarray(post.parameter_counts()),
    ]:
        assert question(dense) == pytest.approx(question(sparse), rel=1e-9, abs=1e-14)
    path = dense.sample(1, seed=0)[0]
    assert path.log_weight in [pytest.approx(one.log_weight) for one in sparse.ranked() if one.states == path.states]
