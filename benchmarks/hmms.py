"""HMM inference against hmmlearn, dynamax, the machine's own matrix product, and pynini."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import pathsum as ps
from benchmarks.harness import (
    Row,
    Skipped,
    agree,
    as_hmmlearn,
    duration,
    ewt,
    peer,
    raced,
    random_hmm,
    recognised,
    tagger,
    timed,
    versus,
    within,
)

SENTENCES, LENGTH, SYMBOLS = 2000, 20, 1000


def posteriors() -> Iterator[Row]:
    for states in (4, 17, 49, 256):
        yield from _posteriors(states)


def _posteriors(states: int) -> Iterator[Row]:
    hmm, tokens = random_hmm(states, SYMBOLS), SENTENCES * LENGTH
    ids, lengths = np.random.default_rng(1).integers(SYMBOLS, size=tokens), np.full(SENTENCES, LENGTH)
    job = f"State posteriors, 2,000 × 20 tokens, {states} states, a token"

    def work() -> Any:
        return np.asarray(ps.infer_many(hmm, ids, lengths, threads=1).marginals())

    for name, build, target in ("hmmlearn", _hmmlearn, 12), ("dynamax", _dynamax, 1.5 if states in (17, 49) else 1):
        try:
            (ours, answer), (theirs, expected) = raced(work, build(hmm, ids.reshape(SENTENCES, LENGTH)))
        except Skipped as reason:
            yield Row(job, duration(timed(work)[0] / tokens), f"skipped: {reason}")
            continue
        agree(answer, expected.reshape(answer.shape))
        yield versus(job, ours, name, theirs, target, tokens)
    if states == 256:
        square, result = np.random.default_rng(2).random((2, 2000, 2000))
        (ours, _), (product, _) = raced(work, lambda: np.matmul(square, square, out=result))
        rate = 2 * 2000**3 / product
        share = 4 * states**2 * tokens / ours / rate
        yield Row(
            job,
            duration(ours / tokens),
            f"dgemm: {rate / 1e9:.0f} Gflop/s",
            f"{share:.0%}",
            "70%" + ", **missed**" * (share < 0.7),
        )


def _hmmlearn(hmm: ps.HMM, ids: Any) -> Callable[[], Any]:
    return partial(as_hmmlearn(hmm).predict_proba, ids.reshape(-1, 1), np.full(SENTENCES, LENGTH))


def _dynamax(hmm: ps.HMM, ids: Any) -> Callable[[], Any]:
    jax, smoother = peer("jax"), peer("dynamax.hidden_markov_model").hmm_smoother
    start, transitions, logs = map(jax.numpy.asarray, (hmm.start, hmm.transitions, np.log(hmm.emissions.T)))
    batched = jax.jit(jax.vmap(lambda sentence: smoother(start, transitions, logs[sentence]).smoothed_probs))
    return lambda: np.asarray(batched(ids))


def uneven_lengths() -> Iterator[Row]:
    """hmmlearn has no stop weights and takes only ids, so both sides get the tagger without them, and ids."""
    full, sentences = tagger(), ewt("test")
    hmm = ps.HMM.from_arrays(full.start, full.transitions, full.emissions).normalized()
    ids = full.vocabulary.ids([word for sentence in sentences for word, _ in sentence])
    lengths, model = np.array([len(sentence) for sentence in sentences]), as_hmmlearn(hmm)
    (ours, answer), (theirs, expected) = raced(
        lambda: np.asarray(ps.infer_many(hmm, ids, lengths, threads=1).marginals()),
        lambda: model.predict_proba(ids[:, None], lengths),
    )
    agree(answer, expected)
    yield versus("EWT test, posteriors, a token", ours, "hmmlearn", theirs, 10, len(ids))
    (ours, paths), (theirs, (_, states)) = raced(
        lambda: [path.states for path in ps.infer_many(hmm, ids, lengths, threads=1).best()],
        lambda: model.decode(ids[:, None], lengths),
    )
    agree(np.concatenate(paths), states)
    yield versus("EWT test, best paths, each read as a tuple, a token", ours, "hmmlearn", theirs, 4, len(ids))


def long_sequence() -> Iterator[Row]:
    hmm, ids = random_hmm(17, SYMBOLS), np.random.default_rng(1).integers(SYMBOLS, size=10**6)
    model = as_hmmlearn(hmm)
    (ours, answer), (theirs, expected) = raced(
        lambda: np.asarray(ps.infer(hmm, ids).marginals()), lambda: model.predict_proba(ids[:, None])
    )
    agree(answer, expected)
    yield versus("One sequence of a million symbols, 17 states", ours, "hmmlearn", theirs, 4)


def lattices() -> Iterator[Row]:
    """pynini's machines are built before the clock starts, and its distances are not turned into posteriors."""
    pynini, hmm, given = peer("pynini"), tagger(), recognised("librivox")

    def all_posteriors(lattice: ps.Lattice) -> float:
        post = ps.infer(hmm, lattice)
        post.marginals(), post.arc_marginals()
        return post.log_total

    def distances(acceptor: Any) -> float:
        composed = pynini.compose(acceptor, machine)
        pynini.shortestdistance(composed, delta=1e-12)
        return -float(pynini.shortestdistance(composed, delta=1e-12, reverse=True)[composed.start()])

    machine = ps.to_fst(hmm).arcsort("ilabel")
    acceptors = [ps.to_fst(lattice, symbols=hmm).arcsort("olabel") for lattice in given]
    (ours, totals), (theirs, expected) = raced(
        lambda: list(map(all_posteriors, given)), lambda: list(map(distances, acceptors))
    )
    agree(totals, expected, 1e-8)
    yield versus("Tagger on the librivox lattices, all posteriors, a lattice", ours, "pynini", theirs, 30, len(given))
    slowest = max(timed(lambda lattice=lattice: ps.infer(hmm, lattice).words(), 0.3)[0] for lattice in given)  # type: ignore[misc]
    yield within("The same, best words and tags with aligned confidences, the slowest lattice", slowest, 1)
