"""Kaldi's archives of matrices: text, binary and compressed."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from grammars.formats.openfst.binary import Cursor
from grammars.text.fields import content_lines, number, stem_of
from grammars.text.source import Source
from grammars.weights import Array

BINARY_MATRIX = re.compile(rb"\s*(?:(\S{1,4096}) )?\0B(FM|DM|CM|CM2|CM3) ")
TEXT_MATRIX = re.compile(r"(?:(\S+)\s+)?\[")
_WHOLE_TEXT_MATRIX = re.compile(r"\S+\s+\[|\[|\S+\s+\[(\s+-?\d*[.,]\d[-+\de]*){2,}\s*\]?")

_END = re.compile(rb"\s*\Z")

Rows = list[tuple[int, list[str]]]


def opens_text_matrix(line: str) -> bool:
    return _WHOLE_TEXT_MATRIX.fullmatch(line) is not None


def text_matrices(source: Source) -> Iterator[tuple[str | None, Array]]:
    name = None
    is_open = False
    rows = Rows()
    line = 0
    for line, text in content_lines(source):
        if not is_open:
            if not (key := TEXT_MATRIX.match(text)):
                raise source.error(f"expected a key and '[', found {text[:40]!r}", line)
            name = key[1] or stem_of(source)
            is_open = True
            rows = []
            text = text[key.end() :]
        if cells := text.removesuffix("]").split():
            rows.append((line, cells))
        if text.endswith("]"):
            yield name, values_of(source, rows, len(rows[0][1]) if rows else 0)
            is_open = False
    if is_open:
        raise source.error(f"the matrix {name!r:.60} lacks its ']'; is the file cut short?", line)


def values_of(source: Source, rows: Rows, width: int) -> Array:
    for line, cells in rows:
        if len(cells) != width:
            raise source.error(f"expected {width} numbers in each row, found {len(cells)}", line)
    values = [[number(source, cell, "a frame's weight", line, -math.inf) for cell in cells] for line, cells in rows]
    return np.array(values).reshape(len(rows), width)


def binary_matrices(source: Source) -> Iterator[tuple[str | None, Array]]:
    cursor = Cursor(source.data, source.name)
    while not _END.match(cursor.data, cursor.position):
        key, values = binary_matrix(cursor)
        yield key or stem_of(source), values


def binary_matrix(cursor: Cursor) -> tuple[str | None, Array]:
    """The matrix at the cursor, with its key if one comes first."""
    if not (head := BINARY_MATRIX.match(cursor.data, cursor.position)):
        raise cursor.error("the file is cut short or damaged: expected a key and a Kaldi matrix")
    cursor.position = head.end()
    key, kind = head[1].decode(errors="backslashreplace") if head[1] else None, head[2]
    with np.errstate(all="ignore"):  # a NaN is refused later, by its place
        if kind.startswith(b"CM"):
            return key, _decompressed(cursor, kind)
        shape = _shape(cursor, *cursor.unpack("<xixi", "a matrix's size"))
        return key, _block(cursor, "<f4" if kind == b"FM" else "<f8", shape)


def _shape(cursor: Cursor, rows: int, columns: int) -> tuple[int, int]:
    if min(rows, columns) < 0 or (rows == 0) != (columns == 0):
        raise cursor.error(f"a matrix cannot have {rows} rows and {columns} columns")
    return rows, columns


def _block(cursor: Cursor, dtype: str, shape: tuple[int, int]) -> Array:
    return cursor.array(dtype, math.prod(shape), "a matrix").reshape(shape).astype(float)


def _decompressed(cursor: Cursor, kind: bytes) -> Array:
    """CM2 and CM3 spread two bytes or one over the whole range. CM gives each column four of its quantiles in two
    bytes each, and each entry one byte that lies between them.
    """
    least, span, *size = cursor.unpack("<ffii", "a matrix's size")
    rows, columns = _shape(cursor, *size)
    if kind == b"CM2":
        return least + span * _block(cursor, "<u2", (rows, columns)) / 65535
    if kind == b"CM3":
        return least + span * _block(cursor, "u1", (rows, columns)) / 255
    quantiles = least + span * _block(cursor, "<u2", (columns, 4)) / 65535
    codes = _block(cursor, "u1", (columns, rows))
    by_column = [np.interp(column, [0, 64, 192, 255], knots) for column, knots in zip(codes, quantiles)]
    return np.array(by_column).reshape(columns, rows).T
