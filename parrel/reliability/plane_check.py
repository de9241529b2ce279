"""Testing a tangent plane with a few true runs, and the Pf that those runs suggest.

Runs in the plane, one or two standard deviations from the design point, show how the limit state bends. Runs far out
on the other sides look for further ways to fail. The checks yield points (points, dimension) and are sent g (points,).
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri

from parrel.arrays import Array, Integers
from parrel.reliability.margins import Asking, Budget
from parrel.reliability.other_modes import ModeSearch
from parrel.reliability.paraboloid import Paraboloid, Plane, hazard

SPARE_RUNS = 10  # A check may take this many runs more than there are variables.
# The runs along a lone tangent stand at the nodes of the three-point Gauss-Hermite rule. Tangents that move together
# share that distance, down to one standard deviation each.
_NODE = math.sqrt(3)
_FIRST_GROUPS = 2  # Their four runs leave enough to follow one other mode.
_MOST_GROUPS = 24  # More groups of tangents would not change the verdict. A choice, not tuned.
_MOST_NODES = 8  # Along one tangent, these reach 2.6 standard deviations. A choice, not tuned.
_NEAREST = 0.9  # A run in the plane is not taken to show failure nearer the origin than this share of beta.
# The secant search for g = 0 takes at most this many steps, each of a length in u between the other two. Not tuned.
_SECANT_STEPS, _SHORTEST_STEP, _LONGEST_STEP = 3, 0.1, 2.0


@dataclass(frozen=True)
class PlaneCheck:
    pf: float  # what the runs suggest, without the regions that have no value
    pf_bent: float  # the same from the first design point alone; NaN if the runs around it had no value
    planes: list[Plane]  # further failure regions that were found
    undefined: float  # the probability of the regions found where g has no value


def most_runs(variables: int) -> int:
    return variables + SPARE_RUNS


class PlaneTest:
    """One limit state's check.

    `shape` is what the method believes, `slope` is |grad g| at its design point, and `at_centre` is g at the medians
    or the means. `axes` are the coordinates that g can depend on.
    """

    def __init__(self, shape: Paraboloid, slope: float, at_centre: float, axes: Integers) -> None:
        self._shape, self._slope, self._at_centre, self._axes = shape, slope, at_centre, axes
        self._budget = Budget(most_runs(len(axes)))
        # The legacy generator's stream is frozen, so that every NumPy and every seed asks for the same runs.
        self._random = np.random.RandomState(0)

    def run(
        self, known: Sequence[Plane] = (), on_the_limit: bool = True, behind: Array | None = None
    ) -> Asking[PlaneCheck]:
        """`known` are the planes of other design points, and `behind` is a point opposite that has been run."""
        if not on_the_limit:
            yield from self._move_to_the_limit()
        tangents = len(self._shape.tangents)
        groups = min(tangents, _FIRST_GROUPS)
        bent = (yield from self._bend(groups)) if groups else self._shape
        modes = ModeSearch(bent or self._shape, known, self._at_centre, self._axes, self._budget)
        if self._shape.beta > 0 and self._at_centre > 0:
            yield from modes.run(behind)
        # The runs that are left tell the tangents apart more finely, or show what a paraboloid leaves out.
        if (finer := min(self._budget.left // 2, tangents, _MOST_GROUPS)) > groups:
            bent = (yield from self._bend(finer)) or bent
        elif bent and tangents and self._budget.left >= 2**tangents and not (known or modes.found):
            bent = yield from self._integrate(bent)
        shape, planes = bent or self._shape, [*known, *modes.found]
        pf = shape.probability(planes)
        undefined = shape.probability([*planes, *modes.undefined]) - pf if modes.undefined else 0.0
        return PlaneCheck(pf, bent.probability() if bent else math.nan, modes.found, undefined)

    def _move_to_the_limit(self) -> Asking[None]:
        """Secant steps along alpha, for a plane that does not come from a search on the true model."""
        at, before = self._shape.beta, (0.0, self._at_centre)
        for step in range(_SECANT_STEPS):
            g = float((yield from self._budget.run(at * self._shape.alpha[None]))[0])
            if not math.isfinite(g):
                at = (at + before[0]) / 2
                continue
            if step and at != before[0] and (secant := (before[1] - g) / (at - before[0])) > 0:
                self._slope = secant
            before, move = (at, g), float(np.clip(g / self._slope, -_LONGEST_STEP, _LONGEST_STEP))
            at += move
            if abs(move) < _SHORTEST_STEP:
                break
        self._shape = replace(self._shape, beta=at)

    def _shifts(self, shape: Paraboloid, t: Array) -> Asking[Array]:
        """(points, tangents) -> (points,): how far beyond `shape` the true limit state lies, along alpha."""
        heights = shape.height(t)
        g = yield from self._budget.run(t @ shape.tangents + np.outer(heights, shape.alpha))
        # An infinite margin says only on which side the limit state lies.
        shifts = np.where(np.isinf(g), np.sign(g) * _NODE, g / self._slope)
        if shape.beta <= 0:
            return shifts
        # A steeper mode would be taken for a far deeper one.
        room = (_NEAREST * shape.beta) ** 2 - np.sum(t**2, axis=1)
        return np.asarray(np.maximum(shifts, np.minimum(np.sign(room) * np.sqrt(np.abs(room)) - heights, 0)))

    def _bend(self, groups: int) -> Asking[Paraboloid | None]:
        """The paraboloid through two runs for each group of tangents. A group's tangents share its bending evenly.

        With random signs in each group, the sum of the curvatures is unbiased (Hutchinson 1990).
        """
        shape, count = self._shape, len(self._shape.tangents)
        members = np.arange(count) % groups == np.arange(groups)[:, None]
        sizes = members.sum(axis=1, keepdims=True)
        reach = np.maximum(_NODE / np.sqrt(sizes), 1) * np.minimum(shape.spreads(hazard(shape.beta)), 1)
        t = members * reach * self._random.choice([-1.0, 1.0], count)
        shifts = (yield from self._shifts(shape, np.vstack([t, -t]))).reshape(2, groups)
        if np.isnan(shifts).all():
            return None
        ahead, back = np.nan_to_num(np.where(np.isnan(shifts), shifts[::-1], shifts)) / np.sum(t**2, axis=1)
        return replace(
            shape,
            linear=shape.linear + (ahead - back) / 2 @ t,
            quadratic=shape.quadratic + (ahead + back) / 2 @ members,
        )

    def _integrate(self, bent: Paraboloid) -> Asking[Paraboloid]:
        """With one or two tangents, a grid of runs corrects Pf for waves and cross terms, by the midpoint rule."""
        count = len(bent.tangents)
        nodes = min(int(self._budget.left ** (1 / count)), _MOST_NODES)
        line = (np.arange(nodes) - (nodes - 1) / 2) * 2 / math.sqrt(nodes - 1)
        t = np.array(list(itertools.product(line, repeat=count))) * np.minimum(bent.spreads(hazard(bent.beta)), 1)
        shifts, heights = np.nan_to_num((yield from self._shifts(bent, t))), bent.height(t)
        before, after = (logsumexp(log_ndtr(-at) - np.sum(t**2, axis=1) / 2) for at in (heights, heights + shifts))
        pf = bent.probability()
        move = float(ndtri(pf) - ndtri(pf * np.exp(after - before)))
        return replace(bent, beta=bent.beta + move) if math.isfinite(move) else bent
