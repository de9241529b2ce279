"""All the design points of a margin that a modest number of calls can find."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, ndtri

from parrel.arrays import Array
from parrel.reliability.design_point import DesignPoint, Search, directions, distinct, starting_points
from parrel.reliability.estimate import Estimate, fails
from parrel.reliability.margins import Differences, Margin, together

_NEAR = 0.7  # A region that begins further than this past a beta of 3 adds less than a tenth to Pf.
_BEYOND = 2.0  # This far past beta, a region that matters covers a wide cap of the sphere. A choice, not tuned.
_NEW_STARTS = 8  # So many searches share each round of runs. A choice, not tuned.
_HALVINGS = 6  # These find the edge of a region to about 0.1 in u.
_SEEN_ANYWAY = 0.05  # A region of a tenth of this probability shows in the first few hundred samples.


@dataclass(frozen=True)
class Survey:
    points: list[DesignPoint]
    calls: int
    complete: bool  # false if failure was seen that no design point accounts for
    edges: list[DesignPoint] = field(default_factory=list)  # of the regions where g has no value


class _OutOfCalls(Exception):
    pass


def _leads_to(start: Array, end: DesignPoint) -> bool:
    """A search that ends far round the sphere may have slipped out of the region it began in."""
    return end.converged and end.alpha is not None and bool(start @ end.alpha > 0.5 * np.linalg.norm(start))


def survey(margin: Margin, dimension: int, digits: int, starts: int, budget: int) -> Survey:
    """Search from the origin and `starts` - 1 more points, then from failures found on a sphere past beta."""
    axes, calls, complete = np.arange(dimension), 0, False
    found: list[DesignPoint] = []
    edges: list[DesignPoint] = []

    def solve(points: Array) -> Array:
        nonlocal calls
        if calls + len(points) > budget:
            raise _OutOfCalls
        calls += len(points)
        return margin(points)

    def search(origins: Array) -> list[DesignPoint]:
        return together([Search(Differences(axes, digits), axes, 1e-2, 20).run(start) for start in origins], solve)

    def unexplained(points: Array) -> Array:
        for point in distinct(found):
            points = points[points @ point.alpha < point.beta - 0.1]
        return points

    try:
        found += search(starting_points(axes, dimension, starts))
        beta = min((point.beta for point in distinct(found)), default=3.0)
        sphere = (max(beta, 1) + _BEYOND) * directions(axes, dimension, min(2 * dimension + 24, 124))
        g = solve(sphere) if beta > 0 else np.ones(len(sphere))
        strays = unexplained(sphere[fails(g)])
        edges = _edges(solve, unexplained(sphere[np.isnan(g)])[: 2 * _NEW_STARTS])
        adrift = strays[:0]
        for _ in range(2):
            origins, strays = strays[:_NEW_STARTS], strays[_NEW_STARTS:]
            ends = search(origins)
            found += ends
            adrift = np.vstack([adrift, origins[~np.array(list(map(_leads_to, origins, ends)), dtype=bool)]])
            strays = unexplained(strays)
        # Those matter if their region also comes about as near the origin as the design points.
        adrift = unexplained(adrift) * (max(beta, 1) + _NEAR) / (max(beta, 1) + _BEYOND)
        complete = not (len(adrift) and fails(solve(adrift)).any())
    except _OutOfCalls:
        pass
    return Survey(distinct(found) if found else [], calls, complete, edges)


def _edges(margin: Margin, undefined: Array) -> list[DesignPoint]:
    """Where g loses its value on the rays to points (points, dimension) that have none, nearest first. By bisection."""
    if not len(undefined):
        return []
    low, high = np.zeros(len(undefined)), np.ones(len(undefined))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_inside = np.isnan(margin(middle[:, None] * undefined))
        low, high = np.where(is_inside, low, middle), np.where(is_inside, middle, high)
    # A stray crash has no region around it, and its ray never leaves the end.
    points = (high[:, None] * undefined)[high < 1]
    return sorted((DesignPoint(u, u / np.linalg.norm(u)) for u in points), key=lambda point: point.beta)


def with_undefined_sought(margin: Margin, dimension: int, estimate: Estimate, budget: int) -> Estimate:
    """Try both ends of every axis a little past beta, since no slope leads a sampler to where g has no value."""
    count = min(2 * dimension + 4, budget - _HALVINGS * _NEW_STARTS)
    if not 0 < estimate.pf < _SEEN_ANYWAY or count < 1:
        return estimate
    points = (_NEAR - float(ndtri(estimate.pf))) * directions(np.arange(dimension), dimension, count)
    undefined = points[np.isnan(margin(points))][:_NEW_STARTS]
    estimate = replace(estimate, calls=estimate.calls + count + _HALVINGS * len(undefined))
    edges = _edges(margin, undefined)
    # The region is taken to be a half-space. That is rough, so the samples may have seen only half as much.
    if not edges or ndtr(-edges[0].beta) < 2 * estimate.undefined:
        return estimate
    warning = (
        f"the model has no value (a failed run or NaN) in a region of probability about {ndtr(-edges[0].beta):.1g}, "
        "which the samples have missed; use importance or auto"
    )
    return replace(estimate, warning=warning)
