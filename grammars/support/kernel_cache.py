"""Keeping a kernel's machine code on disk, for any number of processes at once."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from threading import RLock
from typing import Any

import numpy as np
from numba.core import config, types
from numba.core.caching import FunctionCache, IndexDataCacheFile

from grammars.support.fingerprint import fingerprint

# Our own part in compiling, as patterns of files beside this one.
_COMPILER_SOURCES = ("jit*.py", "vectors.py", "compiler/*.py")

_lock = RLock()


class KernelCache(FunctionCache):
    """Numba's cache, with a key on all that the machine code depends on and an index for each key.

    Numba's own key watches only the kernel's file, and knows a named tuple by its class's name alone. And it lists all
    of a kernel's signatures in one index, which it rewrites without a lock: two processes that add a signature each can
    lose one of them, or even store one's code under the other's name.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _FilesByKey(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Plain text, since an index that held a class could not be read once that class was renamed.
        return str(signature), codegen.magic_tuple(), code_key(self._py_func, classes_in(signature))


class _FilesByKey:
    """Stands for Numba's `IndexDataCacheFile`. Processes that write the same file write the same code."""

    def __init__(self, folder: str, stem: str, source_stamp: Any) -> None:
        self._folder = folder
        self._stem = stem
        self._source_stamp = source_stamp

    def load(self, key: Any) -> Any:
        return self._file_for(key).load(key)

    def save(self, key: Any, data: Any) -> None:
        self._file_for(key).save(key, data)

    def _file_for(self, key: Any) -> Any:
        return IndexDataCacheFile(self._folder, f"{self._stem}.{_digest(repr(key).encode())[:12]}", self._source_stamp)


def code_key(function: Callable[..., Any], classes: Iterable[type] = ()) -> str:
    """A digest of the kernel, of the named tuples and enums that it is given, and of how it is compiled."""
    settings = [getattr(config, name) for name in ("BOUNDSCHECK", "OPT")]
    with _lock:
        parts = _compiler_digest(), np.__version__, settings, fingerprint(function, classes)
    return _digest(repr(parts).encode())


@functools.cache
def _compiler_digest() -> str:
    folder = Path(__file__).parent
    files = sorted(file for pattern in _COMPILER_SOURCES for file in folder.glob(pattern))
    return _digest(b"".join(file.read_bytes() for file in files))


def classes_in(kinds: Iterable[Any]) -> Iterator[type]:
    """The classes of the named tuples and enums in Numba's types, at any depth."""
    for kind in kinds:
        if isinstance(getattr(kind, "instance_class", None), type):
            yield kind.instance_class
        if isinstance(kind, types.Tuple | types.UniTuple | types.NamedTuple | types.NamedUniTuple):
            yield from classes_in(kind.types)
        elif isinstance(kind, types.List | types.ListType):
            yield from classes_in([kind.dtype])


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
