"""HMM inference against hmmlearn, dynamax, the machine's own matrix product, and pynini."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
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
    ours, answer = timed(lambda: np.asarray(ps.infer_many(hmm, ids, lengths, threads=1).marginals()))
    job = f"State posteriors, 2,000 × 20 tokens, {states} states, a token"
    with contextlib.suppress(Skipped):
        model = as_hmmlearn(hmm)
        theirs, expected = timed(lambda: model.predict_proba(ids[:, None], lengths), warm=states < 100)
        agree(answer, expected)
        yield versus(job, ours, "hmmlearn", theirs, 12, tokens)
    with contextlib.suppress(Skipped):
        theirs, expected = _dynamax(hmm, ids.reshape(SENTENCES, LENGTH))
        agree(answer, expected.reshape(answer.shape))
        yield versus(job, ours, "dynamax", theirs, 1.5 if states in (17, 49) else 1, tokens)
    if states == 256:
        square, result = np.random.default_rng(2).random((2, 2000, 2000))
        rate = 2 * 2000**3 / timed(lambda: np.matmul(square, square, out=result))[0]
        share = 4 * states**2 * tokens / ours / rate
        yield Row(
            job,
            duration(ours / tokens),
            f"dgemm: {rate / 1e9:.0f} Gflop/s",
            f"{share:.0%}",
            "70%" + ", **missed**" * (share < 0.7),
        )


def _dynamax(hmm: ps.HMM, ids: Any) -> tuple[float, Any]:
    jax, smoother = peer("jax"), peer("dynamax.hidden_markov_model").hmm_smoother
    start, transitions, logs = map(jax.numpy.asarray, (hmm.start, hmm.transitions, np.log(hmm.emissions.T)))
    batched = jax.jit(jax.vmap(lambda sentence: smoother(start, transitions, logs[sentence]).smoothed_probs))
    return timed(lambda: np.asarray(batched(ids)))


def uneven_lengths() -> Iterator[Row]:
    """hmmlearn has no stop weights and takes only ids, so both sides get the tagger without them, and ids."""
    full, sentences = tagger(), ewt("test")
    hmm = ps.HMM.from_arrays(full.start, full.transitions, full.emissions).normalized()
    ids = full.vocabulary.ids([word for sentence in sentences for word, _ in sentence])
    lengths, model = np.array([len(sentence) for sentence in sentences]), as_hmmlearn(hmm)
    ours, answer = timed(lambda: np.asarray(ps.infer_many(hmm, ids, lengths, threads=1).marginals()))
    theirs, expected = timed(lambda: model.predict_proba(ids[:, None], lengths))
    agree(answer, expected)
    yield versus("EWT test, posteriors, a token", ours, "hmmlearn", theirs, 10, len(ids))
    ours, paths = timed(lambda: [path.states for path in ps.infer_many(hmm, ids, lengths, threads=1).best()])
    theirs, (_, states) = timed(lambda: model.decode(ids[:, None], lengths))
    agree(np.concatenate(paths), states)
    yield versus("EWT test, best paths, each read as a tuple, a token", ours, "hmmlearn", theirs, 4, len(ids))


def long_sequence() -> Iterator[Row]:
    hmm, ids = random_hmm(17, SYMBOLS), np.random.default_rng(1).integers(SYMBOLS, size=10**6)
    model = as_hmmlearn(hmm)
    ours, answer = timed(lambda: np.asarray(ps.infer(hmm, ids).marginals()))
    theirs, expected = timed(lambda: model.predict_proba(ids[:, None]))
    agree(answer, expected)
    yield versus("One sequence of a million symbols, 17 states", ours, "hmmlearn", theirs, 4)


def lattices() -> Iterator[Row]:
    """pynini's machines are built and sorted before the clock starts, and its distances are not turned into posteriors."""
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
    ours, totals = timed(lambda: list(map(all_posteriors, given)))
    theirs, expected = timed(lambda: list(map(distances, acceptors)))
    agree(totals, expected, 1e-8)
    yield versus("Tagger on the librivox lattices, all posteriors, a lattice", ours, "pynini", theirs, 30, len(given))
    slowest = max(timed(lambda lattice=lattice: ps.infer(hmm, lattice).words(), 0.3)[0] for lattice in given)  # type: ignore[misc]
    yield within("The same, best words and tags with aligned confidences, the slowest lattice", slowest, 1)
