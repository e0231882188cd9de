"""The frame machine's kernels against the general engine."""

import math

import numpy as np
import pytest

import pathsum as ps
from fst import Composition, FrameSums, Input, Kind, Problem
from fst.choice import summation_for
from fst.frames.segments import spelling_probabilities
from grammars.algebra.semiring import LOG
from grammars.limits import Limits

ARCS = [(0, "a", 0, 0.5), (0, "a", 1, 0.3), (0, None, 1, 0.2), (1, "b", 0, 0.7), (1, "a", 1, 0.1), (1, None, 2, 2)]
LOOPS = ps.PFSA({0: 1}, ARCS, {0: 0.1, 2: 0.5})
EPSILON_CYCLE = ps.PFSA({0: 1}, [*ARCS, (2, None, 0, 0.4)], {2: 0.5})
SWAP = ps.Transducer({0: 1}, [(0, "a", "b", 0, 0.5), (0, "b", "a", 0, 0.4), (0, "|", None, 0, 0.3)], {0: 1})
MODELS = {"loops": [LOOPS], "cascade": [SWAP, LOOPS], "epsilon cycle": [EPSILON_CYCLE]}


def drawn_frames(length, blank, scale):
    scores = scale * np.random.default_rng(length).normal(size=(length, 4))
    return ps.Frames(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True), "ab-|", blank, logs=True)


def composed(models, frames):
    return Composition(Problem(models, Input(None, None, frames), Limits()))


@pytest.mark.parametrize("length, scale", [(0, 1), (6, 1), (9, 400)])
@pytest.mark.parametrize("blank", [None, "-"])
@pytest.mark.parametrize("name", MODELS)
def test_totals_and_posteriors(name, blank, length, scale):
    frames = drawn_frames(length, blank, scale)
    sums, general = FrameSums.of_models(MODELS[name], frames), composed(MODELS[name], frames)
    marginals = np.zeros((length, 4))
    assert sums.total(frames.log_probs) == pytest.approx(general.total(LOG), rel=1e-12)
    assert sums.total(frames.log_probs, marginals) == pytest.approx(general.total(LOG), rel=1e-12)
    assert marginals.ravel() == pytest.approx(general.posteriors(Kind.INPUT_ARCS).values, abs=1e-9)


def test_the_general_engine_takes_what_has_no_small_machine(monkeypatch):
    layout, general = drawn_frames(0, "-", 1), object()
    assert summation_for([LOOPS], layout, general) is not general
    assert summation_for([EPSILON_CYCLE], layout, general) is general
    monkeypatch.setattr("fst.frames.acceptors.MOST_ARCS", 5)
    assert summation_for([LOOPS], layout, general) is general


@pytest.mark.parametrize("entries_at_once", [1, 1000])
@pytest.mark.parametrize("blank", [None, "-"])
def test_words_over_their_own_frames(blank, entries_at_once, monkeypatch):
    monkeypatch.setattr("fst.frames.segments.ENTRIES_AT_ONCE", entries_at_once)
    frames = drawn_frames(16, blank, 3)
    words, spans = ["ab", "aa", "b", "bbb"], np.array([(1, 6), (6, 10), (11, 14), (14, 16)])

    def expected(word, span):
        arcs = [(place, letter, place + 1, 1) for place, letter in enumerate(word)]
        arcs += [(state, "|", state, 1) for state in (0, len(word))]
        own = ps.Frames(frames.log_probs[slice(*span)], frames.symbols, blank, logs=True)
        return math.exp(composed([ps.PFSA({0: 1}, arcs, {len(word): 1})], own).total(LOG))

    units = np.array(["ab".index(letter) for letter in "".join(words)])
    found = spelling_probabilities(frames, spans, units, np.cumsum([0, *map(len, words)]), [3])
    assert found == pytest.approx(list(map(expected, words, spans)), rel=1e-12, abs=0)
