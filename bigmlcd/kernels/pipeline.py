"""A short way through Numba's compiler, for kernels that count no references.

Most of Numba's passes serve closures, array expressions and the freeing of memory. A `lean` kernel
has none of these, and the first run of every command would wait for them.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import compiler, ir, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.types.containers import NamedTuple
from numba.core.types.misc import unliteral
from numba.extending import intrinsic, models, register_model


class LeanCompiler(compiler.Compiler):  # type: ignore[misc]
    """Takes the short way unless the function counts references."""

    def define_pipelines(self) -> Any:
        if self.state.flags.nrt:
            return super().define_pipelines()
        passes = PassManager("lean")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.GenericRewrites,
            _PlainExtremes,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(each, each.name())
        passes.finalize()
        self.state.typingctx = _RememberedCalls(self.state.typingctx)
        return [passes]


@cache
class _RememberedCalls:
    """A typing context that works out the type of each call once, and not on every pass."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._resolve = cache(lambda *call: context.resolve_function_type(*call, {}))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        return self._resolve(function, tuple(arguments))


class _WholeTuple(models.TupleModel):  # type: ignore[misc]
    """A named tuple that is passed as one value. Numba would take it apart at every call, into
    seven values for each array."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


@register_model(NamedTuple)  # type: ignore[untyped-decorator]
def _model_of_tuple(manager: Any, kind: Any) -> Any:
    is_ours = kind.instance_class.__module__.startswith("bigmlcd.")
    return (_WholeTuple if is_ours else models.TupleModel)(manager, kind)


def _extreme(beats: Callable[[Any, Any], bool]) -> Any:
    """Return an intrinsic that gives the second of two numbers if it `beats` the first."""

    def extreme(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(unliteral(first), unliteral(second))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            return builder.select(compare(builder, values[::-1]), *values[::-1])

        return kind(kind, kind), generate

    return intrinsic(extreme)


_EXTREMES = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class _PlainExtremes(FunctionPass):  # type: ignore[misc]
    """Make `min` and `max` of two numbers one instruction. Numba compiles a whole function for
    each pair of types."""

    _name = "bigmlcd_plain_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for step in block.find_insts(ir.Assign):
                if isinstance(step.value, ir.Global) and step.value.name in _EXTREMES:
                    name = step.value.name
                    step.value = ir.Global(f"plain_{name}", _EXTREMES[name], step.loc)
        return True
