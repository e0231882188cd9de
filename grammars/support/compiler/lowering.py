"""Translating a function to LLVM's IR in fewer instructions, since every later step costs by their number.

Numba keeps each variable in a stack slot, and counts a reference to every array in it. For a named tuple of arrays,
LLVM then spends most of its time undoing that. But the caller holds the arguments for the length of the call. So a
variable that only ever names an argument, or a field of one, is an *alias*: it needs no slot and no count.
"""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

from llvmlite import ir as llvm
from numba.core import cgutils, ir, types
from numba.core.lowering import Lower
from numba.np.arrayobj import load_item, store_item

from grammars.support.compiler.calls import NAMED_TUPLES, TUPLES, PythonEntry, declare


class _Alias(NamedTuple):
    argument: int
    fields: tuple[int, ...] = ()  # the way down through nested tuples


class Lowering(Lower):
    def init(self) -> None:
        super().init()
        self._is_scalar = getattr(self.func_ir.func_id.func, "role", None) == "inline_scalar"
        self._aliases: dict[str, _Alias] = {}
        assignments = [each for block in self.blocks.values() for each in block.find_insts(ir.Assign)]
        times_assigned = Counter(each.target.name for each in assignments)
        for assignment in assignments:
            name = assignment.target.name
            if times_assigned[name] == 1 and (alias := self._alias_for(assignment.value, self.typeof(name))):
                self._aliases[name] = alias

    # Variables.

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
        if owner is None or not isinstance(owner_kind, NAMED_TUPLES) or value.attr not in owner_kind.fields:
            return None
        field = owner_kind.fields.index(value.attr)
        return _Alias(owner.argument, (*owner.fields, field)) if owner_kind[field] == kind else None

    def lower_inst(self, instruction: Any) -> None:
        if isinstance(instruction, ir.Assign) and instruction.target.name in self._aliases:
            return
        if isinstance(instruction, ir.Del) and not self._holds_reference(instruction.value):
            return
        super().lower_inst(instruction)

    def _holds_reference(self, name: str) -> bool:
        if name in self._aliases or not self.context.enable_nrt:
            return False
        return bool(self.context.data_model_manager[self.typeof(name)].contains_nrt_meminfo())

    def loadvar(self, name: str) -> Any:
        alias = self._aliases.get(name)
        if alias is None:
            return super().loadvar(name)
        argument = self.fnargs[alias.argument]
        return self.builder.extract_value(argument, list(alias.fields)) if alias.fields else argument

    # An array's elements. Numba's general indexing first copies the array's description to the stack.

    def lower_getitem(self, result_kind: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_element(array, index):
            return super().lower_getitem(result_kind, expression, array, index, signature)
        kind = self.typeof(array.name)
        element = load_item(self.context, self.builder, kind, self._address_of(array, index))
        return self.context.cast(self.builder, element, kind.dtype, result_kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        value_kind = self.typeof(value.name)
        if not (self._is_element(array, index) and isinstance(value_kind, types.Number | types.Boolean)):
            return super().lower_setitem(array, index, value, signature)
        kind = self.typeof(array.name)
        element = self.context.cast(self.builder, self.loadvar(value.name), value_kind, kind.dtype)
        store_item(self.context, self.builder, kind, element, self._address_of(array, index))
        return None

    def _is_element(self, array: Any, index: Any) -> bool:
        """Whether the variables are an array of numbers and an integer for each of its axes."""
        kind = self.typeof(array.name)
        if not isinstance(kind, types.Array) or not isinstance(kind.dtype, types.Number | types.Boolean):
            return False
        index_kind = self.typeof(index.name)
        axes = index_kind.types if isinstance(index_kind, TUPLES) else [index_kind]
        are_integers = all(isinstance(axis, types.Integer) for axis in axes)
        return are_integers and len(axes) == kind.ndim > 0 and not self.context.enable_boundscheck

    def _address_of(self, array: Any, index: Any) -> Any:
        builder = self.builder
        kind = self.typeof(array.name)
        model = self.context.data_model_manager[kind]
        description = self.loadvar(array.name)

        def field(name: str, *inner: int) -> Any:
            return builder.extract_value(description, [model.get_field_position(name), *inner])

        index_kind = self.typeof(index.name)
        index_value = self.loadvar(index.name)
        if isinstance(index_kind, TUPLES):
            given = list(zip(cgutils.unpack_tuple(builder, index_value, kind.ndim), index_kind.types))
        else:
            given = [(index_value, index_kind)]

        places = []
        for axis, (value, value_kind) in enumerate(given):
            place = self.context.cast(builder, value, value_kind, types.intp)
            if value_kind.signed and not self._is_scalar:  # a negative index counts from the end
                is_negative = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(is_negative, builder.add(place, field("shape", axis)), place)
            places.append(place)
        if kind.ndim == 1 and kind.is_contig:
            return builder.gep(field("data"), places)
        shape = [field("shape", axis) for axis in range(kind.ndim)]
        strides = [field("strides", axis) for axis in range(kind.ndim)]
        return cgutils.get_item_pointer2(self.context, builder, field("data"), shape, strides, kind.layout, places)

    # Loops.

    def post_lower(self) -> None:
        """Asks LLVM to leave a scalar function's loops as they are. Every branch is marked, as any may close a loop."""
        super().post_lower()
        if not self._is_scalar:
            return
        no_unrolling = self.module.add_metadata(["llvm.loop.unroll.disable"])
        no_vectors = self.module.add_metadata(["llvm.loop.isvectorized", cgutils.int32_t(1)])
        hints = llvm.MDValue(self.module, [], name=str(len(self.module.metadata)))
        hints.operands = hints, no_unrolling, no_vectors  # LLVM wants a loop's hints to begin with themselves
        for block in self.function.blocks:
            if isinstance(block.terminator, llvm.Branch | llvm.ConditionalBranch):
                block.terminator.set_metadata("llvm.loop", hints)

    # The function takes its arguments whole, while those of Numba's that it calls keep their own convention.

    def setup_function(self, description: Any) -> None:
        self.function = declare(self.context, self.module, description)
        if not self.flags.no_cpython_wrapper:
            self.function.attributes.add("alwaysinline")
        self.entry_block = self.function.append_basic_block("entry")
        self.builder = llvm.IRBuilder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def extract_function_arguments(self) -> Any:
        self.fnargs = self.call_conv.get_arguments(self.function)
        return self.fnargs

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        """The kernel is inlined in its entry, and no other copy is kept."""
        module = self.context.create_module("entry")
        PythonEntry(self.context, module, self.function, self.fndesc, self.env, self.call_helper, release_gil).build()
        self.library.add_ir_module(module)
        self.library.get_function(self.fndesc.llvm_func_name).linkage = "internal"
