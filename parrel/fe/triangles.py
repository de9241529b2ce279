"""A factorisation as plain arrays, which a kernel can read and which can be sent to other ranks."""

from typing import Any, NamedTuple

import numpy as np

from parrel.arrays import Array
from parrel.fe.factor import Factor

Rows = tuple[Any, Any, Array]  # starts, columns and values of a sparse matrix


class Triangles(NamedTuple):
    scale: Array
    row_order: Any
    column_order: Any
    lower: Rows  # without the diagonal, which is 1
    upper: Rows  # without the diagonal, and from the last row to the first, as it is read
    inverse_pivots: Array
    definite: bool


def triangles_of(factor: Factor) -> Triangles:
    from scipy import sparse

    lu = factor.lu
    lower, upper = sparse.tril(lu.L, -1, format="csr"), sparse.triu(lu.U, 1, format="csr")
    # The nearest unknown was found last, so it is used last: the sum need not wait for it.
    backwards = (upper.nnz - upper.indptr[::-1], upper.indices[::-1].copy(), upper.data[::-1].copy())
    return Triangles(
        factor.scale,
        np.array(lu.perm_r),
        np.array(lu.perm_c),
        (lower.indptr, lower.indices, lower.data),
        backwards,
        1 / lu.U.diagonal(),
        factor.definite,
    )
