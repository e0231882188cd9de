"""Every user of CTC's rule, against one enumeration of the labellings of a few frames."""

import math
from collections import defaultdict
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
import pytest

import pathsum as ps
from fst.frames.segments import spelling_probabilities
from fst.questions.frame_sums import FrameSums
from grammars.formats.openfst.graph_parts import ctc_topology
from grammars.limits import Limits
from pathsum.speech.greedy import text_log_weight

SYMBOLS = "a-b|"
BLANK = SYMBOLS.index("-")
PROBS = np.random.default_rng(0).dirichlet(np.ones(4), size=4)
FRAMES = ps.Frames(PROBS, SYMBOLS, blank="-", frame_shift=1)
WORDS = ["a", "b", "aa", "ab", "aab", "bab"]


class Labelling(NamedTuple):
    columns: tuple[int, ...]
    prob: float
    text: str
    spans: list[tuple[int, int]]  # the frames of each symbol of the text


def labellings(length):
    for columns in product(range(len(SYMBOLS)), repeat=length):
        text, spans = "", []
        for column, run in groupby(range(length), columns.__getitem__):
            frames = list(run)
            if column != BLANK:
                text += SYMBOLS[column]
                spans.append((frames[0], frames[-1] + 1))
        yield Labelling(columns, math.prod(PROBS[range(length), columns]), text, spans)


ALL = list(labellings(len(PROBS)))


def of_word(word):
    return [one for one in ALL if one.text.strip("|") == word]


def total(chosen):
    return sum(one.prob for one in chosen)


def acceptor(text):
    return ps.PFSA({0: 1}, [(place, symbol, place + 1, 1) for place, symbol in enumerate(text)], {len(text): 1})


def columns_of(text):
    return np.array([SYMBOLS.index(symbol) for symbol in text], np.int64)


def by_export(text):
    """The exported topology is deterministic, so each labelling is followed through it. A label is a column plus 1."""
    raw = ctc_topology(columns_of("ab|") + 1, BLANK + 1, Limits())
    arcs = dict(zip(zip(raw.source, raw.ilabel), zip(raw.olabel, raw.target)))
    assert len(arcs) == len(raw.source) and not raw.cost.any() and not raw.final_cost.any()

    def written(columns):
        state = raw.start
        for column in columns:
            label, state = arcs[state, column + 1]
            if label != 0:
                yield SYMBOLS[label - 1]

    return total(one for one in ALL if "".join(written(one.columns)) == text)


def by_lattice(text):
    return ps.infer(acceptor(text), ps.Lattice.from_frames(PROBS, SYMBOLS, blank="-")).total


WEIGHTS = {
    "search": lambda text: ps.infer(acceptor(text), FRAMES).total,
    "loss of a string": lambda text: math.exp(FrameSums.of_string(columns_of(text), FRAMES).total(FRAMES.log_probs)),
    "loss of a model": lambda text: math.exp(FrameSums.of_models([acceptor(text)], FRAMES).total(FRAMES.log_probs)),
    "lattice": by_lattice,
    "export": by_export,
}


@pytest.fixture(params=["all pairs", "chains"])
def either_form(request, monkeypatch):
    if request.param == "chains":
        monkeypatch.setattr("grammars.transforms.frame_graph._MOST_PAIRED", 0)


@pytest.mark.parametrize("user", WEIGHTS)
@pytest.mark.parametrize("text", ["", "aaa", "a|a", *WORDS])
def test_a_string_weighs_the_sum_of_its_labellings(user, text):
    assert WEIGHTS[user](text) == pytest.approx(total(one for one in ALL if one.text == text), rel=1e-12)


def test_a_lattice_has_one_path_for_each_labelling(either_form):
    post = ps.infer(ps.Lattice.from_frames(PROBS, SYMBOLS, blank="-"))
    paths = list(post.nbest(len(ALL) + 1))
    expected = sorted(ALL, key=lambda one: -one.prob)
    assert ["".join(path.symbols) for path in paths] == [one.text for one in expected]
    assert [path.log_weight for path in paths] == pytest.approx([math.log(one.prob) for one in expected])


def test_the_best_labelling_is_read_with_no_model():
    for one in ALL[::17]:
        frames = ps.Frames(0.1 + np.eye(4)[list(one.columns)], SYMBOLS, blank="-")
        assert "".join(ps.infer(frames).best().symbols) == one.text


@pytest.mark.parametrize("as_lattice", [False, True])
def test_a_word_lasts_while_its_units_are_held(as_lattice, either_form):
    expected = defaultdict(float)
    for one in ALL:
        if one.text == "ab":
            expected[one.spans[0][0], one.spans[-1][1]] += one.prob
    given = ps.Lattice.from_frames(PROBS, SYMBOLS, blank="-", frame_shift=1) if as_lattice else FRAMES
    word = ps.Transducer({0: 1}, [(0, "a", None, 1, 1), (1, "b", "ab", 2, 1)], {2: 1})
    post = ps.infer(word, given)
    lattice = post.to_lattice(on="output")
    found = defaultdict(float)
    for label, times, posterior in zip(lattice.label, lattice.times, np.asarray(ps.infer(lattice).arc_marginals())):
        if label >= 0:
            found[tuple(times)] += posterior * post.total
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("word", WORDS)
def test_alignment_and_the_greedy_decoder(word):
    best = max(of_word(word), key=lambda one: one.prob)
    letters = [span for symbol, span in zip(best.text, best.spans) if symbol != "|"]
    (aligned,), log_weight = ps.align(FRAMES, word), text_log_weight(FRAMES, [word])
    assert (aligned.begin, aligned.end) == (letters[0][0], letters[-1][1])
    assert math.exp(log_weight) == pytest.approx(total(of_word(word)), rel=1e-12)


@pytest.mark.parametrize("pauses", ["|", "|-"])  # a blank that is also a pause counts once
def test_the_confidences_of_words_side_by_side(pauses):
    with_gaps = np.tile(np.vstack([3 * PROBS, [[1, 2, 3, 4]]]), (len(WORDS), 1))  # each frame is to be normalised
    spans = np.array([(5 * place, 5 * place + 4) for place in range(len(WORDS))])
    first_unit = np.cumsum([0, *map(len, WORDS)])
    frames = ps.Frames(with_gaps, SYMBOLS, blank="-")
    found = spelling_probabilities(frames, spans, columns_of("".join(WORDS)), first_unit, columns_of(pauses).tolist())
    assert found == pytest.approx([total(of_word(word)) for word in WORDS], rel=1e-12)


@pytest.mark.parametrize("word", WORDS)
def test_the_frames_that_a_word_needs(word):
    fewest = next(length for length in range(5) if any(one.text == word for one in labellings(length)))
    assert ps.align(ps.Frames(PROBS[:fewest], SYMBOLS, blank="-"), word)
    with pytest.raises(ps.NoPathError, match=f"need {fewest} frames"):
        ps.align(ps.Frames(PROBS[: fewest - 1], SYMBOLS, blank="-", logs=False), word)
