"""A model that the engine has never heard of needs only its Markov chain and its emission scores."""

import math
from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import norm

import pathsum as ps
from fst.batch.string_batch import StringBatch
from fst.choice import dense_model
from fst.core.machine import machine_of
from fst.core.strings import PackedStrings
from grammars.algebra.semiring import LOG, MAX
from grammars.emissions import MarkovChain, PositionScores
from grammars.model import Model
from grammars.vocabulary import Vocabulary
from grammars.weights import Sparse

TAGS = ("low", "high")
MEANS, SPREADS = np.array([0.0, 3.0]), np.array([1.0, 2.0])
TAG_OF = np.array([0, 1, 1])  # two states share a density
START = np.array([0.5, 0.3, 0.2])
TRANSITIONS = np.array([[0.6, 0.3, 0.0], [0.1, 0.2, 0.5], [0.4, 0.0, 0.3]])
STOP = np.array([0.1, 0.2, 0.3])
SERIES = [0.3, 2.5, 1.4, -0.7, 4.0]
OUTLIER = [0.3, 80.0, -90.0, 1.0]  # under which one density is less than 1e-1000 of the other


class GaussianHMM(Model):
    emits = True
    holds_input = True
    trainable = False
    reported_states = TAGS

    def __init__(self, series, sparse=True):
        self._set(series=np.array(series, float), sparse=sparse, vocabulary=Vocabulary(range(len(series))))

    def __len__(self):
        return len(self.series)

    def markov_chain(self):
        row, column = np.nonzero(TRANSITIONS)
        listed = Sparse((3, 3), row, column, TRANSITIONS[row, column])
        return MarkovChain(START, listed if self.sparse else TRANSITIONS, STOP, TAG_OF)

    def emission_scores(self):
        return PositionScores(norm.logpdf(self.series[:, None], MEANS, SPREADS))


class Enumerated:
    """Every path of nonzero weight, best first."""

    def __init__(self, series):
        found = []
        for states in product(range(3), repeat=len(series)):
            weight = START[states[0]] * TRANSITIONS[states[:-1], states[1:]].prod() * STOP[states[-1]]
            if weight > 0:
                tags = TAG_OF[list(states)]
                found.append((math.log(weight) + norm.logpdf(series, MEANS[tags], SPREADS[tags]).sum(), states))
        self.log_weights, states = map(np.array, zip(*sorted(found, reverse=True)))
        self.states, self.tags = states, TAG_OF[states]
        self.log_total = np.logaddexp.reduce(self.log_weights)
        self.probs = np.exp(self.log_weights - self.log_total)

    def marginals(self, probs=None):
        probs = self.probs if probs is None else probs
        return np.tensordot(probs / probs.sum(), np.eye(2)[self.tags], 1)

    def chain_counts(self, probs):
        transitions = np.zeros((3, 3))
        np.add.at(transitions, (self.states[:, :-1], self.states[:, 1:]), probs[:, None])
        start, stop = (np.bincount(self.states[:, end], probs, 3) for end in (0, -1))
        return np.concatenate([start, transitions[TRANSITIONS > 0], stop])


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-14)


def named(tags):
    return tuple(TAGS[tag] for tag in tags)


@pytest.mark.parametrize("series", [SERIES, OUTLIER])
@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize("options", [{}, {"beam": 1e4}], ids=["dense", "search"])
def test_totals_marginals_and_best_paths_equal_enumeration(series, sparse, options):
    post, wanted = ps.infer(GaussianHMM(series, sparse), **options), Enumerated(series)
    assert post.log_total == close(wanted.log_total)
    assert np.asarray(post.marginals()) == close(wanted.marginals())
    assert post.entropy() == close(-wanted.probs @ (wanted.log_weights - wanted.log_total))
    assert post.best().states == named(wanted.tags[0])
    assert [path.log_weight for path in post.nbest(5)] == close(wanted.log_weights[:5])


def test_samples_follow_the_posterior():
    wanted = Enumerated(SERIES)
    probs = Counter()
    for tags, prob in zip(wanted.tags, wanted.probs):
        probs[named(tags)] += prob
    drawn = Counter(path.states for path in ps.infer(GaussianHMM(SERIES)).sample(2000, seed=0))
    assert set(drawn) <= set(probs)
    assert all(abs(drawn[tags] - 2000 * prob) < 4 * math.sqrt(2000 * prob) + 2 for tags, prob in probs.items())


def test_events_and_pruning_equal_enumeration():
    post, wanted = ps.infer(GaussianHMM(SERIES)), Enumerated(SERIES)
    event = ps.pattern("high high high", on="states")
    holds = np.array(["111" in "".join(map(str, tags)) for tags in wanted.tags])
    assert post.prob(event) == close(wanted.probs[holds].sum())
    assert np.asarray(post.given(event).marginals()) == close(wanted.marginals(wanted.probs * holds))

    is_kept = (wanted.marginals()[np.arange(len(SERIES)), wanted.tags] >= 0.1).all(axis=1)
    assert 0 < is_kept.sum() < len(is_kept)
    assert post.prune(0.1).log_total == close(np.logaddexp.reduce(wanted.log_weights[is_kept]))


@pytest.mark.parametrize("kernels", ["together", "one at a time"])
def test_a_batch_equals_enumeration(kernels, monkeypatch):
    if kernels == "one at a time":
        monkeypatch.setattr("fst.choice.has_batch_kernels", lambda _: False)
    pieces = [SERIES, OUTLIER, [2.0]]
    each, weights = [Enumerated(series) for series in pieces], np.array([2.0, 0.5, -1.0])
    bounds = np.cumsum([0, *map(len, pieces)])
    batch = StringBatch(GaussianHMM(np.concatenate(pieces)), PackedStrings(np.arange(bounds[-1]), bounds))
    assert batch.log_totals() == close([one.log_total for one in each])
    assert batch.posteriors().table == close(np.concatenate([one.marginals() for one in each]))
    assert batch.best_paths().tags.tolist() == [tag for one in each for tag in one.tags[0]]
    for semiring in LOG, MAX:
        probs = [one.probs if semiring == LOG else np.eye(len(one.probs))[0] for one in each]
        chain = sum(weight * one.chain_counts(own) for weight, one, own in zip(weights, each, probs))
        scores = [weight * one.marginals(own).ravel() for weight, one, own in zip(weights, each, probs)]
        assert batch.expected_counts(weights, semiring).parameters == close(np.concatenate([chain, *scores]))
    assert ps.infer_many(None, list(map(GaussianHMM, pieces))).log_totals == close([one.log_total for one in each])


def test_a_large_sparse_hmm_is_never_made_dense():
    size = 20_000  # a matrix of either kind would take 3 GB
    states = np.arange(size)
    transitions = csr_array((np.ones(size), (states, (states + 1) % size)))
    hmm = ps.HMM.from_arrays(states == 0, transitions, csr_array((np.full(size, 0.5), (states, states))))
    batch = ps.infer_many(hmm, [[0, 1, 2], [0, 2]])
    assert np.exp(batch.log_totals) == close([0.125, 0]) and batch.best()[0].states == (0, 1, 2)
    assert batch.marginals().items() == [((0, 0), 1), ((1, 1), 1), ((2, 2), 1)]
    assert dense_model(hmm) is None and len(machine_of(hmm).graph.source) == 3 * size
    assert "table" not in vars(hmm.emission_scores().index)
