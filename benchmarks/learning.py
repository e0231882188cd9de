"""Baum-Welch on EWT train: speed against hmmlearn, memory, and what a Dask worker sends and receives."""

from __future__ import annotations

import logging
import pickle
from collections.abc import Iterator
from contextlib import closing
from copy import copy
from functools import cache, partial
from typing import Any

import numpy as np

import pathsum as ps
from benchmarks.harness import Row, agree, as_hmmlearn, data, ewt, peak_bytes, raced, random_hmm, versus
from pathsum.learning.corpus import Corpus
from pathsum.learning.counting import Job, Weights, statistics_of

STREAMED = """
import pathsum as ps
sentences = ([word for word, _ in sentence] for _ in range({copies}) for sentence in ps.read_tagged({path!r}))
ps.fit(17, sentences, 2, seed=0, threads=1)
"""


@cache
def _packed() -> tuple[Any, list[int]]:
    words = [word for sentence in ewt("train") for word, _ in sentence]
    return np.unique(words, return_inverse=True)[1][:, None], [len(sentence) for sentence in ewt("train")]


def _ours(hmm: ps.HMM) -> Any:
    ids, lengths = _packed()
    fresh = copy(hmm)  # without what was compiled from it
    return ps.fit(fresh, ids, 1, lengths=lengths, threads=1)


def _theirs(hmm: ps.HMM) -> Any:
    return as_hmmlearn(hmm, n_iter=1).fit(*_packed())


def iteration() -> Iterator[Row]:
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)  # it remarks on the number of parameters
    for states in 17, 49:
        hmm = random_hmm(states, int(_packed()[0].max()) + 1)
        (ours, result), (theirs, peer) = raced(partial(_ours, hmm), partial(_theirs, hmm), seconds=10)
        agree(result.log_likelihoods, peer.monitor_.history)
        agree(result.model.transitions, peer.transmat_)
        agree(result.model.emissions, peer.emissionprob_)
        yield versus(f"One Baum-Welch iteration, EWT train, {states} states", ours, "hmmlearn", theirs, 10)


def memory() -> Iterator[Row]:
    path = str(data("tagged/ud-english-ewt/en_ewt-ud-train.conllu.gz"))
    once, tenfold = (peak_bytes(STREAMED.format(copies=copies, path=path)) for copies in (1, 10))
    yield Row("Peak memory of Baum-Welch, EWT train, 17 states", f"{once / 1e6:,.0f} MB")
    target = "flat" + ("" if tenfold < 1.1 * once else ", **missed**")
    yield Row("The same, on ten times the corpus", f"{tenfold / 1e6:,.0f} MB", "", f"{tenfold / once:.2f}×", target)


def traffic() -> Iterator[Row]:
    """The sizes of the messages themselves, without Dask's framing."""
    ids, lengths = _packed()
    for states in 17, 49:
        hmm = random_hmm(states, int(ids.max()) + 1)
        with closing(Corpus(hmm)) as corpus:
            corpus.read(ids, lengths, None)
            weights, per_token = Weights(hmm.stored_weights()), sum(map(len, corpus)) / len(ids)
            sent, returned = (
                len(pickle.dumps(part)) for part in (weights, statistics_of(Job(hmm, {}), weights, corpus[0]))
            )
        sizes = f"{sent / 1e6:.1f} MB of weights in, {returned / 1e6:.1f} MB a sum of counts out"
        yield Row(f"Traffic per Dask worker per iteration, {states} states", sizes)
    yield Row("Corpus sent to the workers, once", f"{per_token:.1f} bytes a token")
