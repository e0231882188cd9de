"""Compiling a kernel with Numba, which nothing imports until a kernel is to be compiled."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from threading import RLock
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import config, event, types
from numba.core.caching import FunctionCache
from numba.extending import overload

from grammars.support import jit_vectors, vectors
from grammars.support.fingerprint import fingerprint, reached
from grammars.support.progress import COMPILING, COMPILING_UNKEPT, report_progress

_SHARED = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Never "ninf": log zero is -inf.
_OPTIONS: dict[str, Any] = {
    "kernel": _SHARED | {"nogil": True, "fastmath": {"contract", "nsz"}},
    "helper": _SHARED | {"no_cpython_wrapper": True, "fastmath": False},
    "inline": _SHARED
    | {
        "no_cpython_wrapper": True,
        "forceinline": True,
        "_nrt": False,
        "fastmath": {"contract", "nsz", "reassoc", "nnan"},
    },
}

_lock = RLock()
_known: set[Callable[..., Any]] = set()
_uncached: set[Callable[..., Any]] = set()


class _Announcer(event.Listener):
    """Tells the watchers when a kernel is really compiled, and not loaded from the cache."""

    def on_start(self, started: Any) -> None:
        if (folder := getattr(getattr(started.data["dispatcher"], "stats", None), "cache_path", None)) and os.access(
            folder, os.W_OK
        ):
            report_progress(COMPILING, 0)
        elif getattr(started.data["dispatcher"], "py_func", None) in _uncached:
            report_progress(COMPILING_UNKEPT, 0)

    def on_end(self, _: Any) -> None:
        pass


jit_vectors.define_vectors()
event.register("numba:compile", _Announcer())


class _Cache(FunctionCache):
    """Numba's own cache watches only the kernel's file, and knows a named tuple by its class's name alone."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Plain text, since an index that held a class could not be read once that class was renamed.
        return str(signature), codegen.magic_tuple(), _key(self._py_func, _classes_in(signature))


def compile_kernel(function: Callable[..., Any]) -> Any:
    """It compiles at its first call, and the machine code is kept on disk if any cache folder is writable."""
    _make_known(function)
    # The name is in the cache files' names, so two versions that share a folder do not write over each other.
    function.__qualname__ = f"{function.__name__}_{_key(function)[:8]}"
    dispatcher = numba.njit(**_OPTIONS["kernel"])(function)
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:
        _uncached.add(function)
    return dispatcher


def _key(function: Callable[..., Any], classes: Iterable[type] = ()) -> str:
    settings = [getattr(config, name) for name in ("BOUNDSCHECK", "OPT")]
    with _lock:
        parts = _compiler_digest(), np.__version__, settings, fingerprint(function, classes)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@functools.cache
def _compiler_digest() -> str:
    """Of our own part in compiling: the options here, and the vector instructions."""
    files = __file__, jit_vectors.__file__, vectors.__file__
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files if os.path.isfile(file))).hexdigest()


def _classes_in(kinds: Iterable[Any]) -> Iterator[type]:
    """The classes of the named tuples and enums in Numba's types, at any depth."""
    for kind in kinds:
        if isinstance(getattr(kind, "instance_class", None), type):
            yield kind.instance_class
        if isinstance(kind, types.Tuple | types.UniTuple | types.NamedTuple | types.NamedUniTuple):
            yield from _classes_in(kind.types)
        elif isinstance(kind, types.List | types.ListType):
            yield from _classes_in([kind.dtype])


def _make_known(root: Callable[..., Any]) -> Callable[..., Any]:
    """Tell Numba of all that the function calls, directly or not. Returns the function."""
    with _lock:
        for callee in reached(root):
            if isinstance(callee, FunctionType) and hasattr(callee, "role") and callee not in _known:
                _known.add(callee)
                _register(callee)
    return root


def _register(function: Any) -> None:
    if function.role == "interface":
        overload(function, jit_options=_OPTIONS["inline"], strict=False)(
            lambda owner, *_: _make_known(function.implementations[owner.instance_class])
        )
    else:
        overload(function, jit_options=_OPTIONS[function.role], strict=False)(lambda *_: function)
