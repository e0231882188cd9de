"""Dictionaries of pronunciations, as tools write them and as spreadsheets save them."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pathsum as ps
from grammars.formats.corpora.pronunciations import Pronunciation, read_pronunciations

PHONES = ["<blk>", "t", "u", "ə", "m", "i", "1", "2", "nan", "o\u0303"]
ROWS = [
    ["to", "0.8", "0.11", "1.02", "0.97", "t u"],
    ["to", "0.2", "t ə"],
    ["me", "m i"],
    ['"quote', "1", "0.3", "1", "1", "t"],
    [",comma", "m ə"],
    ["new york", "u"],
]
WANTED = [
    Pronunciation("to", ("t", "u"), 0.8),
    Pronunciation("to", ("t", "ə"), 0.2),
    Pronunciation("me", ("m", "i")),
    Pronunciation('"quote', ("t",)),
    Pronunciation(",comma", ("m", "ə")),
    Pronunciation("new york", ("u",)),
]


def read(text):
    return read_pronunciations(io.StringIO(text), PHONES.__contains__)


def saved(rows, **dialect):
    stream = io.StringIO()
    csv.writer(stream, **dialect).writerows(rows)
    return stream.getvalue()


def test_each_line_has_none_one_or_four_numbers():
    assert read("".join("\t".join(row) + "\n" for row in ROWS)) == WANTED
    assert read("".join(" ".join(row) + "\n" for row in ROWS[:-1])) == WANTED[:-1]


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("above", [[], [["My words"], [], ["Word", "Probability", "Pronunciation"]]])
@pytest.mark.parametrize("decimal", ".,")
def test_as_a_spreadsheet_saves_it(decimal, above, delimiter, quoting):
    rows = [[cell.replace(".", decimal) for cell in row] + [""] * (6 - len(row)) for row in above + ROWS]
    assert read(saved(rows, delimiter=delimiter, quoting=quoting)) == WANTED


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("to,t,u\nme,m,i\n", [("to", ("t", "u"), 1), ("me", ("m", "i"), 1)]),
        ('sep=;\nto;"t u"\n', [("to", ("t", "u"), 1)]),
        ('"to t u"\n"me m i"\n', [("to", ("t", "u"), 1), ("me", ("m", "i"), 1)]),
        ("to 0,5 t u\nme 0,25 m i\n", [("to", ("t", "u"), 0.5), ("me", ("m", "i"), 0.25)]),
        ("to t u # a remark\nto(2) t ə\n", [("to", ("t", "u"), 1), ("to", ("t", "ə"), 1)]),
        ("eux 2 t\nme m i\ny 1 t\n", [("eux", ("2", "t"), 1), ("me", ("m", "i"), 1), ("y", ("1", "t"), 1)]),
        ("eux 0.5 2 1 2 t\n", [("eux", ("2", "1", "2", "t"), 0.5)]),
        ("南 nan t\n难 nan u\n", [("南", ("nan", "t"), 1), ("难", ("nan", "u"), 1)]),
        ("a 3 4\nb 5 6\n", [("a", ("3", "4"), 1), ("b", ("5", "6"), 1)]),
        ("word,count\nto,12\nme,7\n", [("to", (), 1), ("me", (), 1)]),
        ("word t u\nme m i\n", [("word", ("t", "u"), 1), ("me", ("m", "i"), 1)]),
        ("a\n,\n", [("a", (), 1), (",", (), 1)]),
        ("a\nword count\nb\n", [("a", (), 1), ("word", ("count",), 1), ("b", (), 1)]),
        ("me m i\nword w d\n", [("me", ("m", "i"), 1), ("word", ("w", "d"), 1)]),
        ("to,0.5,t u,t ə\n", [("to", ("t", "u"), 0.5), ("to", ("t", "ə"), 0.5)]),
        ("他们 5 r\n来 1 v\n", [("他们", (), 1), ("来", (), 1)]),
    ],
)
def test_other_layouts(text, wanted):
    assert read(text) == wanted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("me m i\nto 0.5 0.5 t u\n", "line 2: 'to' has 2 numbers"),
        ("me m i\nto 0.5\n", "line 2: 'to' has no phones"),
        ("to -0.5 t u\n", "cannot be -0.5"),
        ("to 1e999 t u\n", "finite"),
        (";;; only a comment\n", "no words"),
    ],
)
def test_bad_lines_are_named(text, message):
    with pytest.raises(ps.FormatError, match=message):
        read(text)


def test_the_first_of_four_numbers_weighs_the_pronunciation(tmp_path):
    (tmp_path / "four.dict").write_text("to\t0.8\t0.11\t1.02\t0.97\tt u\nto\t0.2\t0.04\t0.9\t1.05\tt ə\n", "utf-8")
    lexicon = ps.lexicon(tmp_path / "four.dict", PHONES)
    assert [ps.infer(lexicon, said).total for said in ("t u", "t ə")] == pytest.approx([0.8, 0.2])


@pytest.mark.parametrize("vowel", ["o\u0303", "\xf5"])
def test_a_phone_with_a_combining_mark_is_found_in_either_form(vowel, tmp_path):
    (tmp_path / "nasal.dict").write_text(f"ton\tt {vowel}\n", "utf-8")
    assert ps.infer(ps.lexicon(tmp_path / "nasal.dict", PHONES), ["t", "o\u0303"]).best().output == ("ton",)


@given(st.lists(st.sampled_from([*'to u,;"#\t\n\n 01.-', "0.5", "word", "(2)", "sep=", "\u3000"]), max_size=30))
def test_any_text_is_read_or_refused(parts):
    try:
        found = read("".join(parts))
    except ps.FormatError:
        return
    assert all(word.strip() and weight >= 0 and all(phones) for word, phones, weight in found)
