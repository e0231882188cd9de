"""Totals, marginals, expectations and entropy, on every kind of model and input, against enumeration."""

import math

import numpy as np
import pytest
from contract import (
    assert_distribution,
    assert_listed,
    assert_same,
    cells,
    cross_entropy,
    for_cases,
    is_grammar,
    is_machine,
)
from oracle_enumeration import expected, heaviest, paths, total
from oracle_events import Events
from tolerances import close, close_to_openfst

import pathsum as ps

pytestmark = pytest.mark.filterwarnings("ignore:this looks like an n-gram model")


@for_cases()
def test_totals_marginals_and_best(case):
    assert_distribution(post := case.infer(), case, case.found)
    assert post.is_exact


@for_cases(lambda model, given: given != "none", ["compiled", "beam", "pieces", "forms"])
def test_a_batch(case):
    *model, given = case.arguments
    batch = ps.infer_many(*model or [None], [given] * 3, threads=2, **case.search)
    assert list(batch.log_totals) == close([math.log(total(case.found))] * 3)
    assert [best.log_weight for best in batch.best()] == close([math.log(case.found[0].weight)] * 3)
    assert_listed(batch.best()[2], case.found)
    tables, alone = batch.marginals(), np.asarray(case.infer().marginals())
    assert np.reshape(tables, (3, *alone.shape)) == close(np.stack([alone] * 3))


def takes_openfst(model, given):
    return is_machine(model, given) and "ngram" not in model


@for_cases(takes_openfst, ["compiled", "uncompiled"])
def test_the_openfst_engine(case):
    pytest.importorskip("pynini")
    post, (event, holds) = case.infer(engine="openfst"), Events(case, 0).formula()
    assert_distribution(post, case, case.found, close_to_openfst)
    assert post.prob(event) == close_to_openfst(total(filter(holds, case.found)) / total(case.found))
    for question in "log_forward", "log_backward":
        ours, theirs = (np.exp(getattr(one, question)()) for one in (case.infer(), post))
        assert theirs == close_to_openfst(ours)


@for_cases(lambda *kind: not takes_openfst(*kind), ["compiled"])
def test_the_openfst_engine_refuses_the_rest(case):
    pytest.importorskip("pynini")
    with pytest.raises(ps.PathsumError, match="openfst engine"):
        case.infer(engine="openfst").marginals()


@for_cases()
def test_max_marginals(case):
    post = case.infer()
    for edges, table in enumerate(
        [post.max_marginals(), post.max_rule_marginals() if case.is_grammar else post.max_edge_marginals()]
    ):
        wanted = {key: math.log(w) for key, w in heaviest(case.found, cells(case, edges)).items() if w > 1e-14}
        assert {key: value for key, value in table.items() if value > math.log(1e-14)} == close(wanted)


@for_cases()
def test_the_two_passes_multiply_to_the_marginals(case):
    post = case.infer()
    one, other = (
        (post.log_inside(), post.log_outside()) if case.is_grammar else (post.log_forward(), post.log_backward())
    )
    products = {key: math.exp(value + other[key] - post.log_total) for key, value in one.items()}
    assert_same(products, expected(case.found, cells(case)))


@for_cases()
def test_expected_counts(case):
    post, events = case.infer(), Events(case, 3)
    for _ in range(6):
        event, places = events.atom()
        if case.is_grammar and not case.has_input and "pattern" in repr(event):
            with pytest.raises(ps.PathsumError, match="length="):
                post.expect(event)
        else:
            assert post.expect(event) == close(sum(expected(case.found, places).values())), event


def score(name):
    return sum(map(ord, str(name))) % 7 - 2.5


def mean(case, values_of):
    return sum(one.weight * sum(values_of(one)) for one in case.found) / total(case.found)


@for_cases(is_grammar)
def test_expected_sums_over_rules(case):
    post = case.infer()
    wanted = mean(case, lambda one: (score(rule.split()[0]) * len(rule.split()[2:]) for *_, rule in one.edges))
    assert post.expect(lambda use: score(use.lhs) * len(use.rhs)) == close(wanted)
    assert_same(post.rule_counts(), expected(case.found, lambda one: [rule for *_, rule in one.edges]))


@for_cases(is_machine)
def test_expected_sums_over_arcs(case):
    post = case.infer()
    wanted = mean(case, lambda one: (score(q) * score(r) ** 2 for _, q, r in one.edges))
    assert post.expect(
        lambda arc: score(arc.state) * score(arc.next_state) ** 2 * (arc.next_state is not None)
    ) == close(wanted)
    wanted = mean(case, lambda one: map(score, one.output))
    assert post.expect(lambda arc: score(arc.output) * (arc.output is not None)) == close(wanted)
    wanted = mean(case, lambda one: map(score, one.symbols))
    assert post.expect(lambda arc: score(arc.symbol) * (arc.symbol is not None)) == close(wanted)


@for_cases()
def test_entropy_and_divergence(case):
    post, variant = case.infer(), case.variant()
    if case.kind == "transducer+ngram":  # the stages before a language model must be the same
        (channel, _), given = case.arguments
        variant.arguments = [channel, variant.arguments[0][1]], given
        variant.found = paths([case.plain[0], variant.plain[1]], case.net)
    mine, theirs = (sorted(each.found, key=lambda one: one.number) for each in (case, variant))
    assert post.entropy() == close(cross_entropy(mine, mine))
    assert post.cross_entropy(variant.infer()) == close(cross_entropy(mine, theirs))
    assert post.kl(variant.infer()) == close(cross_entropy(mine, theirs) - cross_entropy(mine, mine))


@for_cases(lambda model, given: given == "none", ["compiled"])
def test_questions_about_the_input_need_one(case):
    post = case.infer()
    for question in post.words, post.confusion_network, post.arc_marginals, post.to_lattice:
        with pytest.raises(ps.PathsumError, match="there is none"):
            question()


@for_cases(lambda model, given: given != "none")
def test_the_reweighted_lattice(case):
    alone = ps.infer(case.infer().to_lattice())
    assert alone.total == close(1)
    assert_same(dict(enumerate(alone.arc_marginals())), expected(case.found, lambda one: one.arcs))


@for_cases()
def test_the_other_family_of_questions_is_refused(case):
    post = case.infer()
    with pytest.raises(ps.PathsumError, match="has no"):
        post.log_forward() if case.is_grammar else post.log_inside()
    with pytest.raises(ps.PathsumError, match="has no"):
        post.prob(ps.state("S") if case.is_grammar else ps.constituent("S"))
    if not case.is_grammar:
        whole = ps.infer(post.to_transducer())
        assert (whole.total, whole.entropy()) == close((1, post.entropy()))
