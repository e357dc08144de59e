"""Four float32 values in one SIMD register, for kernels.

The compiler does not vectorise a loop over a few states whose number it cannot see, so the
kernels spell the vectors out. `+`, `-`, `*` and `/` work on them lane by lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numpy.typing import NDArray

from bigmlcd.kernels.jit import inline

Singles = NDArray[np.float32]

LANES = 4

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(numba.types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("bigmlcd.Lanes")


_lanes = _LanesType()
extending.register_model(_LanesType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _FLOATS)
)


def _native(typer: Callable[..., Any], plain: Callable[..., Any]) -> Any:
    """Return the intrinsic, or its NumPy twin when Numba is switched off."""
    return plain if numba.config.DISABLE_JIT else extending.intrinsic(typer)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _FLOATS.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _lanes(array, numba.intp), generate


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return numba.void(array, numba.intp, _lanes), generate


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, _INTS(order))


def _splat(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        first = builder.insert_element(_FLOATS(None), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, [0] * LANES)

    return _lanes(numba.float32), generate


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _binary(combine: Callable[..., Any]) -> Callable[..., Any]:
    def typer(_: Any, a: Any, b: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _, builder, __, values: combine(builder, *values)

    return typer


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        pairs = combine(builder, arguments[0], _shuffle(builder, arguments[0], [2, 3, 0, 1]))
        whole = combine(builder, pairs, _shuffle(builder, pairs, [1, 0, 3, 2]))
        return builder.extract_element(whole, ir.IntType(32)(0))

    return lambda _, value: (numba.float32(_lanes), generate)


def _power_of_two(_: Any, whole: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        biased = builder.add(builder.fptosi(arguments[0], _INTS), _INTS([127] * LANES))
        return builder.bitcast(builder.shl(biased, _INTS([23] * LANES)), _FLOATS)

    return _lanes(_lanes), generate


#: `load(array, index)` and `store(array, index, lanes)` take a flat index into contiguous float32.
load = _native(_load, lambda array, index: array.flat[index : index + LANES])
store = _native(_store, lambda array, index, value: array.put(range(index, index + LANES), value))
splat = _native(_splat, lambda value: np.full(LANES, value, np.float32))
maximum = _native(_binary(_larger), np.maximum)
largest = _native(_reduction(_larger), np.max)
total = _native(_reduction(ir.IRBuilder.fadd), np.sum)
_exp2 = _native(_power_of_two, np.exp2)


def _define(operation: Any, instruction: Callable[..., Any]) -> None:
    extending.type_callable(operation)(lambda _: lambda a, b: _lanes if a == b == _lanes else None)
    extending.lower_builtin(operation, _LanesType, _LanesType)(
        lambda _, builder, __, values: instruction(builder, *values)
    )


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


@inline
def exp(x: Any) -> Any:
    """Return e^x for x ≤ 0, to float32 precision, and never less than e^-85."""
    x = maximum(x, splat(-85.0))
    rounder = splat(1.5 * 2.0**23)
    whole = (x * splat(1.4426950408889634) + rounder) - rounder
    # ln 2 in two parts, of which the first multiplies exactly.
    r = x - whole * splat(0.693359375) + whole * splat(2.1219444005e-4)
    series = splat(1 / 24) + r * (splat(1 / 120) + r * splat(1 / 720))
    series = splat(1.0) + r * (splat(1.0) + r * (splat(0.5) + r * (splat(1 / 6) + r * series)))
    return series * _exp2(whole)
