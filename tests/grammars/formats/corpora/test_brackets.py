import io
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattice_paths import words

from grammars.errors import FormatError, LimitError, PathsumError, PathsumWarning
from grammars.formats.corpora.trees import brackets_text, read_trees
from grammars.tree import Tree

PENN = """\
*x* a notice (with brackets) *x*
( (S (NP-SBJ-1 (PRP$ his) (-LRB- -LRB-))
     (VP=2 (VB well-known)
        (S (NP-SBJ (-NONE- *-1)) (VP (-NONE- *?*))))) )
(TOP (X a)) (())
"""


def read(text, **options):
    return [str(tree) for tree in read_trees(io.StringIO(text), **options)]


def test_function_tags_and_traces_go():
    assert read(PENN) == ["(ROOT (S (NP (PRP$ his) (-LRB- -LRB-)) (VP (VB well-known))))", "(TOP (X a))", "(ROOT)"]


def test_function_tags_and_traces_can_stay():
    assert "(NP-SBJ-1 " in read(PENN, function_tags=True)[0]
    assert "(S (NP (-NONE- *-1)) (VP (-NONE- *?*)))" in read(PENN, traces=True)[0]


def test_from_string_keeps_labels():
    assert Tree.from_string("(S-1 (A) b\n(-NONE- *))") == Tree("S-1", [Tree("A"), "b", Tree("-NONE-", ["*"])])
    for text in ("", "(A a) (B b)"):
        with pytest.raises(FormatError, match="expected one tree"):
            Tree.from_string(text)


@pytest.mark.parametrize(
    "text, message",
    [
        ("(A a)\n(S (NP a)\n(VP b", "line 2: the tree that starts here lacks 2"),
        ("(A a))", "line 1: this '.' closes nothing"),
        ("(A a)\nwords", "line 2: expected"),
        ("( (A a)\n( (B b))", "line 2: a bracket has no label; is the tree from line 1"),
    ],
)
def test_bad_files(text, message):
    with pytest.raises(FormatError, match=message):
        read(text)


def test_depth():
    text = "(A " * 20_000 + "a" + ")" * 20_000
    with pytest.raises(LimitError, match="max_depth"):
        read(text)
    assert read(text, max_depth=20_000) == [text]


def test_a_directory(tmp_path):
    (tmp_path / "01").mkdir()
    for name, text in {"b.txt": "(B b)", "01/a.mrg": "(A a)", "README": "Trees (some)", ".hidden": "(H h)"}.items():
        (tmp_path / name).write_text(text)
    with pytest.warns(PathsumWarning, match="README"):
        assert [tree.label for tree in read_trees(tmp_path)] == ["A", "B"]


plain = words.filter(lambda word: "(" not in word and ")" not in word)
subtrees = st.recursive(plain, lambda children: st.builds(Tree, plain, st.lists(children, max_size=3)), max_leaves=8)


@given(st.lists(st.builds(Tree, plain, st.lists(subtrees, max_size=3)), max_size=3))
def test_round_trip(trees):
    assert list(read_trees(io.StringIO(brackets_text(trees)), function_tags=True, traces=True)) == trees


def test_the_writer_escapes_or_refuses():
    assert brackets_text([Tree("X", [":)"])]) == "(X :-RRB-)\n"
    for tree in (Tree("X", ["a b"]), Tree("X", [""]), Tree("N P", ["a"]), Tree("", ["a"])):
        with pytest.raises(PathsumError, match="cannot hold"):
            brackets_text([tree])


def test_gum_gives_the_rules_of_its_grammar(data):
    train, dev = (list(read_trees(data / "treebank/gum" / part)) for part in ("train", "dev"))
    assert (len(train), len(dev)) == (3_707, 438)
    seen = Counter(word for tree in train for word in tree.leaves())

    def written(child):
        if isinstance(child, Tree):
            return child.label
        return f"_{child}" if seen[child] > 1 else "_<unk>"

    rules = {(node.label, "-->", *map(written, node.children)) for tree in train for _, _, node in tree.spans()}
    lines = (data / "grammars/gum-pcfg/gum.lt").read_text("utf-8").splitlines()
    assert rules == {tuple(line.split()[1:]) for line in lines}
