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
PATIENCE, PATIENCE_WITH_NO_CACHE = 0.4, 3.0  # seconds
OWN_SHARE = 0.02  # of the patience, which a kernel must have used up itself

# Casts for kernels. An unsigned index spares a check for a negative one, and a signed constant is no literal, for which
# a helper would be compiled once more.
signed: Any = np.int64
unsigned: Any = np.uint64

_insisting = ContextVar("insisting", default=False)


class Kernel:
    """A function that Python calls with arrays, numbers and named tuples of them. Compiled, it releases the GIL."""

    policy: ClassVar[str] = os.environ.get("PATHSUM_COMPILE") or "auto"
    seconds_uncompiled: ClassVar[float] = 0.0

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function, self._compiled, self._seconds = function, None, 0.0

    def __call__(self, *arguments: Any) -> Any:
        if Kernel.policy != "never" and (self._compiled or self._repays_compiling(arguments)):
            return (self._compiled or self.compiled())(*arguments)
        began = time.thread_time()
        try:
            with np.errstate(all="ignore"):
                return self.function(*arguments)
        finally:
            spent = time.thread_time() - began
            self._seconds, Kernel.seconds_uncompiled = self._seconds + spent, Kernel.seconds_uncompiled + spent

    def _repays_compiling(self, arguments: tuple[Any, ...]) -> bool:
        if Kernel.policy not in ("auto", "always"):
            raise PathsumError(f"PATHSUM_COMPILE must be auto, always or never, not {Kernel.policy!r}")
        if Kernel.policy == "always" or _insisting.get() or _elements(arguments) > LARGE_CALL:
            return True
        if Kernel.seconds_uncompiled < PATIENCE:
            return False
        patience = PATIENCE if self._seems_cached else PATIENCE_WITH_NO_CACHE
        return Kernel.seconds_uncompiled > patience and self._seconds > OWN_SHARE * patience

    @cached_property
    def _seems_cached(self) -> bool:
        """Looks where Numba keeps its indexes, without importing it."""
        source = Path(self.function.__code__.co_filename)
        index = f"{source.stem}.{self.function.__name__}_*.nbi"
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return any(Path(chosen).glob(f"*/{index}"))
        users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")
        return any(source.with_name("__pycache__").glob(index)) or any(users.glob(f"*/{index}"))

    def compiled(self) -> Any:
        if self._compiled is None:
            from grammars.support.jit import compile_kernel

            self._compiled = compile_kernel(self.function)
        return self._compiled

    @property
    def _numba_type_(self) -> Any:
        """So that one kernel can call another."""
        from grammars.support.jit import kernel_type

        return kernel_type(self.function)


@contextmanager
def compiled_throughout() -> Iterator[None]:
    """For work whose last digits must not depend on when compiling began."""
    token = _insisting.set(True)
    try:
        yield
    finally:
        _insisting.reset(token)


def _elements(arguments: tuple[Any, ...]) -> int:
    return sum(_elements(part) if isinstance(part, tuple) else getattr(part, "size", 0) for part in arguments)


def kernel(function: Callable[..., Any]) -> Any:
    return Kernel(function)


def inline(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It may not allocate, and its sums may be reordered into vectors."""
    vars(function)["role"] = "inline"
    return function


def inline_unsigned(function: Callable[..., Any]) -> Any:
    """The same as `inline`, for a function in which no index is ever negative. It needs no `unsigned` casts."""
    vars(function)["role"] = "inline_unsigned"
    return function


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call, with exact arithmetic. It may allocate."""
    vars(function)["role"] = "helper"
    return function


def interface(declaration: Callable[..., Any]) -> Any:
    """For kernels that serve several kinds of named tuple: calls the function that `implements` it for the kind of
    its first argument. Compiled, the choice costs nothing.
    """
    implementations: dict[type, Callable[..., Any]] = {}

    @functools.wraps(declaration)
    def dispatch(owner: Any, *arguments: Any) -> Any:
        return implementations[type(owner)](owner, *arguments)

    vars(dispatch).update(role="interface", implementations=implementations)
    return dispatch


def implements(declared: Any, kind: type) -> Callable[[Callable[..., Any]], Any]:
    return lambda function: declared.implementations.setdefault(kind, inline(function))
