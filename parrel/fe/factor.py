"""One sparse factorisation of K, and the diagnosis of a K that cannot be trusted."""

from typing import Any, NamedTuple

import numpy as np

from parrel.arrays import Array
from parrel.fe.system import Sparse

# These apply to K scaled to a unit diagonal, where rounding errors are about 1e-16.
_SMALLEST_PIVOT = 1e-13
SINGULAR_BELOW = 1e-14
ILL_CONDITIONED_BELOW = 1e-12


class Unsolvable(ArithmeticError):
    """The system has no answer at this point. The message says why."""


class Factor:
    """The solved system at one point: d, the outputs, and the means to solve for other loads."""

    def __init__(self, matrix: Sparse, indefinite: bool = False) -> None:
        size, self.entries = matrix.shape[1] - 1, matrix.nnz
        if not np.all(np.isfinite(matrix.data)):
            raise Unsolvable("K, F or a response has an entry that is not a finite number")
        stiffness = matrix[:size, :size]
        if not indefinite and np.any(weak := stiffness.diagonal() <= 0):
            raise Unsolvable(f"K is not positive definite: K[{weak.argmax()}, {weak.argmax()}] is not above 0")
        self.scale, scaled = _scaled(stiffness)
        self.lu = _factorise(scaled)
        pivots = self.lu.U.diagonal()
        if np.any(np.abs(pivots) < _SMALLEST_PIVOT):
            raise Unsolvable("K is singular")
        symmetric = bool(np.all(np.abs((scaled - scaled.T).data) < 1e-10))
        self.definite = symmetric and _is_definite(scaled, self.lu, pivots)
        if symmetric and not (self.definite or indefinite):
            raise Unsolvable("K is not positive definite")
        self.reader = matrix[size:, :size]  # R
        constant = matrix[:, [size]].toarray()[:, 0]
        self.d = self.solve(-constant[:size, None])[:, 0]
        self.outputs: Array = self.reader @ self.d + constant[size:]

    def solve(self, loads: Array, transposed: bool = False) -> Array:
        """K^-1 loads, for loads (unknowns, cases)."""
        scale = self.scale[:, None]
        return np.asarray(scale * self.lu.solve(scale * loads, "T" if transposed else "N"))

    def respond(self, change: Array) -> Array:
        """How d and the outputs move when `change` (unknowns + outputs, cases) is added to their rows."""
        moved = -self.solve(change[: len(self.d)])
        return np.vstack([moved, self.reader @ moved + change[len(self.d) :]])


class SoftestMode(NamedTuple):
    stiffness: float  # the smallest singular value of K scaled to a unit diagonal
    shape: Array  # in the scaled unknowns


def softest_mode(matrix: Sparse) -> SoftestMode:
    """By inverse iteration. Unlike a pivot's size, this tells a mechanism from a slender structure."""
    from scipy import sparse

    size = matrix.shape[1] - 1
    if size == 0:
        return SoftestMode(1.0, np.empty(0))
    _, scaled = _scaled(matrix[:size, :size])
    # The shift lets an exactly singular matrix be factorised.
    lu = _factorise((scaled + SINGULAR_BELOW * sparse.eye_array(size)).tocsc())
    shape = np.random.default_rng(0).standard_normal(size)
    for _ in range(4):
        shape = lu.solve(lu.solve(shape, "T"))
        shape /= np.linalg.norm(shape)
    return SoftestMode(float(np.linalg.norm(scaled @ shape)), shape)


def _scaled(stiffness: Sparse) -> tuple[Array, Sparse]:
    """K with a unit diagonal, so that units and penalty terms do not look like bad conditioning."""
    scaled = stiffness.tocsc(copy=True)
    diagonal = np.abs(scaled.diagonal())
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    if np.any(diagonal == 0):
        # A Lagrange multiplier is scaled by the unknowns that it ties.
        ties = abs(scaled) @ scale
        scale = np.where(diagonal > 0, scale, 1 / np.where(ties > 0, ties, 1.0))
    scaled.data *= scale[scaled.indices] * np.repeat(scale, np.diff(scaled.indptr))
    return scale, scaled


def _factorise(scaled: Sparse, pivoting: float = 1e-3) -> Any:
    from scipy.sparse.linalg import splu

    try:
        return splu(scaled, "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting, options={"SymmetricMode": True})
    except RuntimeError:
        raise Unsolvable("K is singular") from None


def _is_definite(scaled: Sparse, lu: Any, pivots: Array) -> bool:
    """A symmetric matrix is, if all its pivots are positive when taken from the diagonal."""
    if np.any(scaled.diagonal() <= 0):
        return False
    if not np.array_equal(lu.perm_r, lu.perm_c):
        lu = _factorise(scaled, pivoting=0.0)
        pivots = lu.U.diagonal()
    return bool(np.array_equal(lu.perm_r, lu.perm_c) and np.all(pivots > 0))
