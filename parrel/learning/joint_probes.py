"""A few runs in which every pair of inputs is unusual together, in all four ways.

A model that switches branch only when it is both cold and brittle looks smooth along every single axis.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from parrel.arrays import Array, Integers, Mask
from parrel.reliability.margins import Margin

# A half-space or a corner matters if it holds this share of Pf; asking for 5% in all leaves each less than that.
SHARE_THAT_MATTERS = 0.02
_LEVELS = (3.0, 7.0)  # the least and the most that an input is moved, in standard deviations
# Tuned on the problems of benchmarks/engineering.py and benchmarks/hard_problems.py.
_STEPS = 8  # along an axis, to find how far the model calls it safe
_EXTRA_EFFECT = 0.3  # of the probes' variance of g, spent on taking the weakest inputs all the way out
_ARRANGEMENTS = 30
_DEEPEST = -0.5  # of the margin at the medians; deeper in the failure domain a minimum could hide a second mode


def covering_array(factors: int) -> Array:
    """(rows, columns) of -1 and 1 with at least `factors` columns, any two of which show all four pairs of signs.

    Its rows, about log2(factors) + 3, are the fewest possible (Katona 1973; Kleitman and Spencer 1973).
    """
    rows = next(rows for rows in range(4, 64) if math.comb(rows - 1, (rows + 1) // 2) >= factors)
    raised = np.array(list(combinations(range(1, rows), (rows + 1) // 2)))
    signs = -np.ones((len(raised), rows))
    np.put_along_axis(signs, raised, 1.0, axis=1)
    return signs.T


def single_level(pf: float) -> float:
    """Beyond this many standard deviations, one input's tail is too improbable to matter."""
    return float(np.clip(-ndtri(SHARE_THAT_MATTERS * pf), *_LEVELS))


def pair_level(pf: float) -> float:
    """The same for two inputs that are both this far out."""
    return min(float(-ndtri(math.sqrt(SHARE_THAT_MATTERS * pf))), single_level(pf))


@dataclass(frozen=True, eq=False)
class JointProbes:
    points: Array  # (rows, axes)
    weak: Mask  # (axes,): the inputs that seemed to do little, and are as far out as can matter in every row
    margin: float  # g at the medians, or its change over one standard deviation if that is more


def joint_probes(g: Margin, dimension: int, axes: Integers, pf: float, random: np.random.Generator) -> JointProbes:
    """For the model's `axes` among `dimension`. Inputs that move g go only as far as a corner of two can matter,
    which keeps the surrogate accurate enough to be contradicted; each also goes all the way in one row.
    """
    far, near, size = single_level(pf), pair_level(pf), len(axes)
    levels, unit = far * np.arange(1, _STEPS + 1) / _STEPS, np.eye(dimension)[axes]
    centre = float(np.nan_to_num(g(np.zeros((1, dimension)))[0]))
    # (2 sides, steps, axes)
    along = g((np.multiply.outer([-1, 1], levels)[..., None, None] * unit).reshape(-1, dimension)).reshape(2, -1, size)
    changes = np.nan_to_num(along - centre, posinf=0.0, neginf=0.0)
    slopes = (np.abs(changes) / levels[:, None]).max(axis=(0, 1))
    margin = max(abs(centre), float(np.linalg.norm(slopes)), 1e-300)
    is_open = (along > 0) if centre > 0 else np.isfinite(along)
    reach = far / _STEPS * np.cumprod(is_open, axis=1).sum(axis=1)
    order, weak = np.argsort(slopes), np.zeros(size, bool)
    extra = np.cumsum(slopes[order] ** 2) * (far**2 - near**2)
    weak[order] = extra <= _EXTRA_EFFECT * max(near**2 * float(slopes @ slopes), margin**2)
    usual = np.minimum(reach, np.where(weak, far, near))
    array = covering_array(size)

    def arranged() -> Array:
        sides = array[:, random.choice(array.shape[1], size, replace=False)] * random.choice([-1, 1], size) > 0
        rows, raised = np.where(sides, usual[1], -usual[0]), np.zeros(len(sides))
        for side, axis in random.permutation(np.argwhere((usual < reach) & (reach >= far))):
            row = np.argmin(np.where(sides[:, axis] == side, raised, np.inf))
            rows[row, axis], raised[row] = far * (2 * side - 1), raised[row] + 1
        return np.asarray(rows @ unit)

    trials = np.array([arranged() for _ in range(_ARRANGEMENTS)])
    least = np.nan_to_num(g(trials.reshape(-1, dimension)), nan=-np.inf).reshape(len(trials), -1).min(axis=1)
    points = trials[np.argmax(least)]
    harmful = np.where(points[:, axes] > 0, *(changes[::-1].min(axis=1) < 0)) & ~weak
    for _ in range(_STEPS):
        too_deep = ~(g(points) >= min(centre, 0) + _DEEPEST * margin)
        points[:, axes] *= np.where(too_deep[:, None] & harmful, 0.9, 1.0)
    return JointProbes(points, weak @ unit > 0, margin)


def level_reached(points: Array) -> float:
    """For (runs, axes): how far out every pair of axes has been together, in all four pairs of signs."""
    sides = np.maximum(np.hstack([points, -points]), 0)
    together = np.zeros((sides.shape[1],) * 2)
    for row in sides:
        together = np.maximum(together, np.minimum.outer(row, row))
    size = points.shape[1]
    opposite = np.eye(2 * size, k=size, dtype=bool) | np.eye(2 * size, k=-size, dtype=bool)
    return float(together[~opposite].min())
