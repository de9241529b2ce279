"""Kriging's correlations, and its mean, on blocks of samples."""

import math
from typing import Any

import numpy as np

from parrel.arrays import Array
from parrel.compiled import kernel
from parrel.reduce.simd_kernel import (
    LANES,
    add,
    load,
    maximum,
    multiply,
    multiply_add,
    splat,
    sqrt,
    store,
    subtract,
    times_power_of_two,
)

_ROUNDER = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(11, -1, -1))


@kernel(inline=True)
def _exp(x: Any) -> Any:
    """For x <= 0, to a unit in the last place: 2^k times a series in what is left."""
    x = maximum(x, splat(-600.0))
    shifted = multiply_add(x, splat(math.log2(math.e)), splat(_ROUNDER))
    whole = subtract(shifted, splat(_ROUNDER))
    rest = multiply_add(whole, splat(-_LN2_LOW), multiply_add(whole, splat(-_LN2_HIGH), x))
    series = splat(1 / math.gamma(13))
    for coefficient in _TAYLOR:
        series = multiply_add(series, rest, splat(coefficient))
    return times_power_of_two(series, shifted)


@kernel(inline=True)
def _squared_distance(tile: Array, centres: Array, centre: int) -> Any:
    total = splat(0.0)
    for axis in range(centres.shape[1]):
        difference = subtract(load(tile, axis * LANES), splat(centres[centre, axis]))
        total = multiply_add(difference, difference, total)
    return total


@kernel(inline=True)
def _correlation(squared: Any, kind: int) -> Any:
    """Kinds 0, 1, 2: Gaussian, Matern 5/2, Matern 3/2. Kinds 3, 4, 5: their derivatives by `squared`."""
    if kind % 3 == 0:
        value = _exp(multiply(squared, splat(-0.5)))
        return value if kind == 0 else multiply(value, splat(-0.5))
    s = sqrt(multiply(squared, splat(5.0 if kind % 3 == 1 else 3.0)))
    if kind == 1:
        factor = multiply_add(multiply_add(s, splat(1 / 3), splat(1.0)), s, splat(1.0))
    elif kind == 2:
        factor = add(s, splat(1.0))
    elif kind == 4:
        factor = multiply_add(s, splat(-5 / 6), splat(-5 / 6))
    else:
        factor = splat(-1.5)
    return multiply(factor, _exp(subtract(splat(0.0), s)))


@kernel(inline=True)
def _load_tile(tile: Array, z: Array, start: int) -> None:
    for axis in range(len(z)):
        store(tile, axis * LANES, load(z, axis * z.shape[1] + start))


@kernel()
def correlations(z: Array, centres: Array, kind: int) -> Array:
    """(axes, samples) and (centres, axes) -> (centres, samples), for a multiple of LANES samples."""
    out, tile = np.empty((len(centres), z.shape[1])), np.empty(len(z) * LANES)
    for start in range(0, z.shape[1], LANES):
        _load_tile(tile, z, start)
        for centre in range(len(centres)):
            store(out, centre * z.shape[1] + start, _correlation(_squared_distance(tile, centres, centre), kind))
    return out


@kernel()
def weighted_correlations(z: Array, centres: Array, weights: Array, kind: int) -> Array:
    """weights @ correlations(z, centres, kind), without the matrix."""
    out, tile = np.empty(z.shape[1]), np.empty(len(z) * LANES)
    # Two short loops overlap better in the CPU than one long chain of dependent steps.
    squared = np.empty(len(centres) * LANES)
    for start in range(0, z.shape[1], LANES):
        _load_tile(tile, z, start)
        for centre in range(len(centres)):
            store(squared, centre * LANES, _squared_distance(tile, centres, centre))
        total = splat(0.0)
        for centre in range(len(centres)):
            total = multiply_add(_correlation(load(squared, centre * LANES), kind), splat(weights[centre]), total)
        store(out, start, total)
    return out
