"""HMM inference against hmmlearn, dynamax, the machine's own matrix product, and pynini."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import pathsum as ps
from benchmarks.harness import (
    SINGLE,
    Row,
    Skipped,
    agree,
    agrees,
    as_hmmlearn,
    duration,
    ewt,
    peer,
    raced,
    random_hmm,
    recognised,
    tagger,
    timed,
    tuned,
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

    peers = [
        ("hmmlearn", _hmmlearn, 1e-9, 12),
        ("dynamax, float64", partial(_dynamax, dtype=np.float64), 1e-9, 1.5 if states in (17, 49) else 1),
        ("dynamax, float32", partial(_dynamax, dtype=np.float32), SINGLE, None),
    ]
    for name, build, tolerance, target in peers:
        try:
            (ours, answer), (theirs, expected) = raced(work, build(hmm, ids.reshape(SENTENCES, LENGTH)))
        except Skipped as reason:
            yield Row(job, duration(timed(work)[0] / tokens), f"skipped: {reason}")
            continue
        agree(answer, expected.reshape(answer.shape), tolerance)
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


def _dynamax(hmm: ps.HMM, ids: Any, dtype: Any) -> Callable[[], Any]:
    return dynamax_smoother(hmm, np.log(hmm.emissions.T), ids, dtype)


def dynamax_smoother(hmm: ps.HMM, scores: Any, rows: Any, dtype: Any) -> Callable[[], Any]:
    """The faster of its two smoothers, compiled, over each sequence of `rows` of the scores."""
    jax, library = peer("jax"), peer("dynamax.hidden_markov_model")
    precision = partial(jax.enable_x64, dtype == np.float64)
    with precision():
        start, transitions, logs = (jax.numpy.asarray(part, dtype) for part in (hmm.start, hmm.transitions, scores))
        on_device = jax.numpy.asarray(rows)

    def compiled(smoother: Any) -> Callable[[], Any]:
        batched = jax.jit(jax.vmap(lambda logs, own: smoother(start, transitions, logs[own]).smoothed_probs, (None, 0)))

        def work() -> Any:
            with precision():
                return np.asarray(batched(logs, on_device))

        return work

    return tuned({name: compiled(getattr(library, name)) for name in ("hmm_smoother", "hmm_two_filter_smoother")}).work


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
    pynini = peer("pynini")
    hmm = tagger()
    given = recognised("librivox")

    def all_posteriors(lattice: ps.Lattice) -> float:
        post = ps.infer(hmm, lattice)
        post.marginals(), post.arc_marginals()
        return post.log_total

    def distances(connect: bool, queue: str) -> list[float]:
        totals = []
        for acceptor in acceptors:
            composed = pynini.compose(acceptor, machine, connect=connect)
            pynini.shortestdistance(composed, queue_type=queue)
            totals.append(-float(pynini.shortestdistance(composed, queue_type=queue, reverse=True)[composed.start()]))
        return totals

    def ours() -> list[float]:
        return list(map(all_posteriors, given))

    machine = ps.to_fst(hmm).arcsort("ilabel")
    acceptors = [ps.to_fst(lattice, symbols=hmm).arcsort("olabel") for lattice in given]
    ways = product((True, False), ("auto", "top"))
    other = tuned({f"connect={way[0]}, queue {way[1]}": partial(distances, *way) for way in ways}, agrees(ours(), 1e-6))
    (own, _), (theirs, _), (composing, _) = raced(
        ours, other.work, lambda: [pynini.compose(acceptor, machine, connect=False) for acceptor in acceptors]
    )
    job = "Tagger on the librivox lattices, all posteriors, a lattice"
    yield versus(job, own, f"pynini, {other.name}", theirs, 30, len(given))
    yield versus(job, own, "pynini, composing and no more", composing, per=len(given))
    slowest = max(timed(lambda lattice=lattice: ps.infer(hmm, lattice).words(), 0.3)[0] for lattice in given)  # type: ignore[misc]
    yield within("The same, best words and tags with aligned confidences, the slowest lattice", slowest, 1)
