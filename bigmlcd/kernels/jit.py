"""The decorators that make kernels, with the Numba options of each."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bigmlcd.kernels.dispatch import Kernel

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function of plain arrays that may allocate."""
    return _compile(function)


def lean(function: F) -> F:
    """Compile a kernel that neither allocates nor returns arrays.

    It counts no references, so named tuples of arrays are free in its inner loops.
    """
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """Compile a small `lean` helper into each of its callers."""
    return _compile(function, _nrt=False, forceinline=True)


def _prefetch(_: Any, array_type: Any, index_type: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(array_type)(context, builder, arguments[0])
        index = context.cast(builder, arguments[1], index_type, numba.intp)
        address = builder.bitcast(builder.gep(array.data, [index]), cgutils.voidptr_t)
        # For reading, into every cache level, as data.
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]
        shape = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, *hints])

    return numba.void(array_type, index_type), generate


#: `prefetch(array, index)`, in a kernel, starts to load an element that is needed soon. The array
#: must be contiguous; the flat index may be out of bounds.
prefetch: Callable[[Any, Any], None] = (
    (lambda array, index: None) if numba.config.DISABLE_JIT else intrinsic(_prefetch)
)


def _compile(function: F, **options: Any) -> F:
    if numba.config.DISABLE_JIT:
        return function
    return cast(F, Kernel(function, {}, {"nogil": True, "error_model": "numpy", **options}))
