"""Compile a kernel as one unit, with all that it calls.

Left to itself, Numba makes a whole program of every function: it optimises it, adds wrappers for
Python and C, and emits machine code. Then it does all that again inside each caller. Here a callee
is only translated to LLVM's form. The kernel that Python calls is optimised and emitted, once.
"""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from numba.core import compiler, errors, event, types, typing
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from bigmlcd import progress
from bigmlcd.kernels.cache import KernelCache, cache_root
from bigmlcd.kernels.pipeline import LeanCompiler


class _Code(JITCodeLibrary):  # type: ignore[misc]
    """Code that is optimised as a whole, and not first function by function."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _CalleeCode(_Code):
    """Code that is only ever linked into a caller."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _EntryCode(_Code):
    """A kernel with its wrapper for Python."""

    def add_ir_module(self, module: Any) -> None:
        # The wrapper only unpacks arguments, yet is often longer than the kernel.
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _EntryCompiler(LeanCompiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _EntryCode(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        self.state.flags.forceinline = False  # In the wrapper it would not be optimised.
        progress.announce_compiling()
        return super().compile_extra(function)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled when Python first calls it, or into a kernel that calls it."""

    def __init__(self, function: Callable[..., Any], local_types: Any, options: Any) -> None:
        options = {"nopython": True, "no_cfunc_wrapper": True, **options}
        super().__init__(function, local_types, options, _EntryCompiler)
        self._as_callee: dict[tuple[Any, ...], Any] = {}
        if (root := cache_root()) is not None:
            self._cache = KernelCache(root, function)

    def __reduce__(self) -> Any:
        """Go to a worker by name, if the kernel has one."""
        is_named = getattr(sys.modules[self.__module__], self.__qualname__, None) is self
        return self.__qualname__ if is_named else super().__reduce__()

    def compile(self, signature: Any) -> Any:
        turn = self._cache.turn() if isinstance(self._cache, KernelCache) else nullcontext()
        with global_compiler_lock, turn:
            return super().compile(signature)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Tell Numba the type of a call from another kernel."""
        python_signature, arguments = self._compiler.fold_argument_types(arguments, keywords)
        arguments = tuple(arguments)
        try:
            is_inlined = self.targetoptions.get("forceinline")
            callee = self._callee(tuple(map(_widened, arguments)) if is_inlined else arguments)
        except (errors.TypingError, errors.ForceLiteralArg):
            callee = self._callee(arguments)
        template = typing.make_concrete_template(self.__name__, self.__name__, [callee.signature])
        return template, python_signature, callee.signature.args, {}

    def get_overload(self, signature: Any) -> Any:
        """Return the key under which a callee's code is registered."""
        return self._as_callee[tuple(getattr(signature, "args", signature))].fndesc

    def _callee(self, arguments: tuple[Any, ...]) -> Any:
        if arguments not in self._as_callee:
            flags = compiler.Flags()
            self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
            flags.no_compile = flags.no_cpython_wrapper = True
            code = _CalleeCode(self.targetctx.codegen(), self.__qualname__)
            with event.trigger_event("numba:compile", data={"dispatcher": self}):
                contexts = self.typingctx, self.targetctx
                pipeline = LeanCompiler(*contexts, code, arguments, None, flags, {})
                callee = pipeline.compile_extra(self.py_func)
            self.targetctx.insert_user_function(callee.fndesc, callee.fndesc, [code])
            self._as_callee[arguments] = callee
        return self._as_callee[arguments]


def _widened(kind: Any) -> Any:
    """Return the type for which a helper is compiled. Numba would compile f(0) and f(1) apart, and
    each width of integer too. Once the helper is inlined, LLVM sees all that anyway."""
    kind = unliteral(kind)
    return types.int64 if kind == types.int32 else kind
