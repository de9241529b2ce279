"""A value of LANES doubles for kernels, which LLVM keeps in the CPU's vector registers.

A sum over terms then runs in registers, where a loop over samples would go through memory for
every term. Offsets count elements of a contiguous array and are not checked.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from parrel.arrays import Array

LANES = 16
# Untyped, because callers leave out the first argument of an intrinsic.
intrinsic: Callable[[Any], Any] = extending.intrinsic
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, target: Any = _DOUBLES) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), target.as_pointer())


def _call(builder: Any, name: str, *operands: Any) -> Any:
    signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(operands))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"{name}.v{LANES}f64"), operands)


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks))


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8, typ=_DOUBLES)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), values[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _lanes(types.float64), emit


def _unary(build: Callable[..., Any]) -> Any:
    def typed(typing: Any, a: Any) -> Any:
        return _lanes(_lanes), lambda context, builder, signature, values: build(builder, *values)

    return intrinsic(typed)


def _binary(build: Callable[..., Any]) -> Any:
    def typed(typing: Any, a: Any, b: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda context, builder, signature, values: build(builder, *values)

    return intrinsic(typed)


def _times_power_of_two(builder: Any, a: Any, shifted: Any) -> Any:
    exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), ir.Constant(_INTEGERS, [52] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(a, _INTEGERS), exponent), _DOUBLES)


add = _binary(lambda builder, a, b: builder.fadd(a, b))
subtract = _binary(lambda builder, a, b: builder.fsub(a, b))
multiply = _binary(lambda builder, a, b: builder.fmul(a, b))
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
copysign = _binary(lambda builder, a, b: _call(builder, "llvm.copysign", a, b))
absolute = _unary(lambda builder, a: _call(builder, "llvm.fabs", a))
sqrt = _unary(lambda builder, a: _call(builder, "llvm.sqrt", a))
# a * 2^k, where `shifted` is k + 1.5 * 2^52 and so holds k in its low bits.
times_power_of_two = _binary(_times_power_of_two)


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "llvm.fmuladd", *values)

    return _lanes(_lanes, _lanes, _lanes), emit


@intrinsic
def table_cubic(typing: Any, table: Any, starts: Any, offset: Any, x: Any) -> Any:
    """Lane i evaluates the cubic whose four coefficients begin at table[starts[offset + i]].

    Pairs of coefficients are loaded and interleaved, which beats gather instructions.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair, word = ir.VectorType(ir.DoubleType(), 2), ir.IntType(64)

        def joined(parts: list[Any]) -> Any:
            while len(parts) > 1:
                both = list(range(2 * parts[0].type.count))
                parts = [_shuffle(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
            return parts[0]

        def pair_at(start: Any) -> Any:
            return builder.load(_address(context, builder, table, values[0], start, pair), align=8, typ=pair)

        places = [
            builder.load(_address(context, builder, starts, values[1], builder.add(values[2], word(i)), word), typ=word)
            for i in range(LANES)
        ]
        coefficients = []
        for half in (0, 2):
            pairs = [pair_at(builder.add(place, word(half))) for place in places]
            even, odd = joined(pairs[::2]), joined(pairs[1::2])
            for which in (0, 1):
                picks = [i - i % 2 + which + LANES * (i % 2) for i in range(LANES)]
                coefficients.append(_shuffle(builder, even, odd, picks))
        result = coefficients.pop()
        while coefficients:
            result = _call(builder, "llvm.fmuladd", result, values[3], coefficients.pop())
        return result

    return _lanes(table, starts, types.intp, _lanes), emit


@intrinsic
def bits_of(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.IntType(64))

    return types.int64(types.float64), emit


def padded(rows: Array) -> Array:
    """A contiguous copy of (rows, samples), with zeros up to a multiple of LANES samples."""
    if rows.shape[1] % LANES == 0:
        return np.ascontiguousarray(rows, dtype=float)
    wide = np.zeros((len(rows), rows.shape[1] + -rows.shape[1] % LANES))
    wide[:, : rows.shape[1]] = rows
    return wide
