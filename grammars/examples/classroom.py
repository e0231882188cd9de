"""Models and lattices small enough to work through by hand."""

from __future__ import annotations

from grammars.automata import PFSA
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.pcfg import PCFG


def tagger() -> HMM:
    return HMM(
        start={"DET": 0.5, "ADJ": 0.1, "NN": 0.3, "V": 0.1},
        transitions={
            "DET": {"ADJ": 0.3, "NN": 0.7},
            "ADJ": {"ADJ": 0.2, "NN": 0.7, "V": 0.1},
            "NN": {"ADJ": 0.1, "NN": 0.3, "V": 0.4},
            "V": {"DET": 0.5, "ADJ": 0.1, "NN": 0.2, "V": 0.1},
        },
        emissions={
            "DET": {"the": 0.7, "a": 0.3},
            "ADJ": {"green": 0.1, "big": 0.4, "old": 0.4, "might": 0.1},
            "NN": {"book": 0.3, "plants": 0.2, "people": 0.2, "person": 0.1, "John": 0.1, "watch": 0.1},
            "V": {"might": 0.2, "watch": 0.3, "watches": 0.2, "loves": 0.1, "reads": 0.19, "books": 0.01},
        },
        stop={"NN": 0.2, "V": 0.1},
    )


def want_race() -> HMM:
    return HMM(
        start={"NN": 0.041, "TO": 0.0043, "VB": 0.019, "PPSS": 0.067},
        transitions={
            "NN": {"NN": 0.087, "TO": 0.016, "VB": 0.004, "PPSS": 0.0045},
            "TO": {"NN": 0.00047, "VB": 0.83},
            "VB": {"NN": 0.047, "TO": 0.035, "VB": 0.0038, "PPSS": 0.007},
            "PPSS": {"NN": 0.0012, "TO": 0.00079, "VB": 0.23, "PPSS": 0.00014},
        },
        emissions={"NN": {"want": 0.000054, "race": 0.00057}, "VB": {"want": 0.0093, "race": 0.00012}},
        states=["NN", "TO", "VB", "PPSS"],
    )


def man_sleeps() -> HMM:
    return HMM(
        start={"D": 0.81, "N": 0.15},
        transitions={"D": {"N": 1}, "N": {"D": 0.09, "N": 0.31, "V": 0.06}, "V": {"D": 0.7, "N": 0.17, "V": 0.01}},
        emissions={
            "D": {"the": 0.7, "a": 0.23},
            "N": {"a": 0.0003, "sleep": 0.0002, "man": 0.008},
            "V": {"sleep": 0.01, "sleeps": 0.0001},
        },
        stop={"N": 0.54, "V": 0.12},
    )


def bigram() -> PFSA:
    rows = {"<s>": {"a": 0.6, "b": 0.4}, "a": {"a": 0.3, "b": 0.6}, "b": {"a": 0.5, "b": 0.3}}
    arcs = [(last, symbol, symbol, weight) for last, row in rows.items() for symbol, weight in row.items()]
    return PFSA({"<s>": 1}, arcs, {"a": 0.1, "b": 0.2})


def arc_emitter() -> PFSA:
    arcs = [
        (100, 300, 0.6, {"a": 0.7, "b": 0.3}),
        (100, 200, 0.4, {"c": 1}),
        (300, 200, 0.3, {"c": 0.6, "d": 0.4}),
        (300, 400, 0.7, {"c": 0.5, "d": 0.5}),
        (200, 400, 1, {"a": 0.2, "d": 0.8}),
        (400, 100, 0.5, {"b": 1}),
    ]
    return PFSA.from_emissions({100: 1}, arcs, {400: 0.5})


def ababb() -> PFSA:
    return PFSA({"q": 1}, [("q", "a", "r", 0.04), ("q", "a", "q", 0.48), ("q", "b", "q", 0.48), ("r", "b", "q", 1)])


def gunman() -> PCFG:
    return _grammar(
        S={"NP VP": 1},
        NP={"DT NN": 0.5, "NNS": 0.3, "NP PP": 0.2},
        PP={"P NP": 1},
        VP={"VP PP": 0.6, "VBD NP": 0.4},
        DT={"the": 1},
        NN={"gunman": 0.5, "building": 0.5},
        VBD={"sprayed": 1},
        NNS={"bullets": 1},
        P={"with": 1},
    )


def garden_path() -> PCFG:
    """RRC is a reduced relative clause: the rare reading of "raced past the barn" that "fell" forces."""
    return _grammar(
        S={"NP VP": 1},
        NP={"DT NN": 0.88, "NP PP": 0.1, "NP RRC": 0.02},
        VP={"VBD": 0.4, "VBD PP": 0.4, "VBD NP": 0.2},
        RRC={"VBN PP": 1},
        PP={"IN NP": 1},
        DT={"the": 0.8, "a": 0.2},
        NN={"horse": 0.4, "barn": 0.3, "rider": 0.3},
        VBD={"raced": 0.4, "fell": 0.4, "rode": 0.2},
        VBN={"raced": 0.2, "ridden": 0.8},
        IN={"past": 0.6, "near": 0.4},
    )


def lattice() -> Lattice:
    slots = [{"John": 1.0}, {"might": 0.6, "loves": 0.4}, {"watch": 0.7, "plants": 0.3}]
    return Lattice.from_slots(slots, name="lattice")


def speech() -> Lattice:
    """Alone it reads "the old person watch a the green plants"; the tagger knows that "a the" cannot be."""
    seconds = [0.0, 0.14, 0.45, 0.92, 1.25, 1.4, 1.52, 1.85, 2.3]
    arcs = [
        (0, "the", 1, 0.7),
        (0, "a", 1, 0.3),
        (1, "old", 2, 0.9),
        (1, None, 2, 0.1),
        (2, "person", 3, 0.7),
        (2, "people", 3, 0.3),
        (3, "watch", 4, 0.55),
        (4, "a", 5, 1.0),
        (3, "watches", 5, 0.45),
        (5, "the", 6, 0.9),
        (5, "a", 6, 0.1),
        (6, "green", 7, 0.85),
        (6, "big", 7, 0.15),
        (7, "plants", 8, 0.7),
        (7, "books", 8, 0.3),
    ]
    return Lattice(0, arcs, {8: 1}, name="speech", times=[(seconds[arc[0]], seconds[arc[2]]) for arc in arcs])


def _grammar(**rules: dict[str, float]) -> PCFG:
    return PCFG((lhs, rhs, weight) for lhs, row in rules.items() for rhs, weight in row.items())
