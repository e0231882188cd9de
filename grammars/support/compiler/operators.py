"""Remembering the types of operators.

To type `a + b` or `a[b]`, Numba tries dozens of candidates. It does so for every operator in a function, on every round
of type inference, and again when it generates the code. Kernels use the same few combinations throughout.
"""

from __future__ import annotations

import functools
from types import BuiltinFunctionType
from typing import Any

from numba.core import types, typing
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack
from numba.extending import models, register_model


class RememberingContext(typing.Context):
    """A typing context that shares all its definitions with Numba's own."""

    def __init__(self) -> None:
        self.__dict__ = cpu_target.typing_context.__dict__

    def resolve_value_type(self, value: Any) -> Any:
        kind = super().resolve_value_type(value)
        if isinstance(value, BuiltinFunctionType) and type(kind) is types.Function:
            return _remembering(kind)
        return kind


@functools.cache
def _remembering(kind: Any) -> Any:
    return _RememberingFunction(kind.templates)


class _RememberingFunction(types.Function):
    _impl_keys: dict[Any, Any]  # where Numba looks up the implementation that typing chose

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._resolved: dict[Any, tuple[Any, Any]] = {}

    def get_call_type(self, context: Any, kinds: Any, keywords: Any) -> Any:
        # Some operators are compiled functions, which take these options from their caller.
        flags = ConfigStack().top()
        options = flags.nrt, flags.error_model, flags.forceinline, repr(flags.fastmath)
        call = tuple(kinds), tuple(dict(keywords).items()), options
        if call not in self._resolved:
            signature = super().get_call_type(cpu_target.typing_context, kinds, keywords)
            if signature is None:
                return None
            self._resolved[call] = signature, self.get_impl_key(signature)
        signature, implementation = self._resolved[call]
        self._impl_keys[signature.args] = implementation
        return signature


register_model(_RememberingFunction)(models.OpaqueModel)
