"""Each second kernel gives what the first does, and every operation of a chart works on every route."""

import math
from itertools import product

import numpy as np
import pytest

import pathsum as ps
import pcfg
from grammars.algebra.derivations import best_of
from grammars.algebra.semiring import LOG, MAX, REAL
from grammars.limits import Limits
from pcfg import routes
from pcfg.dense import sums
from pcfg.dense.chart import DenseChart
from pcfg.grammar import closures, matrices
from pcfg.lists.store import Lists
from pcfg.runs.store import Runs

WORDS = list("abcabca")


def random_grammar():
    random = np.random.default_rng(0)
    wide, narrow = ["A", "B", "C"], ["x", "y"]
    shapes = [("ROOT", (name,)) for name in (*wide, "x")]
    shapes += [(head, rhs) for head in wide for rhs in product(wide + narrow, repeat=2) if random.random() < 0.8]
    shapes += [(tag, (word,)) for tag in (*narrow, "A") for word in "abc"]
    return ps.PCFG([(*shape, random.random()) for shape in shapes])


def chart_of(grammar, words, semiring=LOG, is_string=False):
    lattice = ps.Lattice.from_tokens(words)
    given = pcfg.Input.whole(lattice, grammar.model.vocabulary.ids(lattice.symbols), Limits(), is_string)
    return pcfg.parse(grammar, given, semiring)


def summed(spans):
    table = {}
    for *key, value in zip(*(column.tolist() for column in spans)):
        table[tuple(key)] = table.get(tuple(key), 0) + math.exp(value)
    return table


def answers(chart, rules):
    """Every operation's, in forms that can be compared."""
    uses = chart.word_uses()
    return [
        chart.total,
        *(summed(chart.constituents(quantity)) for quantity in ("posterior", "inside", "outside")),
        summed(chart.rule_uses(np.ones(rules, bool))),
        chart.rule_counts().tolist(),
        np.bincount(uses.label + 1, uses.expected_count).tolist(),
        np.exp(np.concatenate(chart.input_uses())).tolist(),
        len(chart.reader().leaves(best_of(chart.forest())).words),
    ]


def assert_agree(chart, first, rules):
    for answer, wanted in zip(answers(chart, rules), answers(first, rules)):
        assert answer == pytest.approx(wanted, rel=1e-9, abs=1e-14)


@pytest.fixture
def dense(monkeypatch):
    monkeypatch.setattr(matrices, "FEWEST_RULES", 0)
    return pcfg.CompiledGrammar(random_grammar())


@pytest.mark.parametrize("length", [1, 2, 7])
@pytest.mark.parametrize("pairs_at_once", [0, 1000])
def test_matrices_agree_with_runs(dense, length, pairs_at_once, monkeypatch):
    monkeypatch.setattr(sums, "PAIRS_AT_ONCE", pairs_at_once)
    rules = len(dense.model.rules)
    log_weights = np.random.default_rng(1).normal(size=rules)
    log_weights[5::7] = -np.inf
    for grammar in dense, dense.reweighted(log_weights):
        chart = chart_of(grammar, WORDS[:length], is_string=True)
        assert isinstance(chart, DenseChart)
        assert_agree(chart, chart_of(grammar, WORDS[:length]), rules)


def test_sums_that_would_lose_mass_are_redone_in_logs(monkeypatch):
    """The only parse that reaches the root falls e^-900 behind a rival over the same spans."""
    monkeypatch.setattr(matrices, "FEWEST_RULES", 0)
    text = "S -> S T [1] | 'a' [1]\nT -> 'a' [1]\nR -> R T [1] | 'a' [1]"
    grammar = pcfg.CompiledGrammar(ps.PCFG.from_string(text))
    is_costly = np.array([rule.lhs == "S" and len(rule.rhs) == 2 for rule in grammar.model.rules])
    reweighted = grammar.reweighted(np.where(is_costly, -150.0, 0.0))
    assert isinstance(chart_of(reweighted, ["a"] * 2, is_string=True), DenseChart)
    chart = chart_of(reweighted, ["a"] * 7, is_string=True)
    assert chart.total == pytest.approx(-900)
    assert chart.rule_counts()[is_costly] == pytest.approx([6])
    assert not isinstance(chart, DenseChart) and chart._values.store.semiring == LOG


def test_scaled_runs_agree_with_runs_in_logs(monkeypatch):
    grammar = pcfg.CompiledGrammar(random_grammar())
    scaled = chart_of(grammar, WORDS)
    assert scaled._values.store.semiring == REAL
    monkeypatch.setattr(closures, "WIDEST", 0)
    in_logs = chart_of(pcfg.CompiledGrammar(random_grammar()), WORDS)
    assert in_logs._values.store.semiring == LOG
    assert_agree(in_logs, scaled, len(grammar.model.rules))


@pytest.mark.parametrize("semiring", [LOG, MAX])
def test_lists_agree_with_runs(semiring, monkeypatch):
    grammar = pcfg.CompiledGrammar(random_grammar())
    runs = chart_of(grammar, WORDS[:4], semiring)
    assert isinstance(runs._values.store, Runs)
    monkeypatch.setattr(routes, "FEW_NODES", 0)
    monkeypatch.setattr(routes, "MOST_NODES", 0)
    lists = chart_of(grammar, WORDS[:4], semiring)
    assert isinstance(lists._values.store, Lists)
    monkeypatch.undo()
    assert_agree(lists, runs, len(grammar.model.rules))


@pytest.mark.parametrize("semiring", [LOG, MAX])
def test_a_grammar_of_one_string_needs_no_input(semiring):
    model = ps.PCFG.from_string("S -> A B [0.5] | A C [0.2]\nA -> 'a' [0.9]\nB -> 'b' [0.3]\nC -> 'b' [0.4]")
    grammar = pcfg.CompiledGrammar(model)
    unbounded, chart = pcfg.parse(grammar, None, semiring), chart_of(grammar, ["a", "b"], semiring)
    assert unbounded.total == pytest.approx(chart.total)
    assert unbounded.rule_counts() == pytest.approx(chart.rule_counts())
    assert sorted(unbounded.word_uses().expected_count) == pytest.approx(sorted(chart.word_uses().expected_count))
    for ask in lambda one: one.constituents("posterior"), lambda one: one.rule_uses(np.ones(len(model.rules), bool)):
        without_spans = {(0, 0, what): value for (_, _, what), value in summed(ask(chart)).items()}
        assert summed(ask(unbounded)) == pytest.approx(without_spans)
    assert [len(uses) for uses in unbounded.input_uses()] == [0, 0]
    assert unbounded.reader().leaves(best_of(unbounded.forest())).words == ("a", "b")


@pytest.mark.parametrize("kind", list(product([False, True], repeat=2)))
def test_the_exact_count_of_dependency_trees_is_the_kernels_total(kind):
    ways = np.random.default_rng(0).integers(1, 4, (7, 7))
    ways[:, 0] = 0
    np.fill_diagonal(ways, 0)
    kind = pcfg.TreeKind(*kind)
    with np.errstate(divide="ignore"):
        (log_total,) = pcfg.ArcScores.of_sentence(np.log(ways), kind).log_totals()
    assert math.log(kind.count_trees(ways)) == pytest.approx(log_total)
