"""What --symbols names: an OpenFst symbol table, a network's vocabulary, or a file that is both."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from grammars.errors import PathsumError
from grammars.spelling.schemes import SCHEMES

scheme_option = click.option(
    "--scheme", type=click.Choice(SCHEMES), help="For frames: how the units mark words, if that is not recognised."
)


def network_symbols(path: str | None, scheme: str | None) -> Any:
    """The `symbols` with which to read frames."""
    from grammars.formats.lattices.frames import given_symbols
    from grammars.units import Units

    if scheme is None:
        return path
    if path is None:
        raise click.UsageError("--scheme goes with --symbols")
    return Units(given_symbols(path), scheme=scheme)


def is_a_networks(path: str | None, matrices: Any, has_blank: bool) -> bool:
    """Whether a file of matrices is a network's output, by the vocabulary at `path` or else by the file's own header.

    `has_blank` says that the user has named a blank.
    """
    from grammars.formats.lattices.frames import given_symbols, header_of
    from grammars.units import alphabet_of, units_of

    if path is not None and (path.lower().endswith(".json") or not is_symbol_table(path)):
        return True
    try:
        with warnings.catch_warnings(action="ignore"):  # the reader speaks for itself in its turn
            names = header_of(matrices) if path is None else given_symbols(path)
        units = None if names is None else units_of(names)
    except PathsumError:
        return False
    if units is None:
        return False
    has_blank = has_blank or units.blank_column is not None
    marks_words = alphabet_of(units).marks_words
    # A header may name anything, such as a tagger's classes.
    return (has_blank and marks_words) if path is None else (has_blank or marks_words or bool(names_of_columns(path)))


def is_symbol_table(path: str) -> bool:
    """False only for a sound vocabulary of another form; the faults of anything else are for its reader to name."""
    from grammars.formats.openfst.att import read_symbols
    from grammars.units import units_of

    return not os.path.isfile(path) or _reads(read_symbols, path) or not _reads(units_of, path)


def names_of_columns(path: str) -> set[str]:
    """The names in a table whose 0 is a network's first column, and not epsilon. For any other table, none."""
    from grammars.formats.openfst.att import read_symbols
    from grammars.formats.openfst.labels import EPSILON_NAMES

    table = read_symbols(path) if os.path.isfile(path) and _reads(read_symbols, path) else {}
    return set(table.values()) if 0 in table and table[0] not in EPSILON_NAMES else set()


def _reads(reader: Callable[[Path], object], path: str) -> bool:
    try:
        return bool(reader(Path(path)))
    except PathsumError:
        return False
