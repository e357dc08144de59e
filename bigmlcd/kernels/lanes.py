"""A few numbers as one value in a kernel, held in vector registers.

Numba vectorises long loops, but neither a sum over scattered rows, as in a sparse product, nor a
loop over a few states, as in belief propagation. A value has `WIDTH` singles or doubles, or is a
*quad* of four singles. `+`, `-`, `*` and `/` work lane by lane.

Arrays must be contiguous. A place counts whole values from their start.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from bigmlcd.kernels.jit import inline

Singles = NDArray[np.float32]

WIDTH, QUAD = 8, 4


class _Lanes(numba.types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")


def _vector(dtype: Any, width: int) -> Any:
    return ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), width)


register_model(_Lanes)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind.dtype, kind.width))
)


def _integers(values: list[int]) -> Any:
    return ir.VectorType(cgutils.int32_t, len(values))(values)


def _convert(builder: Any, lanes: Any, dtype: Any) -> Any:
    conversion = builder.fptrunc if dtype.bitwidth == 32 else builder.fpext
    return conversion(lanes, _vector(dtype, lanes.type.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, width: int) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    pointer = _vector(signature.args[0].dtype, width).as_pointer()
    return builder.gep(builder.bitcast(array.data, pointer), [arguments[1]])


def _loading(width: int) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, width), align=4)

    def load(_: Any, array: Any, place: Any) -> Any:
        signature = _Lanes(array.dtype, width)(array, numba.intp)
        return (signature, generate) if array.is_c_contig else None

    return _either(load, lambda array, place: array.reshape(-1, width)[place].copy())


def _store(_: Any, array: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, value.width)
        builder.store(_convert(builder, arguments[2], array.dtype), address, align=4)

    return (numba.void(array, numba.intp, value), generate) if array.is_c_contig else None


def _repeated(builder: Any, number: Any, kind: _Lanes) -> Any:
    empty = _vector(kind.dtype, kind.width)(None)
    first = builder.insert_element(empty, number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _integers([0] * kind.width))


def _repeating(kind: _Lanes) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0], kind)

    return _either(
        lambda _, number: (kind(kind.dtype), generate),
        lambda number: np.full(kind.width, number, kind.dtype.name),
    )


def _add_scaled(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = _repeated(builder, arguments[1], total)
        right, fusing = _convert(builder, arguments[2], total.dtype), ["contract"]
        return builder.fadd(arguments[0], builder.fmul(left, right, flags=fusing), flags=fusing)

    return total(total, total.dtype, lanes), generate


def _where_greater(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return then(left, left, then, then), generate


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _maximum(_: Any, left: Any, right: Any) -> Any:
    return left(left, left), lambda _, builder, __, arguments: _larger(builder, *arguments)


def _reducing(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Combine the halves of a value until one number is left."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, width = arguments[0], signature.args[0].width
        for level in range(1, width.bit_length()):
            partners = _integers([lane ^ (width >> level) for lane in range(width)])
            lanes = combine(builder, lanes, builder.shuffle_vector(lanes, lanes, partners))
        return builder.extract_element(lanes, cgutils.int32_t(0))

    return lambda _, lanes: (lanes.dtype(lanes), generate)


def _power_of_two(_: Any, whole: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bias = _integers([127] * QUAD)
        biased = builder.add(builder.fptosi(arguments[0], bias.type), bias)
        return builder.bitcast(builder.shl(biased, _integers([23] * QUAD)), arguments[0].type)

    return _QUAD(_QUAD), generate


def _either(compiled: Callable[..., Any], plain: Callable[..., Any]) -> Callable[..., Any]:
    """Return the intrinsic, or its NumPy twin when Numba is switched off."""
    return plain if numba.config.DISABLE_JIT else intrinsic(compiled)


def _define(operation: Any, instruction: Callable[..., Any]) -> None:
    def result(left: Any, right: Any) -> Any:
        return left if isinstance(left, _Lanes) and left == right else None

    type_callable(operation)(lambda _: result)
    lower_builtin(operation, _Lanes, _Lanes)(
        lambda _, builder, __, arguments: instruction(builder, *arguments)
    )


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)

_QUAD = _Lanes(numba.float32, QUAD)

#: `load(array, place)` and `load_quad(array, place)`
load, load_quad = _loading(WIDTH), _loading(QUAD)
#: `store(array, place, lanes)`
store = _either(_store, lambda array, place, x: np.copyto(array.reshape(-1, len(x))[place], x))
#: `repeat(number)`, in doubles, and `quad(number)`
repeat, quad = _repeating(_Lanes(numba.float64, WIDTH)), _repeating(_QUAD)
#: `where_greater(a, b, then, otherwise)` and `maximum(a, b)`, lane by lane.
where_greater = _either(_where_greater, lambda a, b, then, other: np.where(a > b, then, other))
maximum = _either(_maximum, np.maximum)
#: `largest(lanes)` and `total(lanes)` give one number.
largest, total = _either(_reducing(_larger), np.max), _either(_reducing(ir.IRBuilder.fadd), np.sum)
_fused = _either(_add_scaled, lambda total, factor, lanes: total + factor * lanes)
_exp2 = _either(_power_of_two, np.exp2)


@inline
def add_scaled(total: Any, factor: Any, lanes: Any) -> Any:
    """Return total + factor × lanes in the precision of `total`, where `factor` is a number."""
    return _fused(total, factor, lanes)


@inline
def exp(x: Any) -> Any:
    """Return e^x for a quad x ≤ 0, to single precision, and never less than e^-85."""
    x = maximum(x, quad(-85.0))
    rounder = quad(1.5 * 2.0**23)
    whole = (x * quad(1.4426950408889634) + rounder) - rounder
    # ln 2 in two parts, of which the first multiplies exactly.
    r = x - whole * quad(0.693359375) + whole * quad(2.1219444005e-4)
    series = quad(1 / 24) + r * (quad(1 / 120) + r * quad(1 / 720))
    series = quad(1.0) + r * (quad(1.0) + r * (quad(0.5) + r * (quad(1 / 6) + r * series)))
    return series * _exp2(whole)
