"""Linking, so that LLVM optimises each kernel once.

Numba makes every function a finished library: it links in the function's callees, optimises the whole and generates
machine code. A function five calls deep is thus optimised six times, and five of the results never run. Here a callee
is only translated and simplified. The kernel links all that it reaches, and optimises that.
"""

from __future__ import annotations

from typing import Any

from numba.core.codegen import JITCodeLibrary


class CalleeLibrary(JITCodeLibrary):
    """One function's code, with its calls unresolved. It has no machine code of its own."""

    def finalize(self) -> None:
        self._finalized = True


class KernelLibrary(JITCodeLibrary):
    """A kernel with all the functions that it reaches."""

    def finalize(self) -> None:
        # The linker skips a function that nothing has called yet, so each must come after all its callers.
        callees_first: dict[Any, None] = {}
        _collect(self._linking_libraries, callees_first)
        self._linking_libraries = list(reversed(callees_first))
        super().finalize()


def _collect(libraries: list[Any], collected: dict[Any, None]) -> None:
    """Adds the libraries to an ordered set, each after those that it needs."""
    for library in libraries:
        if library in collected:
            continue
        if isinstance(library, CalleeLibrary):
            _collect(library._linking_libraries, collected)
        collected[library] = None
