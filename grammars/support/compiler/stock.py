"""The same services from Numba's public interface alone. Compiling then takes about twice as long."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

Function = Callable[..., Any]
Choice = Callable[[tuple[Any, ...]], Function]

_called_by_kernels: list[Any] = []  # a type holds its dispatcher only weakly


def dispatcher_of(function: Function, options: dict[str, Any]) -> Any:
    return numba.njit(**options)(function)


def kernel_type(function: Function, options: dict[str, Any]) -> Any:
    _called_by_kernels.append(dispatcher_of(function, options))
    return numba.typeof(_called_by_kernels[-1])


def register(name: Function, choose: Choice, options: dict[str, Any]) -> None:
    jit_options: Any = options | {"no_cpython_wrapper": True}
    overload(name, jit_options=jit_options, strict=False)(lambda *kinds: choose(kinds))
