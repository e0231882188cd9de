"""Small seeded jobs in which features cross: frames, lexicons, spelled words, grammars, gaps and dependency trees."""

import math

import numpy as np
from oracle_cases import Maker
from spoken import random_frames

import pathsum as ps
from grammars.ngram import NgramModel
from grammars.transforms.lexicons import SPELLED

UNITS = "_ab|"
LEXICON_WORDS = ["a", "ab", "bb"]
UNKNOWN = 0.4
# The language model lacks the lexicon's "bb", and has a "ba" that the lexicon can only spell.
UNIGRAMS = {"</s>": 0.3, "<unk>": 0.25, "a": 0.2, "ab": 0.15, "ba": 0.1}
BIGRAMS = {("<s>", "ab"): 0.5, ("a", "<unk>"): 0.45, ("<unk>", "</s>"): 0.6}
BACKOFF = 0.7
LM = NgramModel(
    {(word,): (math.log(weight), math.log(BACKOFF)) for word, weight in ({"<s>": 1e-99} | UNIGRAMS).items()}
    | {pair: (math.log(weight), 0.0) for pair, weight in BIGRAMS.items()}
)
RULES = {
    "regular": [("S", ("X",), 0.4), ("S", ("X", "S"), 0.6), ("X", ("a",), 0.5), ("X", ("ab",), 0.3)],
    "ambiguous": [
        ("S", ("S", "S"), 0.3),
        ("S", ("a",), 0.4),
        ("S", ("bb",), 0.2),
        ("S", ("X",), 1),
        ("X", ("a",), 0.1),
    ],
    "with-unk": [
        ("S", ("X",), 0.4),
        ("S", ("X", "X"), 0.6),
        ("X", ("a",), 0.5),
        ("X", ("ba",), 0.3),
        ("X", ("<unk>",), 0.2),
    ],
}


def grammar(kind):
    return ps.PCFG(RULES[kind], unknown="<unk>" if kind == "with-unk" else None)


STAGES = {
    "lexicon": lambda: ps.lexicon(LEXICON_WORDS, list(UNITS)),
    "speller": lambda: ps.lexicon(LEXICON_WORDS, list(UNITS), unknown=UNKNOWN),
    "letters": lambda: ps.lexicon([], list(UNITS), unknown=1),
    "pieces": lambda: ps.lexicon(["ab"], ["▁a", "▁b", "b"], unknown=UNKNOWN),
    "lm": lambda: LM,
    "swaps": lambda: ps.Transducer(
        {0: 1},
        [
            (0, "a", "a", 0, 0.8),
            (0, "a", "b", 0, 0.2),
            (0, "b", "b", 0, 0.7),
            (0, "b", None, 0, 0.3),
            (0, "|", "|", 0, 1),
        ],
        {0: 1},
    ),
    # It drops "a", says "bb" twice, and hands a spelled word on a step late.
    "edits": lambda: ps.Transducer(
        {0: 1},
        [
            (0, "a", None, 0, 1),
            (0, "ab", "ab", 0, 1),
            (0, "bb", "bb", 1, 1),
            (1, None, "bb", 0, 1),
            (0, SPELLED, None, 2, 1),
            (2, None, SPELLED, 0, 1),
        ],
        {0: 1},
    ),
    "tagger": lambda: ps.HMM(
        {"X": 0.6, "Y": 0.4},
        {"X": {"X": 0.2, "Y": 0.8}, "Y": {"X": 0.7, "Y": 0.3}},
        {"X": {"a": 0.6, "<unk>": 0.4}, "Y": {"a": 0.1, "ab": 0.9}},
        unknown="<unk>",
    ),
    "of-units": lambda: ps.PCFG([("S", ("S", "S"), 0.3), ("S", ("a",), 0.4), ("S", ("b",), 0.3)]),
} | {kind: lambda kind=kind: grammar(kind) for kind in RULES}

# Those whose words and weights `oracle_speech` can list.
LISTED_CASCADES = [
    *("lexicon", "speller", "lexicon+lm", "speller+lm", "letters+lm", "speller+edits"),
    *("lexicon+regular", "lexicon+ambiguous", "speller+with-unk", "speller+lm+with-unk"),
]
CASCADES = [*LISTED_CASCADES, "swaps+speller+lm", "swaps+lexicon+regular", "speller+tagger", "speller+lm+tagger"]
GAPPED = ("hmm", "hmm-2", "pfsa", "log64", "transducer+hmm", "ngram", "pcfg", "pcfg-labels")
CROSSED = [
    *((cascade, given) for cascade in CASCADES for given in ("frames", "letters")),
    *((cascade, "frames") for cascade in ("alone", "of-units", "pieces+lm")),
    *((model, "gaps") for model in (*GAPPED, "dependency-grammar")),
    *(("dependency-grammar", given) for given in ("string", "slots")),
    ("dependencies", "string"),
]


def spoken_input(kind, given, seed):
    if given == "letters":
        weights = np.random.default_rng(seed).random((3 if "swaps" in kind else 4, 3)) + 0.1
        return ps.Lattice.from_slots([dict(zip(UNITS[1:], row)) for row in weights])
    return random_frames(seed, 3 if "swaps" in kind else 4, ["_", "▁a", "▁b", "b"] if "pieces" in kind else UNITS)


def crossed_job(kind, given, seed):
    """The arguments of `infer`. The models are new, so nothing has been laid out for them."""
    random = np.random.default_rng(seed)
    if kind == "dependencies":
        return (ps.Dependencies(random.normal(size=(4, 4, 2)), "a b a", labels="xy"),)
    if kind == "dependency-grammar":
        model = ps.DependencyGrammar(
            ["a", "b"], random.random(2), random.random((2, 2, 2)), random.random((2, 2, 2, 2))
        )
        slots = ps.Lattice.from_slots([dict(zip("ab", random.random(2))) for _ in range(3)])
        return model, {"string": "a b b a", "slots": slots, "gaps": ["a", ps.ANY, "b"]}[given]
    if given == "gaps":
        return _gapped_job(kind, seed)
    spoken = spoken_input(kind, given, seed)
    return (spoken,) if kind == "alone" else ([STAGES[name]() for name in kind.split("+")], spoken)


def _gapped_job(kind, seed):
    """The first model that can emit either symbol at a gap, in finitely many ways."""
    for attempt in range(1000):
        models = [model for model, _ in Maker(f"{kind} {seed} {attempt}", 0, False).stages(kind, None)]
        counts = [ps.infer(models, ["a", word, "b", ps.ANY]).count() for word in "ab"]
        if all(0 < ways < 200 for ways in counts):
            return models, ["a", ps.ANY, "b", ps.ANY]
    raise AssertionError(f"no instance of {kind} over gaps")
