"""The Karhunen-Loeve modes of a field on places of unequal size, at a cost that is linear in their number.

Few places get the exact discrete modes. Many are lumped into the cells of a grid, whose modes are carried to every
place by optimal linear estimation (Li and Der Kiureghian 1993) and made orthogonal there again. That never adds
variance, so the share that is reported is the share that the places get.

Points are (places, coordinates), in units of the correlation length, and weights are (places,).
"""

import math
from typing import NamedTuple

import numpy as np

from parrel.arrays import Array

# A cell for every six modes keeps the eigenvalues of a line and a rectangle within a few percent.
CELLS, MORE_CELLS, CELLS_PER_MODE = 1200, 3000, 6
_BLOCK_VALUES = 250_000  # of the covariance at a time, so that a block stays in the cache
_NEGLIGIBLE = 1e-10  # of the total variance; rounding decides the shape of a smaller mode
_EQUAL = 1e-5  # eigenvalues this close count as one, as a symmetric mesh with rounded coordinates has them
_GOLDEN = (math.sqrt(5) - 1) / 2


class Kernel(NamedTuple):
    """The correlation of a field's normal values."""

    kind: str  # "exponential" or "gaussian", of the physical values
    log_std: float = 0.0  # of a lognormal field

    def between(self, a: Array, b: Array) -> Array:
        from scipy.spatial.distance import cdist

        values: Array = cdist(a, b, "euclidean" if self.kind == "exponential" else "sqeuclidean")
        np.exp(np.negative(values, out=values), out=values)
        if self.log_std:
            values *= math.expm1(self.log_std**2)
            np.log1p(values, out=values)
            values /= self.log_std**2
        return values


class Modes(NamedTuple):
    shapes: Array  # (places, modes): the normal values are shapes @ u
    shares: Array  # (modes,): each one's share of the variance


class TooManyModes(Exception):
    def __init__(self, needed: int, is_exact: bool, shares: Array) -> None:
        self.needed, self.is_exact = needed, is_exact  # if not exact, it is a lower bound
        self.kept = np.cumsum(shares)


def karhunen_loeve(
    points: Array, weights: Array, kernel: Kernel, *, variance: float = 1.0, terms: int | None = None, most: int
) -> Modes:
    """The first `terms` modes, or else the fewest that keep the share `variance`."""
    points, weights = points - points.min(axis=0), weights / weights.sum()
    for cells in (CELLS, MORE_CELLS):
        centres, sizes = _lumped(points, weights, cells)
        root, is_exact = np.sqrt(sizes), len(centres) == len(points)
        shares, vectors = _eigen(kernel.between(centres, centres) * root * root[:, None])
        count = _count(shares, variance, terms)
        if count > most:
            raise TooManyModes(count, is_exact, shares)
        if is_exact or count * CELLS_PER_MODE <= cells:
            break
    if is_exact:
        shapes = vectors * np.sqrt(shares) / root[:, None]
    else:
        # Lumping overrates the shares, so the places may need more modes than the cells.
        for spare in (_whole_groups(shares, min(size, len(shares))) for size in (2 * count + 20, most + 100)):
            spare = min(spare, most + 120)
            shapes = _estimated(points, centres, kernel, vectors[:, :spare] * root[:, None] / np.sqrt(shares[:spare]))
            found, turn = _eigen(_gram(shapes, weights))
            if is_enough := bool(terms) or found.sum() >= variance - _EQUAL or spare == len(shares):
                break
        shares, count = found, _count(found, variance, terms)
        if count > most or not is_enough or (not terms and found.sum() < variance - _EQUAL):
            raise TooManyModes(max(count, most + 1), False, shares)
        shapes = shapes @ turn[:, : _whole_groups(shares, count)]
    return Modes(definite(shapes, shares, count, points, weights), shares[:count])


def _eigen(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > _NEGLIGIBLE)[::-1]
    return values[kept], vectors[:, kept]


def _count(shares: Array, variance: float, terms: int | None) -> int:
    if terms:
        return min(terms, len(shares))
    # Half of an equal pair would give a symmetric structure a weak side.
    return _whole_groups(shares, min(int(np.searchsorted(np.cumsum(shares), variance - 1e-9)) + 1, len(shares)))


def _whole_groups(values: Array, count: int) -> int:
    while count < len(values) and abs(values[count - 1] - values[count]) < _EQUAL * values[count - 1]:
        count += 1
    return count


def _lumped(points: Array, weights: Array, most: int) -> tuple[Array, Array]:
    """The centres and weights of the finest grid that has at most so many cells with a place in them."""
    if len(points) <= most:
        return points, weights

    def cells(level: int) -> Array:
        # The odd offset keeps the places of a regular mesh off the cells' borders, where rounding would decide.
        steps = np.floor(points * (2 ** (level / 8) / (points.max() or 1.0)) + _GOLDEN).astype(np.int64)
        return np.unique(steps @ (1 << 20) ** np.arange(points.shape[1]), return_inverse=True)[1]

    low, high = 0, 8 * 19
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if cells(middle).max() < most else (low, middle)
    owners = cells(low)
    sizes = np.bincount(owners, weights)
    return np.column_stack([np.bincount(owners, weights * column) / sizes for column in points.T]), sizes


def _estimated(points: Array, centres: Array, kernel: Kernel, factors: Array) -> Array:
    """The covariance of each place with the cells' modes, whose weights are `factors`.T @ (values at the cells)."""
    shapes, rows = np.empty((len(points), factors.shape[1])), _BLOCK_VALUES // len(centres)
    for start in range(0, len(points), rows):
        np.matmul(kernel.between(points[start : start + rows], centres), factors, out=shapes[start : start + rows])
    return shapes


def _gram(shapes: Array, weights: Array) -> Array:
    total, rows = np.zeros((shapes.shape[1],) * 2), 4096
    for start in range(0, len(shapes), rows):
        block = shapes[start : start + rows] * np.sqrt(weights[start : start + rows, None])
        total += block.T @ block
    return total


def definite(shapes: Array, values: Array, count: int, points: Array, weights: Array) -> Array:
    """The first `count` shapes, with their signs and their turns within equal `values` decided by position alone.

    An eigensolver leaves both to rounding, and stored runs must mean the same on another machine.
    """
    # Moments, unlike a bounding box, stay as they are when the mesh is refined.
    unit = points - np.average(points, axis=0, weights=weights)
    unit /= math.sqrt(12 * np.average(np.square(unit).sum(axis=1), weights=weights)) or 1.0
    fixed, start = np.empty((len(shapes), count)), 0
    while start < count:
        end = _whole_groups(values, start + 1)
        # Zigzags in odd directions, whose kinks give them a part in every mode.
        order = np.arange(1, end - start + 1)
        phases = unit @ (1.5 * np.sin(np.outer(np.arange(2, unit.shape[1] + 2) ** 1.5, order) + 1)) + _GOLDEN * order
        turn, triangle = np.linalg.qr(shapes[:, start:end].T @ (np.abs(phases % 1 - 0.5) * weights[:, None]))
        fixed[:, start:end] = (shapes[:, start:end] @ (turn * np.copysign(1, np.diag(triangle))))[:, : count - start]
        start = end
    return fixed
