"""Long sentences with scores hundreds of nats apart, against decimal arithmetic of many digits."""

from decimal import Decimal, localcontext
from functools import cache

import numpy as np
import pytest
from oracle_dependencies import KINDS
from pytest import approx

import pathsum as ps
from pathsum.batches.dependencies import DependencyBatch, totals_and_marginals


def confident_scores(size, spread):
    """Pairs of words are sure of each other, which makes the Laplacian singular to a float."""
    scores = np.random.default_rng(size).normal(size=(size + 1, size + 1)) * spread / 6
    odd = np.arange(1, size, 2)
    scores[odd, odd + 1] += spread
    scores[odd + 1, odd] += spread
    return scores


def by_determinant(weights, single_root):
    """The textbook's determinant and inverse (Koo and others, 2007), by Gauss-Jordan elimination in place."""
    arcs, roots = weights[1:, 1:], weights[0, 1:]
    matrix = np.diag(arcs.sum(axis=0) + (0 if single_root else roots)) - arcs
    if single_root:
        matrix[-1] = roots
    total = Decimal(1)
    for at in range(len(matrix)):
        pivot, column = matrix[at, at], matrix[:, at].copy()
        total, column[at], matrix[:, at], matrix[at, at] = total * pivot, 0, 0, 1
        matrix[at] /= pivot
        matrix -= np.outer(column, matrix[at])
    marginals, of_root = np.zeros_like(weights), matrix[:, -1].copy() if single_root else matrix.diagonal()
    if single_root:
        matrix[:, -1] = 0
    marginals[0, 1:], marginals[1:, 1:] = roots * of_root, arcs * (matrix.diagonal() - matrix.T)
    return total, marginals


def by_spans(weights, single_root):
    """The total of projective trees, by a recursion over runs of words that hang from a neighbour."""

    @cache
    def hanging(head, first, last):
        """The run is next to its head. It is its farthest dependent with that one's outer run, and what is between."""
        if first > last:
            return 1
        words = range(first, last + 1)
        if head < first:
            return sum(linked(head, word) * hanging(word, word + 1, last) for word in words)
        return sum(linked(head, word) * hanging(word, first, word - 1) for word in words)

    @cache
    def linked(head, word):
        low, high = sorted((head, word))
        cuts = [0] if single_root and head == 0 else range(low, high)
        return weights[head, word] * sum(hanging(low, low + 1, cut) * hanging(high, cut + 1, high - 1) for cut in cuts)

    for width in range(1, len(weights)):  # short runs first, to keep the recursion shallow
        for first in range(1, len(weights) - width + 1):
            hanging(first - 1, first, first + width - 1)
    return hanging(0, 1, len(weights) - 1)


def as_decimals(scores):
    with localcontext(prec=25):
        weights = np.array([[Decimal(score).exp() for score in row] for row in scores.tolist()])
    np.fill_diagonal(weights, Decimal(0))
    return weights


@pytest.mark.parametrize(
    ("size", "spread", "digits", "single_root"),
    [(150, 300, 300, True), (150, 300, 300, False), (60, 60, 200, True), (60, 60, 200, False)],
)
def test_crossing_trees(size, spread, digits, single_root):
    scores = confident_scores(size, spread)
    with localcontext(prec=digits):
        total, marginals = by_determinant(as_decimals(scores), single_root)
    post = ps.infer(ps.Dependencies(scores, single_root=single_root))
    assert post.log_total == approx(float(total.ln()), abs=1e-9, rel=0)
    np.testing.assert_allclose(post.marginals(), marginals.astype(float), rtol=1e-9, atol=1e-100)
    assert post.prob(ps.arc(40, 7)) == approx(post.marginals()[40, 7], rel=1e-9, abs=0)
    assert post.log_prob(~ps.arc(1, 2) & ~ps.arc(2, 1)) < -20
    assert np.asarray(post.max_marginals()).max(axis=0)[1:] == approx(post.best().log_weight, abs=1e-9, rel=0)
    assert post.sample(seed=0)[0].log_prob > -50


@pytest.mark.parametrize(("size", "spread", "single_root"), [(150, 300, True), (60, 300, False), (60, 5, True)])
def test_projective_trees(size, spread, single_root):
    scores = confident_scores(size, spread)
    weights, post = as_decimals(scores), ps.infer(ps.Dependencies(scores, None, True, single_root))
    total = by_spans(weights, single_root)
    assert post.log_total == approx(float(total.ln()), abs=1e-9, rel=0)
    weights[np.arange(size + 1) != 8, 7] = Decimal(0)
    share = float(by_spans(weights, single_root) / total)
    assert share > 0
    assert post.marginals()[8, 7] == approx(share, rel=1e-9, abs=0)
    assert np.asarray(post.marginals()).sum(axis=0)[1:] == approx(1, abs=1e-9)


@pytest.mark.parametrize(("projective", "single_root"), KINDS)
@pytest.mark.parametrize("threads", [1, 2])
def test_a_batch_is_its_sentences(projective, single_root, threads, monkeypatch):
    monkeypatch.setattr("pathsum.batches.dependencies.ARCS_PER_THREAD", 1)
    scores, lengths = np.random.default_rng(0).normal(size=(5, 8, 8)), [7, 3, 0, 5, 4]
    scores[1, 4:] = scores[1, :, 4:] = np.nan
    scores[3, :, 2], scores[4] = -np.inf, scores[4] * 500
    padded = ps.Dependencies.batch(scores, lengths, projective, single_root)
    batch = DependencyBatch(padded, threads, {})
    totals, arcs = totals_and_marginals(scores, lengths, projective, single_root)
    assert batch.log_totals == approx(ps.infer_many(None, list(padded)).log_totals) == totals
    assert np.array_equal(batch.marginals(), arcs)
    assert (totals[3], arcs[3].any(), batch.best()[3]) == (-np.inf, False, None)
    for index in 0, 1, 2, 4:
        alone, best = batch[index], batch.best()[index]
        assert arcs[index] == approx(np.pad(alone.marginals(), (0, 7 - lengths[index])))
        assert (best, best.prob) == (alone.best(), approx(alone.best().prob))
