"""How a sum over trees is computed. Other packages use only the names here.

`parse` takes a `CompiledGrammar` and an `Input` or none, chooses the kernel, and returns a `Chart`. A `BeamSearch` does
the same under a beam, and a `Predictor` reads a word at a time. `ArcScores` holds the sums over dependency trees.
"""

from pcfg.chart import Chart, Spans
from pcfg.dependency.solve import ArcScores, TreeKind
from pcfg.grammar.binary import label_ids
from pcfg.grammar.compiled import CompiledGrammar
from pcfg.inputs import Input
from pcfg.prefix import Predictor
from pcfg.routes import parse
from pcfg.search import BeamSearch

__all__ = [
    "ArcScores",
    "BeamSearch",
    "Chart",
    "CompiledGrammar",
    "Input",
    "Predictor",
    "Spans",
    "TreeKind",
    "label_ids",
    "parse",
]
