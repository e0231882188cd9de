"""Kernels: one Python source each, run as it stands for small jobs and compiled for large ones.

Importing Numba and loading a kernel takes most of a second, and compiling one takes several. So kernels run uncompiled
until a call is large, or until the time spent that way would have paid for loading, or for compiling if nothing is
cached. Both ways give the same answers, but for rounding.
PATHSUM_COMPILE set to "always" or "never" makes the choice by hand.
"""

from __future__ import annotations

import functools
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from grammars.errors import PathsumError
from grammars.support.lazy import cached_property

LARGE_CALL = 100_000  # array elements among the arguments
# The seconds that all kernels together may run uncompiled, and the part of those that one must itself have taken.
PATIENCE, PATIENCE_WITH_NO_CACHE = 0.4, 3.0
OWN_FRACTION = 0.02

# Casts for kernels. An unsigned index spares a check for a negative one, and a signed constant is no literal, for which
# a helper would be compiled once more.
signed: Any = np.int64
unsigned: Any = np.uint64

CallListener = Callable[["Kernel", tuple[Any, ...]], None]

_must_compile = ContextVar("must compile", default=False)
_rehearsal_listener: ContextVar[CallListener | None] = ContextVar("rehearsal listener", default=None)


class Kernel:
    """A function that Python calls with arrays, numbers and named tuples of them. Compiled, it releases the GIL."""

    policy: ClassVar[str] = os.environ.get("PATHSUM_COMPILE") or "auto"
    seconds_uncompiled: ClassVar[float] = 0.0

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._compiled: Any = None
        self._seconds = 0.0

    def __call__(self, *arguments: Any) -> Any:
        if Kernel.policy != "never":
            if self._compiled is not None:
                return self._compiled(*arguments)
            if self._repays_compiling(arguments):
                return self.compiled()(*arguments)
        began = time.thread_time()
        try:
            with np.errstate(all="ignore"):
                return self.function(*arguments)
        finally:
            spent = time.thread_time() - began
            self._seconds += spent
            Kernel.seconds_uncompiled += spent

    def _repays_compiling(self, arguments: tuple[Any, ...]) -> bool:
        if Kernel.policy not in ("auto", "always"):
            raise PathsumError(f"PATHSUM_COMPILE must be auto, always or never, not {Kernel.policy!r}")
        if listener := _rehearsal_listener.get():
            listener(self, arguments)
            return False
        if Kernel.policy == "always" or _must_compile.get() or _elements(arguments) > LARGE_CALL:
            return True
        if Kernel.seconds_uncompiled < PATIENCE:
            return False
        patience = PATIENCE if self._seems_cached else PATIENCE_WITH_NO_CACHE
        return Kernel.seconds_uncompiled > patience and self._seconds > OWN_FRACTION * patience

    @cached_property
    def _seems_cached(self) -> bool:
        """Looks where Numba keeps its indexes, without importing it."""
        source = Path(self.function.__code__.co_filename)
        index = f"{source.stem}.{self.function.__name__}_*.nbi"
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return any(Path(chosen).glob(f"*/{index}"))
        beside_source = source.with_name("__pycache__")
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")
        return any(beside_source.glob(index)) or any(user_cache.glob(f"*/{index}"))

    def compiled(self) -> Any:
        """Numba's dispatcher for it, through which all later calls go."""
        if self._compiled is None:
            from grammars.support.jit import compile_kernel

            self._compiled = compile_kernel(self.function)
        return self._compiled

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when one kernel calls another."""
        from grammars.support.jit import kernel_type

        return kernel_type(self.function)


@contextmanager
def compiled_throughout() -> Iterator[None]:
    """Compiles every kernel that is called, for work whose last digits must not depend on when compiling began."""
    token = _must_compile.set(True)
    try:
        yield
    finally:
        _must_compile.reset(token)


@contextmanager
def rehearsal(listener: CallListener) -> Iterator[None]:
    """Compiles nothing. The listener is told of each call of a kernel that is not compiled yet, which then runs."""
    token = _rehearsal_listener.set(listener)
    try:
        yield
    finally:
        _rehearsal_listener.reset(token)


def _elements(arguments: tuple[Any, ...]) -> int:
    return sum(_elements(part) if isinstance(part, tuple) else getattr(part, "size", 0) for part in arguments)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It may call other kernels, but not itself."""
    return Kernel(function)


def inline(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It may not allocate, and its sums may be reordered into vectors."""
    vars(function)["role"] = "inline"
    return function


def inline_scalar(function: Callable[..., Any]) -> Any:
    """The same as `inline`, for code that follows pointers and would gain nothing from vectors.

    No index in it may be negative, so it needs no `unsigned` casts. Its loops are neither unrolled nor vectorised.
    """
    vars(function)["role"] = "inline_scalar"
    return function


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call, with exact arithmetic. It may allocate."""
    vars(function)["role"] = "helper"
    return function


def interface(declaration: Callable[..., Any]) -> Any:
    """A function that has a body for each of several classes of named tuple, so that one kernel can serve them all.

    A call goes to the function that `implements` it for the class of the first argument. Compiled, that costs nothing.
    """
    implementations: dict[type, Callable[..., Any]] = {}

    @functools.wraps(declaration)
    def dispatch(owner: Any, *arguments: Any) -> Any:
        return implementations[type(owner)](owner, *arguments)

    vars(dispatch).update(role="interface", implementations=implementations)
    return dispatch


def implements(declared: Any, kind: type) -> Callable[[Callable[..., Any]], Any]:
    """Makes a function `inline`, and the body of an `interface` for this class."""
    return lambda function: declared.implementations.setdefault(kind, inline(function))
