"""All the design points of a margin that a modest number of calls can find."""

from dataclasses import dataclass

import numpy as np

from parrel.arrays import Array
from parrel.reliability.design_point import DesignPoint, Search, directions, distinct, starting_points
from parrel.reliability.estimate import fails
from parrel.reliability.margins import Differences, Margin, together

_NEAR, _BEYOND = 0.7, 2.0
_NEW_STARTS = 8


@dataclass(frozen=True)
class Survey:
    points: list[DesignPoint]
    calls: int
    complete: bool  # false if failure was seen that no design point accounts for


class _OutOfCalls(Exception):
    pass


def _leads_to(start: Array, end: DesignPoint) -> bool:
    """A search that ends far round the sphere may have slipped out of the region it began in."""
    return end.converged and end.alpha is not None and bool(start @ end.alpha > 0.5 * np.linalg.norm(start))


def survey(margin: Margin, dimension: int, digits: int, starts: int, budget: int) -> Survey:
    """Search from the origin and `starts` - 1 more points, then from failures found on a sphere past beta."""
    axes, calls, complete = np.arange(dimension), 0, False
    found: list[DesignPoint] = []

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
        strays = unexplained(sphere[fails(solve(sphere))]) if beta > 0 else sphere[:0]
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
    return Survey(distinct(found) if found else [], calls, complete)
