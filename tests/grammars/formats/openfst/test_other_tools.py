"""What Kaldi, OpenGrm, Thrax, foma, HFST and k2 write. The expected values are their programs' answers."""

import io
import math
import pickle
from pathlib import Path

import pytest

import pathsum as ps
from fst.strings.ngram_scores import sentence_log_totals
from grammars.formats.openfst.att import read_symbols
from grammars.formats.openfst.binary import decode

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = Path(__file__).parents[3] / "samples"
FILES = SAMPLES / "openfst"
WORDS = {"<eps>": 0, "fox": 1, "red": 2, "#0": 3, "<s>": 4, "</s>": 5}
IDENTITY, OTHER = "@_IDENTITY_SYMBOL_@", "@_UNKNOWN_SYMBOL_@"


def read(text, **options):
    return ps.load(io.StringIO(text), **options)


def saved(model, format, **options):
    stream = io.BytesIO()
    ps.save(model, stream, format=format, **options)
    return stream.getvalue()


def outputs(machine, word):
    post = ps.infer(machine, list(word))
    return sorted("".join(path.output) for path in post.nbest(9)) if post.total else []


def test_kaldis_g_backs_off():
    """arpa2fst --disambig-symbol=#0 wrote it, and lattice-lmrescore gives these costs."""
    model = ps.load(FILES / "kaldi_g.fst", symbols=WORDS)
    assert sentence_log_totals(model, ["fox", "red"]) == pytest.approx([-1.842068, -2.072327], abs=1e-6)
    assert ps.load(FILES / "kaldi_g.fst", backoff=True).log_weight.tolist() == model.log_weight.tolist()
    assert "#0" in ps.load(FILES / "kaldi_g.fst", symbols=WORDS, backoff=False).symbols
    with pytest.warns(ps.PathsumWarning, match="read as a word.*backoff=True"):
        ps.load(FILES / "kaldi_g.fst")


def test_inference_backs_off_in_a_machine():
    post = ps.infer(ps.load(FILES / "kaldi_g.fst", symbols=WORDS), ps.Lattice.from_slots([{"fox": 1, "red": 1}]))
    assert (post.best().symbols, post.log_total) == (("fox",), pytest.approx(-1.257437, abs=1e-6))


def test_opengrms_model_backs_off_if_told_to():
    model = ps.load(FILES / "opengrm.fst", backoff=True)
    assert sentence_log_totals(model, ["the cat sat"]) / math.log(10) == pytest.approx([-1.28625], abs=1e-5)
    assert not ps.check(model).unnormalized
    with pytest.warns(ps.PathsumWarning, match="summed.*backoff=True"):
        assert ps.load(FILES / "opengrm.fst") == ps.load(FILES / "opengrm.fst", backoff=False)


@pytest.mark.parametrize(("begin", "end", "back"), [("<s>", "</s>", "<eps>"), ("<eps>", "<eps>", "#0")])
def test_sentence_marks_may_be_arcs(begin, end, back):
    arcs = f"4 1 {begin} 0\n1 0 {back} 1\n1 2 a 2\n0 2 a 4\n0 0 b 8\n0 3 {end} 16\n2 0 {back} 32\n3\n"
    model = read(arcs, acceptor=True, backoff=True)
    assert sentence_log_totals(model, ["a", "b", ""]).tolist() == [-50, -25, -17]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 a b\n1", "write other symbols"),
        ("0 1 <eps>\n1 0 <eps>\n1 1 a\n1", "cycle"),
        ("0 1 <eps>\n0 2 <eps>\n1 2 a\n2 1 a\n2", "state 0 has 2 back-off arcs"),
        ("0 1 <eps>\n1 0 a\n1 1 a\n1", "state 1 has two arcs for 'a'"),
        ("0 1 a\n1", "no arc is labelled"),
    ],
)
def test_what_is_no_back_off_model_is_refused_as_one(text, message):
    with pytest.raises(ps.PathsumError, match=message):
        read(text, backoff=True)
    assert isinstance(read(text), ps.Transducer)


def test_ids_survive_json():
    table = {"<eps>": 0, "unused": 2, "a": 9, "b": 4}
    machine = read("0 1 9 4 0.5\n1\n", symbols=table, output_symbols=table)
    raw = decode(saved(ps.load(io.BytesIO(saved(machine, "json"))), "fst"))
    assert (raw.ilabel.tolist(), raw.olabel.tolist(), raw.input_symbols[2]) == ([9], [4], "unused")
    assert b'"version": 1' in saved(read("0 1 a b\n1\n"), "json")
    assert saved(machine, "json") == (SAMPLES / "v2" / "transducer.json").read_bytes()
    assert ps.load(SAMPLES / "v2" / "backoff.json") == ps.load(FILES / "kaldi_g.fst", symbols=WORDS)


def test_a_lattices_ids_survive_json():
    text = (SAMPLES / "v2" / "lattice.json").read_text()
    lattice = read(text)
    if not hasattr(lattice, "word_ids"):
        pytest.skip("lattices hold no ids")
    assert saved(lattice, "json").decode() == text
    assert decode(saved(lattice, "fst")).ilabel.tolist() == [9, 4]


def test_identity_stands_for_what_the_machine_does_not_name():
    """foma's machine for a -> b || _ c."""
    rows = f"0 1 a b,0 2 a a,0 0 b b,0 0 c c,0 0 {IDENTITY} {IDENTITY},2 1 a b,2 2 a a,2 0 b b"
    rule = read(f"{rows},2 0 {IDENTITY} {IDENTITY},1 0 c c,0,2".replace(",", "\n").replace(" ", "\t"))
    for machine in rule, ps.load(io.BytesIO(saved(rule, "json"))), pickle.loads(pickle.dumps(rule)):
        assert [outputs(machine, word) for word in ("xac", "aac", "ax")] == [["xbc"], ["abc"], ["ax"]]
    assert outputs([rule, rule], "xacy") == ["xbcy"]


def test_unknown_excludes_the_symbols_of_both_sides():
    machine = read(f"0\t1\t{OTHER}\tx\n0\t1\ta\t@0@\n1\n")
    assert [outputs(machine, word) for word in "qxa"] == [["x"], [], [""]]


def test_flag_diacritics():
    first = {"a": "@U.F.A@", "b": "@P.F.B@", "c": "@N.F.A@", "d": "@C.F@"}
    second = {"e": "@U.F.A@", "f": "@D.F@", "g": "@R.F@", "h": "@D.F.A@", "j": "@U.F.B@", "k": "@R.F.B@"}
    rows = [f"0 {n} {letter}\n{n} 1 {flag}\n" for n, (letter, flag) in enumerate(first.items(), 10)]
    rows += [f"1 {n} {flag}\n{n} 2 {letter}\n" for n, (letter, flag) in enumerate(second.items(), 20)]
    text = "".join(rows) + "2\n"
    for machine in read(text), next(ps.read_lattices(io.StringIO(text), format="att")):
        accepted = sorted("".join(path.symbols) for path in ps.infer(machine).nbest(50))
        assert " ".join(accepted) == "ae ag bg bh bj bk cg ch cj de df dh dj"


@pytest.mark.parametrize(
    ("text", "arcs"),
    [
        ("0\t1\ta\ta\n1\t2\t \t \n2\n", [("a", "a", 0), (" ", " ", 0)]),
        ("0\t1\t@_SPACE_@\t@_EPSILON_SYMBOL_@\t0.5\n1\t0.0\n", [(" ", None, 0.5)]),
        ("0\t1\ta\ta\t0.0\n1\t2\t\tb\t0.5\n2\t0.0\n", [("a", "a", 0), (None, "b", 0.5)]),
        ("0\t1\ta\t\t0.5\n1\t2\tb\tc\t0.0\n2\t0.0\n", [("a", None, 0.5), ("b", "c", 0)]),
        ("0\t1\ta\t\n1\t2\t\t\n2\t3\tb\tc\n3\n", [("a", None, 0), (None, None, 0), ("b", "c", 0)]),
        ("0\t1\tNew York\tNew York\n1\n", [("New York", "New York", 0)]),
        ("0\t1\t0\t@0@\n1\n", [("0", None, 0)]),
        ("0\t1\tε\t@0@\n1\n", [("ε", None, 0)]),
        # Tabs that line columns up, and those that a spreadsheet adds, are no fields.
        ("0\t1\ta\t\tb\n1\n", [("a", "b", 0)]),
        ("0\t1\ta\t\t0.5\n1\t2\tlongword\t1.5\n2\n", [("a", "a", 0.5), ("longword", "longword", 1.5)]),
        ("0\t1\ta\tb\t\n1\t2\t\t\t\n", [("a", "b", 0)]),
        ("0\t1\ta\t\n1\t2\tb\t0.5\n2\t\t\t\n", [("a", "a", 0), ("b", "b", 0.5)]),
        ("0\t1\ta b\t0.5\n1\n", [("a", "b", 0.5)]),
        ("0 1 a b 0,5\n1 1,25\n", [("a", "b", 0.5)]),
    ],
)
def test_fields(text, arcs):
    assert [arc[1:3] + arc[4:] for arc in read(text).arcs] == [(a, b, pytest.approx(math.exp(-c))) for a, b, c in arcs]


def test_a_pair_of_weights_is_no_decimal_comma():
    with pytest.raises(ps.FormatError, match="line 1: expected a cost"):
        read("0 1 a b 1,2\n1 0.5\n", format="att")


def test_several_machines_in_one_text():
    text = "0\t1\ta\tb\t0.000000\n1\t0.000000\n--\n0\t1\tc\tc\t0.000000\n1\t0.000000\n"
    assert [read(text, key=key).symbols for key in (1, "2")] == [("a",), ("c",)]
    with pytest.raises(ps.FormatError, match="2 machines.*key="):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "0 1 1 -0.10536052\n0 1 2 -2.30258509\n1 2 -1 0\n2\n",
        "k2.Fsa: 0 1 1 7 -0.10536052\n0 1 2 0 -2.30258509\n1 2 -1 -1 0\n2\n",
    ],
)
def test_k2s_weights_are_scores(text):
    for machine in read(text), ps.load(io.BytesIO(saved(read(text), "k2"))):
        post = ps.infer(machine)
        assert (post.best().symbols, post.best().prob, post.total) == ((1,), pytest.approx(0.9), pytest.approx(1))


def test_an_archives_first_table_serves_all_its_strings():
    found = [" ".join(ps.infer(each).best().symbols) for each in ps.read_lattices(FILES / "strings.far")]
    assert found == ["red fox runs", "red hen runs", "old fox sits", "red fox sits"]


def test_thraxs_generated_labels_have_their_names():
    machine = ps.load(FILES / "tag.far", token_type="byte")
    assert ps.infer(machine, "fox").best().text == "fox[NOUN]"
    assert 0xF0000 in decode(saved(machine, "fst")).olabel
    assert ps.load(io.BytesIO(saved(machine, "fst")), token_type="byte") == machine


def test_a_symbol_table_may_be_json_or_name_a_space():
    assert read_symbols(io.StringIO('{"a": 2, "|": 1}')) == {1: "|", 2: "a"}
    assert read_symbols(io.StringIO("<eps>\t0\n \t1\n")) == {0: "<eps>", 1: " "}
