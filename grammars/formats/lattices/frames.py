"""Files of per-frame scores: a table, NumPy's arrays, or Kaldi's matrices."""

from __future__ import annotations

import csv
import io
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from grammars.errors import PathsumError, unknown_name
from grammars.formats.lattices import kaldi_matrices, kaldi_script
from grammars.formats.lattices.kaldi_matrices import Rows, values_of
from grammars.formats.lattices.options import Options
from grammars.formats.lattices.scores import frames_are_logs
from grammars.formats.openfst.binary import SYMBOLS_MAGIC
from grammars.frames import USUAL_FRAME_SHIFT, Frames
from grammars.lattice import Lattice
from grammars.limits import MAX_BYTES
from grammars.spelling.vocabularies import file_in, is_file
from grammars.support.memory import require_bytes
from grammars.support.options import checks_options
from grammars.support.tensors import as_scores
from grammars.text.fields import content_lines, is_count, is_number, is_real, stem_of
from grammars.text.source import PathLike, Source
from grammars.units import USUAL, Units, units_in, units_of
from grammars.weights import Array, in_id_order

NUMPY_MAGIC = b"\x93NUMPY"
_NPZ = re.compile(rb"PK\x03\x04.{26}[^\0]{1,4096}?\.npy", re.DOTALL)
_WEIGHT = re.compile(r"(?i)[-+−]?([.,]?\d|inf$|infinity$|nan$)|n/?a$|#")  # or the place of one that was lost

Stored = tuple[str | None, Sequence[Hashable] | None, Array]  # name, column names, values


class Matrix(NamedTuple):
    """`values[frame, column]`, which are natural logs if `logs`. `symbols` names the columns, where anything does."""

    name: str | None
    values: Array
    symbols: Sequence[Hashable] | Units | None
    logs: bool


def is_binary_frames(source: Source) -> bool:
    data = source.data
    return data.startswith(NUMPY_MAGIC) or bool(_NPZ.match(data) or kaldi_matrices.BINARY_MATRIX.match(data))


def parse_frames(source: Source, options: Options) -> Iterator[Lattice]:
    for name, values, symbols, logs in read_matrices(source, options):
        if not values.size:  # Kaldi's empty matrix has no columns either
            yield Lattice(0, [], {0: 1}, name=name)
            continue
        yield Lattice.from_frames(
            values,
            symbols,
            blank=blank_of(options.blank, symbols),
            logs=logs,
            min_prob=options.min_prob or 0.0,
            frame_shift=options.frame_shift,
            name=name,
        )


@checks_options
def read_frames(
    path: PathLike,
    symbols: Any = None,
    *,
    blank: Hashable = USUAL,
    logs: bool | None = None,
    frame_shift: float | None = USUAL_FRAME_SHIFT,
    key: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> Iterator[Frames]:
    """Each matrix of a .npy or .npz file, a table or a Kaldi archive, with its name. The options are those of `Frames`,
    and `key` names the one matrix to read.
    """
    return frames_in(
        Source.open(path, encoding, max_bytes),
        Options(symbols=symbols, logs=logs, key=key, frame_shift=frame_shift),
        blank,
    )


def frames_in(source: Source, options: Options, blank: Hashable = USUAL) -> Iterator[Frames]:
    shown: Units | None = None  # by the matrices so far, so that a short one is read as the others were
    for name, values, symbols, logs in read_matrices(source, options):
        if shown is not None and values.shape[1] in (0, len(shown)):
            symbols = shown
        if not values.size and symbols is not None:  # Kaldi's empty matrix has no columns either
            values = np.zeros((0, len(symbols)))
        try:
            frames = Frames(values, symbols, blank_of(blank, symbols), logs, options.frame_shift, name)
        except PathsumError as error:
            raise source.error(f"{name}: {error}" if name else str(error)) from None
        if options.symbols is not None and len(frames):
            shown = frames.units
        yield frames


def blank_of(blank: Hashable, symbols: Sequence[Hashable] | Units | None) -> Hashable:
    """A column's number is text when it is typed on a command line."""
    is_column = isinstance(blank, str) and is_count(blank.removeprefix("-")) and blank not in (symbols or ())
    return int(str(blank)) if is_column else blank


def read_matrices(source: Source, options: Options) -> Iterator[Matrix]:
    """Each matrix of the file, read when it is asked for; with `options.key`, only the one of that name."""
    given = given_symbols(options.symbols)

    @cache
    def others_are_logs() -> bool:
        with warnings.catch_warnings(action="ignore"):  # each matrix speaks for itself in its turn
            shown = (frames_are_logs(source, values) for _, _, values in _stored(source))
            return next((logs for logs in shown if logs is not None), False)

    stored = _stored(source)
    for name, header, values in stored if options.key is None else [_with_name(stored, str(options.key))]:
        logs = options.logs
        if logs is None:
            logs = frames_are_logs(source, values)
            values = np.maximum(values, 0) if logs is False else values
            logs = others_are_logs() if logs is None else logs
        yield Matrix(name, values, header if given is None else given, logs)


def header_of(source: Source) -> Sequence[Hashable] | None:
    """The names that a table gives its own columns."""
    return None if is_binary_frames(source) else next(_stored(source), (None, None))[1]


def _with_name(matrices: Iterator[Stored], key: str) -> Stored:
    names = []
    for matrix in matrices:
        if matrix[0] == key:
            return matrix
        names.append(matrix[0])
    raise unknown_name("matrix named", key, names)


def given_symbols(symbols: Any) -> Sequence[Hashable] | Units | None:
    """The option `symbols` in the order of the columns. Here the ids of a dict or a table may have gaps."""
    if symbols is None or isinstance(symbols, Units | tuple):
        return symbols
    if isinstance(symbols, list | np.ndarray | Mapping):
        return list(in_id_order(symbols))
    if isinstance(symbols, str) or is_file(symbols):
        source = Source.open(file_in(symbols))
        symbols = io.BytesIO(source.data)
        symbols.name = source.name
        if not source.data.startswith(SYMBOLS_MAGIC):
            return units_in(source).symbols
    elif not hasattr(symbols, "available_key"):
        return units_of(symbols).symbols
    return in_id_order(Options(symbols=symbols).table or {})


def _stored(source: Source) -> Iterator[Stored]:
    if source.data.startswith(NUMPY_MAGIC):
        return _numpy(source, stem_of(source))
    if _NPZ.match(source.data):
        return _numpy_archive(source)
    if kaldi_matrices.BINARY_MATRIX.match(source.data):
        return ((name, None, values) for name, values in kaldi_matrices.binary_matrices(source))
    if kaldi_script.is_script(source):
        return _scripted(source)
    if kaldi_matrices.opens_text_matrix(next(content_lines(source), (0, ""))[1]):
        return ((name, None, values) for name, values in kaldi_matrices.text_matrices(source))
    return _table(source)


def _scripted(source: Source) -> Iterator[Stored]:
    for entry in kaldi_script.entries(source):
        if (values := kaldi_script.matrix_of(entry)) is None:
            raise entry.cursor.error(f"the entry {entry.key!r:.60} of {source.name} is no Kaldi matrix")
        yield entry.key, None, values


def _numpy_archive(source: Source) -> Iterator[Stored]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(source.data))
        for member in archive.infolist():
            require_bytes(5 * member.file_size, f"the array {member.filename!r:.60}", "split it into utterances")
            key = member.filename.removesuffix(".npy")
            yield from _numpy(Source(archive.read(member), f"{source.name}, array {key!r:.60}"), key)
    except PathsumError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError) as error:
        raise source.error(f"the .npz file is cut short or damaged ({error!s:.80})") from None


def _numpy(source: Source, name: str | None) -> Iterator[Stored]:
    """One matrix, or a batch of them. np.load would take the memory that a damaged header asks for."""
    stream = io.BytesIO(source.data)
    try:
        with warnings.catch_warnings(action="ignore"):
            old = np.lib.format.read_magic(stream) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            shape, by_column, dtype = read_header(stream)
    except Exception as error:  # the header is a Python literal, and its parser raises many kinds
        raise source.error(f"the NumPy header is damaged ({error!s:.80})") from None
    if dtype.kind not in "fiu" or len(shape) not in (2, 3) or min(shape) < 1:
        raise source.error(f"expected numbers shaped (frames, symbols), found {dtype} shaped {shape}")
    if math.prod(shape) * dtype.itemsize > len(source.data) - stream.tell():
        raise source.error(f"the file is too short for an array shaped {shape}")
    flat = np.frombuffer(source.data, dtype, math.prod(shape), stream.tell())
    with np.errstate(all="ignore"):  # a NaN is refused later, by its place
        values = np.array(as_scores(flat, "the array")).reshape(shape, order="F" if by_column else "C")
    if values.ndim == 2:
        yield name, None, values
    else:
        yield from ((f"{name or 'utt'}-{index}", None, matrix) for index, matrix in enumerate(values, 1))


def _table(source: Source) -> Iterator[Stored]:
    rows = _without_remarks(_cells(source))
    width = len(rows[-1][1]) if rows else 0
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells, width)), None)
    if first is None:
        raise source.error("expected a table of numbers with a row for each frame and a column for each symbol")
    digits = first == 0 and len(rows) > 1 and width > 2 and rows[0][1][1:] in _countings(width)
    first += digits
    header = rows[first - 1][1] if first else None
    if header is not None and sum(map(bool, header)) == 1 and width > 2:  # a title, and no header
        header = None
    if header is not None and len(header) != width:
        problem = f"the header names {len(header)} symbols, but the last row has {width} numbers"
        raise source.error(problem, rows[first - 1][0] if len(rows[first][1]) == width else rows[-1][0])
    values = values_of(source, rows[first:], width)
    # pandas writes its index first, under an empty name.
    if header and _is_index(header[0].lower(), values[:, 0]):
        header, values = header[1:], values[:, 1:]
    yield stem_of(source), header, values


def _without_remarks(rows: Rows) -> Rows:
    """Drops each column that has only words under its header."""
    body = [cells for _, cells in rows if any(map(is_real, cells))]
    if not body or any(len(cells) != len(body[0]) for cells in body):
        return rows
    remarks = {k for k, column in enumerate(zip(*body)) if any(column) and not any(map(_WEIGHT.match, column))}
    return [(line, [cell for k, cell in enumerate(cells) if k not in remarks]) for line, cells in rows]


def _is_data(cells: list[str], width: int) -> bool:
    """A damaged row of numbers is still no title or header: it has numbers other than digits."""
    numbers = [cell for cell in cells if is_number(cell)]
    return len(numbers) == len(cells) or (
        len(cells) == width and any(len(cell) > 2 and cell[-1].isdigit() for cell in numbers)
    )


def _countings(width: int) -> list[list[str]]:
    return [[str(digit) for digit in range(first, first + width - 1)] for first in (1, 2)]


def _is_index(name: str, column: Array) -> bool:
    """An empty name or "t" might be a symbol's, unless its column counts the frames."""
    if name in ("", "t"):
        return any(np.array_equal(column, np.arange(len(column)) + first) for first in (0, 1))
    return name in ("frame", "frames", "time") and bool((column[1:] > column[:-1]).all())


def _cells(source: Source) -> Rows:
    """The last line is all numbers, so it shows the separator."""
    lines = [(line, text) for line, text in source.lines() if text.strip(' \t,;"') and not text.startswith("# ")]
    last = lines[-1][1].strip() if lines else ""
    spaced = " " in last and all(map(is_number, last.split()))
    separator = next((mark for mark in "\t;," if mark in last and not spaced), None)
    try:
        rows = [
            (line, next(csv.reader([text], delimiter=separator)) if separator else text.split()) for line, text in lines
        ]
    except csv.Error as error:
        raise source.error(f"the table is malformed ({error})") from None
    used = {column for _, cells in rows for column, cell in enumerate(cells) if cell.strip()}
    # A header's cell keeps a lone space, which may be a symbol.
    return [(line, [cell.strip() or cell for k, cell in enumerate(cells) if k in used]) for line, cells in rows]
