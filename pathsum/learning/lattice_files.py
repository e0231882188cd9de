"""Files and folders of lattices, with one lattice in memory at a time."""

from __future__ import annotations

import gzip
import mmap
import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from tempfile import TemporaryFile
from typing import cast

from grammars.errors import FormatError, PathsumError, PathsumWarning, listed
from grammars.formats.lattices.kaldi import BINARY_START
from grammars.formats.lattices.kaldi_script import is_script
from grammars.formats.lattices.reading import binary_format, lattice_format, parse_lattices
from grammars.lattice import Lattice
from grammars.limits import MAX_BYTES, exceeded
from grammars.text.source import Source, stream_lines, suffix_of

HEAD_BYTES = 1 << 18
_BY_LINES = ("slf", "kaldi", "plf", "sausage")  # whose readers take a line at a time


class _Streamed(Source):
    """A source that reads its file a line at a time. `data` is only the first lines, by which the format is known."""

    def __init__(self, head: Source, max_bytes: int) -> None:
        super().__init__(head.data, head.name, head.encoding)
        self._max_bytes = max_bytes

    def lines(self) -> Iterator[tuple[int, str]]:
        return stream_lines(str(self.name), self.encoding, self._max_bytes)


def streamed(
    path: str, format: str | None, encoding: str | None = None, max_bytes: int = MAX_BYTES
) -> tuple[Source, str] | None:
    """The source and its format; None unless it is a file of lattices that can be read a piece at a time."""
    head = _head(path, encoding)
    format = format or _format_of(head)
    if format == "kaldi" and BINARY_START.match(head.data):
        return _mapped(path, max_bytes), format
    if format not in _BY_LINES or (format == "kaldi" and is_script(head)):
        return None
    return _Streamed(head, max_bytes), format


def _mapped(path: str, max_bytes: int) -> Source:
    """A source for a binary archive, which is mapped into memory from an unzipped temporary copy."""
    with _unzipped(path) as stream, TemporaryFile() as copy:
        while piece := stream.read(HEAD_BYTES):
            copy.write(piece)
            size = copy.tell()
            if size > max_bytes:
                raise exceeded(f"{path} holds {size:,} bytes or more", "max_bytes", max_bytes)
        copy.flush()
        return Source(cast(bytes, mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)), path)


@contextmanager
def _unzipped(path: str) -> Iterator[BufferedIOBase]:
    try:
        with open(path, "rb") as plain:
            is_zipped = plain.peek(2).startswith(b"\x1f\x8b")
            yield gzip.GzipFile(fileobj=plain) if is_zipped else plain
    except (OSError, EOFError, zlib.error) as error:
        raise PathsumError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def lattices_in(path: str | os.PathLike[str]) -> Iterator[Lattice]:
    """The lattices of a file, or of a folder's files in the order of their names."""
    name = os.path.expanduser(path)
    files = lattice_files(name) if os.path.isdir(name) else [name]
    for file in files:
        stream = streamed(file, None) if os.path.isfile(file) else None
        if stream is None:
            yield from parse_lattices(Source.open(file), None)
        else:
            yield from parse_lattices(*stream)


def lattice_files(folder: str, encoding: str | None = None) -> list[str]:
    """The folder's files of lattices, at any depth. Others, such as transcripts, are passed over with a warning."""
    files = _files_in(folder)
    found = [file for file in files if _holds_lattices(file, encoding)]
    if not found:
        raise PathsumError(f"the folder {folder} holds no file of lattices")
    others = sorted(os.path.relpath(file, folder) for file in set(files) - set(found))
    if others:
        warnings.warn(f"{folder}: passed over {listed(others)}: no lattices", PathsumWarning, stacklevel=2)
    return found


def has_lattices(folder: str, encoding: str | None = None) -> bool:
    return any(_holds_lattices(file, encoding) for file in _files_in(folder))


def _files_in(folder: str) -> list[str]:
    """The files at any depth that are not hidden, sorted by name."""
    files = []
    for file in Path(folder).rglob("*"):
        is_hidden = any(part.startswith(".") for part in file.relative_to(folder).parts)
        if not is_hidden and file.is_file():
            files.append(str(file))
    return sorted(files)


def _holds_lattices(path: str, encoding: str | None) -> bool:
    return suffix_of(path) in (".lat", ".att") or _format_of(_head(path, encoding)) is not None


def _format_of(head: Source) -> str | None:
    try:
        return lattice_format(head) or binary_format(head)
    except FormatError:  # neither text nor a binary format of ours
        return None


def _head(path: str, encoding: str | None) -> Source:
    with _unzipped(path) as stream:
        data = stream.read(HEAD_BYTES)
    is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    if len(data) == HEAD_BYTES and not is_utf16:
        data = data.rpartition(b"\n")[0] or data  # so that no character is cut in two
    return Source(data, path, encoding)
