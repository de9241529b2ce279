"""Nataf's model: the correlation of normals that gives physical variables a wanted Pearson correlation.

See Der Kiureghian and Liu (1986). The integral is taken by Gauss-Hermite quadrature.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from parrel.arrays import Array
from parrel.probability.marginals import Marginal, Normal

_NODES = 64  # So many Gauss-Hermite nodes on each axis integrate polynomials of degree 127 exactly.


class CorrelationError(ValueError):
    """Correlations that no joint law of this kind has."""


def pearson(first: Marginal, second: Marginal, rho: float) -> float:
    """The physical correlation that the normal correlation `rho` produces."""
    nodes, weights = hermegauss(_NODES)
    grid = np.outer(weights, weights).ravel()
    a, b = np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes))
    # The outer nodes weigh nothing, and some laws overflow there.
    keep = grid > 1e-30
    grid, a, b = grid[keep] / grid[keep].sum(), a[keep], b[keep]
    with np.errstate(all="ignore"):
        pair = np.array([first.from_normal(a), second.from_normal(rho * a + np.sqrt(1 - rho**2) * b)])
    finite = np.isfinite(pair).all(axis=0)
    covariance = np.cov(pair[:, finite], aweights=grid[finite], ddof=0)
    return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))


def normal_correlation(first: Marginal, second: Marginal, rho: float) -> float:
    if rho == 0 or (isinstance(first, Normal) and isinstance(second, Normal)):
        return rho
    from scipy.optimize import brentq

    if not np.isfinite([first.moments.std, second.moments.std]).all():
        raise CorrelationError("one of them has no finite variance, so they have no Pearson correlation")
    lowest, highest = pearson(first, second, -1.0), pearson(first, second, 1.0)
    if not lowest < rho < highest:
        raise CorrelationError(f"their distributions allow only {lowest:.3f} < rho < {highest:.3f}")
    return float(brentq(lambda trial: pearson(first, second, trial) - rho, -1, 1, xtol=1e-13))


def cholesky(correlation: Array, names: Sequence[str]) -> Array:
    """The lower factor; if there is none, the error names a smallest set of variables at fault."""
    if _is_definite(correlation):
        return np.asarray(np.linalg.cholesky(correlation), dtype=float)
    culprits = list(range(len(names)))
    for index in np.argsort(np.abs(np.linalg.eigh(correlation)[1][:, 0])):
        rest = [other for other in culprits if other != index]
        if not _is_definite(correlation[np.ix_(rest, rest)]):
            culprits = rest
    raise CorrelationError(
        f"the correlations among {', '.join(names[index] for index in culprits)} contradict each other "
        "(their matrix is not positive definite); weaken one, or state the missing ones"
    )


def _is_definite(matrix: Array) -> bool:
    try:
        return bool(np.diag(np.linalg.cholesky(matrix)).min() > 1e-7)
    except np.linalg.LinAlgError:
        return False
