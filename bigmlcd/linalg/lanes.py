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

from bigmlcd.engine.jit import inline, prefetch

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


def _joined_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Choose between two arrays by a mask. A branch would be mispredicted half of the time."""
    word, row, dtype = cgutils.intp_t, arguments[2], signature.args[0].dtype
    head, tail = (
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1)
    )
    n_rows = builder.extract_value(head.shape, 0)
    first, second = (builder.ptrtoint(array.data, word) for array in (head, tail))
    head_bytes = builder.mul(n_rows, word(dtype.bitwidth // 8 * WIDTH))
    gap = builder.sub(builder.sub(second, first), head_bytes)
    beyond = builder.ashr(builder.sub(builder.sub(n_rows, word(1)), row), word(word.width - 1))
    start = builder.add(first, builder.and_(gap, beyond))
    return builder.gep(builder.inttoptr(start, _vector(dtype).as_pointer()), [row])


def _load_joined(_: Any, head: Any, tail: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_joined_address(context, builder, signature, arguments), align=4)

    is_alike = head.dtype == tail.dtype
    return (_Lanes(head.dtype)(head, tail, numba.intp), generate) if is_alike else None


def _offset_joined(_: Any, head: Any, tail: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, array = cgutils.intp_t, context.make_array(head)(context, builder, arguments[0])
        address = builder.ptrtoint(_joined_address(context, builder, signature, arguments), word)
        n_bytes = builder.sub(address, builder.ptrtoint(array.data, word))
        return builder.sdiv(n_bytes, word(head.dtype.bitwidth // 8), flags=["exact"])

    return numba.intp(head, tail, numba.intp), generate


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
#: `load_joined(head, tail, row)` reads from two panels as if one followed the other.
load_joined = _either(_load_joined, lambda a, b, row: a[row] if row < len(a) else b[row - len(a)])
#: `store(array, place, lanes)`
store = _either(_store, lambda array, place, x: np.copyto(array.reshape(-1, WIDTH)[place], x))
#: `repeat(number)`, in doubles.
repeat = _either(_repeat, lambda number: np.full(WIDTH, float(number)))
#: `where_greater(a, b, then, otherwise)`, lane by lane.
where_greater = _either(_where_greater, lambda a, b, then, other: np.where(a > b, then, other))
_offset = _either(_offset_joined, lambda head, tail, row: 0)
_fused = _either(_add_scaled, lambda total, factor, lanes: total + factor * lanes)


@inline
def add_scaled(total: Any, factor: Any, lanes: Any) -> Any:
    """Return total + factor × lanes in the precision of `total`, where `factor` is a number."""
    return _fused(total, factor, lanes)


@inline
def prefetch_joined(head: Any, tail: Any, row: Any) -> None:
    prefetch(head, _offset(head, tail, row))
