"""Least squares as a tall-skinny QR: each task factors a block of rows, and the triangles merge in a tree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parrel.arrays import Array
from parrel.parallel.compute import Compute

Basis = Callable[[Array], Array]  # (points, dimension) -> (points, terms); picklable
_RANK_TOLERANCE = 1e-10


class RankDeficient(ValueError):
    def __init__(self, rank: int, terms: int) -> None:
        super().__init__(f"the points determine only {rank} of the {terms} coefficients")


@dataclass(frozen=True, eq=False)
class Fit:
    coefficients: Array  # (terms, responses)
    # (points, responses): each point's error when it is left out; NaN where the rest cannot decide.
    leave_one_out: Array


def least_squares(basis: Basis, u: Array, y: Array, compute: Compute, rows: int | None = None) -> Fit:
    """Fit all responses at once, from blocks of `rows` points. The whole matrix is never formed."""
    terms = basis(u[:1]).shape[1]
    rows = rows or max(2 * terms, 2048)
    blocks = [(u[start : start + rows], y[start : start + rows]) for start in range(0, len(u), rows)]
    triangle = compute.reduce(_factor, basis, blocks, _merge)
    left, right = triangle[:terms, :terms], triangle[:terms, terms:]
    norms = np.maximum(np.linalg.norm(left, axis=0), 1e-300)
    singular = np.linalg.svd(left / norms, compute_uv=False)
    rank = int(np.count_nonzero(singular > _RANK_TOLERANCE * singular[0]))
    if rank < terms:
        raise RankDeficient(rank, terms)
    inverse = np.linalg.inv(left)
    coefficients = np.linalg.solve(left, right)
    return Fit(coefficients, np.concatenate(compute.map(_left_out, (basis, inverse, coefficients), blocks)))


def _factor(basis: Basis, block: tuple[Array, Array]) -> Array:
    u, y = block
    return triangle_of(np.hstack([basis(u), y]))


def _merge(upper: Array, lower: Array) -> Array:
    return triangle_of(np.vstack([upper, lower]))


def triangle_of(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _left_out(fit: tuple[Basis, Array, Array], block: tuple[Array, Array]) -> Array:
    (basis, inverse, coefficients), (u, y) = fit, block
    matrix = basis(u)
    slack = 1 - np.sum((matrix @ inverse) ** 2, axis=1)
    return (y - matrix @ coefficients) / np.where(slack > 1e-9, slack, np.nan)[:, None]
