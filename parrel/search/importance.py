"""Importance sampling from a mixture over the design points, adapted by cross-entropy."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from parrel.arrays import Array
from parrel.search.design_point import DesignPoint
from parrel.search.mixture import Mixture, fit_mixture
from parrel.search.oracles import Margin
from parrel.search.probability import SMALLEST, Estimate, RunningMean, fails

_WIDE_SHARE = 0.15
_ELITE = 0.15
_MOST_LEVELS = 12


def _widened(density: Mixture, pf: float) -> Mixture:
    return density.blended(Mixture.wide(density.centres.shape[1], pf), _WIDE_SHARE)


def _climb(
    margin: Margin, dimension: int, size: int, budget: int, random: np.random.Generator
) -> tuple[Mixture | None, int]:
    """Without a design point: cross-entropy toward ever lower levels of g. Also returns the calls made."""
    density, calls = Mixture.wide(dimension, 0.01), 0
    while calls + size <= min(budget, _MOST_LEVELS * size):
        u, ratios = density.draw(random.standard_normal((size, dimension)), random)
        g, calls = np.nan_to_num(margin(u), nan=0.0), calls + size
        level = max(float(np.quantile(g, _ELITE)), 0.0)
        masses = ratios * (g <= level)
        density = _widened(fit_mixture(u, masses, random), float(masses.mean()))
        if not level:
            return density, calls
    return None, calls


def importance_sampling(
    margin: Margin,
    dimension: int,
    points: list[DesignPoint],
    cov: float,
    budget: int,
    size: int,
    random: np.random.Generator,
) -> Estimate:
    """Batches of `size` until the estimate's cov is reached. Each is drawn from what the earlier ones showed."""
    calls, density = 0, None
    if points:
        shares = ndtr(-np.array([point.beta for point in points]))
        centres = np.array([point.u * (point.beta > 0) for point in points])
        density = _widened(Mixture.around(centres, np.sqrt(shares) + 1e-300), float(shares.sum()))
    else:
        density, calls = _climb(margin, dimension, max(5 * size, 20 * dimension), budget // 2, random)
    if density is None:
        return Estimate(0.0, math.inf, calls, doubt="no failure was found; raise max_calls, or use subset")
    first, total, history = density, RunningMean(), []
    failures: list[tuple[Array, Array]] = []
    estimate, adapted_at = total.estimate(calls), 0
    while calls < budget and (estimate.cov > cov or total.count < 3 * size):
        count = min(max(size, total.count // 8), budget - calls)
        u, ratios = density.draw(random.standard_normal((count, dimension)), random)
        g, calls = margin(u), calls + count
        failed = fails(g)
        estimate = total.add(ratios * failed, np.isnan(g)).estimate(calls)
        history.append((calls, estimate.pf))
        failures.append((u[failed], ratios[failed]))
        seen = sum(len(masses) for _, masses in failures)
        if seen >= max(10 * dimension, 2 * adapted_at, 50):
            u, masses = (np.concatenate(part) for part in zip(*failures, strict=True))
            density, adapted_at = first.blended(_widened(fit_mixture(u, masses, random), estimate.pf), 0.6), seen
    if estimate.pf < SMALLEST:
        return replace(estimate, doubt="no sample failed; raise max_calls, or use subset")
    return replace(estimate, history=history)
