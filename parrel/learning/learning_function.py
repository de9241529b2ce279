"""Which runs to make next."""

from collections.abc import Sequence

import numpy as np

from parrel.arrays import Array
from parrel.learning.assessment import Assessment
from parrel.reliability.estimate import resample

# Tuned on the textbook problems of benchmarks/problems.py.
_CANDIDATES = 300
# Candidates are drawn by this power of their misclassified probability, so that thin regions have some too.
_FLATTENING = 0.7


def most_informative(
    state: Assessment, count: int, random: np.random.Generator, pending: Sequence[Array] = ()
) -> Array:
    """(count, axes): one by one, the points whose runs would remove most of the misclassified probability.

    This is stepwise uncertainty reduction (Bect et al. 2012), with a point's misclassified probability taken to
    fall in proportion to its standard deviation. Each pick conditions the covariance for the next, which needs
    no value of g (Chevalier et al. 2014), and so do the `pending` points (each a whole u), whose runs are under way.
    Where noise rules, no one run settles a sign, and the pick is the one that
    lowers the variance of Pf itself the most.
    """
    masses = state.population.weights * state.misclassification + 1e-300
    drawn = resample(masses**_FLATTENING, max(_CANDIDATES, 3 * count), random)
    rows, repeats = np.unique(drawn, return_counts=True)
    points, weights = state.population.u[rows], repeats * masses[rows] ** (1 - _FLATTENING)
    if not state.parts:
        return points[:count]
    shares = {source: (part[rows] / state.std[rows]) ** 2 for source, part in state.parts.items()}
    leading = max(shares, key=lambda source: float(weights @ shares[source]))
    weights *= shares[leading] + 1e-6
    weights = np.append(np.zeros(len(pending)), weights)
    covariance, noise = leading.covariance(np.vstack([*pending, state.limit_state.in_full(points)]))
    picks: list[int] = []
    floor = 1e-9 * np.abs(np.diag(covariance)) + 1e-300
    for turn in range(len(pending) + min(count, len(points))):
        variances = np.maximum(np.diag(covariance), floor)
        # left[i, j]: the share of point i's standard deviation that a run at point j would leave.
        left = np.sqrt(1 - np.minimum(covariance**2 / np.outer(variances, variances + noise).clip(1e-300), 1))
        gains = weights @ (1 - left)
        if state.is_noise_bound:
            gains = (weights / np.sqrt(variances) @ covariance) ** 2 / (variances + noise)
        gains[picks] = -1
        picks.append(best := turn if turn < len(pending) else int(np.argmax(gains)))
        weights = weights * left[:, best] + 1e-9 * weights
        covariance = covariance - np.outer(covariance[:, best], covariance[:, best]) / (variances[best] + noise)
    return points[[pick - len(pending) for pick in picks[len(pending) :]]]
