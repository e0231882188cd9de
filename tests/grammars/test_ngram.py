"""N-gram models against the back-off rule, applied to a dict."""

import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pathsum as ps
from fst.strings.ngram_scores import sentence_log_totals
from grammars.ngram import NgramModel

WORDS = ["a", "b", "c", "<s>", "</s>"]
SENTENCES = [list(words) for n in range(5) for words in itertools.product("abc", repeat=n)]
logs = st.integers(-24, 4).map(lambda n: n / 8)
grams = st.lists(st.sampled_from(WORDS), min_size=1, max_size=4).map(tuple)
# With gaps of every kind: prefixes and suffixes that are not listed, and marks in the middle.
tables = st.builds(
    lambda rest, end: rest | {("</s>",): (end, 0.0)},
    st.dictionaries(grams, st.tuples(logs, st.just(0.0) | logs), min_size=8, max_size=40),
    logs,
)
FOX = {("<s>",): (-99, -0.3), ("</s>",): (-0.7, 0), ("red",): (-0.5, -0.2), ("fox",): (-0.6, -0.1), ("<unk>",): (-2, 0)}
FOX |= {("<s>", "red"): (-0.1, 0), ("red", "fox"): (-0.2, 0)}


def by_rule(table, history, word):
    history = history[max(0, len(history) + 1 - max(map(len, table))) :]
    if (*history, word) in table:
        return table[(*history, word)][0]
    return table.get(history, (0, 0))[1] + by_rule(table, history[1:], word) if history else -math.inf


def total_by_rule(table, words):
    padded = ("<s>", *words, "</s>")
    return sum(by_rule(table, padded[:n], padded[n]) for n in range(1, len(padded)))


@given(tables)
def test_every_way_of_scoring_follows_the_rule(table):
    model, expected = NgramModel(table), [total_by_rule(table, words) for words in SENTENCES]
    assert model.ngrams == table
    for scored in model, model.without_gaps(), pickle.loads(pickle.dumps(model)):
        assert sentence_log_totals(scored, SENTENCES).tolist() == expected
    assert sentence_log_totals(model, map(" ".join, SENTENCES)).tolist() == expected
    assert [ps.infer(model, words).log_total for words in SENTENCES[::17]] == pytest.approx(expected[::17])
    for *history, word in SENTENCES[1::5]:
        assert model.log_prob(word, history) == by_rule(table, tuple(history), word)
    pairs = list(zip(model.source.tolist(), model.label.tolist()))
    assert pairs == sorted(set(pairs))


@given(tables, st.sampled_from([0, 0.5, -1]))
def test_scaling(table, scale):
    model = NgramModel(table)
    totals = [total_by_rule(table, words) for words in SENTENCES]
    expected = [t if t == -math.inf else scale * t + 0.25 * len(words) for t, words in zip(totals, SENTENCES)]
    scaled = model.scaled(scale, per_word=0.25)
    assert sentence_log_totals(scaled, SENTENCES).tolist() == expected
    assert sentence_log_totals(NgramModel(scaled.ngrams), SENTENCES).tolist() == expected
    assert scaled.target is model.target and scaled is model.scaled(scale, 0.25) is not model.scaled(2)


def test_other_automata_are_scaled_too():
    pfsa = ps.PFSA({0: 0.25}, [(0, "a", 1, 0.09), (1, None, 2, 0.16), (0, "b", 2, 0)], {2: 0.04})
    scaled = pfsa.scaled(0.5, per_word=math.log(2))
    assert scaled.weight.tolist() == pytest.approx([0.6, 0.4, 0])
    assert ps.infer(scaled, "a").total == pytest.approx(0.5 * 0.6 * 0.4 * 0.2)
    machine = ps.Transducer({0: -1}, [(0, "a", "x", 0, -2), (0, None, "y", 1, -3)], {1: -4}, logs=True)
    assert ps.infer(machine.scaled(100, 7), "a a").log_total == pytest.approx(-1200 + 14)
    for scale, message in (math.nan, "finite number"), ("2", "finite number"), (1e4, "range of a float"):
        with pytest.raises(ps.PathsumError, match=message):
            pfsa.scaled(scale)


def test_log_prob_reads_words_as_inference_does():
    model = NgramModel(FOX)
    assert model.log_prob("owl", ("red",)) == pytest.approx(-2.2)
    assert model.log_prob("fox", "old red") == pytest.approx(-0.2)
    assert pickle.loads(pickle.dumps(model)).log_prob("<s>") == -99


def test_states_are_named_when_asked():
    states = NgramModel(FOX).states
    assert states == ("", "<s>", "red", "fox") and states[-1] == "fox" and states[1:3] == ("<s>", "red")
    assert NgramModel(dict(reversed(FOX.items()))) == NgramModel(FOX) != NgramModel(FOX).scaled(2)


def test_sentence_marks_are_not_words():
    model, marked = NgramModel(FOX), ["<s> red fox </s>", "<s> <s> red fox", "red fox </s>"]
    for sentences in marked, [each.split() for each in marked]:
        assert sentence_log_totals(model, sentences) == pytest.approx([-1.1] * 3)
    assert model.without_marks(marked[0].split()) == ["red", "fox"]
    with pytest.raises(ps.PathsumError, match="inside a sentence"):
        sentence_log_totals(model, ["red </s> <s> fox"])


@pytest.mark.parametrize("text", ["", " red\tfox ", "red\xa0fox", "red\nfox", "red fox\r", "e\u0301 owl", "\ud800 3"])
def test_a_str_is_split_as_python_splits_it(text):
    model = NgramModel(FOX | {("é",): (-3, 0), ("red\xa0fox",): (-5, 0)})
    expected = [ps.infer(model, each.split()).log_total for each in (text, "fox")]
    assert sentence_log_totals(model, [text, "fox"]) == pytest.approx(expected)


def test_names_may_come_with_ids():
    arcs = [("p", "a", "x", "q", 1), ("p", "b", "y", "q", 1)]
    ids = {"symbols": {"a": 7, "<eps>": 0, "b": 3}, "output_symbols": {"x": 1, "y": 0}, "states": {"p": 1, "q": 0}}
    machine = ps.Transducer({"p": 1}, arcs, **ids)
    assert (machine.states, machine.symbols, machine.output_symbols) == (("q", "p"), ("b", "a"), ("y", "x"))
    assert machine.input_table == {0: "<eps>", 3: "b", 7: "a"}
    assert ps.PFSA({0: 1}, [], symbols=np.array([5, 4])).symbols == (5, 4)
    with pytest.raises(ps.PathsumError, match="the same id"):
        ps.PFSA({0: 1}, [], symbols={"a": 1, "b": 1})
