"""Batches against single inputs, the dense routes against the sparse ones, and both against other libraries."""

import math
import subprocess
import sys
from collections import deque
from itertools import product

import numpy as np
import pytest

import pathsum as ps
from pcfg.grammar.matrices import own_matrices


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-14)


def random_hmm(size, density=1.0):
    random = np.random.default_rng(size)
    moves = random.random((size, size)) * (random.random((size, size)) < density) + np.roll(np.eye(size), 1, axis=1)
    return ps.HMM.from_arrays(random.random(size), moves, random.random((size, 6))).normalized()


@pytest.mark.parametrize(("size", "density"), [(1, 1), (4, 1), (17, 0.5), (49, 1), (130, 1), (80, 0.01)])
@pytest.mark.parametrize("threads", [1, 2])
def test_hmmlearn_agrees(size, density, threads):
    hmm, random = random_hmm(size, density), np.random.default_rng(0)
    peer = pytest.importorskip("hmmlearn.hmm").CategoricalHMM(size, implementation="scaling")
    peer.startprob_, peer.transmat_, peer.emissionprob_ = hmm.start, hmm.transitions, hmm.emissions
    lengths = random.integers(1, 30, 300)
    ids = random.integers(0, 6, (lengths.sum(), 1))
    batch, (log_total, posteriors) = ps.infer_many(hmm, ids, lengths, threads), peer.score_samples(ids, lengths)
    assert batch.log_totals.sum() == close(log_total)
    np.testing.assert_allclose(batch.marginals(), posteriors, rtol=1e-9)
    assert sum(path.log_weight for path in batch.best()) == close(peer.decode(ids, lengths)[0])
    np.testing.assert_allclose(ps.infer(hmm, ids[: lengths[0]]).marginals(), posteriors[: lengths[0]], rtol=1e-9)


TEXTS = ["John might watch", "", "the the", "John zzz", ["the", "old", "book"], "John", ("people", "watch") * 20]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("form", ["hmm", "order 2", "pfsa", "pcfg", "lattices", "cascade"])
def test_a_batch_equals_its_inputs_one_by_one(form, threads):
    model, inputs = ps.example("tagger"), TEXTS + [ps.example("speech"), ["John", None]] * (form == "lattices")
    if form == "order 2":
        drawn = ps.infer(model).sample(200, seed=0)
        model = ps.HMM.estimate([list(zip(path.symbols, path.states)) for path in drawn], 2, unknown_words=False)
    elif form in ("pfsa", "pcfg", "cascade"):
        model = {"pfsa": model.to_pfsa(), "pcfg": model.to_pcfg(), "cascade": [model.to_pfsa(), model]}[form]
    batch, singles = ps.infer_many(model, iter(inputs), threads=threads), [ps.infer(model, given) for given in inputs]
    assert batch.log_totals == close([post.log_total for post in singles]) and batch.log_totals[3] == -math.inf
    assert [post.log_total for post in batch] == close(batch.log_totals)
    best, tables, row = batch.best(), batch.marginals(), 0
    for number, post in enumerate(singles):
        size = len(post.lattice.arcs) + (form == "pfsa")
        table = tables[number] if isinstance(tables, list) else np.asarray(tables)[row : (row := row + size)]
        if post.total:
            assert (best[number], best[number].prob) == (post.best(), close(post.best().prob))
            assert np.asarray(table) == close(np.asarray(post.marginals()))
        else:
            assert best[number] is None and (table is None or not table.any())
    assert isinstance(tables, list) or row == len(tables)


def test_a_batch_splits_text_as_infer_does():
    hmm = ps.HMM({"q": 1}, {"q": {"q": 1}}, {"q": {"a": 0.25, "b": 0.75}})
    batch = ps.infer_many(hmm, ["ab", "bbb"], token_type="utf8")
    assert np.exp(batch.log_totals) == close([0.25 * 0.75, 0.75**3]) and batch.best()[0].symbols == ("a", "b")


@pytest.mark.parametrize("inputs", [[], [""], ["", ""]])
@pytest.mark.parametrize("name", ["tagger", "gunman", "bigram"])
def test_batches_of_nothing(name, inputs):
    batch = ps.infer_many(ps.example(name), inputs)
    assert batch.log_totals.tolist() == [-math.inf] * len(inputs) and list(batch.best()) == [None] * len(inputs)
    assert not np.any(batch.marginals())


@pytest.mark.parametrize("length", [1, 2, 7])
@pytest.mark.parametrize("rooted", [False, True])
def test_a_dense_grammar_agrees_with_the_sparse_chart(length, rooted):
    random = np.random.default_rng(0)
    phrases = [f"N{n}" for n in range(9)]
    tags = [f"T{n}" for n in range(9)]
    shapes = [("ROOT", (name,)) for name in (*phrases, "T0") if rooted]
    shapes += [(head, rhs) for head in phrases for rhs in product(phrases + tags, repeat=2) if random.random() < 0.9]
    shapes += [(tag, (word,)) for tag in (*tags, "N0") for word in "abc"]
    grammar = ps.PCFG([(*shape, random.random()) for shape in shapes])
    assert own_matrices(grammar) is not None
    words = random.choice(list("abc"), length).tolist()
    dense, sparse = ps.infer(grammar, words), ps.infer(grammar, ps.Lattice.from_tokens(words))
    assert (dense.log_total, dense.entropy()) == close((sparse.log_total, sparse.entropy()))
    assert np.asarray(dense.marginals()) == close(np.asarray(sparse.marginals()))
    assert np.asarray(dense.rule_counts()) == close(np.asarray(sparse.rule_counts()))


@pytest.mark.parametrize(
    "text", ["the horse raced past the barn fell", "the rider rode a horse past the barn near a barn"]
)
def test_nltk_agrees(text):
    nltk, grammar = pytest.importorskip("nltk"), ps.example("garden-path")
    theirs = list(nltk.InsideChartParser(grammar.to_nltk()).parse(text.split()))
    wanted = {tree.pformat(margin=10**6): tree.prob() for tree in theirs}
    post = ps.infer(grammar, text)
    assert {str(parse): math.exp(parse.log_weight) for parse in post.ranked()} == close(wanted)
    assert post.total == close(sum(wanted.values()))


def test_inference_needs_no_pynini():
    script = """
import sys
sys.modules.update(pynini=None, pywrapfst=None, _pywrapfst=None)
import pathsum as ps
hmm = ps.example("tagger")
for model in hmm, hmm.to_pfsa(), hmm.to_pcfg():
    post = ps.infer(model, "John might watch")
    print(f"{post.total:.4g} {post.prob(ps.symbol('John')):.4g} {len(post.nbest(9))}")
try:
    ps.infer(hmm, "John", engine="openfst").total
except ps.PathsumError as error:
    print(error)
"""
    lines = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert lines[:3] == ["2.19e-05 1 4"] * 3 and "conda-forge" in lines[3]


@pytest.mark.parametrize(
    "model", [ps.HMM.from_arrays([1], [[1]], [[0.9, 0.1]]), ps.PCFG([("S", (0,), 0.9), ("S", (1,), 0.1)])]
)
@pytest.mark.parametrize("kind", [list, np.array, deque, bytearray])
def test_a_batch_answers_for_its_inputs_as_they_were_at_the_call(model, kind):
    tokens = kind([0])
    batch = ps.infer_many(model, [tokens, iter([0])])
    tokens[0] = 1
    assert np.exp(batch.log_totals) == pytest.approx([0.9, 0.9])
    assert [best.symbols for best in batch.best()] == [(0,), (0,)]
