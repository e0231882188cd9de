"""Every error and warning that pathsum raises."""

from __future__ import annotations

import importlib
from collections.abc import Hashable, Iterable
from types import ModuleType
from typing import Any

SPLIT_DIFFERENTLY = "the two models split their labels into different hidden ones, so their weights do not line up"


class PathsumError(ValueError):
    """The base of all our errors."""


class FormatError(PathsumError):
    """A file or text is malformed. `file` and `line` say where, when they are known."""

    def __init__(self, message: str, file: str | None = None, line: int | None = None) -> None:
        place = ", ".join(part for part in (file, f"line {line}" if line else None) if part)
        super().__init__(f"{place}: {message}" if place else message)
        self.message, self.file, self.line = message, file, line

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.message, self.file, self.line)


class OptionError(PathsumError, TypeError):
    """A call was given an option that it does not have."""


class NoPathError(PathsumError):
    """The question needs a distribution, and the evidence is impossible."""


class DivergenceError(PathsumError):
    """A sum over infinitely many structures is infinite."""


class LimitError(PathsumError):
    """The work would pass a stated limit. The message names the option that raises it."""


class PathsumWarning(UserWarning):
    """The answer stands, but is probably not what was wanted."""


def listed(names: Iterable[object], most: int = 6) -> str:
    """The first few names, quoted, for a message."""
    everything = list(names)
    shown = ", ".join(map(repr, everything[:most]))
    return shown if len(everything) <= most else f"{shown} and {len(everything) - most} more"


def unknown_name(kind: str, name: object, known: Iterable[Hashable], most: int = 6) -> PathsumError:
    """The error for a name that is not among `known`, with the nearest ones."""
    import difflib

    names = list(known)
    by_text = {str(candidate).lower(): candidate for candidate in names}
    near = [by_text[text] for text in difflib.get_close_matches(str(name).lower(), by_text, n=3, cutoff=0.5)]
    if near:
        hint = f"did you mean {listed(near)}?"
    elif names:
        hint = f"there are {listed(names, most)}"
    else:
        hint = "there are none"
    return PathsumError(f"no {kind} {name!r}; {hint}")


def required(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise PathsumError(f"this needs {package}, which is not installed; pip install {package}") from None
