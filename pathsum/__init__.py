"""Exact soft inference: a model and some evidence give a distribution over hidden structures; ask it questions.

Start with `infer`. Modules load when first used, so that importing is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pathsum.shadowing import refuse_shadowed_packages

if TYPE_CHECKING:
    from grammars.automata import PFSA, Transducer
    from grammars.chain import Chain
    from grammars.errors import DivergenceError, FormatError, LimitError, NoPathError, PathsumError, PathsumWarning
    from grammars.examples import example
    from grammars.formats.brackets import read_trees
    from grammars.formats.lattices import read_lattices
    from grammars.formats.tagged import read_tagged
    from grammars.hmm import HMM
    from grammars.lattice import Lattice
    from grammars.pcfg import PCFG, Terminal
    from grammars.tree import Tree
    from pathsum.batch import infer_many
    from pathsum.checking import check
    from pathsum.events.language import constituent, count, pattern, rule, state, string, symbol, transition
    from pathsum.export import to_fst
    from pathsum.files import load, save
    from pathsum.inference import infer
    from pathsum.learning.em import fit
    from pathsum.pictures.draw import draw
    from pathsum.posteriors.base import Posterior
    from pathsum.prefixes import prefix
    from pathsum.structures import Parse, Path
    from pathsum.table import Table

__version__ = "0.1.0"

_HOMES = {
    "grammars.automata": "PFSA Transducer",
    "grammars.chain": "Chain",
    "grammars.errors": "DivergenceError FormatError LimitError NoPathError PathsumError PathsumWarning",
    "grammars.examples": "example",
    "grammars.formats.brackets": "read_trees",
    "grammars.formats.lattices": "read_lattices",
    "grammars.formats.tagged": "read_tagged",
    "grammars.hmm": "HMM",
    "grammars.lattice": "Lattice",
    "grammars.pcfg": "PCFG Terminal",
    "grammars.tree": "Tree",
    "pathsum.batch": "infer_many",
    "pathsum.checking": "check",
    "pathsum.events.language": "constituent count pattern rule state string symbol transition",
    "pathsum.export": "to_fst",
    "pathsum.files": "load save",
    "pathsum.inference": "infer",
    "pathsum.learning.em": "fit",
    "pathsum.pictures.draw": "draw",
    "pathsum.posteriors.base": "Posterior",
    "pathsum.prefixes": "prefix",
    "pathsum.structures": "Parse Path",
    "pathsum.table": "Table",
}

__all__ = [
    "Chain",
    "DivergenceError",
    "FormatError",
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
    "check",
    "constituent",
    "count",
    "draw",
    "example",
    "fit",
    "infer",
    "infer_many",
    "load",
    "pattern",
    "prefix",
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
import_module("grammars.display").Displayed.renderer = staticmethod(
    lambda shown: import_module("pathsum.pictures.html").as_html(shown)
)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'pathsum' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
