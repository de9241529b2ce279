"""A limit state as a paraboloid about its design point, with further planes beside it, and the Pf of that shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from parrel.arrays import Array

# A half-space of failure, alpha . u >= beta, as (alpha, beta).
Plane = tuple[Array, float]

_SAMPLES = 4000  # These give a tilted Pf, or a plane's share, to about 2%.
_LEAST_PRECISION = 0.15  # Along a tangent the samples spread at most 2.6 times as widely as u. A choice, not tuned.


def hazard(beta: float) -> float:
    """How fast log Phi(-beta) falls as beta grows."""
    return math.exp(-(beta**2) / 2 - log_ndtr(-beta)) / math.sqrt(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Paraboloid:
    """Failure is where alpha . u >= beta + linear . t + quadratic . t^2, with t = tangents @ u."""

    alpha: Array  # (dimension,)
    beta: float
    tangents: Array  # (tangents, dimension), orthonormal
    linear: Array  # (tangents,)
    quadratic: Array  # (tangents,): half the curvatures

    def height(self, t: Array) -> Array:
        """(points, tangents) -> (points,): where the limit state lies along alpha."""
        return np.asarray(self.beta + t @ self.linear + t**2 @ self.quadratic)

    def distance(self, u: Array) -> Array:
        """(points, dimension) -> (points,): how far each point is from failure, along alpha."""
        return np.asarray(self.height(u @ self.tangents.T) - u @ self.alpha)

    def spreads(self, rate: float) -> Array:
        """(tangents,): the standard deviations of t among the failures, if log Pf falls at this rate with height."""
        return np.asarray(np.maximum(1 + 2 * rate * self.quadratic, _LEAST_PRECISION) ** -0.5)

    def probability(self, planes: Sequence[Plane] = ()) -> float:
        """Pf of the union with `planes`, by line sampling with the lines tilted toward the failures."""
        random = np.random.RandomState(0)
        normals = random.standard_normal((_SAMPLES, len(self.tangents)))
        rate = hazard(self.beta)
        # The rate belongs at the height of the typical failure, which depends on the rate in turn.
        for _ in range(20):
            rate = (rate + hazard(min(self.beta + self.quadratic @ self.spreads(rate) ** 2, 37.0))) / 2
        spreads = self.spreads(rate)
        t = spreads * normals - rate * self.linear * np.minimum(spreads, 1) ** 2
        log_weights = np.sum(normals**2 - t**2, axis=1) / 2 + np.log(spreads).sum()
        pf = float(np.mean(np.exp(log_weights + log_ndtr(-self.height(t)))))
        # Each plane adds the part of its half-space that nothing before it covers.
        for index, (alpha, beta) in enumerate(planes):
            u = random.standard_normal((_SAMPLES, len(alpha)))
            depths = -ndtri_exp(log_ndtr(-beta) + np.log1p(-random.random_sample(_SAMPLES)))
            u += np.outer(depths - u @ alpha, alpha)
            fresh = self.distance(u) > 0
            for other, other_beta in planes[:index]:
                fresh &= u @ other < other_beta
            pf += float(ndtr(-beta) * fresh.mean())
        return min(pf, 1.0)
