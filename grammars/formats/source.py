"""The one place where files are opened, unzipped, decoded and written."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import io
import os
import sys
import unicodedata
import uuid
import warnings
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from grammars.errors import FormatError, PathsumError, PathsumWarning
from grammars.limits import MAX_BYTES, exceeded

PathLike = str | os.PathLike[str] | IO[Any]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class Source:
    """A file's bytes, after gunzip, with its name for messages."""

    def __init__(self, data: bytes, name: str | None = None, encoding: str | None = None) -> None:
        self.data, self.name, self.encoding = data, name, encoding

    @classmethod
    def open(cls, path: PathLike, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> Source:
        """`path` is a file's name, "-" for standard input, or an open file."""
        if isinstance(path, str | os.PathLike):
            name = "<stdin>" if path == "-" else os.fspath(path)
            try:
                with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
                    data = _read(stream, name, max_bytes)
            except OSError as error:
                raise PathsumError(f"cannot read {name}: {error.strerror}") from None
        else:
            name, data = str(getattr(path, "name", "<file>")), path.read()
            if isinstance(data, str):
                data, encoding = data.encode(), "utf-8"
        if data[:2] == b"\x1f\x8b":
            try:
                data = _read(gzip.GzipFile(fileobj=io.BytesIO(data)), name, max_bytes)
            except (OSError, EOFError, zlib.error) as error:
                raise FormatError(f"the gzip data is cut short or damaged ({error})", name) from None
        return cls(data, name, encoding)

    @classmethod
    def of_text(cls, text: str) -> Source:
        return cls(text.encode(errors="replace"), None, "utf-8")

    @cached_property
    def text(self) -> str:
        """The decoded text, with composed accents and plain newlines."""
        text = self._decoded().removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        return unicodedata.normalize("NFC", text)

    def lines(self) -> Iterator[tuple[int, str]]:
        """(number from 1, line without its newline)."""
        lines = self.text.split("\n")
        return enumerate(lines if lines[-1] else lines[:-1], 1)

    def error(self, message: str, line: int | None = None) -> FormatError:
        return FormatError(message, self.name, line)

    def _decoded(self) -> str:
        encoding = self.encoding or next((name for mark, name in _MARKS if self.data.startswith(mark)), None)
        try:
            return self.data.decode(encoding or "utf-8")
        except LookupError:
            raise PathsumError(f"no encoding {encoding!r}") from None
        except UnicodeDecodeError as error:
            line = self.data.count(b"\n", 0, error.start) + 1
            if encoding:
                raise self.error(f"the text is not {encoding}", line) from None
        message = f"{self.name}, line {line}: not UTF-8, so read as Latin-1; if that is wrong, give encoding="
        warnings.warn(message, PathsumWarning, stacklevel=2)
        return self.data.decode("latin-1")


def _read(stream: Any, name: str, max_bytes: int) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(1 << 22):
        size += len(piece)
        if size > max_bytes:
            raise exceeded(f"{name} holds {size:,} bytes or more", "max_bytes", max_bytes)
        pieces.append(piece)
    return b"".join(pieces)


def write(path: PathLike, content: str | bytes) -> None:
    """Write all or nothing: a reader, or a kill, never meets half a file. A name ending in .gz is zipped."""
    data = content.encode() if isinstance(content, str) else content
    if not isinstance(path, str | os.PathLike):
        path.write(content if isinstance(path, io.TextIOBase) else data)
        return
    if path == "-":
        sys.stdout.flush()
        sys.stdout.buffer.write(data)
        return
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with open(scratch, "wb") as stream:
            stream.write(gzip.compress(data, mtime=0) if target.suffix == ".gz" else data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise PathsumError(f"cannot write {os.fspath(path)}: {error.strerror}") from None
    finally:
        scratch.unlink(missing_ok=True)
