"""How arguments reach a compiled function, from another one or from Python.

Numba takes every argument apart into its numbers and pointers at each call, and puts it together again in the callee.
For a named tuple of fifty arrays that is seven hundred instructions to generate, and then to optimise away. Here an
argument is passed whole.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.callconv import CPUCallConv
from numba.core.callwrapper import PyCallWrapper

# Numba's types of tuples.
NAMED_TUPLES: Any = types.BaseNamedTuple
TUPLES: Any = types.BaseTuple


class _WholeArguments:
    """Stands for Numba's `ArgPacker`, and packs nothing."""

    def __init__(self, context: Any, kinds: Sequence[Any]) -> None:
        self.argument_types = [context.get_value_type(kind) for kind in kinds]

    def as_arguments(self, builder: Any, values: Sequence[Any]) -> list[Any]:
        return list(values)

    def from_arguments(self, builder: Any, arguments: Sequence[Any]) -> list[Any]:
        return list(arguments)

    def assign_names(self, arguments: Sequence[Any], names: Sequence[str]) -> None:
        for argument, name in zip(arguments, names):
            argument.name = name


class _Convention(CPUCallConv):
    def _get_arg_packer(self, kinds: Sequence[Any]) -> _WholeArguments:
        return _WholeArguments(self.context, kinds)


def declare(context: Any, module: Any, description: Any) -> Any:
    """LLVM's function in this module for one of ours, which Numba's `FunctionDescriptor` describes."""
    convention = _Convention(context)
    kind = convention.get_function_type(description.restype, description.argtypes)
    function = cgutils.get_or_insert_function(module, kind, description.mangled_name)
    convention.decorate_function(function, description.args, description.argtypes)
    if description.inline:
        function.attributes.add("alwaysinline")
    return function


def call(context: Any, builder: Any, description: Any, values: Sequence[Any]) -> tuple[Any, Any]:
    """Generates a call of one of our functions. Returns its status and its result."""
    function = declare(context, builder.module, description)
    kinds = description.argtypes
    # An omitted argument's default is in its type, so nothing need be passed.
    given = [
        context.get_constant_null(kind) if isinstance(kind, types.Omitted) else value
        for kind, value in zip(kinds, values)
    ]
    return _Convention(context).call_function(builder, function, description.restype, kinds, given)


class PythonEntry(PyCallWrapper):
    """The function that Python calls: it reads the arguments, runs the kernel without the GIL, and boxes the result.

    Python holds the arguments for the length of the call. So unless the result could refer to them, their arrays are
    borrowed: they get no reference count, which would cost an allocation each.
    """

    def build_wrapper(self, api: Any, builder: Any, closure: Any, arguments: Any, keywords: Any) -> None:
        context = self.context
        environment = self.get_env(api, builder)
        borrows = not context.data_model_manager[self.fndesc.restype].contains_nrt_meminfo()
        reader = _ArgumentReader(context, builder, api, borrows)
        values = reader.items(arguments, self.fndesc.argtypes)
        with cgutils.if_unlikely(builder, reader.has_failed):
            reader.release()
            builder.ret(api.get_null_object())

        thread = api.save_thread()
        status, result = call(context, builder, self.fndesc, values)
        api.restore_thread(thread)
        reader.release()

        with builder.if_then(status.is_ok, likely=True):
            with builder.if_then(status.is_none):
                api.return_none()
            builder.ret(api.from_native_return(self._simplified_return_type(), result, environment))
        context.call_conv.raise_error(builder, api, status)
        builder.ret(api.get_null_object())


class _ArgumentReader:
    """Generates the code that turns Python's objects into a kernel's values. Dispatch has checked their types."""

    def __init__(self, context: Any, builder: Any, api: Any, borrows: bool) -> None:
        self.has_failed = cgutils.false_bit
        self._context = context
        self._builder = builder
        self._api = api
        self._borrows = borrows
        self._owned: list[tuple[Any, Any]] = []

    def items(self, python_tuple: Any, kinds: Sequence[Any]) -> list[Any]:
        return [self._value(self._api.tuple_getitem(python_tuple, place), kind) for place, kind in enumerate(kinds)]

    def release(self) -> None:
        for kind, native in self._owned:
            if native.cleanup is not None:
                native.cleanup()
            self._context.nrt.decref(self._builder, kind, native.value)

    def _value(self, python_object: Any, kind: Any) -> Any:
        if isinstance(kind, types.Omitted):
            return None
        if isinstance(kind, TUPLES):
            return self._context.make_tuple(self._builder, kind, self.items(python_object, kind.types))
        if isinstance(kind, types.Array) and self._borrows:
            return self._borrowed_array(python_object, kind)
        native = self._api.to_native_value(kind, python_object)
        self.has_failed = self._builder.or_(self.has_failed, native.is_error)
        self._owned.append((kind, native))
        return native.value

    def _borrowed_array(self, python_object: Any, kind: Any) -> Any:
        builder = self._builder
        with builder.goto_entry_block():
            slot = builder.alloca(self._context.get_value_type(kind))
        adapter_kind = ir.FunctionType(cgutils.int32_t, [self._api.pyobj, self._api.voidptr])
        adapter = cgutils.get_or_insert_function(builder.module, adapter_kind, "numba_adapt_ndarray")
        builder.call(adapter, [python_object, builder.bitcast(slot, self._api.voidptr)])
        # With a constant in the count's place, LLVM removes all counting of references to this array.
        count_field = self._context.data_model_manager[kind].get_field_position("meminfo")
        array = builder.load(slot)
        return builder.insert_value(array, ir.Constant(array.type.elements[count_field], None), count_field)
