"""Numba's pipeline with our linking and lowering, for kernels and for the functions that they call."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, compiler, types
from numba.core.compiler_machinery import register_pass
from numba.core.imputils import fix_returning_optional, lower_builtin
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import NativeLowering, NopythonRewrites
from numba.core.typing.templates import AbstractTemplate, fold_arguments, infer_global
from numba.core.untyped_passes import InlineClosureLikes

from grammars.support.collector import without_garbage_collection
from grammars.support.compiler.calls import call
from grammars.support.compiler.linking import CalleeLibrary, KernelLibrary
from grammars.support.compiler.lowering import Lowering
from grammars.support.compiler.operators import RememberingContext

Function = Callable[..., Any]
Choice = Callable[[tuple[Any, ...]], Function]  # from the types of a call's arguments, the body to compile


def dispatcher_of(function: Function, options: dict[str, Any]) -> Any:
    """Numba's dispatcher for a kernel."""
    return numba.njit(pipeline_class=KernelCompiler, **options)(function)


def kernel_type(function: Function, options: dict[str, Any]) -> Any:
    """Numba's type for a kernel that another one calls. The caller gets a copy of its own."""
    return _callee_type(function, lambda _: function, options)


def register(name: Function, choose: Choice, options: dict[str, Any]) -> None:
    """Lets kernels call the function."""
    infer_global(name, _callee_type(name, choose, options))


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(NativeLowering):
    _name = "pathsum_lowering"

    @property
    def lowering_class(self) -> type:
        return Lowering


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = RememberingContext()
        self.state.targetctx = self.state.targetctx.subtarget(typing_context=self.state.typingctx)
        (pipeline,) = super().define_pipelines()
        needless = self._needless_passes()
        passes = [(step, text) for step, text in pipeline.passes if step not in needless]
        pipeline.passes = [(_LoweringPass if step is NativeLowering else step, text) for step, text in passes]
        pipeline.finalize()
        return [pipeline]

    def _needless_passes(self) -> list[type]:
        """Those that would analyse the whole function and find nothing to do."""
        needless: list[type] = []
        if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):  # it has no closure or comprehension
            needless.append(InlineClosureLikes)
        if not self.state.flags.nrt:  # it cannot allocate, so it has no array expressions to fuse
            needless.append(NopythonRewrites)
        return needless


class KernelCompiler(_Compiler):
    """The `pipeline_class` of a kernel. Only Python can call the result; other kernels compile it as a callee."""

    def compile_extra(self, function: Function) -> Any:
        self.state.library = KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        # Compiling makes millions of objects that live until it ends, and looking through them takes a tenth of it.
        with without_garbage_collection():
            return super().compile_extra(function)


def _callee_type(name: Function, choose: Choice, options: dict[str, Any]) -> Any:
    """Numba's type for a function that kernels call by this name."""
    compiled: dict[Any, Any] = {}

    def compiled_for(kinds: tuple[Any, ...]) -> Any:
        body = choose(kinds)
        # Unless its options say so, a function counts references only if its caller does.
        counts_references = options.get("_nrt", ConfigStack().top().nrt)
        if (kinds, counts_references) not in compiled:
            compiled[kinds, counts_references] = _compile_callee(body, kinds, options)
        return compiled[kinds, counts_references]

    class Template(AbstractTemplate):
        key = name

        def generic(self, given: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            parameters = inspect.signature(choose(given))
            kinds = fold_arguments(parameters, given, keywords, _as_given, _as_omitted, None)
            return compiled_for(kinds).signature.replace(pysig=parameters)

        def get_impl_key(self, signature: Any) -> Any:
            return compiled_for(signature.args).fndesc

    return types.Function(Template)


def _as_given(index: int, parameter: Any, kind: Any) -> Any:
    return kind


def _as_omitted(index: int, parameter: Any, default: Any) -> Any:
    return types.Omitted(default)


def _compile_callee(body: Function, kinds: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Compiles the function, and tells Numba how to call it under the key of its description."""
    flags: Any = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, options | {"nopython": True, "no_cpython_wrapper": True})
    flags.no_compile = True
    target = cpu_target.target_context
    library = CalleeLibrary(target.codegen(), body.__qualname__)
    result = _Compiler(cpu_target.typing_context, target, library, kinds, None, flags, {}).compile_extra(body)

    @lower_builtin(result.fndesc, *kinds)
    def lower_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.add_linking_libs([library])
        status, value = call(context, builder, result.fndesc, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return fix_returning_optional(context, builder, signature, status, value)

    return result
