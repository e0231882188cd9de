"""Compiling a kernel with Numba, which nothing imports until a kernel is to be compiled."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from threading import RLock
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.core.registry import cpu_target
from numba.core.typing.templates import infer_global

from grammars.support import jit_vectors
from grammars.support.compiler.pipeline import KernelCompiler, callee_type
from grammars.support.fingerprint import reached
from grammars.support.kernel_cache import KernelCache, code_key
from grammars.support.progress import COMPILING, COMPILING_UNKEPT, report_progress

# Numba's options for each role in compiled.py. None has the flag "ninf", since log zero is -inf.
_SHARED = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INLINE = _SHARED | {"forceinline": True, "_nrt": False, "fastmath": {"contract", "nsz", "reassoc", "nnan"}}
_OPTIONS: dict[str, Any] = {
    "kernel": _SHARED | {"nogil": True, "fastmath": {"contract", "nsz"}},
    "helper": _SHARED | {"fastmath": False},
    "inline": _INLINE,
    "inline_scalar": _INLINE,
}

_lock = RLock()
_registered: set[Callable[..., Any]] = set()
_uncached: set[Callable[..., Any]] = set()


class _Announcer(event.Listener):
    """Reports progress when a kernel is really compiled, and not loaded from the cache."""

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        statistics = getattr(dispatcher, "stats", None)
        folder = getattr(statistics, "cache_path", None)
        if folder and os.access(folder, os.W_OK):
            report_progress(COMPILING, 0)
        elif getattr(dispatcher, "py_func", None) in _uncached:
            report_progress(COMPILING_UNKEPT, 0)

    def on_end(self, _: Any) -> None:
        pass


jit_vectors.define_vectors()
event.register("numba:compile", _Announcer())


def compile_kernel(function: Callable[..., Any]) -> Any:
    """Numba's dispatcher. It compiles at its first call, and keeps the code on disk if a cache folder is writable."""
    _register_callees(function)
    # The name is in the cache files' names, so two versions that share a folder do not write over each other.
    function.__qualname__ = f"{function.__name__}_{code_key(function)[:8]}"
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS["kernel"])(function)
    try:
        dispatcher._cache = KernelCache(function)
    except RuntimeError:
        _uncached.add(function)
    return dispatcher


def is_kept(function: Callable[..., Any]) -> bool:
    """Whether a kernel that has been given to `compile_kernel` has a folder to keep its code in."""
    return function not in _uncached


def load_compiler() -> None:
    """Imports the parts of Numba that it would otherwise import when it first compiles."""
    cpu_target.target_context.refresh()


@functools.cache
def kernel_type(function: Callable[..., Any]) -> Any:
    """Numba's type for a kernel that another one calls. The caller gets a copy of its own."""
    _register_callees(function)
    return callee_type(function, lambda _: (function, _OPTIONS["kernel"]))


def _register_callees(root: Callable[..., Any]) -> None:
    """Tells Numba of all that the function calls, directly or not."""
    with _lock:
        for callee in reached(root):
            if isinstance(callee, FunctionType) and hasattr(callee, "role") and callee not in _registered:
                _registered.add(callee)
                infer_global(callee, callee_type(callee, functools.partial(_body_and_options, callee)))


def _body_and_options(function: Any, kinds: tuple[Any, ...]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """What to compile for a call with arguments of these types."""
    if function.role == "interface":
        function = function.implementations[kinds[0].instance_class]
        if function not in _registered:
            _register_callees(function)
    return function, _OPTIONS[function.role]
