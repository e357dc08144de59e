"""Eight numbers as one value in a kernel, held in vector registers.

Numba vectorises loops, but not a sum over scattered rows, which is what a sparse product is.
Arrays hold singles or doubles and must be contiguous. A place counts whole lanes from their start.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from bigmlcd.kernels.jit import inline

WIDTH = 8


class _Lanes(numba.types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


def _vector(dtype: Any) -> Any:
    return ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), WIDTH)


register_model(_Lanes)(lambda manager, t: models.PrimitiveModel(manager, t, _vector(t.dtype)))


def _convert(builder: Any, lanes: Any, dtype: Any) -> Any:
    return (builder.fptrunc if dtype.bitwidth == 32 else builder.fpext)(lanes, _vector(dtype))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    pointer = _vector(signature.args[0].dtype).as_pointer()
    return builder.gep(builder.bitcast(array.data, pointer), [arguments[1]])


def _load(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_Lanes(array.dtype)(array, numba.intp), generate) if array.is_c_contig else None


def _store(_: Any, array: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _convert(builder, arguments[2], array.dtype)
        builder.store(lanes, _address(context, builder, signature, arguments), align=4)

    return (numba.void(array, numba.intp, value), generate) if array.is_c_contig else None


def _repeated(builder: Any, number: Any, dtype: Any) -> Any:
    first = builder.insert_element(_vector(dtype)(None), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))


def _repeat(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0], numba.float64)

    return _Lanes(numba.float64)(numba.float64), generate


def _add_scaled(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = _repeated(builder, arguments[1], total.dtype)
        right, fusing = _convert(builder, arguments[2], total.dtype), ["contract"]
        return builder.fadd(arguments[0], builder.fmul(left, right, flags=fusing), flags=fusing)

    return total(total, total.dtype, lanes), generate


def _where_greater(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return then(left, left, then, then), generate


def _either(compiled: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
    return plain if numba.config.DISABLE_JIT else intrinsic(compiled)


#: `load(array, place)`
load = _either(_load, lambda array, place: array.reshape(-1, WIDTH)[place].copy())
#: `store(array, place, lanes)`
store = _either(_store, lambda array, place, x: np.copyto(array.reshape(-1, WIDTH)[place], x))
#: `repeat(number)`, in doubles.
repeat = _either(_repeat, lambda number: np.full(WIDTH, float(number)))
#: `where_greater(a, b, then, otherwise)`, lane by lane.
where_greater = _either(_where_greater, lambda a, b, then, other: np.where(a > b, then, other))
_fused = _either(_add_scaled, lambda total, factor, lanes: total + factor * lanes)


@inline
def add_scaled(total: Any, factor: Any, lanes: Any) -> Any:
    """Return total + factor × lanes in the precision of `total`, where `factor` is a number."""
    return _fused(total, factor, lanes)
