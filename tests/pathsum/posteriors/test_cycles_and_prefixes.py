"""Heavy cycles, left recursion and prefixes, against linear algebra and plain iteration."""

import math
from functools import partial
from random import Random

import numpy as np
import pytest
from oracle_cases import WORDS, case_of
from oracle_enumeration import expected, total
from oracle_equations import grammar_total, machine_total, reading, uses

import pathsum as ps
from grammars.ngram import NgramModel

ANYTHING = reading((), WORDS)


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-13)


def random_machine(seed, size):
    random = Random(seed)
    arcs = [
        (q, word, target, random.uniform(0.1, 0.24))
        for q in range(size)
        for word, target in zip((None, None, *WORDS), ((q + 1) % size, *random.choices(range(size), k=3)))
    ]
    stop = np.array([random.random() for _ in range(size)])
    return ps.PFSA({0: 1}, arcs, dict(enumerate(stop))), arcs, partial(machine_total, stop=stop)


def random_grammar(seed, size):
    random, names = Random(seed), [f"N{number}" for number in range(size)]
    rules = [(name, (word,), random.uniform(0.1, 0.2)) for name in names for word in WORDS]
    for name, following in zip(names, [*names[1:], names[0]]):
        shapes = [(following,), (name, random.choice(names)), (), random.choices((*names, *WORDS), k=3)]
        rules += [(name, tuple(rhs), random.uniform(0.05, 0.2)) for rhs in shapes]
    return ps.PCFG(rules), rules, grammar_total


MODELS = [(random_machine, size) for size in (1, 3, 60)] + [(random_grammar, size) for size in (1, 3, 8)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("words", [None, "", "a", "abba"])
@pytest.mark.parametrize(("make", "size"), MODELS)
def test_totals_counts_and_entropy(make, size, words, seed):
    model, parts, solve = make(seed, size)
    total_of = partial(solve, given=ANYTHING if words is None else reading(words))
    post = ps.infer(model, words and list(words))
    assert post.total == close(whole := total_of(parts).real)
    if make is random_machine:
        assert post.expect(lambda arc: arc.symbol is None) == close(uses(total_of, parts, lambda arc: arc[1] is None))
        event, without = ps.transition(0, 1 % size), [arc for arc in parts if (arc[0], arc[2]) != (0, 1 % size)]
    else:
        assert post.rule_counts()["N0 ->"] == close(uses(total_of, parts, lambda rule: rule[:2] == ("N0", ())))
        assert post.marginals()[(0, 0, "N0") if words is not None else "N0"] > 0
        assert post.entropy() == close(math.log(whole) - uses(total_of, parts, lambda rule: math.log(rule[2])))
        event, without = ps.rule("N0 ->"), [rule for rule in parts if rule[:2] != ("N0", ())]
    assert post.prob(~event) == close(total_of(without).real / whole)
    assert post.prob(event) == close(1 - total_of(without).real / whole)
    weights = [structure.log_weight for structure in post.nbest(30)]
    assert len(weights) == 30 and (np.diff(weights) < 1e-9).all()


@pytest.mark.parametrize("size", [300, 2500])
def test_large_components_of_normalised_models(size):
    machine = random_machine(0, size)[0].normalized()
    post = ps.infer(machine)
    assert post.total == close(1)
    assert np.asarray(post.marginals()) @ machine.stop == close(1)
    assert ps.infer(random_grammar(0, size // 3)[0].normalized()).total == close(1)
    heavy = machine.with_weights(np.exp(machine.parameters().log_weights) * 9)
    with pytest.raises(ps.DivergenceError):
        ps.infer(heavy).marginals()


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ([("S", "A", 1), ("A", "S", 1), ("S", "a", 1)], "a"),
        ([("S", "A a", 1), ("A", "A A", 0.6), ("A", "", 0.6)], "a"),
        ([("S", "A", 1), ("A", "A A", 0.6), ("A", "a", 0.6)], None),
    ],
)
def test_a_divergent_grammar_names_its_symbols(rules, words):
    post = ps.infer(ps.PCFG(rules), words)
    with pytest.raises(ps.DivergenceError, match="'A'"):
        post.marginals()
    assert post.best().symbols == ("a",) and post.count() == math.inf


def test_a_divergent_part_that_no_structure_uses_is_harmless():
    arcs = [(0, "a", 1, 0.5), (0, "a", 2, 1), (2, None, 2, 2), (3, None, 3, 2), (3, None, 1, 1)]
    for words in "a", None:
        post = ps.infer(ps.PFSA({0: 1}, arcs, {1: 1}), words)
        assert (post.total, post.best().prob, post.entropy(), sum(post.marginals().values())) == close((0.5, 1, 0, 2))
    grammar = ps.PCFG([("S", "a", 0.5), ("S", "B B", 1), ("B", "B", 2), ("B", "b", 1)])
    assert ps.infer(grammar, "a").total == close(0.5)
    with pytest.raises(ps.DivergenceError, match="'B'"):
        ps.infer(grammar, "b b").marginals()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("make", "size"), MODELS)
def test_prefixes(make, size, seed):
    (model, parts, solve), words = make(seed, size), "abba"
    totals = [solve(parts, given=reading(words[:cut], WORDS)).real for cut in range(5)]
    begun = ps.prefix(model)
    for cut, word in enumerate(words):
        following = begun.next_symbols()
        assert (begun.total, following[word]) == close((totals[cut], totals[cut + 1] / totals[cut]))
        assert following[None] == close(solve(parts, given=reading(words[:cut])).real / totals[cut])
        assert sum(following.values()) == close(1)
        begun.extend("a")  # which must leave it as it was
        begun = begun.extend(word)
    assert begun.surprisals(2) == close(-np.diff(np.log2(totals)))
    assert (begun.tokens, begun.log_total) == (tuple(words), ps.prefix(model, list(words)).log_total)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["hmm", "hmm-2", "pfsa-loops", "log", "pcfg", "pcfg-empty", "pcfg-labels"])
def test_filtered_states(kind, seed):
    case = case_of(kind, "none", seed)
    words = next(one.symbols for one in case.found if one.symbols)[:2]
    found = [one for one in case.found if one.symbols[: len(words)] == words]
    begun = ps.prefix(case.arguments[0], words)
    assert begun.total == close(total(found))
    wanted = expected(found, lambda one: {one.tagged[len(words) - 1]} - {None})
    assert dict(begun.states().items()) == pytest.approx(wanted, abs=1e-9)


def test_the_prefixes_of_a_model_without_stops_and_of_one_that_backs_off():
    hmm = ps.example("want-race")
    begun, post = ps.prefix(hmm, "want race"), ps.infer(hmm, "want race")
    assert begun.total == close(4.92522318e-9) and begun.next_symbols()[None] == 0
    assert np.asarray(begun.states()) == close(np.asarray(post.marginals())[1])
    grams = {"<s>": (1e-9, 0.5), "a": (0.5, 0.4), "b": (0.3, 0.9), "</s>": (0.2, 1), "<s> a": (0.7, 0.6)}
    grams |= {"a b": (0.6, 1), "<s> a a": (0.25, 1)}
    model = NgramModel({tuple(gram.split()): tuple(map(math.log, pair)) for gram, pair in grams.items()})
    wanted = {"a": 0.25, "b": 0.6 * 0.6, None: 0.6 * 0.4 * 0.2}
    assert dict(ps.prefix(model, "a").next_symbols().items()) == close(wanted)
    assert np.exp(-ps.prefix(model, "a b b").surprisals()) == close([0.7, 0.36, 0.9 * 0.3])
    assert ps.infer(model, "a b b").total == close(0.7 * 0.36 * 0.27 * 0.9 * 0.2)


@pytest.mark.parametrize(
    ("name", "text", "reason"), [("tagger", "the the", "position 1"), ("gunman", "the gun", "'gun'")]
)
def test_an_impossible_prefix_says_where(name, text, reason):
    begun = ps.prefix(ps.example(name), text).extend("the")
    assert begun.total == 0 and np.isinf(begun.surprisals()).tolist() == [False, True, True]
    with pytest.raises(ps.NoPathError, match=reason):
        begun.next_symbols()


DEAD_END_WITH_A_CYCLE = ps.PFSA(
    {"X": 1}, [("X", "a", "D", 1), ("D", None, "D", 0.5), ("X", "a", "Y", 0.5), ("Y", "b", "Z", 1)], {"Z": 1}
)


@pytest.mark.parametrize("beam", [None, 9])
def test_a_cycle_in_a_dead_end_changes_no_answer(beam):
    assert ps.infer(DEAD_END_WITH_A_CYCLE, "a b", beam=beam).expect(ps.symbol("b")) == pytest.approx(1)
    post = ps.infer(DEAD_END_WITH_A_CYCLE, ps.Frames(np.full((3, 3), 1 / 3), ["<pad>", "a", "b"]), beam=beam)
    assert [word.word for word in post.words()] == ["a", "b"]
    assert post.log_forward()[1, "D"] == -np.inf
