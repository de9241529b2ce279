"""FORM's search for design points on the true model, and the results that it gives."""

from typing import Annotated

import numpy as np
from pydantic import Field

from parrel.arrays import Array
from parrel.methods.steps.first_order import (
    SearchSettings,
    first_order_limit,
    listed_point,
    planes_probability,
)
from parrel.methods.steps.first_order_check import Approximation, check_cost
from parrel.problem.problem import Problem
from parrel.problem.result import LimitResult
from parrel.problem.setup import Setup
from parrel.reliability.design_point import DesignPoint, Search, distinct, starting_points
from parrel.reliability.margins import Differences, together
from parrel.study.values import Count

_LEAST_BETA = 0.1  # A design point nearer than this has no clear opposite side. A choice, not tuned.
_BEYOND_THE_MIRROR = 0.5  # A plane this far past a beta of 3 adds a sixth to Pf.
_NOTABLE = 0.05  # Further design points get a warning if they add this share to Pf. A choice, not tuned.


class FormSettings(SearchSettings):
    starts: Annotated[Count, Field(le=1000)] = 1


def search_all(problem: Problem, settings: FormSettings) -> dict[str, list[DesignPoint]]:
    """Each limit state's design points, nearest first; or its one failed search. All share their batches."""
    setup, names = problem.setup, list(problem.outputs.limit_states)
    starts = starting_points(setup.used_axes, problem.dimension, settings.starts)
    searches = [
        Search(
            Differences(setup.used_axes, setup.model.digits, column),
            setup.used_axes,
            settings.tolerance,
            settings.max_iterations,
        ).run(start)
        for column in range(len(names))
        for start in starts
    ]
    found = together(searches, problem.run)
    by_name = {name: found[index * len(starts) : (index + 1) * len(starts)] for index, name in enumerate(names)}
    return {name: distinct(points) or points[:1] for name, points in by_name.items()}


def form_limits(problem: Problem, points: dict[str, list[DesignPoint]]) -> dict[str, LimitResult]:
    limits = {name: first_order_limit(problem.inputs, found[0]) for name, found in points.items()}
    for name, found in points.items():
        limit = limits[name]
        if limit.converged:
            limit.details["design_points"] = [listed_point(problem.inputs, point.u, point.beta) for point in found]
        if len(found) > 1 and limit.pf:
            planes = [(point.alpha, point.beta) for point in found if point.alpha is not None]
            limit.details["pf_all_design_points"] = pf = planes_probability(problem, {name: planes}, name)
            if abs(pf / limit.pf - 1) > _NOTABLE:
                limit.warnings.append(
                    f"there are {len(found)} design points (beta "
                    f"{', '.join(f'{point.beta:.3f}' for point in found[:5])}"
                    f"{', ...' * (len(found) > 5)}). Pf is that of the nearest; together they give {pf:.3g} to "
                    "first order"
                )
    _look_behind(problem, points, limits)
    return limits


def _opposite(found: list[DesignPoint]) -> Array | None:
    """The point a little beyond the mirror image of a lone design point."""
    point = found[0]
    is_lone = len(found) == 1 and point.converged and point.beta > _LEAST_BETA
    return -point.u * (1 + _BEYOND_THE_MIRROR / point.beta) if is_lone else None


def _look_behind(problem: Problem, points: dict[str, list[DesignPoint]], limits: dict[str, LimitResult]) -> None:
    """One run opposite each lone design point catches a limit that is two-sided, such as abs(sway)."""
    lone = [
        (column, name, u) for column, (name, found) in enumerate(points.items()) if (u := _opposite(found)) is not None
    ]
    if lone:
        for (column, name, _), g in zip(lone, problem.run(np.array([u for *_, u in lone])).g, strict=True):
            if g[column] <= 0:
                limits[name].warnings.append(
                    "it also fails on the side opposite the design point, which this Pf leaves out; "
                    "set starts = 10, or use auto"
                )


def approximations_of(points: dict[str, list[DesignPoint]]) -> dict[str, Approximation]:
    return {
        name: Approximation(
            found[0],
            [(point.alpha, point.beta) for point in found[1:] if point.alpha is not None],
            behind=_opposite(found),
        )
        for name, found in points.items()
    }


def search_cost(setup: Setup, settings: FormSettings) -> tuple[int, int]:
    per_iteration = (len(setup.axes) + 1) * settings.starts * len(setup.outputs.limit_states)
    return 3 * per_iteration, 10 * per_iteration + check_cost(setup, settings)
