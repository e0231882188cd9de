"""The model with valence, against enumeration of paths, tags and heads."""

import math
from collections import Counter
from itertools import product

import numpy as np
import pytest
from oracle_dependencies import all_heads, random_event, valence_weight
from pytest import approx

import pathsum as ps
from pathsum.posteriors.base import distribution_of

# Each path as the numbers of its arcs, with its stop weight.
ARCS = [(0, "a", 1, 0.5), (0, "b", 1, 0.2), (1, None, 2, 0.3), (1, "b", 2, 0.6), (2, "a", 3, 0.9), (0, "b", 3, 0.1)]
PATHS = {(0, 2, 4): 1, (1, 2, 4): 1, (0, 3, 4): 1, (1, 3, 4): 1, (5,): 1}
PATHS |= dict.fromkeys([(0, 2), (1, 2), (0, 3), (1, 3)], 0.25)
LATTICE = ps.Lattice(0, ARCS, {3: 1, 2: 0.25})


def random_grammar(seed, hidden):
    draw = np.random.default_rng(seed).random
    weights = draw(2), draw((2, 2, 2)), draw((2, 2, 2, 2))
    if hidden:
        return ps.DependencyGrammar("XY", *weights, emissions=draw((2, 2)), words="ab")
    return ps.DependencyGrammar("ab", *weights)


def enumerated(grammar, arcs, paths):
    """[(arcs numbered as in tables, words, tags, heads, weight)]"""
    found, emissions = [], grammar.emissions.dense()
    for path, stop in paths.items():
        read = [arc for arc in path if arcs[arc][1]]
        words, numbers = tuple(arcs[arc][1] for arc in read), [0, *(arc + 1 for arc in read)]
        for tags, heads in product(product(range(2), repeat=len(read)), all_heads(len(read), True, True)):
            weight = stop * math.prod(arcs[arc][3] for arc in path) * valence_weight(grammar, tags, heads)
            weight *= math.prod(emissions[tag, "ab".index(word)] for tag, word in zip(tags, words))
            links = tuple((numbers[head], word, 0) for head, word in zip(heads, numbers[1:]))
            found += [(links, words, tuple(grammar.tags[tag] for tag in tags), heads, weight)] if weight else []
    return found


def check(post, trees, size):
    total = sum(tree[-1] for tree in trees)
    assert (post.total, post.count()) == (approx(total, rel=1e-10), len(trees))
    if not trees:
        return
    marginals, maxima = np.zeros((2, size + 1, size + 1))
    for links, *_, weight in trees:
        for head, word, _ in links:
            marginals[head, word] += weight / total
            maxima[head, word] = max(maxima[head, word], weight)
    np.testing.assert_allclose(post.marginals(), marginals, rtol=1e-9)
    np.testing.assert_allclose(np.exp(post.max_marginals()), maxima, rtol=1e-9)
    ranked = [(t.symbols, t.word_states, t.heads, math.exp(t.log_weight)) for t in post.nbest(6)]
    assert [tree[-1] for tree in ranked] == approx(sorted((tree[-1] for tree in trees), reverse=True)[:6])
    for *tree, weight in ranked:
        assert any(other[1:4] == tuple(tree) and other[-1] == approx(weight) for other in trees)
    assert post.entropy() == approx(-sum(t[-1] / total * math.log(t[-1] / total) for t in trees), abs=1e-9)
    assert {(t.symbols, t.word_states, t.heads) for t in post.sample(5, seed=0)} <= {tree[1:4] for tree in trees}
    kept = [tree[-1] for tree in trees if all(maxima[link[:2]] >= maxima.max() / math.e for link in tree[0])]
    pruned = post.prune(beam=1)
    assert pruned.total == approx(sum(kept))
    assert (post.kl(pruned) == math.inf) == (len(kept) < len(trees))
    if len(post.lattice.nodes) > size:
        safest = max(marginals[tree[3], range(1, size + 1)].sum() for tree in trees)
        assert sum(post.confidences(post.decode("mbr"))) == approx(safest)


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("over_lattice", [False, True])
def test_every_question_with_and_without_conditions(hidden, over_lattice):
    for seed in range(8):
        grammar, random = random_grammar(seed, hidden), np.random.default_rng(seed)
        words = random.choice(["a", "b"], 1 + seed % 4).tolist()
        string = [(at, word, at + 1, 1) for at, word in enumerate(words)], {tuple(range(len(words))): 1}
        arcs, paths = (ARCS, PATHS) if over_lattice else string
        post, trees = ps.infer(grammar, LATTICE if over_lattice else words), enumerated(grammar, arcs, paths)
        check(post, trees, len(arcs))
        for _ in range(3):
            event, holds = random_event(random, len(arcs), 0)
            check(post.given(event), [tree for tree in trees if holds(tree[0])], len(arcs))


def test_the_words_of_a_lattice():
    grammar = random_grammar(0, True)
    post = ps.infer(grammar, LATTICE)
    trees = enumerated(grammar, ARCS, PATHS)
    strings = Counter()
    for tree in trees:
        strings[tree[1]] += tree[-1] / post.total
    assert {found.symbols: found.prob for found in post.nbest_strings(20)} == approx(strings)
    assert post.arc_marginals()[3] == approx(post.prob(ps.arc(dependent=4)))
    assert [word.word for word in post.words()] == list(post.best().symbols)
    assert post.prob(ps.string("a b a")) == approx(strings["a", "b", "a"])
    assert post.prob(ps.symbol("b") & ps.arc(0, 5)) == approx(
        sum(tree[-1] for tree in trees if "b" in tree[1] and (0, 5, 0) in tree[0]) / post.total
    )
    consensus = post.decode("consensus")
    assert consensus.prob == approx(strings[consensus.symbols])


def test_words_that_are_read_alike_stay_apart():
    known = random_grammar(0, True)
    grammar = ps.DependencyGrammar(
        "XY", known.root, known.attach, known.decide, emissions=np.ones((2, 2)), words="a?", unknown="?"
    )
    post = ps.infer(grammar, ps.Lattice.from_slots([{"a": 1}, {"cat": 0.75, "dog": 0.25}]))
    assert [(found.text, found.prob) for found in post.nbest_strings(3)] == [
        ("a cat", approx(0.75)),
        ("a dog", approx(0.25)),
    ]
    assert [post.prob(ps.string(text)) for text in ("a dog", "a hen")] == approx([0.25, 0])
    assert post.given(~ps.string("a cat") & ps.arc(0, 1)).best().symbols == ("a", "dog")


def test_kl_and_scaling():
    one, other = random_grammar(1, True), random_grammar(2, True)
    p, q = (np.array([tree[-1] for tree in enumerated(grammar, ARCS, PATHS)]) for grammar in (one, other))
    p, q = p / p.sum(), q / q.sum()
    assert ps.infer(one, LATTICE).kl(ps.infer(other, LATTICE)) == approx(p @ np.log(p / q))
    best = ps.infer(one, "a b a").best().log_weight
    assert ps.infer(one.scaled(0.5, per_word=2), "a b a").best().log_weight == approx(best / 2 + 6)


def test_with_no_input_it_generates():
    decide = np.broadcast_to([0.8, 0.2], (2, 2, 2, 2))
    grammar = ps.DependencyGrammar("ab", [0.5, 0.5], np.full((2, 2, 2), 0.5), decide)
    post = ps.infer(grammar)
    assert post.total == approx(1)
    assert ps.infer(grammar, length=1).total == approx(0.64)
    for tree in post.sample(20, seed=0):
        tags = ["ab".index(word) for word in tree.symbols]
        assert tree.prob == approx(valence_weight(grammar, tags, tree.heads))


@pytest.mark.parametrize("hidden", [False, True])
def test_expected_counts_are_the_gradient(hidden):
    grammar = random_grammar(3, hidden)
    (counts,) = distribution_of(ps.infer(grammar, LATTICE)).parameter_counts()
    assert len(counts) == len(grammar.parameter_names())
    for number, count in enumerate(counts):
        step = np.exp(1e-6 * (np.arange(len(counts)) == number))
        up, down = (ps.infer(grammar.with_weights(grammar.stored_weights() * s), LATTICE) for s in (step, 1 / step))
        assert (up.log_total - down.log_total) / 2e-6 == approx(count, abs=1e-7)


@pytest.mark.parametrize("viterbi", [False, True])
def test_fit_raises_the_likelihood(viterbi):
    texts = ["a b", "a a b", "b a b a", LATTICE]
    result = ps.fit(random_grammar(4, True).normalized(), texts, 5, tol=0, viterbi=viterbi, randomize=True, seed=0)
    assert (np.diff(result.log_likelihoods) > -1e-9).all()
    assert result.log_likelihoods[-1] > result.log_likelihoods[0] + 1
    assert result.model.attach.sum(axis=2) == approx(np.ones((2, 2)))


def test_impossible_inputs_are_explained():
    grammar = random_grammar(0, False)
    for text, message in ("a zebra", "no word 'zebra'"), ("", "needs a root word"):
        with pytest.raises(ps.NoPathError, match=message):
            ps.infer(grammar, text).best()
    with pytest.raises(ps.PathsumError, match="cycles"):
        ps.infer(grammar, ps.Lattice(0, [(0, "a", 0, 0.5)], {0: 1})).best()


def test_an_event_cannot_bring_back_a_word_that_the_beam_dropped():
    grammar = ps.DependencyGrammar(["N", "V"], [1, 1], np.ones((2, 2, 2)), np.ones((2, 2, 2, 2)))
    post = ps.infer(grammar, ps.Lattice.from_slots([{"N": 0.8, "V": 0.2}]), beam=1)
    assert (post.is_exact, post.count()) == (False, 1)
    assert (post.prob(ps.arc(0, 2)), post.prob(~ps.arc(0, 2))) == (0, pytest.approx(1))
