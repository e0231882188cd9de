"""Each second kernel against the general passes, which a string gets when it is given as a lattice."""

import math

import numpy as np
import pytest

import pathsum as ps
from fst.batch.string_batch import StringBatch
from fst.choice import BatchKernel, batch_kernel, dense_model
from fst.core.strings import PackedStrings
from fst.dense.tables import LISTED, MATRIX
from grammars.algebra.semiring import LOG, MAX
from pathsum.parallel.threads import mapped
from pathsum.posteriors.base import distribution_of


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-14)


def random_hmm(size, density=1.0):
    random = np.random.default_rng(size)
    transitions = random.random((size, size)) * (random.random((size, size)) < density)
    transitions += np.roll(np.eye(size), 1, axis=1)
    return ps.HMM.from_arrays(random.random(size), transitions, random.random((size, 5)), random.random(size))


def by_general_passes(hmm, tokens):
    return ps.infer(hmm, ps.Lattice.from_tokens(tokens))


def marginals_of(post):
    """No word leaves a lattice's last node."""
    return np.asarray(post.marginals())[:-1]


def counts_of(post, semiring=LOG):
    return distribution_of(post).own_parameter_counts(semiring)[0]


def packed(strings):
    return PackedStrings(np.concatenate(strings).astype(np.int64), np.cumsum([0, *map(len, strings)]))


@pytest.mark.parametrize("size", [1, 4, 23])
@pytest.mark.parametrize("calls", ["one", "one for each pass"])
def test_the_string_loops_and_viterbi_agree_with_the_general_passes(size, calls, monkeypatch):
    if calls != "one":
        monkeypatch.setattr("fst.dense.passes.FEW_CELLS", 0)
    hmm, tokens = random_hmm(size), np.random.default_rng(0).integers(5, size=60).tolist()
    post, wanted = ps.infer(hmm, tokens), by_general_passes(hmm, tokens)
    assert (post.log_total, post.best().log_weight) == close((wanted.log_total, wanted.best().log_weight))
    assert np.asarray(post.marginals()) == close(marginals_of(wanted))
    assert counts_of(post) == close(counts_of(wanted))


@pytest.mark.parametrize(("size", "density"), [(3, 1), (4, 1), (6, 0.5), (65, 1), (80, 0.02)])
def test_a_batch_agrees_with_the_general_passes(size, density):
    hmm, random = random_hmm(size, density), np.random.default_rng(0)
    strings = [random.integers(5, size=length).tolist() for length in random.integers(1, 5, 35)]
    weights = random.normal(size=len(strings))
    batch, singles = StringBatch(hmm, strings), [by_general_passes(hmm, tokens) for tokens in strings]
    log_totals, table = batch.posteriors()
    assert log_totals == close([post.log_total for post in singles]) == batch.log_totals()
    np.testing.assert_allclose(table, np.concatenate([marginals_of(post) for post in singles]), rtol=1e-9)
    assert batch.best_paths().log_weights == close([post.best().log_weight for post in singles])
    for semiring in LOG, MAX:
        wanted = weights @ [counts_of(post, semiring) for post in singles]
        np.testing.assert_allclose(batch.expected_counts(weights, semiring).parameters, wanted, rtol=1e-9, atol=1e-13)


def test_a_batch_redoes_in_logs_what_underflows_and_keeps_to_known_tags():
    # Only "rare" can end a string, and each "a" leaves it 1e-200 further behind.
    transitions = {"common": {"common": 1}, "rare": {"rare": 1}}
    emissions = {"common": {"a": 1}, "rare": {"a": 1e-200, "b": 1}}
    hmm = ps.HMM({"common": 1, "rare": 1}, transitions, emissions, {"rare": 1})
    strings = [["a"] * 3, [], ["b"], ["b", "unknown"]]
    log_totals = [3 * math.log(1e-200), -math.inf, 0, -math.inf]
    batch = StringBatch(hmm, strings)
    assert batch.log_totals() == close(log_totals)
    assert batch.posteriors().table == close(np.array([[0, 1]] * 4 + [[0, 0]] * 2))
    counts = batch.expected_counts(np.array([2.0, 1, 1, 1])).parameters
    assert counts == close([0, 3, 0, 4, 0, 3, 0, 6, 1])

    # The ids stand for "a" under no known tag, under "rare", and under "common".
    tagged = packed([[0, 1, 0], [0, 2, 0]])._replace(symbols=np.zeros(3, int), tags=np.array([-1, 1, 0]))
    log_totals, counts = StringBatch(hmm, tagged).expected_counts(np.ones(2))
    assert log_totals == close([3 * math.log(1e-200), -math.inf]) and counts == close([0, 1, 0, 2, 0, 1, 0, 3, 0])


def test_counts_do_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr("fst.batch.string_batch.LEAST_PRODUCTS", 5000)
    random = np.random.default_rng(0)
    strings, weights = packed(random.integers(5, size=(40, 6))), random.random(40)
    one, three = (StringBatch(random_hmm(4), strings, mapped, threads).expected_counts(weights) for threads in (1, 3))
    assert one.parameters.tolist() == three.parameters.tolist()


def test_one_input_and_a_batch_take_a_model_in_the_same_form():
    few, long = packed([[0], [1]]), packed([[0] * 10_000])
    for density, form, kernel in (0.1, MATRIX, BatchKernel.SIDE_BY_SIDE), (0.02, LISTED, BatchKernel.ONE_AT_A_TIME):
        hmm = random_hmm(80, density)
        assert dense_model(hmm).form == form and batch_kernel(hmm, LOG, few) is kernel
        assert batch_kernel(hmm, LOG, long) is BatchKernel.ONE_AT_A_TIME


@pytest.mark.parametrize("density", [1, 0.02])
def test_a_batch_takes_nan_for_a_gap_as_one_input_does(density):
    hmm, tokens = random_hmm(80, density), [0, math.nan, 1]
    assert ps.infer_many(hmm, [tokens]).log_totals == close([ps.infer(hmm, tokens).log_total])
