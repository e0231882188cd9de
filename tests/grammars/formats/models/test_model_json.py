import io
import json
import math
from pathlib import Path

import model_strategies as models
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grammars.automata import PFSA, Transducer
from grammars.chain import Chain
from grammars.errors import FormatError, PathsumError
from grammars.formats.models.model_json import from_json, json_text, to_json
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.ngram import NgramModel
from grammars.pcfg import PCFG
from grammars.rules import Terminal
from pathsum.files.loading import load

SAMPLES = Path(__file__).parents[3] / "samples" / "v1"
SAVED = {
    "hmm.json": HMM(
        {("^", "D"): 1},
        {("^", "D"): {("D", "N"): 0.75}},
        {"D": {"a": 1}, "N": {"café": 0.5, "<unk>": 0.5}},
        {("D", "N"): 1},
        tags={("^", "D"): "D", ("D", "N"): "N"},
        unknown="<unk>",
    ),
    "pfsa.json": PFSA({0: 1}, [(0, "a", 1, 0.5), (1, None, 0, 0.25)], conditional=True),
    "transducer.json": Transducer(
        {0: 0}, [(0, "a", None, 1, -0.5), (1, "b", "c", 1, -math.inf)], {1: -2}, logs=True, token_type="utf8"
    ),
    "chain.json": Chain([[0, -math.inf], [1.5, 2]], [[0, -1], [-2, 0]], stop=[0, -1], states=["O", "B"]),
    "pcfg.json": PCFG([("S", [",", "@S"], 1), ("@S", [], 0.5), (",", [Terminal(",")], 1)], labels={"@S": None}),
    "ngram.json": NgramModel({("<s>",): (-math.inf, -1), ("a",): (-1, 0), ("</s>",): (-2, 0), ("<s>", "a"): (-0.5, 0)}),
    "lattice.json": Lattice(
        0, [(0, "a", 1, -1), (0, None, 1, -2)], {1: 0}, logs=True, name="utt", times=[(0, 0.5), (0, math.nan)]
    ),
    "hmm.csv": HMM({"D": 1}, {"D": {"N": 1}}, {"D": {"a": 1}, "N": {"=": 0.5, "word": 0.5}}, {"N": 1}, unknown="a"),
    "grammar.pcfg": PCFG(
        [("S", ["#", "A B"], 1), ("#", [Terminal(3)], 1e-5), ("A B", [Terminal("it's")], 1)],
        labels={"A B": None, "#": "NUM"},
        unknown="classes",
    ),
}
KINDS = [models.hmms, models.pfsas, models.transducers, models.lattices, models.chains, models.pcfgs]


@pytest.mark.parametrize("name", SAVED)
def test_files_of_version_1_still_load(name):
    assert load(SAMPLES / name) == SAVED[name]


@pytest.mark.parametrize("kind", [*KINDS, models.ngram_models])
@given(st.data())
def test_any_model_reads_back_from_strict_json(kind, drawn):
    model = drawn.draw(kind())
    text = json_text(model)
    assert json.loads(text, parse_constant=pytest.fail) == to_json(model)
    again = load(io.BytesIO(text.encode()))
    assert again == model
    assert json_text(again) == text  # == alone takes 1, 1.0 and True for one name


def test_zeros_from_training_keep_their_places():
    hmm = HMM.from_arrays([0.5, 0.5], np.full((2, 2), 0.5), np.full((2, 2), 0.5), states=np.array(["a", "b"]))
    trained = hmm.with_weights(np.array([1, 0, 0, 1, 1, 0, 0, 1, 1, 0.0]))
    assert from_json(to_json(trained)).parameter_names() == hmm.parameter_names()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "version 4.*upgrade"),
        ({"format": "other"}, "not a pathsum model"),
        ({"kind": "PSFA"}, "did you mean 'PFSA'"),
        ({"stpo": [[0, 1]]}, "did you mean 'stop'"),
        ({"states": None}, '"states" is missing'),
        ({"states": [0, 0]}, "twice"),
        ({"states": [0, {}]}, "a name must be"),
        ({"arcs": [[0, "a", 1]]}, "list of 4"),
        ({"arcs": [[0, "a", 7, 1]]}, '"arcs" as 7'),
        ({"arcs": [[0, "a", 1, -1]]}, "not negative"),
        ({"arcs": [[0, "a", 1, None]]}, "entry 0"),
        ({"arcs": [[0, "a", 1, [1]]]}, "must be a number"),
        ({"start": [[0, 1], [0, 0.5]]}, "entry 1 .* repeats"),
    ],
)
def test_bad_documents(change, message):
    with pytest.raises(FormatError, match=message):
        load(io.StringIO(json.dumps(to_json(SAVED["pfsa.json"]) | change)))


def test_bad_json():
    with pytest.raises(FormatError, match="line 4.*cut short"):
        load(io.StringIO(json_text(SAVED["pfsa.json"])[:50]))
    with pytest.raises(FormatError, match="too deep"):
        load(io.StringIO('{"a":' + "[" * 100_000))


def test_a_name_that_json_cannot_hold_is_refused():
    with pytest.raises(PathsumError, match="frozenset"):
        to_json(PFSA({frozenset(): 1}, []))
