"""The second-order reliability method: FORM, then the curvatures at the design point.

The formulas are those of Breitung (1984) and of Hohenbichler and Rackwitz (1988).
"""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from parrel.arrays import Array
from parrel.methods.steps.designs import warn_of_crashes
from parrel.methods.steps.first_order import with_systems
from parrel.methods.steps.first_order_check import check_first_order
from parrel.methods.steps.form_search import FormSettings, approximations_of, form_limits, search_all, search_cost
from parrel.problem.problem import Problem
from parrel.problem.result import LimitResult, Method, Result, beta_of
from parrel.problem.setup import Setup
from parrel.reliability.design_point import DesignPoint, tangent_basis
from parrel.reliability.margins import Asking, Differences, together
from parrel.reliability.paraboloid import Paraboloid, hazard

_FINE_STEP = 0.05  # This step in u suits a model with all the digits of a double. A choice, not tuned.
_COARSE_STEP = 0.4  # This one lifts a second difference above the rounding of seven digits. A choice, not tuned.
_LEAST_FACTOR = 0.1  # The formula has a pole where a factor 1 + rate * curvature is zero. A choice, not tuned.


def _curvatures(problem: Problem, point: DesignPoint, column: int) -> Asking[tuple[Array, Array]]:
    """The principal curvatures (tangents,) and their directions (tangents, dimension), by central differences.

    A curvature is positive where the limit state bends away from the safe side.
    """
    assert point.alpha is not None
    margin = Differences(problem.setup.used_axes, column=column)
    step = _FINE_STEP if problem.setup.model.digits > 12 else _COARSE_STEP
    tangents = tangent_basis(point.alpha, problem.setup.used_axes)
    pairs = list(combinations(range(len(tangents)), 2))
    offsets = step * np.array([*tangents, *(tangents[i] + tangents[j] for i, j in pairs)]).reshape(-1, len(point.u))
    g = yield from margin.values(np.vstack([point.u, point.u + offsets, point.u - offsets]))
    second = (g[1 : len(offsets) + 1] + g[len(offsets) + 1 :] - 2 * g[0]) / (step**2 * point.slope)
    hessian = np.diag(second[: len(tangents)])
    for (i, j), along_both in zip(pairs, second[len(tangents) :], strict=True):
        hessian[i, j] = hessian[j, i] = (along_both - second[i] - second[j]) / 2
    if not np.isfinite(hessian).all():
        return np.full(len(hessian), np.nan), tangents
    curvatures, turn = np.linalg.eigh(hessian)
    return curvatures, turn.T @ tangents


def _correct(limit: LimitResult, beta: float, curvatures: Array) -> None:
    """Hohenbichler and Rackwitz's formula, with Breitung's beside it."""
    limit.details |= {"beta_form": beta, "pf_form": limit.pf, "curvatures": curvatures}
    # The formulas hold for the side that the origin is not on.
    distance, bending = abs(beta), curvatures * math.copysign(1, beta)
    rate = hazard(distance)

    def pf(factor: float) -> float:
        beyond = float(ndtr(-distance) / np.sqrt(np.prod(1 + factor * bending)))
        return beyond if beta >= 0 else 1 - beyond

    if np.isnan(curvatures).any():
        limit.distrust("a run beside the design point failed, so this is FORM's Pf, without curvatures")
    elif np.any(1 + rate * bending < _LEAST_FACTOR) or not 0 <= pf(rate) <= 1:
        limit.distrust("the limit state bends round the origin too tightly for SORM, so this is FORM's Pf; use auto")
    else:
        limit.pf, limit.approximation = pf(rate), "second order"
        limit.beta = beta_of(limit.pf) or beta
        limit.details["pf_breitung"] = pf(distance)


def run(problem: Problem, settings: FormSettings) -> Result:
    points = search_all(problem, settings)
    limits = form_limits(problem, points)
    reached = [(column, name) for column, name in enumerate(points) if limits[name].converged]
    found = together([_curvatures(problem, points[name][0], column) for column, name in reached], problem.run)
    approximations = approximations_of(points)
    for (_, name), (curvatures, tangents) in zip(reached, found, strict=True):
        point = points[name][0]
        assert point.alpha is not None
        _correct(limits[name], point.beta, curvatures)
        curved = Paraboloid(point.alpha, point.beta, tangents, np.zeros(len(tangents)), curvatures / 2)
        approximations[name] = replace(approximations[name], curved=curved)
    result = with_systems(problem, limits, points)
    result.summary = "FORM, corrected for the curvatures at the design point. Pf is a second-order approximation."
    return check_first_order(problem, warn_of_crashes(problem, result), settings, approximations)


def _cost(setup: Setup, settings: FormSettings) -> tuple[int, int]:
    least, most = search_cost(setup, settings)
    curvatures = len(setup.used_axes) * (len(setup.used_axes) - 1) * len(setup.outputs.limit_states)
    return least + curvatures, most + curvatures


METHOD = Method(FormSettings, run, _cost)
