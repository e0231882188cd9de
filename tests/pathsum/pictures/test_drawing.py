import io
import math
import shutil
import sys
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pathsum as ps
from pathsum.pictures import canvas
from pathsum.pictures.draw import KINDS
from pathsum.pictures.selection import arcs_along, bracket_posteriors, carrying

matplotlib = pytest.importorskip("matplotlib")
pytestmark = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is absent")

GUNMAN = "the gunman sprayed the building with bullets"
ODD = ["<s>", "$x$", '"', "\\", "\\N", "a_b", "&amp;", "a]b", "привет", "日本語"]


def texts(x, **options):
    root = ElementTree.fromstring(ps.draw(x, **options).svg)
    return ["".join(element.itertext()) for element in root.iter("{http://www.w3.org/2000/svg}text")]


def john():
    return ps.infer(ps.example("tagger"), "John might watch")


def gunman():
    return ps.infer(ps.example("gunman"), GUNMAN)


def subject(kind):
    if kind == "curve":
        return ps.fit(ps.example("ababb"), ["a b a b b"], iterations=3, held_out=["a b"])
    if kind == "alignment":
        return ps.example("timer-frames")
    if kind == "arcs":
        return ps.Dependencies(np.zeros((4, 4)))
    if kind == "surprisal":
        return ps.prefix(ps.example("bigram"), "a b")
    if kind == "automaton":
        return ps.example("tagger")
    return gunman() if kind in ("chart", "tree") else john()


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_saves_in_each_format(kind, tmp_path):
    picture = ps.draw(subject(kind), tmp_path / "x.svg", kind=kind)
    picture.save(tmp_path / "x.PNG")
    picture.save(stream := io.BytesIO(), "pdf")
    assert ElementTree.parse(tmp_path / "x.svg").getroot().tag.endswith("svg")
    assert (tmp_path / "x.PNG").read_bytes().startswith(b"\x89PNG")
    assert stream.getvalue().startswith(b"%PDF")
    assert picture._repr_mimebundle_()["image/svg+xml"] == ps.draw(subject(kind), kind=kind).svg


def test_the_numbers_are_the_worked_answers():
    for kind in "trellis", "heatmap":
        assert {"0.23", "0.77", "0.63", "0.37"} <= set(texts(john(), kind=kind))
    assert {"x", "y", "z", "0.77"} <= set(texts(john().marginals(), words="x y z"))
    assert "VP 0.75" in texts(gunman())
    assert "NP 0.25" in texts(gunman(), mark=gunman().nbest(2)[1])
    assert {"VP 0.75", "NP 0.25"} <= set(texts(gunman(), kind="chart"))
    assert {"might/V 0.80", "plants 0.35"} <= set(texts(ps.infer(ps.example("tagger"), ps.example("lattice"))))
    assert f"{-math.log2(0.6):.1f}" in texts(subject("surprisal"))
    assert "∞" in texts(ps.prefix(ps.example("bigram"), "a z"))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "curve"])
def test_labels_appear_as_typed(kind):
    hmm = ps.HMM({"q": 1}, {"q": {"q": 1}}, {"q": dict.fromkeys(ODD, 0.1)})
    grammar = ps.PCFG([("S", ["S", "S"], 0.5), *(("S", [word], 0.05) for word in ODD)])
    x = {
        "automaton": ps.PFSA({0: 1}, [(0, word, 0, 0.1) for word in ODD]),
        "surprisal": ps.prefix(hmm, ODD),
        "alignment": ps.infer(ps.Frames(np.eye(len(ODD)), ODD)),
        "arcs": ps.Dependencies(np.zeros((len(ODD) + 1,) * 2), ODD),
    }.get(kind) or ps.infer(grammar if kind in ("chart", "tree") else hmm, ODD)
    assert {text.split("/")[0].strip() for text in texts(x, kind=kind)} >= set(ODD)


def test_a_character_that_no_font_has_is_reported(tmp_path):
    with pytest.warns(ps.PathsumWarning, match="no installed font"):
        ps.draw(ps.Tree("S", ["\U0010fffd"]), tmp_path / "x.png")


def odd_cases():
    tagger, grammar, speech = map(ps.example, ("tagger", "gunman", "speech"))
    slots = ps.Lattice.from_slots([{None: 1}, *({word: 0.5, None: 0.5} for word in GUNMAN.split())])
    loop = ps.Lattice("a", [("a", "x", "a", 0.5), ("a", None, "b", 0.2), ("b", None, "a", 0.5)], {"b": 0.5})
    nullable = ps.PCFG([("S", "A A", 1), ("A", "a", 0.5), ("A", "", 0.5)])
    cascade = [ps.example("edit-channel"), ps.example("words")]
    yield from (tagger, speech, loop, cascade[1], ps.Chain(np.zeros((2, 3)), np.eye(3)), ps.Tree("S"))
    yield from (john().log_backward(), gunman().best(), gunman().marginals()[0], ps.PFSA({0: 1}, []))
    pairs = [(tagger, speech), (tagger, None), (grammar, None), (grammar, slots), (nullable, "a"), (nullable, "")]
    pairs += [
        (cascade, "teh"),
        (ps.example("ababb"), ""),
        (ps.example("bigram"), ps.Lattice.from_slots([{"a": 1, "b": 1}])),
    ]
    yield from (ps.infer(*pair) for pair in pairs)


def test_every_kind_is_drawn_or_refused_with_those_that_fit():
    for x in odd_cases():
        assert texts(x)
        for kind in KINDS:
            try:
                assert texts(x, kind=kind)
            except ps.PathsumError as error:
                assert "does not fit" in str(error) or "nothing to draw" in str(error), (x, kind)


def test_brackets_over_a_lattice_with_skips_match_enumeration():
    slots = [{None: 1}, *({word: 0.5, None: 0.5} for word in GUNMAN.split())]
    post = ps.infer(ps.example("gunman"), ps.Lattice.from_slots(slots))

    def brackets(parse):
        return [(parse.word_arcs[a], parse.word_arcs[b - 1], node.label) for a, b, node in parse.tree.spans()]

    parses = list(post.ranked())
    for parse in parses:
        expected = [sum(other.prob for other in parses if bracket in brackets(other)) for bracket in brackets(parse)]
        assert bracket_posteriors(post, parse) == pytest.approx(expected)


def random_lattice(seed, size=7):
    random = np.random.default_rng(seed)
    pairs = [(a, b) for a, b in combinations(range(size), 2) if b == a + 1 or random.random() < 0.5]
    arcs = [(a, ["x", "y", None][random.integers(3)], b, random.random() + 0.01) for a, b in pairs]
    return ps.Lattice(0, arcs, {size - 1: 1})


@given(st.integers(0, 10_000), st.integers(6, 12))
def test_the_marked_path_is_the_best_and_what_is_shown_is_joined_up(seed, most):
    lattice = random_lattice(seed)
    post = ps.infer(lattice)
    path = arcs_along(lattice, post.arc_marginals(), post.best().word_arcs)
    assert [0, *lattice.target[path]] == [*lattice.source[path], 6]
    assert lattice.log_weight[path].sum() == pytest.approx(post.best().log_weight)
    kept = carrying(lattice.source, lattice.target, post.arc_marginals(), lattice.log_stop == 0, most, path)
    assert set(path) <= set(kept) and len(kept) <= most
    assert set(lattice.source[kept]) - {0} == set(lattice.target[kept]) - {6}


def test_a_path_out_of_step_with_the_input_is_not_outlined():
    cascade = ps.infer([ps.example("edit-channel"), ps.example("words")], "teh")
    assert "outlined" not in " ".join(texts(cascade, kind="heatmap"))
    assert "outlined" in " ".join(texts(ps.infer(ps.example("ababb"), "a b"), kind="heatmap"))


def test_large_inputs_say_what_is_left_out():
    long = ps.infer(ps.example("bigram"), "a b " * 300)
    assert "first 60 of 601 positions" in " ".join(texts(long))
    assert "first 200 of 600 arcs" in " ".join(texts(long, kind="lattice"))
    assert "of the summed posterior" in " ".join(texts(random_lattice(0, 30), limit=20))
    assert "of 1,566" in " ".join(texts(ps.example("edit-channel")))
    deep = ps.Tree("S", ["a"])
    for _ in range(3000):
        deep = ps.Tree("S", [deep, "b"])
    assert "Cut at 10 words" in " ".join(texts(deep, limit=10))


@pytest.mark.parametrize("kind", ["trellis", "heatmap", "chart", "tree", "surprisal"])
def test_no_text_overlaps(kind, monkeypatch):
    boxes, original = [], canvas.Canvas.text

    def recorded(self, x, y, text, *rest, **options):
        original(self, x, y, text, *rest, **options)
        if text:
            boxes.append((*self._corners[-2], *self._corners[-1], text))

    monkeypatch.setattr(canvas.Canvas, "text", recorded)
    words = (GUNMAN + " with the building" * 5).split()
    hmm = ps.HMM(
        {"q": 1},
        {"q": {"q": 1, "long name": 1}, "long name": {"q": 1}},
        dict.fromkeys(["q", "long name"], dict.fromkeys(words, 1)),
    )
    ask = ps.prefix if kind == "surprisal" else ps.infer
    ps.draw(ask(hmm if kind in ("trellis", "heatmap") else ps.example("gunman"), words), kind=kind)
    assert len(boxes) > len(words)
    assert not [
        (a, b) for a, b in combinations(boxes, 2) if a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ps.draw(john(), kind="chart"), "use 'trellis', 'heatmap', 'lattice'"),
        (lambda: ps.draw(john(), kind="trelis"), "did you mean 'trellis'"),
        (lambda: ps.draw(john(), "x.jpg"), ".svg, .png or .pdf"),
        (lambda: ps.draw(john().marginals(), words="a b"), "2 words, for 3 positions"),
        (lambda: ps.draw(john(), limit=0), "limit"),
        (lambda: ps.draw(john(), mark=gunman().best()), "mark= takes"),
        (lambda: ps.draw(john(), mark=ps.infer(ps.example("tagger"), "John").best()), "mark= takes"),
        (lambda: ps.draw(ps.example("gunman")), "posterior over a sentence"),
        (lambda: ps.draw(gunman().marginals()), "two axes"),
        (lambda: ps.draw("tagger"), "no picture of this str"),
        (lambda: ps.draw(ps.infer(ps.example("tagger"), "John sings")), "no word 'sings'"),
        (lambda: ps.draw(ps.prefix(ps.example("tagger"))), "no words"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ps.PathsumError, match=message):
        call()


def test_missing_tools_say_how_to_get_them(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ps.PathsumError, match="install graphviz"):
        ps.draw(ps.example("tagger"))
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    with pytest.raises(ps.PathsumError, match="pip install matplotlib"):
        ps.draw(john())


def test_the_users_matplotlib_settings_neither_matter_nor_change():
    plain = ps.draw(john()).svg
    with matplotlib.rc_context({"figure.facecolor": "black", "text.usetex": True, "font.weight": "bold"}):
        before = matplotlib.rcParams.copy()
        assert ps.draw(john()).svg == plain
        assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_an_alignment_has_each_word_with_its_confidence():
    frames, lm = ps.example("timer-frames"), ps.example("timer-lm")
    post = ps.infer([ps.lexicon(lm, frames), lm], frames, beam=8)
    aligned = ps.align(frames, "Set a timer!")
    for picture, words in (ps.draw(post), post.words()), (ps.draw(frames, words=aligned), aligned):
        assert all(f">{word.word}<" in picture.svg and f">{word.confidence:.2f}<" in picture.svg for word in words)
    assert "&lt;pad&gt;" in ps.draw(frames, limit=10).svg and "minutes" not in ps.draw(post, limit=30).svg
    assert "fifteen" in post._repr_html_()
