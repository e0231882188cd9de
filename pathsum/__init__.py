"""Exact soft inference: a model and some evidence give a distribution over hidden structures; ask it questions.

Start with `infer`. Modules load when first used, so that importing is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pathsum.shadowing import refuse_shadowed_packages

if TYPE_CHECKING:
    from grammars.automata import PFSA, Transducer
    from grammars.chain import Chain
    from grammars.dependencies import Dependencies
    from grammars.dependency_grammar import DependencyGrammar
    from grammars.errors import DivergenceError, FormatError, LimitError, NoPathError, PathsumError, PathsumWarning
    from grammars.examples import example
    from grammars.formats.corpora.dependencies import read_dependencies
    from grammars.formats.corpora.tagged import read_tagged
    from grammars.formats.corpora.trees import read_trees
    from grammars.formats.lattices.frames import read_frames
    from grammars.formats.lattices.reading import read_lattices
    from grammars.frames import Frames
    from grammars.hmm import HMM
    from grammars.lattice import Lattice
    from grammars.pcfg import PCFG
    from grammars.rules import Terminal
    from grammars.tree import Tree
    from grammars.units import Units
    from grammars.vocabulary import ANY
    from pathsum.batches.many import infer_many
    from pathsum.checking import check
    from pathsum.events.language import arc, constituent, count, pattern, rule, state, string, symbol, transition
    from pathsum.files.as_fst import to_fst
    from pathsum.files.loading import load
    from pathsum.files.saving import save
    from pathsum.inference import infer
    from pathsum.learning.em import fit
    from pathsum.pictures.draw import draw
    from pathsum.posteriors.base import Posterior
    from pathsum.prefixes import prefix
    from pathsum.speech.alignment import align
    from pathsum.speech.lexicon import lexicon
    from pathsum.structures import Parse, Path, Word
    from pathsum.table import Table

__version__ = "0.1.0"

_HOMES = {
    "grammars.automata": "PFSA Transducer",
    "grammars.chain": "Chain",
    "grammars.dependencies": "Dependencies",
    "grammars.dependency_grammar": "DependencyGrammar",
    "grammars.formats.corpora.dependencies": "read_dependencies",
    "grammars.errors": "DivergenceError FormatError LimitError NoPathError PathsumError PathsumWarning",
    "grammars.examples": "example",
    "grammars.formats.corpora.trees": "read_trees",
    "grammars.formats.lattices.reading": "read_lattices",
    "grammars.formats.corpora.tagged": "read_tagged",
    "grammars.formats.lattices.frames": "read_frames",
    "grammars.frames": "Frames",
    "grammars.units": "Units",
    "grammars.vocabulary": "ANY",
    "pathsum.speech.alignment": "align",
    "pathsum.speech.lexicon": "lexicon",
    "grammars.hmm": "HMM",
    "grammars.lattice": "Lattice",
    "grammars.pcfg": "PCFG",
    "grammars.rules": "Terminal",
    "grammars.tree": "Tree",
    "pathsum.batches.many": "infer_many",
    "pathsum.checking": "check",
    "pathsum.events.language": "arc constituent count pattern rule state string symbol transition",
    "pathsum.files.as_fst": "to_fst",
    "pathsum.files.loading": "load",
    "pathsum.files.saving": "save",
    "pathsum.inference": "infer",
    "pathsum.learning.em": "fit",
    "pathsum.pictures.draw": "draw",
    "pathsum.posteriors.base": "Posterior",
    "pathsum.prefixes": "prefix",
    "pathsum.structures": "Parse Path Word",
    "pathsum.table": "Table",
}

__all__ = [
    "ANY",
    "Chain",
    "Dependencies",
    "DependencyGrammar",
    "DivergenceError",
    "FormatError",
    "Frames",
    "HMM",
    "Lattice",
    "LimitError",
    "NoPathError",
    "PCFG",
    "PFSA",
    "Parse",
    "Path",
    "PathsumError",
    "PathsumWarning",
    "Posterior",
    "Table",
    "Terminal",
    "Transducer",
    "Tree",
    "Units",
    "Word",
    "align",
    "arc",
    "check",
    "constituent",
    "count",
    "draw",
    "example",
    "fit",
    "infer",
    "infer_many",
    "lexicon",
    "load",
    "pattern",
    "prefix",
    "read_dependencies",
    "read_frames",
    "read_lattices",
    "read_tagged",
    "read_trees",
    "rule",
    "save",
    "state",
    "string",
    "symbol",
    "to_fst",
    "transition",
]

refuse_shadowed_packages()
import_module("grammars.support.display").Displayed.renderer = staticmethod(
    lambda shown: import_module("pathsum.pictures.html").as_html(shown)
)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            # What modules define lives on, and looking through it would take a tenth of the time of importing them.
            with import_module("grammars.support.collector").without_garbage_collection():
                globals()[name] = getattr(import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'pathsum' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
