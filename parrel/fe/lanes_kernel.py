"""A numba type that holds one number for each of LANES samples, in vector registers.

Sparse loops have few operations between two index look-ups. A plain loop over the samples spends more
on its own set-up than on those, whereas these compile to a fixed handful of instructions, which are the
same for every sample. They exist inside kernels only, and check no bounds.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from parrel.arrays import Array
from parrel.compiled import kernel

LANES = 16
# numba drops the first parameter of an intrinsic, which its own annotations do not say.
intrinsic: Any = extending.intrinsic
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{LANES}")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@kernel()
def aligned_rows(rows: int) -> Array:
    """Zeros (rows, LANES) that start on a cache line."""
    spare = np.zeros(rows * LANES + 8)
    skip = -np.int64(spare.ctypes.data // 8) % 8
    return spare[skip : skip + rows * LANES].reshape(rows, LANES)


def _is_table(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    offset = builder.mul(arguments[1], arguments[1].type(LANES))
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Row `row` of an array (rows, LANES)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), typ=_VECTOR, align=8)

    return (_LANES(array, types.int64), emit) if _is_table(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, types.int64, _LANES), emit) if _is_table(array) else None


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

    return _LANES(types.float64), emit


@intrinsic
def nan_unless_above(_: Any, value: Any, test: Any, floor: Any) -> Any:
    """`value` in the lanes where test > floor, and NaN in the others."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[1], arguments[2])
        return builder.select(above, arguments[0], _VECTOR([float("nan")] * LANES))

    return _LANES(_LANES, _LANES, _LANES), emit


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES(_LANES, _LANES), emit

    @overload(operation)
    def implementation(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Not annotated, because numba wants this signature and the lambda's to be the same.
        return (lambda a, b: apply(a, b)) if a == b == _LANES else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
