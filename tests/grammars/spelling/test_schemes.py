"""What Units make of a vocabulary's names."""

import doctest
import io
import json
import pickle
import string

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from spoken import gathered, saying

import pathsum as ps
from grammars import frames, units
from grammars.spelling.schemes import BYTE_OF_CHARACTER

LETTERS = list(string.ascii_lowercase)
MANY = [first + second for first in "abcdef" for second in "ghijkl"]


@pytest.mark.parametrize(
    ("names", "scheme", "said", "text"),
    [
        (["|", *"thecax"], "letters", "| t h e | | c a t |", "the cat"),
        (["<space>", *"at"], "letters", "a <space> a t", "a at"),
        (["▁", "|", *"at"], "letters", "▁ a | ▁ t", "a| t"),
        ([*"他们来ab"], "characters", "他 们 a b 来", "他们ab来"),
        (["SIL", "DH", "AH", "K"], "phones", "SIL DH AH K", "DH AH K"),
        (["|", "DH", "AH", "K"], "phones", "DH AH | K", "DH AH K"),
        (["t", "ə", "m", "i"], "phones", "t ə", "t ə"),
        (["[SPACE]", "[noise]", *"at"], "letters", "a [SPACE] [noise]", "a [noise]"),
        (["▁the", "▁c", "at", "###"], "sentencepiece", "▁the ▁c at ###", "the cat###"),
        (["▁a", "▁fos", "sil"], "sentencepiece", "▁a ▁fos sil", "a fossil"),
        (["▁c", "af", "<0xC3>", "<0xA9>"], "sentencepiece", "▁c af <0xC3> <0xA9>", "café"),
        (["▁HI", "他", "们"], "sentencepiece", "他 们 ▁HI 他", "他们 HI他"),
        (["un", "Ġcaf", "Ã©", "###"], "byte-level", "un Ġcaf Ã©", "un café"),
        (list(BYTE_OF_CHARACTER), "byte-level", "a Ġ Ã © Ã", "a é\ufffd"),
        (["the", "c", "##at", ","], "wordpiece", "the c ##at , the", "the cat, the"),
        (["the", "c@@", "at"], "subword-nmt", "the c@@ at", "the cat"),
        (["the</w>", "c", "at</w>", "<</w>"], "end-of-word", "the</w> c at</w> <</w>", "the cat <"),
    ],
)
def test_the_scheme_and_the_text(names, scheme, said, text):
    made = ps.Units(["<blk>", "<unk>", *names])
    columns = [made.symbols.index(name) for name in said.split()]
    assert (made.scheme, made.text([0, *columns, 1])) == (scheme, text)
    assert scheme in repr(made)


@pytest.mark.parametrize(
    ("names", "scheme"),
    [
        (["|", *LETTERS, "##a"], "letters"),
        (["|", *LETTERS, "##", "@@"], "letters"),
        (["|", *"ABĊĠĦŻ"], "letters"),  # Maltese
        ([*("▁" + piece for piece in MANY), *MANY, "##a", "a@@", "a</w>"], "sentencepiece"),
        ([*("##" + piece for piece in MANY), *MANY, "▁a", "Ġa"], "wordpiece"),
        ([*MANY, "▁a"], "phones"),
    ],
)
def test_one_odd_entry_does_not_decide_the_scheme(names, scheme):
    assert ps.Units(names).scheme == scheme


def test_a_scheme_that_is_named_reaches_the_lexicon_through_the_symbols():
    named = ps.Units(["<blk>", "the", "cat"], scheme="wordpiece")
    heard = saying(["the", "cat"], named)
    assert heard.symbols == ("<blk>", "the", "cat") and gathered(heard) == ("the", "cat")
    again = pickle.loads(pickle.dumps(heard))
    assert again == heard and again.symbols.units.scheme == "wordpiece"


def test_a_bar_among_the_signs_of_print_is_a_character():
    assert ps.Units([" ", "|", "{", "a"]).text([3, 1, 3, 0, 3]) == "a|a a"
    assert ps.Units([" ", "|", "a"]).text([2, 1, 2, 0, 2]) == "a a a"


def test_every_form_of_one_vocabulary_gives_equal_units(tmp_path):
    names = ["<blk>", "|", "a", "é"]
    files = {
        "vocab.json": json.dumps({name: column for column, name in enumerate(names)}),
        "alphabet.json": json.dumps({"labels": names, "is_bpe": False}),
        "tokens.txt": "".join(f"{name} {column}\n" for column, name in enumerate(names)),
        "plain.txt": "\n".join(names).replace("é", "e\u0301"),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8")
    forms = [dict(enumerate(names)), np.array(names), iter(names), ps.Units(names), str(tmp_path), *tmp_path.iterdir()]
    assert all(ps.Units(form) == ps.Units(names) for form in forms)


def test_a_file_keeps_two_names_that_differ_only_in_their_unicode_form():
    names = ["<blank>", "\u90ce", "\uf92c"]
    made = ps.Units(io.StringIO(json.dumps(names, ensure_ascii=False)))
    assert list(made) == names
    assert [ps.infer(ps.lexicon(["\u90ce"], made), [name]).total for name in names[1:]] == [1, 1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ps.Units(["a", "a"]), "'a' twice"),
        (lambda: ps.Units({"a": 0, "b": 2}), "without gaps"),
        (lambda: ps.Units(3), "not a int"),
        (lambda: ps.Units("missing.json"), "cannot read missing.json"),
        (lambda: ps.Units("facebook/wav2vec2-base"), "cannot read facebook"),
        (lambda: ps.Units("ab", blank="c"), "for the blank: 'c'"),
        (lambda: ps.Units("ab", blank=[0]), "a name, a column or None"),
        (lambda: ps.Units("ab", scheme="wordpeice"), "did you mean 'wordpiece'"),
        (lambda: ps.Units("ab", scheme="letters"), "the scheme is 'characters'"),
        (lambda: ps.Units("ab").text([2]), "2 is no column"),
        (lambda: ps.Units("ab").text([-100]), "-100 is no column"),
        (lambda: ps.Units("ab").text(np.zeros((2, 2), int)), "is no column"),
        (lambda: ps.Units("ab").text(1), "a sequence of columns"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ps.PathsumError, match=message):
        make()


PARTS = ["a", "B", "é", "\u0301", "他", "▁", "Ġ", "##", "@@", "</w>", "|", " ", "<", ">", "<0xC3>", "-", "'", "\n"]
TEXTS = st.lists(st.sampled_from(PARTS), max_size=3).map("".join)


@pytest.mark.filterwarnings("ignore::pathsum.PathsumWarning")
@given(st.lists(TEXTS, min_size=1, max_size=8, unique=True), st.lists(TEXTS, min_size=1, max_size=3))
def test_any_names_give_a_text_and_a_lexicon_that_agrees_with_can_spell(names, words):
    made = ps.Units(names)
    assert isinstance(made.text(range(len(made))), str)
    spellable = [word for word in words if made.can_spell(word)]
    if spellable:
        lexicon = ps.lexicon(spellable, made)
        assert {lexicon.output_symbols[word] for word in lexicon.output if word >= 0} == set(spellable)


@pytest.mark.parametrize("module", [units, frames])
def test_the_examples_in_the_docstrings(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed
