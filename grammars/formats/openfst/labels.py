"""Between our symbols and OpenFst's integer labels. Label 0 is always epsilon."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from grammars.errors import PathsumError, PathsumWarning, listed
from grammars.formats.openfst.binary import Symbols
from grammars.vocabulary import UNKNOWN, Vocabulary, as_text, coded
from grammars.weights import Array

EPSILON_NAMES = ("<eps>", "<epsilon>", "<EPS>", "@0@", "ε", "@_EPSILON_SYMBOL_@")
BACKOFF_NAME = "#0"
MAX_LABEL = 2**31 - 1
FIRST_GENERATED = 0xF0000  # Thrax and pynini number labels such as [NOUN] from here
_LAST_CHARACTER = {None: 0, "byte": 0xFF, "utf8": 0x10FFFF}


def _character_or_number(label: int, table: Symbols | None, token_type: str | None) -> Hashable:
    """The symbol of a label that is its own code. Only a generated symbol, such as [BOS], is taken from the table."""
    if label == 0:
        return None
    if table and label >= FIRST_GENERATED and table.get(label, "").startswith("["):
        return table[label]
    return chr(label) if label <= _LAST_CHARACTER[token_type] else label


def symbols_of(labels: Array, table: Symbols | None, token_type: str | None) -> tuple[tuple[Hashable, ...], Array]:
    """The symbols that the labels stand for, and each label's id among them or EPSILON."""
    used, inverse = np.unique(labels, return_inverse=True)
    numbers = used.tolist()
    names: list[Hashable]
    if table is None or _is_numerals(table) or (token_type and _is_character_codes(table)):
        names = [_character_or_number(label, table, token_type) for label in numbers]
    elif missing := [label for label in numbers if label and label not in table]:
        raise PathsumError(f"the symbol table lacks the label {listed(missing)}; is it this machine's table?")
    else:
        names = [table[label] if label else None for label in numbers]
    symbols, ids = coded(names)
    return symbols, ids[inverse]


def with_generated(
    labels: Array, table: Symbols | None, generated: Symbols | None, token_type: str | None
) -> Symbols | None:
    """For a machine over characters that uses generated labels: a table that has their names, in brackets."""
    used = np.unique(labels).tolist() if generated and token_type else []
    names = {
        label: f"[{generated[label]}]"
        for label in used
        if generated and label >= FIRST_GENERATED and label in generated
    }
    if not names or (table and not _is_character_codes(table)):
        return table
    last = _LAST_CHARACTER[token_type]
    return {0: EPSILON_NAMES[0]} | {n: chr(n) if n <= last else str(n) for n in used if n} | names


def with_symbol(table: Symbols, name: str) -> tuple[int, Symbols]:
    """The name's label, which is a new last one if the table lacks it, and a table that has it."""
    label = next((label for label, known in table.items() if label and known == name), max(table, default=0) + 1)
    return label, table | {label: name}


def kept_labels(symbols: Sequence[Hashable], table: Symbols | None) -> list[int] | None:
    """The symbols' labels in the table that they came with, if it has them all."""
    label_of = {name: label for label, name in (table or {}).items() if label}
    labels = [label_of.get(str(symbol), 0) for symbol in symbols]
    return labels if table and all(labels) and max(table) <= MAX_LABEL and len(set(labels)) == len(labels) else None


def numerals(labels: Iterable[int]) -> Symbols:
    """The table of a machine whose symbols are its labels."""
    return {label: str(label) for label in sorted({0, *labels})}


def _is_numerals(table: Symbols) -> bool:
    return 0 in table and all(name == str(label) for label, name in table.items())


def _is_character_codes(table: Symbols) -> bool:
    """Such a table only spells out the unprintable ones: <space> 32."""
    agrees = [ord(name) == label for label, name in table.items() if label and len(name) == 1]
    return bool(agrees) and all(agrees)


def own_labels(symbols: Sequence[Hashable], token_type: str | None = None) -> list[int] | None:
    """The labels that the symbols already are, as positive integers or as characters of `token_type`."""
    last, labels = _LAST_CHARACTER[token_type], []
    for symbol in symbols:
        if isinstance(symbol, str) and len(symbol) == 1 and 0 < ord(symbol) <= last:
            labels.append(ord(symbol))
        elif isinstance(symbol, int | np.integer) and not isinstance(symbol, bool) and last < int(symbol) <= MAX_LABEL:
            labels.append(int(symbol))
        else:
            return None
    return labels


def new_table(symbols: Sequence[Hashable]) -> tuple[list[int], Symbols]:
    """Each symbol's label, and the table that says so."""
    if labels := own_labels(symbols):
        return labels, numerals(labels)
    names = [str(symbol) for symbol in symbols]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise PathsumError(f"two symbols are both written {twice[0]!r}, and a symbol table holds only text")
    epsilon = EPSILON_NAMES[0]
    while epsilon in names:
        epsilon = f"<{epsilon}>"
    return list(range(1, len(names) + 1)), dict(enumerate([epsilon, *names]))


def given_table(given: Any) -> Symbols:
    """From a dict between labels and names, a pynini SymbolTable, or a list that may begin with epsilon."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise PathsumError(f"symbols must be a model, a symbol table or a list, not {type(given).__name__}")
    if isinstance(given, Mapping) or hasattr(given, "available_key"):
        table = dict(given.items() if isinstance(given, Mapping) else iter(given))
        if all(isinstance(name, str) and isinstance(label, Integral) for name, label in table.items()):
            if twice := [label for label, count in Counter(table.values()).items() if count > 1]:
                raise PathsumError(f"the symbol table gives the label {twice[0]} to two symbols")
            table = {label: name for name, label in table.items()}
    else:
        names = list(given)
        table = new_table(names[1:] if names and names[0] in (None, *EPSILON_NAMES) else names)[1]
    if not all(isinstance(label, Integral) and 0 <= int(label) <= MAX_LABEL for label in table):
        raise PathsumError("a symbol table maps labels, which are integers from 0, to names")
    return {int(label): str(name) for label, name in table.items()}


def labels_in_table(symbols: Sequence[Hashable], given: Any, *, may_lack: bool = False) -> tuple[list[int], Symbols]:
    table = given_table(given)
    by_text = {as_text(name): label for label, name in table.items() if label}
    if missing := [symbol for symbol in symbols if as_text(symbol) not in by_text]:
        if 0 in table and as_text(table[0]) in map(as_text, missing):
            raise PathsumError(f"the symbol table gives {table[0]!r} the label 0, which is epsilon; number it from 1")
        if not may_lack or len(missing) == len(symbols):
            raise PathsumError(f"the symbol table lacks {listed(missing)}; with symbols=model, such arcs are left out")
        warnings.warn(
            f"the symbol table lacks {listed(missing)}, so their arcs are left out", PathsumWarning, stacklevel=2
        )
    return [by_text.get(as_text(symbol), UNKNOWN) for symbol in symbols], table


def labels_in_model(symbols: Sequence[Hashable], vocabulary: Vocabulary, model_labels: list[int]) -> list[int]:
    """The label under which a model reads each symbol or its stand-in, and UNKNOWN where it has none."""
    ids = vocabulary.ids(symbols).tolist()
    if missing := [symbol for symbol, number in zip(symbols, ids) if number == UNKNOWN]:
        warnings.warn(f"the model lacks {listed(missing)}, so their arcs are left out", PathsumWarning, stacklevel=2)
    return [UNKNOWN if number == UNKNOWN else model_labels[number] for number in ids]
