"""Corpus jobs on two threads against our own one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import pathsum as ps
from benchmarks.harness import Row, agree, ewt, gum, raced, recognised, tagger, versus
from pathsum.parallel.threads import mapped


def two_threads() -> Iterator[Row]:
    hmm = tagger("xpos")
    grammar, sentences = gum()
    lattices = recognised("librivox") * 20
    words = [[word for word, _ in sentence] for sentence in ewt("train")]
    packed = (
        hmm.vocabulary.ids([word for sentence in words for word in sentence]),
        [len(sentence) for sentence in words],
    )
    jobs: dict[str, Callable[[int], Any]] = {
        "Posteriors, EWT train as ids, 49 tags": lambda n: ps.infer_many(hmm, *packed, threads=n).marginals(),
        "Posteriors, EWT train as words": lambda n: ps.infer_many(hmm, words, threads=n).marginals(),
        "Best paths, EWT train as ids": lambda n: ps.infer_many(hmm, *packed, threads=n).best().log_weights,  # type: ignore[attr-defined]
        "Ten Baum-Welch iterations, EWT train": lambda n: ps.fit(hmm, words, 10, tol=0, threads=n).log_likelihoods,
        "Arc posteriors, 100 librivox lattices": lambda n: np.concatenate(
            ps.infer_many(hmm, lattices, threads=n).map(lambda post: post.arc_marginals())
        ),
        "Span marginals, GUM dev": lambda n: [
            t.entries()[1].sum() for t in ps.infer_many(grammar, sentences, threads=n).marginals()
        ],
        "Best parses, GUM dev": lambda n: [p.log_weight for p in ps.infer_many(grammar, sentences, threads=n).best()],
    }
    for job, work in jobs.items():
        (two, answer), (one, expected), (both, _), (each, _) = raced(
            *(partial(task, threads) for task in (work, _independent_products) for threads in (2, 1)), seconds=10
        )
        agree(answer, expected)
        row = versus(job, two, "one thread", one, 1.6)
        yield row._replace(ratio=f"{row.ratio} (machine: {each / both:.1f}×)")


def _independent_products(threads: int) -> None:
    """Work that shares nothing and holds no lock: what two of this machine's cores give at best, just then."""
    square = np.ones((200, 200))
    mapped(lambda _: sum((square @ square)[0, 0] for _ in range(100)), range(2), threads)
