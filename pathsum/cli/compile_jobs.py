"""Small jobs that between them call every kernel, with every kind of argument that it gets.

They also run uncompiled, to list those calls, so they must stay small.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

import pathsum as ps
from fst import FrameSums
from grammars.support.compiled import Kernel


def run_job(name: str) -> None:
    """Runs one of the `JOBS`, in which no call is too small to compile for."""
    policy = Kernel.policy
    Kernel.policy = "always"
    try:
        with warnings.catch_warnings(action="ignore", category=ps.PathsumWarning):
            JOBS[name]()
    finally:
        Kernel.policy = policy


def _ask(post: Any, event: Any) -> None:
    """The questions that every posterior answers, with and without the event."""
    for each in post, post.given(event):
        for structure in each.best(), *each.nbest(2), *each.sample(1):
            str(structure)
        each.marginals()
        each.max_marginals()
        each.entropy()
        each.expect(event)
    post.count()
    if post.lattice is not None:
        post.words()
        post.arc_marginals()


def _dense() -> None:
    tagger = ps.example("tagger")
    speech = ps.example("speech")
    text = "John might watch"
    for given in text, speech, None:
        post = ps.infer(tagger, given)
        _ask(post, ps.state("V"))
        post.edge_marginals()
        post.log_forward()
        post.prune(beam=1).best()
        post.nbest_strings(1)
    ps.infer(tagger, "the old person watches " * 300 + text).marginals()

    chains = ps.Chain.batch(np.zeros((2, 3, 3)), np.zeros((3, 3)), states=["O", "B-X", "I-X"])
    ps.infer(chains[0]).span_marginals()
    for batch in ps.infer_many(tagger, [text] * 2), ps.infer_many(None, chains), ps.infer_many(tagger, [speech]):
        list(batch.log_totals)
        batch.marginals()
        list(map(str, batch.best()))
    for corpus in [text], [speech]:
        ps.fit(tagger, corpus, 1)
        ps.fit(tagger, corpus, 1, viterbi=True)
    ps.infer(speech).decode("consensus")


def _sparse() -> None:
    lm = ps.example("timer-lm")
    spelling = [ps.lexicon(lm, ps.example("timer-frames"), 0.01), lm]
    for beam in None, 9:
        post = ps.infer(spelling, "S E T | A", beam=beam)
        _ask(post, ps.string("set a"))
        post.parameter_counts()
        post.decode("beam", width=9)
        post.decode("beam", width=9, reverse=True)

    _ask(ps.infer(lm, "set a timer"), ps.symbol("a"))
    list(ps.infer_many(lm, ["set a timer"]).log_totals)
    ps.prefix(lm, "set").next_symbols()
    ps.save(lm, io.BytesIO(), format="fst")

    bigram = ps.example("bigram")
    ps.infer([bigram, bigram]).best()
    ps.infer(ps.example("words")).nbest_strings(1)
    ps.infer(ps.PFSA({0: 1}, [(0, "a", 0, 0.5)], {0: 1})).prune(beam=1).entropy()
    _ask(ps.infer(bigram, "a b"), ps.symbol("a"))


def _frames() -> None:
    frames = ps.example("timer-frames")
    lm = ps.example("timer-lm")
    grammar = ps.example("timer-grammar")
    ps.align(frames, "set a timer")
    ps.infer(frames).frame_marginals()
    _ask(ps.infer([ps.lexicon(lm, frames), lm], frames, beam=5), ps.pattern("timer", on="output"))
    ps.infer([ps.lexicon(grammar, frames), grammar], frames, beam=6).phrases("number", 1)


def _grammars() -> None:
    grammar = ps.example("gunman")
    text = "the gunman sprayed the building with bullets"
    lattice = _wide_lattice(text.split())
    for given, beam in (text, None), (text, 9), (lattice, None), (lattice, 9), (None, None):
        post = ps.infer(grammar, given, beam=beam)
        _ask(post, ps.constituent("PP"))
        post.rule_marginals()
        if given is not lattice:  # it would fill the whole chart, which is slow uncompiled
            post.log_outside()
    ps.infer(grammar, text).decode("mbr")
    ps.prefix(grammar, "the").next_symbols()
    ps.fit(grammar, [text], 1)


def _wide_lattice(words: list[str]) -> ps.Lattice:
    """The sentence, with so many detours round its first words that its chart is a sparse one."""
    arcs: list[tuple[int, str, int, float]] = [(node, word, node + 1, 1) for node, word in enumerate(words)]
    for detour in range(len(words) + 1, 70):
        arcs += [(0, words[0], detour, 1), (detour, words[1], 2, 1)]
    return ps.Lattice(0, arcs, {len(words): 1})


def _dependencies() -> None:
    scores = np.random.default_rng(0).normal(size=(2, 4, 4))
    for projective in False, True:
        post = ps.infer(ps.Dependencies(scores[0], projective=projective))
        post.marginals()
        post.max_marginals()
        post.nbest(2)
        post.sample(1)
        post.entropy()
        post.prob(ps.arc(1, 2))
        post.decode("mbr")
        batch = ps.infer_many(None, ps.Dependencies.batch(scores, projective=projective))
        batch.marginals()
        batch.best()

    tree = "1\ta\t_\tX\t_\t_\t0\troot\t_\t_\n2\tb\t_\tY\t_\t_\t1\tdep\t_\t_\n\n"
    grammar = ps.DependencyGrammar.estimate(ps.read_dependencies(io.StringIO(tree)))
    ps.infer(grammar, "X Y").marginals()
    ps.infer(grammar, "X Y").best()
    ps.fit(grammar, ["X Y"], 1)


def _gradients() -> None:
    """What `pathsum.nn` calls, without PyTorch."""
    frames = ps.Frames(np.full((3, 2), 0.5), blank=0)
    FrameSums.of_string(np.array([1]), frames).total(frames.log_probs, np.zeros((3, 2)))
    names = "ABCDEFGHIJKLM"
    dense = ps.PCFG([*((x, (y, z), 1) for x, y, z in product(names, repeat=3)), *((x, ("w",), 1) for x in names)])
    ps.infer(dense, "w w w").rule_counts()


# By the names that the command prints.
JOBS: dict[str, Callable[[], None]] = {
    "HMMs and chains": _dense,
    "automata, cascades and language models": _sparse,
    "frames": _frames,
    "grammars": _grammars,
    "dependency trees": _dependencies,
    "gradients": _gradients,
}
