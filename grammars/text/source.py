"""The one place where files are opened, unzipped, decoded and written."""

from __future__ import annotations

import contextlib
import gzip
import io
import os
import re
import shutil
import sys
import uuid
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import IO, Any

from grammars.errors import FormatError, PathsumError
from grammars.limits import MAX_BYTES, exceeded
from grammars.support.lazy import cached_property
from grammars.text.binary_models import refuse_binary_model
from grammars.text.encodings import Decoder

PathLike = str | os.PathLike[str] | IO[Any]

_PIECE = 1 << 20
_BEST_GZIP_RATIO = 1032
_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(?:dev|proc/self)/fd/(\d{1,6})")


class Source:
    """A file's bytes, after gunzip, with its name for messages."""

    def __init__(self, data: bytes, name: str | None = None, encoding: str | None = None) -> None:
        self.data, self.name, self.encoding = data, name, encoding

    @classmethod
    def open(cls, path: PathLike, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> Source:
        """`path` is a file's name, "-" for standard input, or an open file."""
        return cls(b"".join(_pieces(path, max_bytes)), name_of(path), _encoding_of(path, encoding))

    @classmethod
    def of_text(cls, text: str) -> Source:
        return cls(text.encode(errors="replace"), None, "utf-8")

    @cached_property
    def text(self) -> str:
        """The decoded text, with composed accents and plain newlines."""
        return Decoder(self.name, self.encoding).whole_lines(self.data, final=True)

    @cached_property
    def text_as_written(self) -> str:
        """Likewise, with accents in whatever form the file has them."""
        return Decoder(self.name, self.encoding).lines_as_written(self.data, final=True)

    def lines(self) -> Iterator[tuple[int, str]]:
        """(number from 1, line without its newline)."""
        return enumerate(_split(self.text), 1)

    def error(self, message: str, line: int | None = None) -> FormatError:
        return FormatError(message, self.name, line)


def name_of(path: PathLike) -> str:
    if isinstance(path, str | os.PathLike):
        return "<stdin>" if path == "-" else os.fspath(path)
    return str(getattr(path, "name", "<file>"))


def suffix_of(name: str | None) -> str:
    """The extension in lower case, such as ".slf", under any ".gz"."""
    return Path((name or "").lower().removesuffix(".gz")).suffix


def stream_lines(path: PathLike, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> Iterator[tuple[int, str]]:
    """What `Source.open(path).lines()` gives, with only a piece of the file in memory."""
    decoder = Decoder(name_of(path), _encoding_of(path, encoding))
    blocks = (decoder.whole_lines(piece, final=not piece) for piece in chain(_pieces(path, max_bytes), [b""]))
    return enumerate(chain.from_iterable(map(_split, blocks)), 1)


def _split(text: str) -> list[str]:
    lines = text.split("\n")
    return lines if lines[-1] else lines[:-1]


def _encoding_of(path: PathLike, encoding: str | None) -> str | None:
    return "utf-8" if isinstance(path, io.TextIOBase) else encoding


def _pieces(path: PathLike, max_bytes: int) -> Iterator[bytes]:
    """The file's bytes after gunzip. A file or gzip data that is too large is refused before any of it is kept."""
    name = name_of(path)
    try:
        with _opened(path) as stream:
            named = isinstance(path, str | os.PathLike) and path != "-" and stream.seekable()
            size = os.fstat(stream.fileno()).st_size if named else 0
            pieces = _read(stream, name, max_bytes)
            head = b""
            while len(head) < 4 and (piece := next(pieces, b"")):
                head += piece
            refuse_binary_model(head, name)  # first, since a higher limit would not help
            _check_size(size, name, max_bytes)
            if not head.startswith(b"\x1f\x8b"):
                yield from chain([head] if head else [], pieces)
                return
            zipped = stream
            if not named:
                zipped = io.BytesIO(head + b"".join(pieces))
                size = zipped.seek(0, os.SEEK_END)
            if size * _BEST_GZIP_RATIO > max_bytes:
                for _ in _unzipped(zipped, name, max_bytes):
                    pass
            yield from _unzipped(zipped, name, max_bytes)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FormatError(f"the gzip data is cut short or damaged ({error})", name) from None
    except UnicodeError as error:
        raise FormatError(f"{error}; open the file with its encoding, or give its name", name) from None
    except OSError as error:
        raise PathsumError(f"cannot read {name}: {error.strerror or error}") from None


def _opened(path: PathLike) -> contextlib.AbstractContextManager[Any]:
    if not isinstance(path, str | os.PathLike):
        if not hasattr(path, "read") or getattr(path, "closed", False):
            raise PathsumError(f"expected a file's name or an open file, not {path!r:.60}")
        return contextlib.nullcontext(path)
    if path == "-":
        return contextlib.nullcontext(getattr(sys.stdin, "buffer", sys.stdin))
    return open(_usable(path), "rb")


def _usable(path: str | os.PathLike[str]) -> str:
    if "\0" in os.fspath(path):
        raise PathsumError(f"{os.fspath(path)!r:.60} is not a file's name")
    return os.path.expanduser(path)


def _unzipped(zipped: IO[bytes], name: str, max_bytes: int) -> Iterator[bytes]:
    zipped.seek(0)
    pieces = _read(gzip.GzipFile(fileobj=zipped, mode="rb"), name, max_bytes)
    if head := next(pieces, b""):
        refuse_binary_model(head, name)
        yield head
        yield from pieces


def _read(stream: Any, name: str, max_bytes: int) -> Iterator[bytes]:
    # read1 hands over what a pipe has, without waiting for a whole piece.
    read = stream.read1 if isinstance(stream, io.BufferedReader) else stream.read
    size = 0
    while piece := read(_PIECE):
        size += len(piece)
        _check_size(size, name, max_bytes)
        yield piece.encode() if isinstance(piece, str) else piece


def _check_size(size: int, name: str, max_bytes: int) -> None:
    if size > max_bytes:
        raise exceeded(f"{name} holds {size:,} bytes or more", "max_bytes", max_bytes)


def text_of(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def write(path: PathLike, content: str | bytes) -> None:
    """Write all or nothing: a reader, or a kill, never meets half a file. A name ending in .gz is zipped."""
    try:
        data = content.encode() if isinstance(content, str) else content
        if not isinstance(path, str | os.PathLike):
            _write_stream(path, content, data)
        elif path == "-":
            sys.stdout.flush()
            _write_stream(getattr(sys.stdout, "buffer", sys.stdout), content, data)
            sys.stdout.flush()
        else:
            name = _usable(path)
            _write_file(name, gzip.compress(data, mtime=0) if name.lower().endswith(".gz") else data)
    except UnicodeEncodeError as error:
        raise PathsumError(f"cannot write {error.object[error.start]!r} as {error.encoding}") from None
    except BrokenPipeError:
        raise  # the reader has left, as `head` does; a command ends quietly on this
    except OSError as error:
        name = "<stdout>" if path == "-" else name_of(path)
        raise PathsumError(f"cannot write {name}: {error.strerror or error}") from None


def _write_stream(stream: Any, content: str | bytes, data: bytes) -> None:
    takes_text = isinstance(stream, io.TextIOBase) or hasattr(stream, "encoding")
    if takes_text and isinstance(content, bytes):
        raise PathsumError("this format is binary; open the file with mode 'wb'")
    stream.write(content if takes_text else data)


def _write_file(name: str, data: bytes) -> None:
    if own := _DESCRIPTOR.fullmatch(os.path.abspath(name)):  # opened anew, it would not share our place in the file
        sys.stdout.flush()
        with open({"out": 1, "err": 2}.get(own[1]) or int(own[2]), "wb", closefd=False) as shared:
            shared.write(data)
    elif os.path.exists(name) and not os.path.isfile(name):  # renaming would put a plain file in a device's place
        with open(name, "wb") as device:
            device.write(data)
    else:
        _replace(name, data)


def _replace(name: str, data: bytes) -> None:
    target = Path(os.path.realpath(name))
    scratch = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with open(scratch, "wb") as stream:
            with contextlib.suppress(OSError):
                shutil.copymode(target, scratch)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)
