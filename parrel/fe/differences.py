"""Derivatives of a sparse matrix that is known only as a function, by central differences."""

from collections.abc import Callable, Sequence

import numpy as np

from parrel.arrays import Array, Integers
from parrel.fe.system import Derivatives, Pattern, Sparse

STEP = 0.01  # This step in standard deviations leaves a central difference right to about 1e-5.
# A difference this far below the entries is their rounding. Dropping it makes a linear dependence exact.
_NOISE = 16 * np.finfo(float).eps

_Entries = tuple[Integers, Array]  # places (row * width + column), values


def differentiate_matrix(matrix_at: Callable[[Array], Sparse], x: Array, scales: Array, order: int) -> Derivatives:
    """At x (variables,), with steps in proportion to the standard deviations `scales` (variables,)."""
    centre = matrix_at(x)
    noise = _NOISE * abs(centre)
    # Steps that x + h holds exactly.
    h = (x + np.maximum(STEP * scales, 1e-8 * np.abs(x))) - x

    def moved(variables: list[int], signs: Sequence[float]) -> Sparse:
        point = x.copy()
        point[variables] += h[variables] * signs
        return matrix_at(point) - centre

    def significant(difference: Sparse, divisor: float) -> _Entries:
        return _entries(difference.multiply(abs(difference) > noise) / divisor)

    first, second, pairs = [], [], []
    for i in range(len(x)):
        up, down = moved([i], [1]), moved([i], [-1])
        first.append(_entries((up - down) / (2 * h[i])))
        if order == 2:
            second.append(significant(up + down, h[i] ** 2))
            pairs.append((i, i))
    for i, j in _interacting(matrix_at, x, h) if order == 2 else ():
        twist = moved([i, j], [1, 1]) + moved([i, j], [-1, -1]) - moved([i, j], [1, -1]) - moved([i, j], [-1, 1])
        second += 2 * [significant(twist, 4 * h[i] * h[j])]
        pairs += [(i, j), (j, i)]

    places = _union(first + second)
    height, width = centre.shape
    return Derivatives(
        Pattern(width - 1, height - width + 1, places // width, places % width),
        _side_by_side(first, places),
        _side_by_side(second, places),
        np.array(pairs, dtype=np.int64).reshape(-1, 2),
    )


def _interacting(matrix_at: Callable[[Array], Sparse], x: Array, h: Array) -> list[tuple[int, int]]:
    """The pairs of variables that change a common entry; in a field, only neighbours do.

    It is looked for a little way off x, where a product of two variables with zero means shows too.
    """
    from scipy import sparse

    nearby = x + h * np.random.default_rng(0).uniform(0.5, 1.0, len(x))
    base, changes = matrix_at(nearby), []
    for i in range(len(x)):
        point = nearby.copy()
        point[i] += h[i]
        places, _ = _entries(matrix_at(point) - base)
        changes.append((places, np.ones(len(places))))
    reach = _side_by_side(changes, _union(changes))
    shared = sparse.triu(reach.T @ reach, k=1, format="coo")
    return sorted(zip(shared.row.tolist(), shared.col.tolist(), strict=True))


def _entries(matrix: Sparse) -> _Entries:
    listed = matrix.tocoo()
    kept = listed.data != 0
    return listed.row[kept].astype(np.int64) * matrix.shape[1] + listed.col[kept], listed.data[kept]


def _side_by_side(columns: Sequence[_Entries], places: Integers) -> Sparse:
    from scipy import sparse

    rows = np.searchsorted(places, np.concatenate([np.empty(0, np.int64), *(found for found, _ in columns)]))
    values = np.concatenate([np.empty(0), *(values for _, values in columns)])
    starts = np.cumsum([0, *(len(found) for found, _ in columns)])
    return sparse.csc_array((values, rows, starts), shape=(len(places), len(columns))).tocsr()


def _union(columns: Sequence[_Entries]) -> Integers:
    return np.unique(np.concatenate([np.empty(0, np.int64), *(places for places, _ in columns)]))
