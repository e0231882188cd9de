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


def is_a_networks(path: str) -> bool:
    """Whether the file is a network's vocabulary, and not only a machine's symbol table."""
    from grammars.formats.lattices.frames import given_symbols

    if path.lower().endswith(".json") or not is_symbol_table(path) or names_of_columns(path):
        return True
    return os.path.isfile(path) and any(_signs_of_ctc(lambda: given_symbols(path)))


def has_a_networks_header(matrices: Any, has_blank: bool) -> bool:
    """A header may name anything, such as a tagger's classes, so it must mark words and there must be a blank.

    `has_blank` says that the user has named one.
    """
    from grammars.formats.lattices.frames import header_of

    names_a_blank, marks_words = _signs_of_ctc(lambda: header_of(matrices))
    return marks_words and (has_blank or names_a_blank)


def _signs_of_ctc(read_names: Callable[[], Any]) -> tuple[bool, bool]:
    """Whether the names include a blank, and whether they mark words. Any fault is left for their reader to name."""
    from grammars.units import alphabet_of, units_of

    try:
        with warnings.catch_warnings(action="ignore"):
            units = units_of(read_names() or ())
    except PathsumError:
        return False, False
    return units.blank_column is not None, alphabet_of(units).marks_words


def is_symbol_table(path: str) -> bool:
    """False only for a sound vocabulary of another form; the faults of anything else are for its reader to name."""
    from grammars.formats.openfst.att import read_symbols
    from grammars.units import units_of

    is_stored = os.path.isfile(path) or os.path.isdir(path)  # a pipe can be read only once
    return not is_stored or _reads(read_symbols, path) or not _reads(units_of, path)


def names_of_columns(path: str) -> set[str]:
    """The names in a table whose 0 is a network's first column, and not epsilon. For any other table, none."""
    from grammars.formats.openfst.att import read_symbols
    from grammars.formats.openfst.labels import EPSILON_NAMES

    try:
        table = read_symbols(path) if os.path.isfile(path) else {}
    except PathsumError:
        return set()
    return set(table.values()) if 0 in table and table[0] not in EPSILON_NAMES else set()


def _reads(reader: Callable[[Path], object], path: str) -> bool:
    try:
        return bool(reader(Path(path)))
    except PathsumError:
        return False
