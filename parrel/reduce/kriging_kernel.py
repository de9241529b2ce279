"""Kriging's correlations, and its mean, on blocks of samples."""

import math
from typing import Any

import numpy as np

from parrel.arrays import Array
from parrel.compiled import kernel
from parrel.lanes_kernel import (
    LANES,
    aligned_rows,
    load,
    load_at,
    maximum,
    splat,
    sqrt,
    store,
    store_at,
    times_power_of_two,
)

_ROUNDER = 1.5 * 2.0**52
_LOG2_E, _LN2_HIGH, _LN2_LOW = math.log2(math.e), 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


@kernel(inline=True)
def _exp(x: Any) -> Any:
    """For x <= 0, to a unit in the last place: 2^k times a series in what is left."""
    x = maximum(x, splat(-600.0))
    shifted = x * splat(_LOG2_E) + splat(_ROUNDER)
    whole = shifted - splat(_ROUNDER)
    rest = x - whole * splat(_LN2_HIGH) - whole * splat(_LN2_LOW)
    series = splat(_TAYLOR[0])
    for power in range(1, len(_TAYLOR)):
        series = series * rest + splat(_TAYLOR[power])
    return times_power_of_two(series, shifted)


@kernel(inline=True)
def _correlation(squared: Any, kind: int) -> Any:
    """Kinds 0, 1, 2: Gaussian, Matern 5/2, Matern 3/2. Kinds 3, 4, 5: their derivatives by `squared`."""
    if kind == 0:
        return _exp(squared * splat(-0.5))
    if kind == 3:
        return _exp(squared * splat(-0.5)) * splat(-0.5)
    s, one = sqrt(squared * splat(5.0 if kind in (1, 4) else 3.0)), splat(1.0)
    if kind == 1:
        factor = (s * splat(1 / 3) + one) * s + one
    elif kind == 2:
        factor = s + one
    elif kind == 4:
        factor = (s + one) * splat(-5 / 6)
    else:
        factor = splat(-1.5)
    return factor * _exp(splat(0.0) - s)


@kernel()
def _correlate_tile(z: Array, start: int, centres: Array, kind: int, tile: Array, out: Array) -> None:
    """out (centres, LANES). Two short loops overlap better in the CPU than one long chain of steps."""
    for axis in range(len(z)):
        store(tile, axis, load_at(z, axis * z.shape[1] + start))
    for centre in range(len(centres)):
        total = splat(0.0)
        for axis in range(len(z)):
            difference = load(tile, axis) - splat(centres[centre, axis])
            total = total + difference * difference
        store(out, centre, total)
    for centre in range(len(centres)):
        store(out, centre, _correlation(load(out, centre), kind))


@kernel()
def correlations(z: Array, centres: Array, kind: int) -> Array:
    """(axes, samples) and (centres, axes) -> (centres, samples), for a multiple of LANES samples."""
    out, tile, near = (
        np.empty((len(centres), z.shape[1])),
        aligned_rows(len(z), LANES),
        aligned_rows(len(centres), LANES),
    )
    for start in range(0, z.shape[1], LANES):
        _correlate_tile(z, start, centres, kind, tile, near)
        for centre in range(len(centres)):
            store_at(out, centre * z.shape[1] + start, load(near, centre))
    return out


@kernel()
def weighted_correlations(z: Array, centres: Array, weights: Array, kind: int) -> Array:
    """weights @ correlations(z, centres, kind), without the matrix."""
    out, tile, near = np.empty(z.shape[1]), aligned_rows(len(z), LANES), aligned_rows(len(centres), LANES)
    for start in range(0, z.shape[1], LANES):
        _correlate_tile(z, start, centres, kind, tile, near)
        total = splat(0.0)
        for centre in range(len(centres)):
            total = total + load(near, centre) * splat(weights[centre])
        store_at(out, start, total)
    return out
