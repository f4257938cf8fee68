"""Numbers side by side, for compiled kernels: arithmetic on a `Lanes` value is done on all its lanes at once.

A kernel is written as if for one path or one table, and runs for `WIDTH` of them. LLVM turns each operation into the
widest vector instructions that the processor has, which it does not manage for short loops over arrays.

This writes LLVM code through numba's internals. It is tested with numba 0.61 and 0.68.
"""

import operator
from collections.abc import Callable
from math import factorial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from msltreg._core.arrays import FloatArray
from msltreg._core.compiled import WIDTH, suspecting_numba
from msltreg._core.compiled.kernels import inlined

with suspecting_numba():
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import intrinsic, models, overload, register_model

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_LOG2_E, _LN2_HIGH, _LN2_LOW = 1.4426950408889634, 0.693147180369123816490, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves the nearest whole number in the last bits, biased as an exponent is
# (exp(r) - 1) / r. Cut short as a Chebyshev series, it is as exact with 10 terms as Taylor's is with 12.
_TAYLOR = Polynomial([1 / factorial(power) for power in range(1, 16)])
_EXP_SERIES = tuple(
    _TAYLOR.convert((-0.347, 0.347), Chebyshev).truncate(10).convert(kind=Polynomial).coef[::-1].tolist()
)

Lanes = Any  # WIDTH floats
Rows = Any  # a pointer to rows of lanes: `rows[i]` reads and writes one, and `rows + i` starts from it


class _LanesType(types.Type):
    """numba's type of a vector of floats."""


class _RowsType(types.Type):
    """numba's type of a pointer to such vectors."""


_LANES, _ROWS = _LanesType("Lanes"), _RowsType("Rows")
register_model(_LanesType)(lambda manager, own: models.PrimitiveModel(manager, own, _VECTOR))
register_model(_RowsType)(lambda manager, own: models.PrimitiveModel(manager, own, _VECTOR.as_pointer()))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A plain number goes into every lane."""
    if kind == _LANES:
        return value
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float64), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _elementwise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(
                builder, *(_as_lanes(context, builder, *own) for own in zip(values, signature.args, strict=True))
            )

        return _LANES(left, right), generate

    return apply


def _define(operations: tuple[Any, ...], instruction: str) -> None:
    # "contract" lets a product and a sum become one instruction. Nothing is reordered.
    apply = _elementwise(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=["contract"]))
    for operation in operations:
        overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")
maximum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
minimum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a))
exceeds = _elementwise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), _VECTOR))  # 1 or 0


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """One number in every lane."""
    return _LANES(number), lambda context, builder, signature, values: _as_lanes(context, builder, values[0], number)


@intrinsic
def largest(_: Any, lanes: Any) -> Any:
    """The greatest of the lanes, leaving out NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fmax.v{WIDTH}f64"), values
        )

    return types.float64(lanes), generate


@intrinsic
def rows_of(_: Any, array: Any) -> Any:
    """A contiguous array of floats, read as rows of `WIDTH` entries. Nothing checks their bounds."""
    if not (isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _VECTOR.as_pointer())

    return _ROWS(array), generate


@intrinsic
def _later(_: Any, rows: Any, index: Any) -> Any:
    return _ROWS(rows, types.intp), lambda context, builder, signature, values: builder.gep(values[0], values[1:])


@intrinsic
def _load(_: Any, rows: Any) -> Any:
    return _LANES(rows), lambda context, builder, signature, values: builder.load(values[0], align=8)


@intrinsic
def _store(_: Any, rows: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(_as_lanes(context, builder, values[1], value), values[0], align=8)

    return types.none(rows, value), generate


def _fetch(builder: Any, address: Any, offset: int = 0) -> None:
    whole = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
    line = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [whole(offset)])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(fetch, [line, whole(0), whole(2), whole(1)])


@intrinsic
def prefetch(_: Any, rows: Any) -> Any:
    """Start fetching the first of these rows into the cache, for one that lies far from those just read."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for offset in range(0, 8 * WIDTH + 1, 64):  # a row need not start on a cache line
            _fetch(builder, values[0], offset)

    return types.none(rows), generate


@intrinsic
def prefetch_entry(_: Any, array: Any, index: Any) -> Any:
    """The same for one entry of a contiguous array. An index out of bounds does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _fetch(builder, builder.gep(context.make_array(array)(context, builder, values[0]).data, values[1:]))

    return types.none(array, types.intp), generate


overload(operator.add)(lambda rows, i: (lambda rows, i: _later(rows, i)) if rows == _ROWS else None)
overload(operator.getitem)(lambda rows, i: (lambda rows, i: _load(_later(rows, i))) if rows == _ROWS else None)
overload(operator.setitem)(
    lambda rows, i, x: (lambda rows, i, x: _store(_later(rows, i), x)) if rows == _ROWS else None
)


@intrinsic
def _power_of_two(_: Any, rounded: Any) -> Any:
    """2^k, from k + _ROUNDER: its last bits become the exponent. For k = -1023 that makes 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(values[0], _INTEGERS), _INTEGERS([52] * WIDTH)), _VECTOR)

    return _LANES(rounded), generate


@inlined
def exp(x: Lanes, highest: float = 709.0) -> Lanes:
    """exp(x) = 2^k exp(r) with |r| < 0.35, to the last digit or two. It is 0 below -709, and level above `highest`."""
    x = minimum(maximum(x, -709.0), highest)
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    square, odd, even = r * r, filled(_EXP_SERIES[0]), filled(_EXP_SERIES[1])
    for coefficient in _EXP_SERIES[2::2]:  # two short chains of products end sooner than one long one
        odd = odd * square + coefficient
    for coefficient in _EXP_SERIES[3::2]:
        even = even * square + coefficient
    return ((odd * r + even) * r + 1.0) * _power_of_two(rounded)


def workspace(n_rows: int) -> FloatArray:
    """Empty rows of lanes that start on a cache line. Rows that straddle lines take twice as long to read."""
    numbers = np.empty(n_rows * WIDTH + 8)
    first = -numbers.ctypes.data % 64 // 8
    return numbers[first : first + n_rows * WIDTH].reshape(n_rows, WIDTH)
