"""Jobs for comparing two checkouts of pathsum. They use only calls that every release since 1dd591d has."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

import pathsum as ps
from benchmarks.harness import data, ewt, gum, peer, random_hmm, recognised, tagger
from benchmarks.parsing import dense_pcfg
from benchmarks.speech import NOISY, RECORDED, SEARCH, cascade_for, clips, language_model, repeated

Work = Callable[[], Any]
Question = Callable[[Any], Any]

PATH_QUESTIONS: dict[str, Question] = {
    "marginals": methodcaller("marginals"),
    "best": lambda post: post.best().states,
    "nbest": lambda post: post.nbest(5)[-1].log_weight,
    "sample": lambda post: post.sample(1, seed=0)[0].states,
    "entropy": methodcaller("entropy"),
}
BATCH_QUESTIONS: dict[str, Question] = {
    "totals": lambda batch: batch.log_totals,
    "marginals": methodcaller("marginals"),
    "best": lambda batch: [path.states for path in batch.best()],
}


def _ids(size: int) -> Any:
    return np.random.default_rng(1).integers(1000, size=size)


def _sentences(count: int) -> list[list[str]]:
    return [[word for word, _ in sentence] for sentence in ewt("test")[:count]]


def _each(model: Any, inputs: list[Any], question: Question, **options: Any) -> Work:
    return lambda: [question(ps.infer(model, given, **options)) for given in inputs]


def _three_words(question: Question) -> Work:
    return _each(ps.example("tagger"), ["John might watch"] * 200, question)


def _tagging(question: Question) -> Work:
    return _each(tagger(), _sentences(200), question)


def _long_string(question: Question) -> Work:
    return _each(random_hmm(17, 1000), [_ids(100_000)], question)


def _batch(states: int, count: int, length: int, question: Question) -> Work:
    hmm = random_hmm(states, 1000)
    ids = _ids(count * length)
    return lambda: question(ps.infer_many(hmm, ids, np.full(count, length), threads=1))


def _chains(question: Question) -> Work:
    scores = np.random.default_rng(0).normal(size=(64, 40, 17))
    return lambda: question(ps.infer_many(None, ps.Chain.batch(scores, scores[0, :17]), threads=1))


def _long_chain() -> Work:
    scores = np.random.default_rng(0).normal(size=(100_000, 17))
    return lambda: ps.infer(ps.Chain(scores, scores[:17])).marginals()


def _training(**options: Any) -> Work:
    hmm = random_hmm(17, 1000)
    ids = _ids(200_000)
    return lambda: ps.fit(hmm, ids, 1, lengths=np.full(10_000, 20), threads=1, **options)


def _lattices(question: Question, **options: Any) -> Work:
    return _each(tagger(), recognised("librivox"), question, **options)


def _decoding(question: Question, **search: Any) -> Work:
    return _each(cascade_for(NOISY), [frames for frames, _ in clips(NOISY)[:20]], question, **search)


def _command_grammar() -> Work:
    grammar = ps.load(data("grammars/jsgf-pocketsphinx/cards.gram"))
    inputs = [frames for frames, _ in clips(RECORDED)[:2]]
    return _each([ps.lexicon(grammar, inputs[0]), grammar], inputs, lambda post: post.best().symbols)


def _kaldi_graph(question: Question, **search: Any) -> Work:
    graph = ps.load(data("fst/kaldi-punjabi/HCLG.fst"))
    scores = np.random.default_rng(0).dirichlet(np.full(len(graph.symbols), 0.5), 200)
    return _each(graph, [ps.Frames(scores, graph.symbols)], question, **search)


def _words_in_a_batch() -> Work:
    sentences = [[word for word, _ in sentence] for sentence in ewt("train")]
    return lambda: ps.infer_many(tagger("xpos"), sentences, threads=1).marginals()


def _scoring() -> Work:
    sentences = [" ".join(words).upper() for words in _sentences(2000)]
    return lambda: ps.infer_many(language_model(), sentences).log_totals


def _parsing(question: Question) -> Work:
    grammar, sentences = gum()
    return _each(grammar, sentences[:30], question)


def _dense_grammar() -> Work:
    words = [f"w{word}" for word in range(20)]
    return _each(dense_pcfg(30, 60, 100)[0], [words], methodcaller("marginals"))


def _dependencies(projective: bool, question: Question) -> Work:
    trees = ps.Dependencies.batch(np.random.default_rng(0).normal(size=(64, 41, 41)), projective=projective)
    return lambda: question(ps.infer_many(None, trees, threads=1))


def _gradient(total: Callable[[Any, Any], Any], *shape: int) -> Work:
    torch, nn = peer("torch"), peer("pathsum.nn")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    leaf = torch.randn(*shape, requires_grad=True)
    return lambda: total(nn, leaf).sum().backward()


def _ctc_gradient() -> Work:
    targets = np.random.default_rng(0).integers(1, 32, size=(16, 100)).tolist()
    return _gradient(lambda nn, scores: nn.frames_log_total(targets, scores.log_softmax(2), blank=0), 16, 500, 32)


def _grammar_gradient() -> Work:
    grammar = dense_pcfg(30, 60, 100)[0]
    inputs = [[f"w{word}" for word in range(20)]]
    return _gradient(lambda nn, weights: nn.grammar_log_total(grammar, weights, inputs), len(grammar.rules))


def _for_each(name: str, make: Callable[[Question], Work], questions: dict[str, Question]) -> dict[str, Any]:
    return {f"{name}: {asked}": partial(make, question) for asked, question in questions.items()}


def _events(state: Any, next_state: Any) -> dict[str, Question]:
    return {
        "pattern": methodcaller("prob", ps.pattern(f"{state} {next_state} {state}", on="states")),
        "transitions": methodcaller("expect", ps.transition(state, next_state)),
    }


_BEST_OUTPUT: dict[str, Question] = {"best": lambda post: post.best().output}
_WORDS: dict[str, Question] = {"words": methodcaller("words")}
_ARCS: dict[str, Question] = {"arcs": methodcaller("arc_marginals")}
_GIVEN: dict[str, Question] = {"given": lambda post: post.given(~ps.state("X", at=0)).marginals()}
_TREES: dict[str, Question] = {
    "total": lambda post: post.log_total,
    "marginals": methodcaller("marginals"),
    "best": lambda post: post.best().tree,
}
_HEADS: dict[str, Question] = {"marginals": methodcaller("marginals"), "best": lambda batch: list(batch.best())}

# Each value sets its job up, and returns the work to be timed.
JOBS: dict[str, Callable[[], Work]] = {
    "three words: one marginal": partial(_three_words, lambda post: post.marginals()[1, "ADJ"]),
    "three words: best": partial(_three_words, PATH_QUESTIONS["best"]),
    **_for_each("EWT sentences", _tagging, PATH_QUESTIONS | _events("NOUN", "VERB")),
    **_for_each("EWT sentences", _tagging, _GIVEN),
    "EWT sentences: edges": partial(_tagging, methodcaller("edge_marginals")),
    "EWT sentences: in a batch": lambda: lambda: ps.infer_many(tagger(), _sentences(2000), threads=1).marginals(),
    **_for_each("100,000 symbols", _long_string, PATH_QUESTIONS | _events(3, 4)),
    **_for_each("batch, 4 states", partial(_batch, 4, 2000, 20), BATCH_QUESTIONS),
    **_for_each("batch, 17 states", partial(_batch, 17, 2000, 20), BATCH_QUESTIONS),
    **_for_each("batch, 49 states", partial(_batch, 49, 2000, 20), BATCH_QUESTIONS),
    **_for_each("batch, 256 states", partial(_batch, 256, 200, 20), BATCH_QUESTIONS),
    **_for_each("batch of one long string", partial(_batch, 17, 1, 1_000_000), BATCH_QUESTIONS),
    **_for_each("batch of chains", _chains, BATCH_QUESTIONS),
    "one long chain": _long_chain,
    "Baum-Welch": _training,
    "Viterbi training": partial(_training, viterbi=True),
    **_for_each("lattices", _lattices, PATH_QUESTIONS | _ARCS | _WORDS),
    **_for_each("lattices under a beam", partial(_lattices, beam=10), _BEST_OUTPUT | _ARCS),
    "lattices: pruning": partial(_lattices, methodcaller("prune", 0.01)),
    **_for_each("decoding", partial(_decoding, **SEARCH), _BEST_OUTPUT | _WORDS),
    **_for_each("decoding, narrow", partial(_decoding, beam=10, width=15), _BEST_OUTPUT),
    **_for_each("Kaldi's HCLG", partial(_kaldi_graph, beam=8), _BEST_OUTPUT | _WORDS),
    "EWT train as words": _words_in_a_batch,
    "frames under a grammar": _command_grammar,
    "frames alone": lambda: lambda: [ps.infer(frames).best().output for frames, _ in clips(RECORDED)],
    "aligning ten minutes": lambda: partial(ps.align, *repeated(10)),
    "scoring with trigrams": _scoring,
    "a model with no input": lambda: lambda: ps.infer([ps.example("words")] * 2).entropy(),
    "a grammar on seven words": lambda: _each(
        ps.example("gunman"), ["the gunman sprayed the building with bullets"] * 50, _TREES["total"]
    ),
    **_for_each("parsing", _parsing, _TREES),
    "a dense grammar": _dense_grammar,
    **_for_each("crossing dependencies", partial(_dependencies, False), _HEADS),
    **_for_each("projective dependencies", partial(_dependencies, True), _HEADS),
    "gradient: chains": partial(_gradient, lambda nn, scores: nn.chain_log_total(scores, scores[0, :17]), 64, 40, 17),
    "gradient: CTC": _ctc_gradient,
    "gradient: a dense grammar": _grammar_gradient,
}
