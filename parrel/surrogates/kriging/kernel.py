"""Kriging's correlations, and its mean, on blocks of samples."""

import math
from typing import Any

import numpy as np
from numpy import uint64
from numpy.polynomial import Chebyshev, Polynomial

from parrel.arrays import Array
from parrel.jit.compiled import kernel
from parrel.jit.lanes_kernel import (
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

COMPACT = 10.0
# Up to here no exponent overflows, and beyond it no correlation with a compact centre exceeds 1e-86.
_OUT_OF_REACH = 3 * COMPACT
_ROUNDER = 1.5 * 2.0**52
_LOG2_E = math.log2(math.e)
# 2^f for |f| <= 1/2, highest power first.
_POWER = tuple(Chebyshev.interpolate(np.exp2, 10, [-0.5, 0.5]).convert(kind=Polynomial).coef[::-1].tolist())
_POWER_PAIRS = np.reshape(_POWER[2:10], (4, 2))


@kernel(inline=True)
def _exp2(x: Any) -> Any:
    """For x up to 0, to 2e-15. Even and odd powers are summed apart, which halves the wait."""
    x = maximum(x, splat(-900.0))
    shifted = x + splat(_ROUNDER)
    rest = x - (shifted - splat(_ROUNDER))
    square, even, odd = rest * rest, splat(_POWER[0]), splat(_POWER[1])
    for power in range(2, 10, 2):
        even, odd = even * square + splat(_POWER[power]), odd * square + splat(_POWER[power + 1])
    return times_power_of_two(odd * rest + (even * square + splat(_POWER[10])), shifted)


@kernel(inline=True)
def _correlation(squared: Any, kind: int) -> Any:
    """Kinds 0, 1, 2: Gaussian, Matern 5/2, Matern 3/2. Kinds 3, 4, 5: their derivatives by `squared`."""
    if kind == 0:
        return _exp2(squared * splat(-_LOG2_E / 2))
    if kind == 3:
        return _exp2(squared * splat(-_LOG2_E / 2)) * splat(-0.5)
    s, one = sqrt(squared * splat(5.0 if kind in (1, 4) else 3.0)), splat(1.0)
    if kind == 1:
        factor = (s * splat(1 / 3) + one) * s + one
    elif kind == 2:
        factor = s + one
    elif kind == 4:
        factor = (s + one) * splat(-5 / 6)
    else:
        factor = splat(-1.5)
    return factor * _exp2(s * splat(-_LOG2_E))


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


class WeightedGaussians:
    """The same for the Gaussian kernel and centres within COMPACT of the origin.

    Its exponent is a dot product plus a term for each end, and the sample's term is a factor of the whole sum.
    """

    def __init__(self, centres: Array, weights: Array) -> None:
        # A centre without weight pads them to a multiple of two.
        count = len(centres) + len(centres) % 2
        self._slopes, self._weights = np.zeros((count, centres.shape[1])), np.zeros(count)
        self._slopes[: len(centres)], self._weights[: len(centres)] = _LOG2_E * centres, weights
        self._offsets = np.sum(self._slopes * self._slopes, axis=1) / (-2 * _LOG2_E)

    def __call__(self, z: Array) -> Array:
        """(axes, samples) -> (samples,), for a multiple of LANES samples."""
        return _sum_gaussians(z, self._slopes, self._offsets, self._weights, _POWER_PAIRS)


@kernel(inline=True)
def _unguarded_exp2(x: Any, pairs: Array) -> Any:
    """For |x| < 1000. A loop that cannot be unrolled keeps the lanes in step; else they are worked one by one.

    It sums the polynomial of `_exp2` in another order, and so rounds otherwise. They are two because sampling needs
    this one's speed, while a change in the last bit of `_exp2` changes every Kriging fit and the runs that it chooses.
    """
    shifted = x + splat(_ROUNDER)
    rest = x - (shifted - splat(_ROUNDER))
    value = splat(_POWER[0]) * rest + splat(_POWER[1])
    for pair in range(uint64(len(pairs))):
        value = (value * rest + splat(pairs[pair, 0])) * rest + splat(pairs[pair, 1])
    return times_power_of_two(value * rest + splat(_POWER[10]), shifted)


@kernel()
def _sum_gaussians(z: Array, slopes: Array, offsets: Array, weights: Array, pairs: Array) -> Array:
    out, squares, tile = np.empty(z.shape[1]), np.empty(z.shape[1]), aligned_rows(len(z), LANES)
    for start in range(0, z.shape[1], LANES):
        square = splat(0.0)
        for axis in range(len(z)):
            lanes = load_at(z, axis * z.shape[1] + start)
            store(tile, axis, lanes)
            square = square + lanes * lanes
        total = splat(0.0)
        for centre in range(uint64(0), uint64(len(slopes)), uint64(2)):
            other = centre + uint64(1)
            first, second = splat(offsets[centre]), splat(offsets[other])
            for axis in range(len(z)):
                lanes = load(tile, axis)
                first, second = first + lanes * splat(slopes[centre, axis]), second + lanes * splat(slopes[other, axis])
            total = total + _unguarded_exp2(first, pairs) * splat(weights[centre])
            total = total + _unguarded_exp2(second, pairs) * splat(weights[other])
        store_at(out, start, total * _exp2(square * splat(-_LOG2_E / 2)))
        store_at(squares, start, square)
    for sample in range(len(out)):
        if squares[sample] > _OUT_OF_REACH**2:
            out[sample] = 0.0
    return out
