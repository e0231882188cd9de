import io
import math

import numpy as np
import pytest
from lattice_paths import readings

import pathsum as ps
from grammars.formats.lattices.frames import read_matrices
from grammars.formats.lattices.options import Options
from grammars.text.source import Source

pytestmark = pytest.mark.filterwarnings("error")


def read(text, **options):
    return {lattice.name: readings(lattice) for lattice in ps.read_lattices(io.StringIO(text), **options)}


def only(text, **options):
    (found,) = read(text, **options).values()
    return found


@pytest.mark.parametrize("names", [("19-198-0000", "19-198-0001"), ("spk-17", "spk-18"), ("1001", "1002")])
@pytest.mark.parametrize(
    "layout", ["{0} {2} {3}", "{0}\t{2}\t{3}", "{0}-{1} {2} {3}", "{0} {1} {2} {3}", "{0}\t{3}\t{2}"]
)
def test_utterances_stay_apart(names, layout):
    rows = [(name, rank, score, words) for name in names for rank, score, words in [(1, -0.5, "a b"), (2, -1.5, "c")]]
    expected = {name: {("a", "b"): [-0.5], ("c",): [-1.5]} for name in names}
    text = "".join(layout.format(*row) + "\n" for row in rows)
    assert read(text) == read(text.replace(".", ",")) == expected


def test_one_hypothesis_for_each_utterance():
    assert list(read("19-198-0000 -0.5 a\n19-198-0001 -0.2 b\n")) == ["19-198-0000", "19-198-0001"]


def test_srilm_counts_no_pauses():
    text = "-23 -2 2 <s> red -pau- fox </s>\n-22.5 -3.5 2 <s> red -pau- box </s>\n"
    best = ps.infer(next(ps.read_lattices(io.StringIO(text)))).best()
    assert (best.symbols, best.prob) == (("red", "fox"), pytest.approx(0.909091))  # as nbest-lattice has it


def test_a_second_score_is_no_word():
    assert read("u -10.5 -2 a\nu -20 -1.5 b\n", acoustic_scale=2) == {"u": {("a",): [-23], ("b",): [-41.5]}}
    with pytest.warns(ps.PathsumWarning, match="read as a word"):
        read("-10.5 -2.5 a b c\n-20.5 -1.5 b\n")


def test_the_ngram_score_of_slf():
    text = "VERSION=1.0 {}\nN=2 L=2\nI=0\nI=1\nJ=0 S=0 E=1 W=bed a=-1 n=-5 {}\nJ=1 S=0 E=1 W=red a=-2 n=-1\n"
    best = ps.infer(ps.load(io.StringIO(text.format("", "")))).best()
    assert (best.symbols, best.prob) == (("red",), pytest.approx(0.952574))  # as lattice-tool has it
    assert only(text.format("", "l=-3"))[("bed",)] == [-4]
    assert only(text.format("ngscale=2", "l=-3"))[("bed",)] == [-14]


def test_one_value_does_not_make_logs():
    assert only("0,5 a\n0,5 b\n-1e-12 c\n")[("a",)] == [math.log(0.5)]
    assert only("((('a', 1.0, 1),('b', 0.0, 1),),(('c', 1.0002, 1),),)")[("a", "c")] == [math.log(1.0002)]
    assert only("((('a', -0,5, 1),),)") == {("a",): [-0.5]}
    (matrix,) = read_matrices(Source(b"0.5,0.5\n1.0,-1e-9\n"), Options())
    assert (matrix.logs, matrix.values.min()) == (False, 0)
    with pytest.raises(ps.FormatError, match="frame 2 has -0.3 in column 1.*logs=True"):
        read("0.5,0.5\n0.1,0.9\n0.7,-0.3\n")
    for text in "0.5 a\n0.3 b\n-0.2 c\n", "12.5 a\n13.25 b\n", "((('a', 0.5, 1),('b', 2.5, 1),),)":
        with pytest.warns(ps.PathsumWarning, match="natural logs or plain weights.*logs="):
            read(text)
        assert only(text, logs=True)[("a",)] in ([0.5], [12.5])


def test_the_matrices_of_one_file_are_all_logs():
    stream = io.BytesIO()
    np.savez_compressed(stream, high=[[2.0, 3.0]], low=np.float16([[-2, 3]]))
    found = read_matrices(Source(stream.getvalue()), Options(symbols={"b": 1, "a": 0}))
    assert [(m.name, m.values.tolist(), m.symbols, m.logs) for m in found] == [
        ("high", [[2, 3]], ["a", "b"], True),
        ("low", [[-2, 3]], ["a", "b"], True),
    ]
    assert ps.load(io.BytesIO(stream.getvalue()), key="low").log_weight.tolist() == [-2, 3]
    with pytest.raises(ps.FormatError, match="cut short"):
        ps.load(io.BytesIO(stream.getvalue()[:-30]))


@pytest.mark.parametrize(
    "text",
    [
        '{"#": 2, "_": 0, " ": 1}',
        '{"eng": {"#": 2, "_": 0, " ": 1}}',
        '["_", " ", "#"]',
        '{"id2label": {"2": "#", "0": "_", "1": " "}}',
        "_\n \n#\n",
        "# 2\r\n_ 0\r\n  1\r\n",
    ],
)
def test_label_files(text):
    assert list(ps.Units(io.StringIO(text))) == ["_", " ", "#"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"eng": {"a": 0}, "fra": {"b": 0}}', "each of 'eng', 'fra'"),
        ('{"a": 0, "b": 2}', "without gaps"),
        ("a 50\nb 7\n", "without gaps"),
        ("a 5\nb 5\n", "two names have one id"),
        ("a 0\nb\nc 2\n", "line 2: expected a name and its id"),
        ("a\n\nb\n", "line 2: an empty line"),
    ],
)
def test_bad_label_files(text, message):
    with pytest.raises(ps.FormatError, match=message):
        ps.Units(io.StringIO(text))
