"""Translating a function to LLVM's IR, without copying its arguments.

Numba keeps each variable in a stack slot, and counts a reference to every array in it. For a named tuple of arrays,
LLVM then spends most of its time undoing that. But the caller holds the arguments for the length of the call. So a
variable that only ever names an argument, or a field of one, is an *alias*: it needs no slot and no count.
"""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

from llvmlite.ir import IRBuilder
from numba.core import ir, types
from numba.core.lowering import Lower

from grammars.support.compiler.calls import PythonEntry, declare


class _Alias(NamedTuple):
    argument: int
    fields: tuple[int, ...] = ()  # the way down through nested tuples


class Lowering(Lower):
    def init(self) -> None:
        super().init()
        self._aliases: dict[str, _Alias] = {}
        assignments = [each for block in self.blocks.values() for each in block.find_insts(ir.Assign)]
        times_assigned = Counter(each.target.name for each in assignments)
        for assignment in assignments:
            name = assignment.target.name
            if times_assigned[name] == 1 and (alias := self._alias_for(assignment.value, self.typeof(name))):
                self._aliases[name] = alias

    def _alias_for(self, value: Any, kind: Any) -> _Alias | None:
        """What the value is an alias of, if a variable of this kind can hold it without a cast."""
        if isinstance(value, ir.Arg):
            is_as_given = self.fndesc.argtypes[value.index] == kind and not isinstance(kind, types.Omitted)
            return _Alias(value.index) if is_as_given else None
        if isinstance(value, ir.Var):
            return self._aliases.get(value.name) if self.typeof(value.name) == kind else None
        if not isinstance(value, ir.Expr) or value.op != "getattr":
            return None
        owner = self._aliases.get(value.value.name)
        owner_kind = self.typeof(value.value.name)
        if owner is None or not isinstance(owner_kind, types.BaseNamedTuple) or value.attr not in owner_kind.fields:
            return None
        field = owner_kind.fields.index(value.attr)
        return _Alias(owner.argument, (*owner.fields, field)) if owner_kind[field] == kind else None

    def lower_inst(self, instruction: Any) -> None:
        if isinstance(instruction, ir.Assign) and instruction.target.name in self._aliases:
            return
        if isinstance(instruction, ir.Del) and instruction.value in self._aliases:
            return
        super().lower_inst(instruction)

    def loadvar(self, name: str) -> Any:
        alias = self._aliases.get(name)
        if alias is None:
            return super().loadvar(name)
        argument = self.fnargs[alias.argument]
        return self.builder.extract_value(argument, list(alias.fields)) if alias.fields else argument

    # Numba checks each signed index for a negative value. A function may promise that it has none.

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        return super().lower_getitem(result, expression, array, index, self._with_unsigned_index(signature))

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        return super().lower_setitem(array, index, value, self._with_unsigned_index(signature))

    def _with_unsigned_index(self, signature: Any) -> Any:
        array, index, *rest = signature.args
        role = getattr(self.func_ir.func_id.func, "role", None)
        if role != "inline_unsigned" or not isinstance(array, types.Array):
            return signature
        if isinstance(index, types.Integer):
            return signature.replace(args=(array, types.uintp, *rest))
        if isinstance(index, types.BaseTuple) and all(isinstance(each, types.Integer) for each in index):
            return signature.replace(args=(array, types.UniTuple(types.uintp, len(index)), *rest))
        return signature

    # The function takes its arguments whole, while those of Numba's that it calls keep their own convention.

    def setup_function(self, description: Any) -> None:
        self.function = declare(self.context, self.module, description)
        self.entry_block = self.function.append_basic_block("entry")
        self.builder = IRBuilder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def extract_function_arguments(self) -> Any:
        self.fnargs = self.call_conv.get_arguments(self.function)
        return self.fnargs

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        """The kernel is inlined in its entry, and no other copy is kept."""
        module = self.context.create_module("entry")
        PythonEntry(self.context, module, self.function, self.fndesc, self.env, self.call_helper, release_gil).build()
        self.library.add_ir_module(module)
        kernel = self.library.get_function(self.fndesc.llvm_func_name)
        kernel.add_function_attribute("alwaysinline")
        kernel.linkage = "internal"
