"""k2's text: like AT&T's, but with log scores for costs, and one last state that arcs labelled -1 enter."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from grammars.errors import PathsumWarning
from grammars.formats.openfst.att_fields import INTEGER, Row
from grammars.formats.openfst.binary import RawFst
from grammars.formats.openfst.labels import EPSILON_NAMES, given_table
from grammars.spelling.blanks import SIGNS_IF_FIRST, named_blank
from grammars.units import known_units

LAST_LABEL = "-1"


def is_k2(rows: list[Row]) -> bool:
    """Its labels are integers, and -1 is on just those arcs that enter the state of the last line."""
    if len(rows) < 2 or len(rows[-1][1]) != 1:
        return False
    last, arcs = rows[-1][1][0], [fields for _, fields in rows[:-1]]
    return all(
        len(fields) > 2 and (fields[2] == LAST_LABEL if fields[1] == last else INTEGER.fullmatch(fields[2]))
        for fields in arcs
    ) and any(fields[1] == last for fields in arcs)


def as_att(rows: list[Row], acceptor: bool | None) -> tuple[list[Row], bool]:
    """The rows with epsilon for -1, and whether they are an acceptor's. The weights are still scores."""
    if acceptor is None:
        closing = [fields for _, fields in rows if fields[2:3] == [LAST_LABEL]]
        has_outputs = all(fields[3:4] == [LAST_LABEL] for fields in closing) and all(
            fields[3:] and (fields[3] == LAST_LABEL or INTEGER.fullmatch(fields[3])) for _, fields in rows[:-1]
        )
        acceptor = not has_outputs and all(len(fields) < 5 for _, fields in rows)
    labels = (2,) if acceptor else (2, 3)
    return [
        (number, ["0" if n in labels and field == LAST_LABEL else field for n, field in enumerate(fields)])
        for number, fields in rows
    ], acceptor


def with_blank_as_zero(symbols: Any) -> Any:
    """A network's vocabulary as k2's table, in which the blank is 0 and each other label is its column.

    Symbols that have no blank, or that have epsilon as 0 already, are returned as they came.
    """
    columns, blank = _columns_and_blank(symbols)
    if blank is None:
        return symbols
    if blank:
        moved = f"k2's blank is label 0, so {columns[blank]!r} and {columns[0]!r} trade labels"
        warnings.warn(f"{moved}; swap columns 0 and {blank} of the network's output too", PathsumWarning, stacklevel=2)
    return columns | {blank: columns[0], 0: columns[blank] or "<blank>"}  # a table cannot hold an empty name


def _columns_and_blank(symbols: Any) -> tuple[dict[int, str], int | None]:
    units = known_units(symbols)
    if units is not None and (units.blank_column is not None or not isinstance(symbols, tuple)):
        return dict(enumerate(map(str, units.symbols))), units.blank_column
    is_list = isinstance(symbols, list | tuple | np.ndarray)
    if is_list and len(symbols) and symbols[0] is not None:
        columns = dict(enumerate(map(str, symbols)))
    elif isinstance(symbols, Mapping) or hasattr(symbols, "available_key"):
        columns = dict(sorted(given_table(symbols).items()))
    else:
        return {}, None
    if 0 not in columns or columns[0] in EPSILON_NAMES:
        return columns, None
    place = named_blank(list(columns.values()))
    if place is not None:
        return columns, list(columns)[place]
    return columns, 0 if is_list and columns[0] in SIGNS_IF_FIRST else None  # a graph for k2 surely has a blank


def k2_text(raw: RawFst) -> str:
    """For `k2.Fsa.from_str(text, acceptor=False)`. The start is state 0, and arcs are sorted by state."""
    size, finals = len(raw.final_cost), np.flatnonzero(raw.final_cost < np.inf)
    if raw.start < 0 or not len(finals):
        return ""
    number = np.arange(size + 1)
    number[[0, raw.start]] = raw.start, 0
    closing = np.full(len(finals), -1)
    source, target = number[np.append(raw.source, finals)], number[np.append(raw.target, np.full(len(finals), size))]
    score = 0.0 - np.append(raw.cost, raw.final_cost[finals])
    order = np.argsort(source, kind="stable")
    columns = source, target, np.append(raw.ilabel, closing), np.append(raw.olabel, closing), score
    arcs = zip(*(column[order[score[order] > -np.inf]].tolist() for column in columns))
    return "".join(" ".join(map(str, arc)) + "\n" for arc in arcs) + f"{size}\n"
