"""Binary machines, AT&T text and archives, against pynini and OpenFst's own tools."""

import io
import itertools
import math
import shutil
import struct
import subprocess
import sys

import model_strategies as models
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from model_strategies import path_weights, written_arcs

from fst.openfst.bridge import from_pynini, is_fst, to_pynini
from grammars.automata import PFSA, Transducer
from grammars.errors import FormatError, LimitError, PathsumError, PathsumWarning
from grammars.examples import example
from grammars.formats.openfst.att import read_symbols
from grammars.formats.openfst.binary import RawFst, decode, encode
from grammars.formats.openfst.far import read_far
from grammars.formats.openfst.machines import as_lattice, as_transducer, to_raw
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.model import replaced
from grammars.text.source import Source
from pathsum.files.as_fst import to_fst
from pathsum.files.loading import load
from pathsum.files.saving import save

ARC_TYPES = ["standard", "log", "log64"]
letters = st.sampled_from("abc")
plain_words = st.sampled_from(["a", "#", "0", "1", "<eps>", "é", "\xa0", "1.5", "->", "x=1", "|||", "1,2"])


@pytest.fixture
def pynini():
    return pytest.importorskip("pynini")


@pytest.fixture
def tool(tmp_path):
    if not shutil.which("fstcompile"):
        pytest.skip("OpenFst's tools (Debian's libfst-tools) are absent")
    return lambda command: subprocess.check_output(command, shell=True, cwd=tmp_path, text=True)


def assert_same(raw, fst):
    """pynini gives weights to nine digits."""
    arcs = [(q, arc.ilabel, arc.olabel, float(arc.weight), arc.nextstate) for q in fst.states() for arc in fst.arcs(q)]
    ours = np.column_stack([raw.source, raw.ilabel, raw.olabel, raw.cost, raw.target])
    np.testing.assert_allclose(ours, np.reshape(arcs, (-1, 5)), rtol=1e-7)
    np.testing.assert_allclose(raw.final_cost, [float(fst.final(q)) for q in fst.states()], rtol=1e-7)
    tables = [None if table is None else dict(iter(table)) for table in (fst.input_symbols(), fst.output_symbols())]
    assert [raw.start, raw.arc_type, raw.input_symbols, raw.output_symbols] == [fst.start(), fst.arc_type(), *tables]


def test_every_public_machine(data, pynini):
    paths = sorted((data / "fst").rglob("*.fst")) + [data / "fst/openfst/compile/fst.compiled"]
    assert len(paths) > 40
    for path in paths:
        raw, theirs = decode(path.read_bytes()), pynini.Fst.read(str(path))
        assert_same(raw, theirs)
        assert_same(raw, to_pynini(raw))
        assert len(load(path).source) == sum(map(theirs.num_arcs, theirs.states()))


def test_every_public_archive(data, pynini):
    paths = [path for path in (data / "fst").rglob("*.far") if "empty" not in path.name]
    assert len(paths) == 5
    for path in paths:
        ours, theirs = dict(read_far(Source.open(path))), {key: fst.copy() for key, fst in pynini.Far(str(path))}
        assert list(ours) == list(theirs)
        for key, fst in theirs.items():
            assert_same(ours[key], fst)
    with pytest.raises(FormatError, match="the archive is empty"):
        load(data / "fst/openfst/far/empty.sttable.far")


def test_thrax_bytes(data):
    path = data / "fst/sparrowhawk/byte.far"
    assert load(path, key="kDigit", token_type="byte").symbols == tuple("0123456789")
    assert load(path, key="kDigit").symbols == tuple(range(48, 58))
    with pytest.raises(FormatError, match="choose one with key=: 'kAlnum'"):
        load(path)
    with pytest.raises(FormatError, match="did you mean 'kDigit'"):
        load(path, key="digit")


def test_public_text(data):
    folder = data / "fst/openfst"
    tables = {"symbols": folder / "compile/isyms.map", "output_symbols": folder / "compile/osyms.map"}
    compiled = load(folder / "compile/fst.compiled")
    assert load(folder / "compile/fst.txt", **tables) == load(folder / "compile/fst.txt") == compiled
    model = load(folder / "examples/wotw.lm.gz", symbols=folder / "examples/wotw.syms")
    assert (len(model.source), np.isfinite(model.log_stop).sum()) == (339_752, 9_983)  # its lines, counted by awk
    assert model.log_start.argmax() == 1
    ascii = folder / "examples/ascii.syms"
    downcase = load(folder / "examples/full_downcase.txt", symbols=ascii, output_symbols=ascii, token_type="byte")
    assert {(" ", " "), ("#", "#"), ("A", "a")} <= {arc[1:3] for arc in downcase.arcs}


@pytest.mark.parametrize("name", ["full_downcase.txt", "full_punct.txt", "lexicon_opt.txt.gz"])
def test_public_text_as_fstcompile_reads_it(data, tool, tmp_path, name):
    folder = data / "fst/openfst/examples"
    inputs, outputs = folder / "ascii.syms", folder / ("wotw.syms" if "lexicon" in name else "ascii.syms")
    tool(f"zcat -f {folder / name} | fstcompile --isymbols={inputs} --osymbols={outputs} --keep_state_numbering >m.fst")
    theirs = load(tmp_path / "m.fst", symbols=inputs, output_symbols=outputs)
    assert load(folder / name, symbols=inputs, output_symbols=outputs) == theirs
    assert load(folder / name).arcs == theirs.arcs


def test_tables_apart(data):
    folder = data / "fst/kaldi-punjabi"
    words = set(read_symbols(folder / "words.txt").values())
    lexicon = load(folder / "L.fst", symbols=folder / "phones.txt", output_symbols=folder / "words.txt")
    assert set(lexicon.output_symbols) & words == set(lexicon.output_symbols) != set()
    with pytest.raises(PathsumError, match="the symbol table lacks the label"):
        load(folder / "HCLG.fst", symbols=folder / "words.txt")


@pytest.mark.parametrize("align", ["", "--fst_align"])
@pytest.mark.parametrize(
    ("fst_type", "arc_type", "text"),
    [
        *((kind, arc, "0 1 1 2 .5\n0 0 2 0\n1 .25") for kind in ("vector", "const") for arc in ARC_TYPES),
        ("compact_acceptor", "log", "0 1 1 1 .5\n1 0 2 2\n1 .25"),
        ("compact_unweighted", "standard", "0 1 1 2\n1 0 2 0\n1"),
        ("compact_unweighted_acceptor", "standard", "0 1 1 1\n0 1 2 2\n1"),
        ("compact_string", "standard", "0 1 2 2\n1 2 1 1\n2"),
        ("compact_weighted_string", "log", "0 1 2 2 .5\n1 2 1 1\n2 .25"),
    ],
)
def test_what_fstcompile_writes(tool, tmp_path, fst_type, arc_type, text, align):
    (tmp_path / "m.txt").write_text(text + "\n")
    (tmp_path / "syms").write_text("<eps> 0\na 1\nbb 2\n")
    tables = "--isymbols=syms --osymbols=syms"
    tool(f"fstcompile --arc_type={arc_type} m.txt | fstsymbols {tables} | fstconvert --fst_type={fst_type} {align} - m")
    expected = load(tmp_path / "m.txt", symbols=tmp_path / "syms", output_symbols=tmp_path / "syms")
    assert load(tmp_path / "m") == expected
    assert {"a", "bb"} == set(expected.symbols)


@pytest.mark.parametrize("arc_type", ARC_TYPES)
def test_the_tools_read_what_we_write(tool, tmp_path, arc_type):
    tagger, lattice = example("tagger"), example("lattice")
    save(lattice, tmp_path / "in.fst", symbols=tagger, arc_type=arc_type)
    save(tagger, tmp_path / "hmm.att", arc_type=arc_type)
    tables = "--isymbols=hmm.att.isyms --osymbols=hmm.att.osyms --keep_isymbols --keep_osymbols"
    tool(f"fstcompile --arc_type={arc_type} {tables} hmm.att | fstarcsort > hmm.fst")
    distance = tool("fstcompose in.fst hmm.fst | fstshortestdistance --reverse --delta=1e-12").split()[1]
    assert math.exp(-float(distance)) == pytest.approx(4.032e-6 if arc_type == "standard" else 1.767e-5, rel=1e-5)
    save({"b": lattice, "a": tagger, "é": lattice}, tmp_path / "all.far", arc_type=arc_type)
    tool("farextract --keys=b all.far && farcreate --far_type=stlist b hmm.fst list.far")
    assert load(tmp_path / "list.far", key="b") == load(tmp_path / "all.far", key="b")
    assert load(tmp_path / "b").symbols == lattice.symbols


@given(models.transducers(models.texts, [None]))
def test_binary_round_trip_is_exact(machine):
    stream = io.BytesIO()
    save(machine, stream, format="fst")
    again = load(io.BytesIO(stream.getvalue()))
    rows = sorted(written_arcs(again)[0], key=lambda row: row[0])
    own = sorted(written_arcs(replaced(machine, log_stop=machine.log_start))[0], key=lambda row: row[0])
    assert rows[: len(own)] == own
    size = len(machine.states)
    assert again.log_stop[:size].tolist() == ([0] * size if machine.log_stop is None else machine.log_stop.tolist())


@given(models.transducers(plain_words, [None]) | models.transducers(st.integers(0, 3), [None]))
def test_text_and_archives_hold_what_binary_does(tmp_path_factory, machine):
    folder = tmp_path_factory.mktemp("machines")
    for name in ("m.fst", "m.att", "m.far.gz"):
        save(machine, folder / name)
    assert load(folder / "m.att") == load(folder / "m.fst") == load(folder / "m.far.gz")


@given(models.lattices(st.integers(0, 2)))
def test_a_lattice_keeps_its_arcs(lattice):
    again = as_lattice(decode(encode(to_raw(lattice))))
    order = np.argsort(lattice.source, kind="stable")
    assert [str(word) for word in again.words] == [str(lattice.words[arc]) for arc in order]
    assert again.start_node == lattice.start_node
    for field in ("source", "target", "log_weight"):
        assert getattr(again, field).tolist() == getattr(lattice, field)[order].tolist()


def test_a_large_machine_passes_through_pynini_bit_for_bit(pynini):
    random = np.random.default_rng(0)
    source, ilabel, olabel, target = random.integers(0, 50_000, (4, 200_000))
    raw = RawFst(3, random.random(50_000), np.sort(source), ilabel, olabel, random.normal(size=200_000), target)
    fst = to_pynini(raw)
    assert is_fst(fst) and not is_fst(raw) and fst.verify()
    assert all(map(np.array_equal, from_pynini(fst), raw))


@given(models.hmms(letters, st.floats(0.1, 1)))
def test_an_hmm_weighs_words_and_tags_as_enumeration_does(hmm):
    expected = {}
    for length in (1, 2):
        for states in itertools.product(range(len(hmm.states)), repeat=length):
            for words in itertools.product(range(len(hmm.symbols)), repeat=length):
                weight = hmm.start[states[0]] * (1 if hmm.stop is None else hmm.stop[states[-1]])
                weight *= hmm.transitions[states[:-1], states[1:]].prod() if length > 1 else 1
                weight *= hmm.emissions[hmm.tag_of[list(states)], words].prod()
                key = tuple(hmm.symbols[w] for w in words), tuple(hmm.tags[hmm.tag_of[q]] for q in states)
                expected[key] = expected.get(key, 0) + weight
    assert path_weights(as_transducer(to_raw(hmm)), 2) == pytest.approx({k: w for k, w in expected.items() if w})


@given(models.chains(letters, st.floats(-2, 2), shortest=1))
def test_a_chain_weighs_labellings_as_enumeration_does(chain):
    expected, moves = {}, chain.per_position().transitions
    for states in itertools.product(range(len(chain.states)), repeat=len(chain)):
        score = chain.start[states[0]] + chain.stop[states[-1]] + chain.scores[range(len(chain)), states].sum()
        score += sum(moves[t, q, r] for t, (q, r) in enumerate(itertools.pairwise(states)))
        expected[(tuple(chain.states[q] for q in states),) * 2] = math.exp(score)
    assert path_weights(as_transducer(to_raw(chain)), 3) == pytest.approx(expected)


@given(models.ngram_models())
def test_back_off_is_expanded_exactly(model):
    expected = {}
    for words in itertools.chain.from_iterable(itertools.product("ab", repeat=n) for n in range(5)):
        padded = ("<s>", *words, "</s>")
        expected[words, words] = math.exp(sum(model.log_prob(padded[n], padded[:n]) for n in range(1, len(padded))))
    assert path_weights(as_transducer(to_raw(model)), 4) == pytest.approx(expected, rel=1e-9, abs=0)
    assume(len(model.states) > 1)
    with pytest.raises(LimitError, match="max_arcs"):
        to_raw(model, max_arcs=3)


def test_several_starts_and_no_stop():
    machine = as_transducer(to_raw(PFSA({"p": 0.25, "q": 0.5}, [("p", "a", "q", 0.5)])))
    assert path_weights(machine, 1) == pytest.approx({((), ()): 0.75, (("a",), ("a",)): 0.125})


def test_shared_labels_compose(pynini):
    tagger, lattice = example("tagger"), example("lattice")
    model = to_fst(tagger)
    for symbols in (tagger, model, model.input_symbols(), tagger.symbols, ["<eps>", *tagger.symbols]):
        both = pynini.compose(to_fst(lattice, symbols=symbols), model)
        total = pynini.shortestdistance(both, reverse=True, delta=1e-12)[both.start()]
        assert math.exp(-float(total)) == pytest.approx(1.767e-5)


def test_words_that_a_model_or_table_lacks():
    lattice = Lattice.from_slots([{"a": 0.5, "zebra": 0.5}])
    with pytest.warns(PathsumWarning, match="'zebra'"):
        assert as_lattice(to_raw(lattice, symbols=example("tagger"))).words == ["a"]
    with pytest.raises(PathsumError, match="lacks 'zebra'"):
        to_raw(lattice, symbols=["a"])
    open_model = HMM({"q": 1}, {}, {"q": {"a": 0.5, "<unk>": 0.5}}, unknown="<unk>")
    assert as_lattice(to_raw(lattice, symbols=open_model)).words == ["a", "<unk>"]


def test_byte_and_integer_labels_stay_as_they_are(pynini):
    for token_type, symbols in ((None, (169, 195)), ("byte", ("©", "Ã"))):
        machine = load(pynini.accep("é"), token_type=token_type)
        assert machine.symbols == symbols
        assert to_fst(machine, arc_type="standard") == pynini.accep("é")
    assert load(pynini.accep("é", token_type="utf8"), token_type="utf8").symbols == ("é",)


def test_sides_are_matched_by_symbol_and_not_by_label():
    one = np.ones(1, int)
    raw = RawFst(0, np.array([np.inf, 0]), one - 1, one, one, np.zeros(1), one, {1: "a"}, {1: "x", 2: "a"})
    assert as_lattice(raw._replace(olabel=one + 1)).words == ["a"]
    with pytest.raises(PathsumError, match="rewrites 'a' as 'x'"):
        as_lattice(raw)


@pytest.mark.parametrize(
    ("text", "options", "arc"),
    [
        ("5 9 a\n9", {}, ("a", "a", 1)),
        ("0 1 a 0.5\n1", {}, ("a", "a", math.exp(-0.5))),
        ("0 1 a <eps>\n1", {}, ("a", None, 1)),
        ("0 1 3 4\n1", {}, (3, 4, 1)),
        ("0 1 3 4\n1", {"acceptor": True}, (3, 3, math.exp(-4))),
        ("0 1 a 4\n1", {"acceptor": False}, ("a", 4, 1)),
        ("0 1 1 1 Infinity\n1", {"symbols": ["<eps>", "a"]}, ("a", "a", 0)),
        ("# note\n\n0\t999999999999 a b  \r\n999999999999", {}, ("a", "b", 1)),
    ],
)
def test_text_with_few_fields(text, options, arc):
    assert load(io.StringIO(text), **options).arcs == [(0, *arc[:2], 1, pytest.approx(arc[2]))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 a 4\n1", "line 1: 4 may be a cost or an output"),
        ("0 1 a b 1\n1 2 a", "line 2: .*not 3 fields"),
        ("0 1 a b 1\n1 x a b", "line 2: expected a state"),
        ("0 1 a b 1\n1 nan", "line 2: expected a cost"),
        ("0 1 a b -Infinity", "line 1: expected a cost"),
        ("0 1 99999999999 1 1", "line 1: .*past"),
    ],
)
def test_bad_text(text, message):
    with pytest.raises(FormatError, match=message):
        load(io.StringIO(text), format="att")


def test_symbol_tables():
    assert read_symbols(io.StringIO("# my words\n<eps> 0\n# 1\nNew York\t2\n\n")) == {0: "<eps>", 1: "#", 2: "New York"}
    with pytest.raises(FormatError, match="line 2: the label 1 is both"):
        read_symbols(io.StringIO("a 1\nb 1\n"))


@pytest.mark.parametrize("format", ["fst", "far"])
def test_a_file_cut_anywhere_is_refused(format):
    stream = io.BytesIO()
    save(example("lattice"), stream, format=format)
    for size in range(len(stream.getvalue())):
        with pytest.raises(FormatError):
            load(io.BytesIO(stream.getvalue()[:size]), format=format)


@pytest.mark.parametrize("fst_type", [b"vector", b"const", b"compact_string", b"compact_acceptor"])
@pytest.mark.parametrize("states", [2**62, -2])
def test_a_lying_header_takes_no_memory(fst_type, states):
    head = struct.pack("<ii", 2125659606, len(fst_type)) + fst_type + struct.pack("<i3s", 3, b"log")
    with pytest.raises(FormatError):
        decode(head + struct.pack("<iiQqqq", 2, 0, 0, 0, states, states) + bytes(64))


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    for symbols, name, message in (("a b", "c"), "m.att", "'a b'"), ((1, "1"), "m.fst", "both written '1'"):
        with pytest.raises(PathsumError, match=message):
            save(Lattice.from_slots([dict.fromkeys(symbols, 1)]), tmp_path / name)
    for name in ("m.fst", "m.att"):
        with pytest.raises(PathsumError, match="use log64"):
            save(Transducer({0: 0}, [], {0: 1e99}, logs=True), tmp_path / name, arc_type="log")
    with pytest.raises(PathsumError, match="PCFG is not finite-state"):
        save(example("gunman"), tmp_path / "m.fst")
    assert not list(tmp_path.iterdir())


def test_files_need_no_pynini(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pynini", None)
    save(example("lattice"), tmp_path / "m.fst")
    assert load(tmp_path / "m.fst").symbols == example("lattice").symbols
    with pytest.raises(PathsumError, match="conda-forge"):
        to_fst(example("lattice"))
