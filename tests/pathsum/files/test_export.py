"""Language models and cascades as single machines, against enumeration."""

import io
import itertools
import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from model_strategies import ngram_models

import pathsum as ps
from fst.strings.ngram_scores import sentence_log_totals
from grammars.formats.openfst.graph_parts import is_deterministic
from grammars.ngram import NgramModel
from pathsum.cli import main
from pathsum.files.as_fst import exported

pynini = pytest.importorskip("pynini")

ARPA = """\\data\\
ngram 1=4
ngram 2=2
\\1-grams:
-99 <s> -0.3
-0.5 </s>
-0.5 red -0.2
-0.4 fox -0.1
\\2-grams:
-0.2 <s> red
-0.1 fox </s>
\\end\\
"""
SENTENCES = [words for n in range(4) for words in itertools.product("ab", repeat=n)]
spellings = st.lists(
    st.tuples(st.sampled_from("ab"), st.text("xy", min_size=1, max_size=2), st.floats(0.2, 1)), min_size=2, max_size=4
)


def lexicon(entries):
    """A trie that names each word at its end. Words may sound alike, and one may begin another."""
    prefixes = {units[:n] for _, units, _ in entries for n in range(1, len(units) + 1)}
    arcs = [(prefix[:-1], prefix[-1], None, prefix, 1) for prefix in sorted(prefixes)]
    return ps.Transducer({"": 1}, arcs + [(units, None, word, "", weight) for word, units, weight in entries], {"": 1})


def readings(entries, units):
    if not units:
        yield (), 1.0
    for word, spelling, weight in entries:
        if units.startswith(spelling):
            yield from (((word, *rest), weight * more) for rest, more in readings(entries, units[len(spelling) :]))


def total(machine, symbols):
    return ps.infer(machine, list(symbols)).total


@given(ngram_models(), st.sampled_from(["#0", "epsilon"]))
def test_back_off_arcs_come_back_as_back_off(model, style):
    again = ps.load(ps.to_fst(model, backoff=style), backoff=True)
    np.testing.assert_allclose(sentence_log_totals(again, SENTENCES), sentence_log_totals(model, SENTENCES))


def test_kaldis_g_is_as_arpa2fst_makes_it():
    """The arcs and final costs are those that fstprint shows of arpa2fst's machine, with its states renamed."""
    raw = exported(ps.load(io.StringIO(ARPA)), backoff="#0", symbols=["fox", "red", "#0"])
    arcs = [(0, 1, 1, 3), (0, 2, 2, 2), (1, 2, 2, 2), (1, 3, 0, 0), (2, 3, 0, 0), (3, 3, 0, 0)]
    assert list(zip(raw.source, raw.ilabel, raw.olabel, raw.target)) == arcs and raw.start == 1
    assert raw.cost == pytest.approx([0.921034, 1.151293, 0.460517, 0.690776, 0.460517, 0.230259], abs=1e-6)
    assert raw.final_cost == pytest.approx([1.151293, math.inf, math.inf, 0.230259], abs=1e-6)
    with pytest.warns(ps.PathsumWarning, match="lacks 'red'"):
        assert len(exported(ps.load(io.StringIO(ARPA)), backoff="#0", symbols=["fox"]).source) == 4


def test_opengrm_gets_the_n_grams_that_pruning_took():
    grams = [("<s>",), ("</s>",), ("a",), ("b",), ("<s>", "a"), ("<s>", "a", "b"), ("<s>", "a", "</s>")]
    raw = exported(NgramModel(dict.fromkeys(grams, (-1.0, 0.0))), backoff="epsilon")
    arcs = set(zip(raw.source.tolist(), raw.ilabel.tolist()))
    shorter = dict(zip(raw.source[raw.ilabel == 0].tolist(), raw.target[raw.ilabel == 0].tolist()))
    assert len(shorter) == 3
    assert all((shorter[state], label) in arcs for state, label in arcs if label and state in shorter)


@pytest.mark.filterwarnings("ignore::pathsum.PathsumWarning")
@settings(max_examples=15)
@given(spellings, ngram_models(), st.booleans(), st.sampled_from([None, "epsilon", "#0"]))
def test_a_cascade_weighs_units_as_enumeration_does(entries, model, optimize, style):
    raw = exported([lexicon(entries), model], backoff=style, optimize=optimize)
    graph = ps.load(ps.to_fst([lexicon(entries), model], backoff=style, optimize=optimize), backoff=False)
    if style == "#0":
        arcs = [(q, None if str(read).startswith("#") else read, *rest) for q, read, *rest in graph.arcs]
        graph = ps.Transducer({raw.start: 1}, arcs, dict(enumerate(np.exp(graph.log_stop))))
        assert not optimize or is_deterministic(raw)
    summed = model
    if style:  # a graph holds back-off as paths like any others
        summed = ps.load(ps.to_fst(model, backoff="#0"), backoff=False)
        arcs = [(q, None if read == "#0" else read, r, weight) for q, read, _, r, weight in summed.arcs]
        summed = ps.PFSA({int(summed.log_start.argmax()): 1}, arcs, dict(enumerate(np.exp(summed.log_stop))))
    for units in "", "x", "xy", "yy", "xyx":
        expected = sum(weight * total(summed, words) for words, weight in readings(entries, units))
        assert total(graph, units) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("optimize", [False, True])
def test_ctcs_topology_collapses_repeats_and_drops_blanks(optimize):
    entries = [("red", "xx", 0.5), ("fox", "xy", 0.25), ("fox", "x", 0.75)]
    model = ps.load(io.StringIO(ARPA))
    fst = ps.to_fst([lexicon(entries), model], ctc="_", symbols={"_": 0, "y": 1, "x": 2}, optimize=optimize)
    assert dict(iter(fst.input_symbols())) == {0: "<eps>", 1: "_", 2: "y", 3: "x"}
    graph = ps.load(fst)
    for frames in itertools.product("_xy", repeat=4):
        units = "".join(unit for unit, _ in itertools.groupby(frames)).replace("_", "")
        expected = sum(weight * total(model, words) for words, weight in readings(entries, units))
        assert total(graph, frames) == pytest.approx(expected, rel=1e-7)


def test_a_machine_that_no_plain_determinisation_would_finish():
    arcs = [(0, "a", 1, 0.5), (0, "a", 2, 0.5), (1, "b", 1, 0.3), (2, "b", 2, 0.6)]
    graph = ps.load(ps.to_fst(ps.PFSA({0: 1}, arcs, {1: 1, 2: 1}), optimize=True))
    assert total(graph, "abb") == pytest.approx(0.5 * 0.09 + 0.5 * 0.36)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backoff": True}, "'#0' or 'epsilon'"),
        ({"ctc": True}, "name of the blank"),
        ({"ctc": "red"}, "also a symbol"),
        ({"ctc": "_", "symbols": ["red", "fox"]}, "no symbol for the blank"),
        ({"max_arcs": 3}, "backoff='#0'"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ps.PathsumError, match=message):
        ps.to_fst(ps.load(io.StringIO(ARPA)), **options)


def run(*arguments):
    result = CliRunner().invoke(main, list(arguments))
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_command_builds_a_graph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lm.arpa").write_text(ARPA)
    (tmp_path / "words.txt").write_text("<eps> 0\nfox 5\nred 6\n#0 7\n")
    ps.save(lexicon([("red", "x", 1), ("fox", "y", 1)]), "L.json")
    run("convert", "lm.arpa", "G.fst", "--backoff-arcs", "#0", "--symbols", "words.txt")
    assert ps.load("G.fst").input_table == {0: "<eps>", 5: "fox", 6: "red", 7: "#0"}
    run("convert", "L.json", "TLG.fst", "--then", "lm.arpa", "--optimize", "--ctc", "_")
    assert math.log10(total(ps.load("TLG.fst"), "xx_y")) == pytest.approx(-0.2 - 0.6 - 0.1)


def test_the_command_gives_perplexity(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lm.arpa").write_text(ARPA)
    (tmp_path / "text").write_text("red fox\n\n<s> red owl fox </s>\n")
    found = json.loads(run("eval", "lm.arpa", "text", "--json"))
    # As in ngramperplexity, the unknown word is skipped and the next has no history.
    assert (found["sentences"], found["words"], found["unknown_rate"]) == (2, 5, 0.2)
    assert found["perplexity"] == pytest.approx(10 ** ((0.9 + 0.7) / 6))
    (tmp_path / "lm.arpa").write_text(ARPA.replace("1=4", "1=5").replace("\\2-", "-2 <unk>\n\\2-"))
    assert f"{10 ** ((0.9 + 2.9) / 7):.2f}" in run("eval", "lm.arpa", "text")
