"""Line sampling: along lines parallel to a design point's direction, Pf is a one-dimensional tail."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from parrel.arrays import Array, Mask
from parrel.reliability.design_point import DesignPoint
from parrel.reliability.estimate import Estimate, RunningMean, fails
from parrel.reliability.margins import Margin

_STEPS = 10
_PRECISION = 0.01
_REACH = 5.0  # past the design point, where a line's remaining probability no longer counts
_ENDS_CHECKED = 10


def _crossings(margin: Margin, feet: Array, alphas: Array, betas: Array, slopes: Array) -> tuple[Array, Mask, int]:
    """Where each line starts to fail, whether g is undefined there, and the calls made. Secants, kept in a bracket."""
    at, before, g_before = betas.copy(), np.full(len(feet), np.nan), np.full(len(feet), np.nan)
    low, high = np.full(len(feet), -np.inf), np.full(len(feet), np.inf)
    undefined, active, calls = np.zeros(len(feet), bool), np.arange(len(feet)), 0
    for _ in range(_STEPS):
        here = at[active]
        g, calls = margin(feet[active] + here[:, None] * alphas[active]), calls + len(active)
        failed = fails(g)
        low[active[~failed]], high[active[failed]] = here[~failed], here[failed]
        undefined[active[failed]] = np.isnan(g[failed])
        with np.errstate(all="ignore"):
            secants = (g_before[active] - g) / (here - before[active])
            step = np.clip(
                g / np.where(secants > 0, secants, np.where(np.isnan(before[active]), slopes[active], 0)), -2.5, 2.5
            )
            following = here + np.where(np.isnan(step), np.where(failed, -1.0, 1.0), step)
            outside = (following < low[active]) | (following > high[active]) | (following == before[active])
            at[active] = np.where(outside, (low[active] + high[active]) / 2, following)
        before[active], g_before[active] = here, g
        moving = np.abs(at[active] - here) > _PRECISION
        at[active[at[active] > np.maximum(betas[active], 0) + _REACH]] = np.inf
        active = active[moving & (np.abs(at[active]) < 40) & (at[active] > -_REACH + np.minimum(betas[active], 0))]
        if not len(active):
            break
    return at, undefined, calls


def line_sampling(
    margin: Margin,
    dimension: int,
    points: list[DesignPoint],
    cov: float,
    budget: int,
    size: int,
    random: np.random.Generator,
) -> Estimate:
    """With several design points, each owns the part of space that lies most in its direction."""
    if not points:
        return Estimate(0.0, math.inf, 0, warning="no design point was found to aim the lines at; use subset or auto")
    alphas = np.array([point.alpha for point in points])
    betas, slopes = np.array([point.beta for point in points]), np.array([point.slope for point in points])
    total, calls, history, warning = RunningMean(), 0, [], ""
    estimate = total.estimate(0)
    while estimate.cov > cov or total.count < size:
        count = min(
            max(size // 2, total.count // 8), (budget - calls - _ENDS_CHECKED * (not calls)) // (_STEPS * len(points))
        )
        if count < 1:
            break
        owner = np.repeat(np.arange(len(points)), count)
        normals = random.standard_normal((len(owner), dimension))
        feet = normals - np.sum(normals * alphas[owner], axis=1, keepdims=True) * alphas[owner]
        starts, undefined, used = _crossings(margin, feet, alphas[owner], betas[owner], slopes[owner])
        if not calls:
            nearest = np.argsort(starts)[:_ENDS_CHECKED]
            nearest = nearest[np.isfinite(starts[nearest])]
            past = np.maximum(starts[nearest], 0) + 3 / np.maximum(starts[nearest], 1.5)
            if len(nearest) and not fails(margin(feet[nearest] + past[:, None] * alphas[owner[nearest]])).all():
                warning = "lines leave the failure domain again, which line sampling cannot handle; use subset or auto"
            used += len(nearest)
        # A line is in its own part from where it has overtaken every other direction.
        lead = 1 - alphas[owner] @ alphas.T
        with np.errstate(all="ignore"):
            own_from = np.where(lead > 1e-9, feet @ alphas.T / lead, -np.inf).max(axis=1)
        tails = ndtr(-np.maximum(starts, own_from)).reshape(len(points), count)
        calls += used
        estimate = total.add(tails.sum(axis=0), undefined.reshape(len(points), count).sum(axis=0) > 0).estimate(calls)
        history.append((calls, estimate.pf))
    if not estimate.pf:
        warning = "no line reached the failure domain within max_calls; raise it, or use subset"
    # The crossings themselves are found only so finely.
    return replace(estimate, cov=math.hypot(estimate.cov, 0.003), warning=warning, history=history)
