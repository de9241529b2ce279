"""How much of Pf a belief may have wrong, and which runs would settle most of that."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from parrel.arrays import Array
from parrel.learning.belief import Belief
from parrel.reliability.estimate import resample
from parrel.reliability.mixture import Mixture
from parrel.reliability.rare_event import Population, draw_population, first_density, focused

NEGLIGIBLE = 1e-12  # a Pf below this is reported as a bound
_OPTIMISM = 2.5
_CANDIDATES = 300
# A thin band of doubt holds 0.8 standard deviations' worth of wrong signs, and 95% reaches 2.
_TO_95_PERCENT = 2.5


@dataclass(frozen=True, eq=False)
class Assessment:
    belief: Belief
    population: Population
    g: Array
    std: Array
    parts: dict[int, Array]

    @cached_property
    def wrong(self) -> Array:
        """The chance of the wrong sign at each point. Kriging's errors have heavier tails than it thinks."""
        clearance = np.abs(self.g) / self.std
        return np.asarray(0.9 * ndtr(-clearance) + 0.1 * ndtr(-clearance / 1.6))

    @cached_property
    def pf(self) -> float:
        return self.pf_at(0.0)

    def pf_at(self, deviations: float) -> float:
        """Pf if g were this many standard deviations lower everywhere."""
        return min(float(self.population.weights @ (self.g <= deviations * self.std)), 1.0)

    @cached_property
    def doubt(self) -> float:
        """The probability that is expected to have the wrong sign."""
        return float(self.population.weights @ self.wrong)

    @property
    def error(self) -> float:
        """The relative error of Pf that the model allows itself, at about 95%."""
        return _TO_95_PERCENT * self.doubt / max(self.pf, 10 * NEGLIGIBLE)

    @property
    def total_error(self) -> float:
        """With the scatter of this small population too."""
        failing = self.population.weights[self.g <= 0]
        return math.hypot(self.error, 2 * float(np.linalg.norm(failing)) / max(self.pf, NEGLIGIBLE))

    def next_density(self, random: np.random.Generator) -> Mixture | None:
        weights = self.population.weights
        masses = weights * (self.g <= 0) + weights * self.wrong * max(1.0, self.pf / max(self.doubt, 1e-300))
        return focused(self.population.u, masses, random) if masses.sum() > 1e-6 * NEGLIGIBLE else None

    def best_points(self, count: int, random: np.random.Generator) -> Array:
        """One by one, the points that take most doubt from their neighbours, given those before them."""
        masses = self.population.weights * self.wrong + 1e-300
        rows, repeats = np.unique(resample(masses**0.7, max(_CANDIDATES, 3 * count), random), return_counts=True)
        points, stakes = self.population.u[rows], repeats * masses[rows] ** 0.3
        if not self.parts:
            return points[:count]
        part = max(self.parts, key=lambda key: float(stakes @ (self.parts[key][rows] / self.std[rows]) ** 2))
        stakes *= (self.parts[part][rows] / self.std[rows]) ** 2 + 1e-6
        covariance = self.belief.covariance(points, part)
        picks: list[int] = []
        floor = 1e-9 * np.abs(np.diag(covariance)) + 1e-300
        for _ in range(min(count, len(points))):
            variances = np.maximum(np.diag(covariance), floor)
            left = np.sqrt(1 - np.minimum(covariance**2 / np.outer(variances, variances).clip(1e-300), 1))
            gains = stakes @ (1 - left)
            gains[picks] = -1
            picks.append(best := int(np.argmax(gains)))
            stakes = stakes * left[:, best] + 1e-9 * stakes
            covariance = covariance - np.outer(covariance[:, best], covariance[:, best]) / variances[best]
        return points[picks]


def assess(belief: Belief, density: Mixture | None, search: bool, size: int, random: np.random.Generator) -> Assessment:
    """Draw from `density`; with `search`, also from wherever subset simulation finds that g may fail."""
    dimension = len(belief.axes)
    if search or density is None:

        def hopeful(points: Array) -> Array:
            g, std, _ = belief.spread(points)
            return g - _OPTIMISM * std

        found = first_density(hopeful, dimension, int(np.clip(200 * math.sqrt(dimension), 600, 1500)), random)[0]
        density = found if density is None else density.blended(found, 0.4)
    population = draw_population(density, size, random)
    return Assessment(belief, population, *belief.spread(population.u))
