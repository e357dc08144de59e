"""Eight doubles as one value in a kernel: a cache line, held in vector registers.

Numba vectorises loops, but not a sum over scattered rows, which is what a sparse product is.
Arrays must be contiguous, and a place counts whole lanes from their start.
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

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(numba.types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [arguments[1]])


def _load(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(array, numba.intp), generate) if array.is_c_contig else None


def _store(_: Any, array: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (numba.void(array, numba.intp, _LANES), generate) if array.is_c_contig else None


def _joined_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Choose between two arrays by a mask. A branch would be mispredicted half of the time."""
    word, row = cgutils.intp_t, arguments[2]
    head, tail = (
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1)
    )
    n_rows = builder.extract_value(head.shape, 0)
    first, second = (builder.ptrtoint(array.data, word) for array in (head, tail))
    gap = builder.sub(builder.sub(second, first), builder.mul(n_rows, word(8 * WIDTH)))
    beyond = builder.ashr(builder.sub(builder.sub(n_rows, word(1)), row), word(word.width - 1))
    start = builder.add(first, builder.and_(gap, beyond))
    return builder.gep(builder.inttoptr(start, _VECTOR.as_pointer()), [row])


def _load_joined(_: Any, head: Any, tail: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_joined_address(context, builder, signature, arguments), align=8)

    return _LANES(head, tail, numba.intp), generate


def _offset_joined(_: Any, head: Any, tail: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, array = cgutils.intp_t, context.make_array(head)(context, builder, arguments[0])
        address = builder.ptrtoint(_joined_address(context, builder, signature, arguments), word)
        return builder.ashr(builder.sub(address, builder.ptrtoint(array.data, word)), word(3))

    return numba.intp(head, tail, numba.intp), generate


def _repeat(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))

    return _LANES(numba.float64), generate


def _multiply_add(_: Any, total: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[1], arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _LANES(_LANES, _LANES, _LANES), generate


def _where_greater(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), generate


def _either(compiled: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
    return plain if numba.config.DISABLE_JIT else intrinsic(compiled)


#: `load(array, place)`
load = _either(_load, lambda array, place: array.reshape(-1, WIDTH)[place].copy())
#: `load_joined(head, tail, row)` reads from two panels as if one followed the other.
load_joined = _either(_load_joined, lambda a, b, row: a[row] if row < len(a) else b[row - len(a)])
#: `store(array, place, lanes)`
store = _either(_store, lambda array, place, x: np.copyto(array.reshape(-1, WIDTH)[place], x))
#: `repeat(number)`
repeat = _either(_repeat, lambda number: np.full(WIDTH, float(number)))
#: `where_greater(a, b, then, otherwise)`, lane by lane.
where_greater = _either(_where_greater, lambda a, b, then, other: np.where(a > b, then, other))
_offset = _either(_offset_joined, lambda head, tail, row: 0)
_fused = _either(_multiply_add, lambda total, left, right: total + left * right)


@inline
def add_scaled(total: Any, factor: Any, lanes: Any) -> Any:
    """Return total + factor × lanes, where `factor` is a number."""
    return _fused(total, repeat(factor), lanes)


@inline
def prefetch_joined(head: Any, tail: Any, row: Any) -> None:
    prefetch(head, _offset(head, tail, row))
