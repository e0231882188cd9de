"""The compile command: small jobs that between them call every kernel."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import click

from grammars.errors import PathsumWarning
from pathsum.cli.printing import note

Work = Callable[[], object]


@click.command("compile")
def compile_ahead() -> None:
    """Compile all kernels now, as for a container image or a cluster's workers.

    They are kept beside the package or in the user's cache, or else where NUMBA_CACHE_DIR says. They are for this
    kind of processor; another kind compiles its own.
    """
    from grammars.support.compiled import Kernel

    policy, Kernel.policy = Kernel.policy, "always"
    try:
        with warnings.catch_warnings(action="ignore", category=PathsumWarning):
            for name, work in _jobs():
                note(name)
                work()
    finally:
        Kernel.policy = policy


def _jobs() -> Iterator[tuple[str, Work]]:
    yield "HMMs and chains", _dense
    yield "automata, cascades and language models", _sparse
    yield "frames", _frames
    yield "grammars", _grammars
    yield "dependency trees", _dependencies
    yield "gradients", _gradients


def _ask(post: Any, event: Any) -> None:
    for each in post, post.given(event):
        for structure in each.best(), *each.nbest(2), *each.sample(1):
            str(structure)
        each.marginals(), each.max_marginals(), each.entropy(), each.expect(event)
    post.count()
    if post.lattice is not None:
        post.words(), post.arc_marginals()


def _dense() -> None:
    import numpy as np

    import pathsum as ps

    tagger, speech, text = ps.example("tagger"), ps.example("speech"), "John might watch"
    for given in text, speech, None:
        _ask(post := ps.infer(tagger, given), ps.state("V"))
        post.edge_marginals(), post.log_forward(), post.prune(beam=1).best(), post.nbest_strings(1)
    ps.infer(tagger, "the old person watches " * 300 + text).marginals()
    chains = ps.Chain.batch(np.zeros((2, 3, 3)), np.zeros((3, 3)), states=["O", "B-X", "I-X"])
    ps.infer(chains[0]).span_marginals()
    for batch in ps.infer_many(tagger, [text] * 2), ps.infer_many(None, chains), ps.infer_many(tagger, [speech]):
        batch.log_totals, batch.marginals(), list(map(str, batch.best()))
    for corpus in [text], [speech]:
        ps.fit(tagger, corpus, 1), ps.fit(tagger, corpus, 1, viterbi=True)
    ps.infer(speech).decode("consensus")


def _sparse() -> None:
    import pathsum as ps

    lm = ps.example("timer-lm")
    spelling = [ps.lexicon(lm, ps.example("timer-frames"), 0.01), lm]
    for beam in None, 9:
        _ask(post := ps.infer(spelling, "S E T | A", beam=beam), ps.string("set a"))
        post.parameter_counts(), post.decode("beam", width=9), post.decode("beam", width=9, reverse=True)
    _ask(ps.infer(lm, "set a timer"), ps.symbol("a"))
    ps.infer_many(lm, ["set a timer"]).log_totals, ps.prefix(lm, "set").next_symbols()
    ps.save(lm, io.BytesIO(), format="fst")
    ps.infer([ps.example("bigram")] * 2).best(), ps.infer(ps.example("words")).nbest_strings(1)
    ps.infer(ps.PFSA({0: 1}, [(0, "a", 0, 0.5)], {0: 1})).prune(beam=1).entropy()
    _ask(ps.infer(ps.example("bigram"), "a b"), ps.symbol("a"))


def _frames() -> None:
    import pathsum as ps

    frames, lm, grammar = ps.example("timer-frames"), ps.example("timer-lm"), ps.example("timer-grammar")
    ps.align(frames, "set a timer"), ps.infer(frames).frame_marginals()
    _ask(ps.infer([ps.lexicon(lm, frames), lm], frames, beam=5), ps.pattern("timer", on="output"))
    ps.infer([ps.lexicon(grammar, frames), grammar], frames, beam=6).phrases("number", 1)


def _grammars() -> None:

    import pathsum as ps

    grammar, text = ps.example("gunman"), "the gunman sprayed the building with bullets"
    lattice = ps.Lattice.from_slots([{None: 1}] * 70 + [{word: 1, None: 1} for word in text.split()])
    for given, beam in (text, None), (text, 9), (lattice, None), (lattice, 9), (None, None):
        _ask(post := ps.infer(grammar, given, beam=beam), ps.constituent("PP"))
        post.rule_marginals(), post.log_outside()
    ps.infer(grammar, text).decode("mbr"), ps.prefix(grammar, "the").next_symbols(), ps.fit(grammar, [text], 1)


def _gradients() -> None:
    """What `pathsum.nn` calls, without PyTorch."""
    import numpy as np

    import pathsum as ps
    from fst import FrameSums

    frames = ps.Frames(np.full((3, 2), 0.5), blank=0)
    FrameSums.of_string(np.array([1]), frames).total(frames.log_probs, np.zeros((3, 2)))
    names = "ABCDEFGHIJKLM"
    dense = ps.PCFG([*((x, (y, z), 1) for x, y, z in product(names, repeat=3)), *((x, ("w",), 1) for x in names)])
    ps.infer(dense, "w w w").rule_counts()


def _dependencies() -> None:
    import numpy as np

    import pathsum as ps

    scores = np.random.default_rng(0).normal(size=(2, 4, 4))
    for projective in False, True:
        post = ps.infer(ps.Dependencies(scores[0], projective=projective))
        post.marginals(), post.nbest(2), post.sample(1), post.entropy(), post.prob(ps.arc(1, 2)), post.decode("mbr")
        post.max_marginals()
        batch = ps.infer_many(None, ps.Dependencies.batch(scores, projective=projective))
        batch.marginals(), batch.best()
    tree = "1\ta\t_\tX\t_\t_\t0\troot\t_\t_\n2\tb\t_\tY\t_\t_\t1\tdep\t_\t_\n\n"
    grammar = ps.DependencyGrammar.estimate(ps.read_dependencies(io.StringIO(tree)))
    ps.infer(grammar, "X Y").marginals(), ps.infer(grammar, "X Y").best(), ps.fit(grammar, ["X Y"], 1)
