"""A digest of all that Numba freezes into a kernel's machine code.

That is the kernel's code, the values of its globals, closure and defaults, and the same for everything that it calls.
The digest holds no address and no hash order, so every process computes the same one.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import sys
from collections import defaultdict
from collections.abc import Iterable
from enum import Enum, EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Numba has its own code for these, so their names and versions identify them.
_LIBRARIES = sys.stdlib_module_names | {"numpy", "numba"}
_PLAIN = (int, float, complex, str, bytes, type(None), type(...), range, slice, np.dtype)

# A helper is compiled once in a process. If its constants are patched, it may hold any of the values seen so far.
_seen: defaultdict[Any, set[str]] = defaultdict(set)


def fingerprint(function: Any, classes: Iterable[type] = ()) -> str:
    """The digest of a function. `classes` are those of the named tuples and enums among its arguments."""
    found = reached(function, classes)
    numbers = {definition: number for number, definition in enumerate(found)}
    described = []
    for definition, contents in found.items():
        _seen[definition].add(contents.digest)
        links = [numbers[used] for used in contents.uses]
        described.append((sorted(_seen[definition]), links))
    return _digest(repr(described).encode())


def reached(function: Any, classes: Iterable[type] = ()) -> dict[Any, Contents]:
    """The function, the classes, and each function or class that they use at any depth, in a fixed order."""
    found: dict[Any, Contents] = {}
    waiting = [function, *classes]
    while waiting:
        for definition in waiting:
            if definition not in found:
                found[definition] = Contents(definition)
                waiting += found[definition].uses
        waiting = [each for each in _implementations(list(found)) if each not in found]
    return found


def _implementations(found: list[Any]) -> list[Any]:
    """The bodies of the interfaces that were found, for the classes that were found.

    Bodies for other classes are left out, since whether they exist depends on what has been imported.
    """
    tables = [each.implementations for each in found if _is_interface(each)]
    return [table[kind] for table in tables for kind in found if kind in table]


def _is_interface(definition: Any) -> bool:
    return isinstance(definition, FunctionType) and getattr(definition, "role", None) == "interface"


class Contents:
    """The digest of one function or class, and the other functions and classes that it `uses`."""

    def __init__(self, definition: Any) -> None:
        self.uses: list[Any] = []
        self._attributes: tuple[str, ...] = ()
        self._modules: set[ModuleType] = set()
        if isinstance(definition, type):
            parts = _of_class(definition)
        elif _is_interface(definition):
            parts = []
        else:
            parts = _of_function(definition)
            self._attributes = _names(definition.__code__)
        self.digest = _digest(repr([_name(definition), self._described(parts)]).encode())

    def _described(self, value: Any) -> Any:
        """The value as nested lists of text."""
        if isinstance(value, Enum):
            return [self._described(type(value)), value.name]
        if isinstance(value, np.ndarray | np.generic):
            return _of_array(np.asarray(value)) + [_name(type(value))]
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, tuple | list):
            return [self._described(type(value)), *map(self._described, value)]
        if isinstance(value, frozenset):  # the literal in `x in {1, 2}`
            return sorted(map(repr, value))
        if isinstance(value, CodeType):
            return self._described(_of_code(value))
        if isinstance(value, ModuleType):
            return self._of_module(value)
        return self._of_other(value)

    def _of_module(self, module: ModuleType) -> list[Any]:
        """The module's attributes that have any name that the function uses, since a variable may hold the module."""
        if _is_library(module.__name__) or module in self._modules:
            return [module.__name__]
        self._modules.add(module)
        read = [(name, getattr(module, name)) for name in self._attributes if hasattr(module, name)]
        return [module.__name__, self._described(read)]

    def _of_other(self, value: Any) -> Any:
        if isinstance(value, FunctionType | type):
            if not _is_library(value.__module__):
                self.uses.append(value)
            return _name(value)
        if hasattr(value, "__wrapped__"):  # another kernel, or a function under one of Numba's decorators
            options = sorted(getattr(value, "targetoptions", {}).items())
            return [_name(type(value)), self._described([value.__wrapped__, options])]
        if isinstance(value, set):  # fastmath's flags
            return self._described(frozenset(value))
        # Built-in functions and ufuncs have a __name__, and Numba's types a name. Numba can freeze nothing else.
        name = getattr(value, "__name__", None) or getattr(value, "name", None)
        return [_name(type(value)), getattr(value, "__module__", None), name if isinstance(name, str) else None]


def _of_function(function: Any) -> list[Any]:
    scope = function.__globals__
    named = [(name, scope[name]) for name in _global_names(function.__code__) if name in scope]
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    keyword_defaults = sorted((function.__kwdefaults__ or {}).items())
    role = getattr(function, "role", None)
    return [function.__code__, role, named, closure, function.__defaults__, keyword_defaults]


def _of_class(kind: Any) -> list[Any]:
    if isinstance(kind, EnumMeta):
        members: Any = kind.__members__
        return [issubclass(kind, int), [(name, member.value) for name, member in members.items()]]
    return [getattr(kind, "_fields", None)]


def _of_code(code: CodeType) -> list[Any]:
    """The parts of the code, without its file and line numbers, which do not change what it does."""
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames
    return [code.co_code, code.co_exceptiontable, code.co_consts, code.co_names, code.co_freevars, arguments]


def _of_array(array: Any) -> list[Any]:
    content = b"" if array.dtype.hasobject else array.tobytes()
    return [repr(array.dtype), array.shape, array.strides, _digest(content)]


def _inner(code: CodeType) -> list[CodeType]:
    """The code of comprehensions and nested functions."""
    return [constant for constant in code.co_consts if isinstance(constant, CodeType)]


def _names(code: CodeType) -> tuple[str, ...]:
    return code.co_names + tuple(name for inner in _inner(code) for name in _names(inner))


@functools.cache
def _global_names(code: CodeType) -> tuple[str, ...]:
    """The globals that the code loads. `co_names` has attributes too, which may be named like unrelated globals."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return tuple(sorted(names.union(*map(_global_names, _inner(code)))))


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _name(definition: Any) -> str:
    return f"{definition.__module__}.{definition.__name__}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
