"""Maximising the likelihood, from several starts that run as dask tasks."""

from typing import NamedTuple

import numpy as np

from parrel.arrays import Array
from parrel.parallel.compute import Compute
from parrel.surrogates.kriging.likelihood import KrigingStructure, Likelihood
from parrel.surrogates.kriging.model import Kriging
from parrel.surrogates.kriging.weighted import WeightedLikelihood

# The likelihood costs the cube of the runs, and this many settle its few parameters.
_TUNED_ON = 300


class Tuned(NamedTuple):
    score: float  # the lower the likelier
    theta: Array


def tune(likelihood: Likelihood | WeightedLikelihood, theta: Array, iterations: int = 60) -> Tuned:
    from scipy.optimize import minimize

    if likelihood.freedom < 2:
        return Tuned(0.0, theta)
    bounds = likelihood.bounds()
    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-4, "gtol": 1e-2, "maxls": 8}
    found = minimize(
        likelihood,
        np.clip(theta, *np.array(bounds).T),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options=options,
    )
    return Tuned(float(found.fun), found.x)


def _tune_from(data: tuple[KrigingStructure, Array, Array], start: tuple[int, float]) -> Tuned:
    (structure, u, y), (response, shift) = data, start
    likelihood = Likelihood(structure, u, y[:, response])
    usual = likelihood.start()
    return tune(likelihood, np.concatenate(usual._replace(log_inverse_lengths=usual.log_inverse_lengths + shift)))


def fit_kriging(structure: KrigingStructure, u: Array, y: Array, compute: Compute) -> list[Kriging]:
    """One model for each column of y (points, responses)."""
    shifts = (0.0, -1.5, 1.2)
    some = np.unique(np.linspace(0, len(u) - 1, max(_TUNED_ON, len(u) // 8)).astype(int))
    if Likelihood(structure, u[some], y[some, 0]).freedom < 50:
        some = np.arange(len(u))
    starts = [(response, shift) for response in range(y.shape[1]) for shift in shifts]
    tuned = compute.map(_tune_from, (structure, u[some], y[some]), starts)
    best = [
        min(tuned[first : first + len(shifts)], key=lambda found: round(found.score, 3))
        for first in range(0, len(tuned), len(shifts))
    ]
    return [Likelihood(structure, u, column).model(found.theta) for column, found in zip(y.T, best, strict=True)]
