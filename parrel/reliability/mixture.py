"""An importance density: round normal components, fitted to weighted failure points.

Fitting a normal mixture by cross-entropy follows Kurtz and Song (2013). Points are (points, dimension), and their
weights are (points,).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from parrel.arrays import Array
from parrel.reliability.estimate import SMALLEST, resample

_MOST_CLUSTERS = 12  # Each component costs time at every sample. A choice, not tuned.
_FITTED_POINTS = 1500  # The clusters are fitted to this many resampled points. A choice, not tuned.
# This power of a cluster's share favours the small ones. Tuned on benchmarks/problems.py and the examples.
_FLATTENING = 0.7
# The wide density's three spreads get these shares. Tuned on benchmarks/problems.py and the examples.
_WIDE_SHARES = [0.15, 0.25, 0.6]
# From here on, a component may be narrower than the normal law. Tuned on benchmarks/problems.py and the examples.
_MANY_DIMENSIONS = 15
_LEAST_VARIANCE = 0.6  # Below 0.5 the weights would have no finite variance.


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array  # (components,)
    centres: Array  # (components, dimension)
    scales: Array  # (components,): standard deviations

    @classmethod
    def around(cls, centres: Array, shares: Array | None = None) -> "Mixture":
        shares = np.ones(len(centres)) if shares is None else shares
        return cls(shares / shares.sum(), centres, np.ones(len(centres)))

    @classmethod
    def wide(cls, dimension: int, pf: float) -> "Mixture":
        """Reaches as far as this probability lies, in every direction, whatever g does on the way there."""
        beta = -float(ndtri(np.clip(pf, SMALLEST, 0.5)))
        stretch = math.sqrt(1 + max(beta, 1) ** 2 / dimension)
        return cls(np.array(_WIDE_SHARES), np.zeros((3, dimension)), np.array([1, stretch**0.5, stretch]))

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        return Mixture(
            np.concatenate([(1 - share) * self.shares, share * other.shares]),
            np.vstack([self.centres, other.centres]),
            np.concatenate([self.scales, other.scales]),
        )

    def draw(self, normals: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """Points made from standard normal ones, and the normal density over this one's at each."""
        component = resample(self.shares, len(normals), random)
        u = self.centres[component] + self.scales[component, None] * normals
        squares = np.einsum("ij,ij->i", u, u)
        distances = squares - 2 * self.centres @ u.T + np.sum(self.centres**2, axis=1)[:, None]
        heights = np.log(self.shares) - u.shape[1] * np.log(self.scales)
        logs = heights[:, None] + squares / 2 - distances / (2 * self.scales**2)[:, None]
        return u, 1 / np.exp(np.minimum(logs, 600)).sum(axis=0)


def fit_mixture(u: Array, weights: Array, random: np.random.Generator, independent: float | None = None) -> Mixture:
    """The cross-entropy update, with clusters found by k-means.

    `independent` is how many independent points these are worth, if fewer than the weights say.
    """
    weights = weights / weights.sum()
    worth = min(1 / float(weights @ weights), independent or math.inf, _FITTED_POINTS)
    points, dimension = u[resample(weights, _FITTED_POINTS, random)], u.shape[1]
    labels = _clusters(points, int(np.clip(worth / (3 * dimension), 2, _MOST_CLUSTERS)), random)
    shares, centres, scales = [], [], []
    for label in np.unique(labels):
        members = points[labels == label]
        centre, share = members.mean(axis=0), len(members) / len(points)
        # In many dimensions a centre is mostly noise, so it is shrunk as by James and Stein (1961).
        noise = (dimension - 2) / max(share * worth, 1)
        centre = centre * float(np.clip(1 - noise / max(centre @ centre, 1e-12), 0.5, 1))
        variance = float(np.mean((members - centre) ** 2))
        shares.append(share**_FLATTENING)
        centres.append(centre)
        scales.append(math.sqrt(max(variance, 1.0 if dimension < _MANY_DIMENSIONS else _LEAST_VARIANCE)))
    return Mixture(np.array(shares) / sum(shares), np.array(centres), np.array(scales))


def _clusters(points: Array, count: int, random: np.random.Generator) -> np.ndarray:
    """(points,) labels, by a few steps of k-means from the seeds of Arthur and Vassilvitskii (2007)."""
    centres, nearest = [points[random.integers(len(points))]], np.inf
    for _ in range(count - 1):
        nearest = np.minimum(nearest, np.sum((points - centres[-1]) ** 2, axis=1))
        centres.append(points[resample(nearest + 1e-300, 1, random)[0]])
    means = np.array(centres)
    for _ in range(6):
        labels = np.argmax(points @ means.T - np.sum(means**2, axis=1) / 2, axis=1)
        members = labels == np.unique(labels)[:, None]
        means = members @ points / members.sum(axis=1, keepdims=True)
    return np.asarray(labels)
