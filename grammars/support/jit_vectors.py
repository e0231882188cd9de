"""The functions of vectors.py as LLVM's vector instructions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from grammars.support import vectors

_REGISTER = ir.VectorType(ir.DoubleType(), vectors.LANES)
_FLAGS = ("contract",)  # lets a product and a sum become one instruction


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("pathsum_vector")


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REGISTER)


_VECTOR = VectorType()


def _define(function: Any, result: Any, kinds: tuple[type, ...], emit: Callable[..., Any]) -> None:
    """Defines the function for arguments of these kinds. `emit(context, builder, types, *values)` generates it."""

    def typed(*given: Any) -> Any:
        return result if all(map(isinstance, given, kinds)) else None

    # Numba reads the number of arguments from the typer's signature.
    typers = {
        2: lambda a, b: typed(a, b),
        3: lambda a, b, c: typed(a, b, c),
        4: lambda a, b, c, d: typed(a, b, c, d),
    }
    declare: Any = type_callable(function)
    declare(lambda _: typers[len(kinds)])
    lower_builtin(function, *kinds)(lambda context, builder, call, values: emit(context, builder, call.args, *values))


def _address(context: Any, builder: Any, kinds: Any, flat: Any, at: Any) -> Any:
    assert (kinds[0].ndim, kinds[0].layout, kinds[0].dtype) == (1, "C", types.float64)
    data = context.make_array(kinds[0])(context, builder, flat).data
    return builder.bitcast(builder.gep(data, [at]), _REGISTER.as_pointer())


def _load(context: Any, builder: Any, kinds: Any, flat: Any, at: Any) -> Any:
    return builder.load(_address(context, builder, kinds, flat, at), align=8)


def _store(context: Any, builder: Any, kinds: Any, flat: Any, at: Any, values: Any) -> Any:
    builder.store(values, _address(context, builder, kinds, flat, at), align=8)
    return context.get_dummy_value()


def _vector(context: Any, builder: Any, kinds: Any, *values: Any) -> Any:
    register = ir.Constant(_REGISTER, ir.Undefined)
    for lane, value in enumerate(values):
        register = builder.insert_element(register, value, ir.IntType(32)(lane))
    return register


def _larger(context: Any, builder: Any, kinds: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _zero_under(context: Any, builder: Any, kinds: Any, values: Any, floor: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", values, floor), ir.Constant(_REGISTER, None), values)


def _add(context: Any, builder: Any, kinds: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=_FLAGS)


def _multiply(context: Any, builder: Any, kinds: Any, left: Any, right: Any) -> Any:
    return builder.fmul(left, right, flags=_FLAGS)


def _element(context: Any, builder: Any, kinds: Any, values: Any, lane: Any) -> Any:
    return builder.extract_element(values, lane)


def define_vectors() -> None:
    pair = VectorType, VectorType
    _define(vectors.load, _VECTOR, (types.Array, types.Integer), _load)
    _define(vectors.store, types.none, (types.Array, types.Integer, VectorType), _store)
    _define(vectors.vector, _VECTOR, (types.Float,) * vectors.LANES, _vector)
    _define(vectors.larger, _VECTOR, pair, _larger)
    _define(vectors.zero_under, _VECTOR, pair, _zero_under)
    _define(operator.add, _VECTOR, pair, _add)
    _define(operator.mul, _VECTOR, pair, _multiply)
    _define(operator.getitem, types.float64, (VectorType, types.Integer), _element)
