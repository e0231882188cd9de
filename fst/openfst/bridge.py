"""Machines in and out of pynini as bytes, which is exact and far faster than a loop over arcs."""

from __future__ import annotations

import sys
from typing import Any

from grammars.errors import PathsumError
from grammars.formats.openfst.binary import RawFst, decode, encode


def require_pynini() -> Any:
    """The pynini module, or an error that says how to install it."""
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
    """A label that is no character, as pynini writes it: [NOUN] if pynini generated it, and otherwise its number."""
    pynini = sys.modules.get("pynini")
    name = "" if pynini is None else pynini.generated_symbols().find(label)
    return f"[{name or label}]"


def from_pynini(fst: Any) -> RawFst:
    """The arrays of a pynini or pywrapfst machine."""
    return decode(fst.write_to_string())


def to_pynini(raw: RawFst) -> Any:
    """The pynini machine with these arrays."""
    return require_pynini().Fst.read_from_string(encode(raw))
