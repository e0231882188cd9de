"""Machines in and out of pynini as bytes, which is exact and far faster than a loop over arcs."""

from __future__ import annotations

import sys
from typing import Any

from grammars.errors import PathsumError
from grammars.formats.openfst.binary import RawFst, decode, encode


def require_pynini() -> Any:
    try:
        import pynini
    except ImportError:
        raise PathsumError(
            "this needs OpenFst, by way of pynini, which is not installed; "
            "get it with: conda install -c conda-forge pynini"
        ) from None
    return pynini


def is_fst(obj: object) -> bool:
    """Whether this is a pynini or pywrapfst machine. Whoever holds one has already imported its module."""
    modules = (sys.modules.get(name) for name in ("pynini", "pywrapfst", "_pywrapfst"))
    return any(isinstance(obj, getattr(module, "Fst", ())) for module in modules)


def bracketed(label: int) -> str:
    """As pynini writes a label that is no character: [NOUN] if it generated the label, else the number."""
    pynini = sys.modules.get("pynini")
    return f"[{(pynini and pynini.generated_symbols().find(label)) or label}]"


def from_pynini(fst: Any) -> RawFst:
    return decode(fst.write_to_string())


def to_pynini(raw: RawFst) -> Any:
    return require_pynini().Fst.read_from_string(encode(raw))
