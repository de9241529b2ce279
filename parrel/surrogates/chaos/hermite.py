"""Products of probabilists' Hermite polynomials."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import factorial

from parrel.arrays import Array, Integers


def term_count(dimension: int, order: int) -> int:
    return math.comb(dimension + order, order)


def total_order(dimension: int, order: int) -> Integers:
    """(terms, dimension): the degrees of every product up to a total order, lowest first."""

    def rows() -> Iterator[Integers]:
        for degree in range(order + 1):
            for axes in combinations_with_replacement(range(dimension), degree):
                yield np.bincount(np.array(axes, dtype=np.int64), minlength=dimension)

    return np.array(list(rows()))


def orthonormal_values(u: Array, order: int) -> Array:
    """(points, axes) -> (axes, order + 1, points): He_k(u) / sqrt(k!)."""
    values = np.ones((u.shape[1], order + 1, len(u)))
    for degree in range(order):
        lower = math.sqrt(degree) * values[:, degree - 1] if degree else 0.0
        values[:, degree + 1] = (u.T * values[:, degree] - lower) / math.sqrt(degree + 1)
    return values


@dataclass(frozen=True, eq=False)
class HermiteBasis:
    """Orthonormal under the standard normal law."""

    indices: Integers  # (terms, axes)

    @cached_property
    def order(self) -> int:
        return int(self.indices.max(initial=0))

    @cached_property
    def norms(self) -> Array:
        """The norms of the plain He products."""
        return np.asarray(np.sqrt(factorial(self.indices).prod(axis=1)), dtype=float)

    @cached_property
    def _factors(self) -> tuple[Integers, Integers]:
        """(terms, most factors): the axes and degrees of each term's factors other than He_0."""
        width = max(1, int(np.count_nonzero(self.indices, axis=1).max()))
        axes = np.argsort(self.indices == 0, axis=1, kind="stable")[:, :width]
        return axes, np.take_along_axis(self.indices, axes, axis=1)

    def __call__(self, u: Array) -> Array:
        """(points, axes) -> (points, terms)."""
        values = orthonormal_values(u, self.order)
        axes, degrees = self._factors
        product = values[axes[:, 0], degrees[:, 0]]
        for slot in range(1, axes.shape[1]):
            product *= values[axes[:, slot], degrees[:, slot]]
        return product.T
