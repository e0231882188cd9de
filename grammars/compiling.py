"""Lets a command say that it is compiling, without importing the compiler before it is needed."""

from collections.abc import Callable

_listeners: list[Callable[[], None]] = []


def on_first_compile(listener: Callable[[], None]) -> None:
    _listeners[:] = [listener]


def started() -> None:
    if _listeners:
        _listeners.pop()()
