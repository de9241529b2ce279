"""Triangles to pixels, by scan lines and a depth buffer. A picture's size then does not grow with its mesh."""

from typing import NamedTuple

import numpy as np

from parrel.arrays import Array, Integers

_PIXELS_AT_ONCE = 1 << 19


class Pixels(NamedTuple):
    """Each is (height, width)."""

    triangle: Integers  # the nearest, or -1
    depth: Array
    value: Array


def _ranges(first: Integers, last: Integers) -> tuple[Integers, Integers]:
    """Every whole number from first up to but not including last, and the index of its range."""
    counts = np.maximum(last - first, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner], owner


def _whole(coordinate: Array, size: int) -> Integers:
    return np.ceil(np.clip(coordinate, 0, size)).astype(np.int64)


def rasterise(corners: Array, width: int, height: int) -> Pixels:
    """`corners` is (triangles, 3, 4): x and y in pixels, the depth towards the eye, and a value to interpolate."""
    by_y = np.take_along_axis(corners, np.argsort(corners[:, :, 1], axis=1)[:, :, None], axis=1)
    rows, triangles = _ranges(_whole(by_y[:, 0, 1], height), _whole(by_y[:, 2, 1], height))
    top, middle, bottom = (by_y[triangles, corner] for corner in range(3))
    is_upper = (rows < middle[:, 1])[:, None]
    start, end = np.where(is_upper, top, middle), np.where(is_upper, middle, bottom)
    one, other = (
        a + ((rows - a[:, 1]) / (b[:, 1] - a[:, 1]))[:, None] * (b - a) for a, b in ((top, bottom), (start, end))
    )
    is_left = (one[:, 0] < other[:, 0])[:, None]
    left, right = np.where(is_left, one, other), np.where(is_left, other, one)
    slopes = (right - left) / np.maximum(right[:, :1] - left[:, :1], 1e-9)
    first, last = _whole(left[:, 0], width), _whole(right[:, 0], width)
    nearest, depth, value = np.full(width * height, -1), np.full(width * height, -np.inf), np.zeros(width * height)
    total = np.cumsum(last - first)
    cuts = np.searchsorted(total, np.arange(_PIXELS_AT_ONCE, total[-1] if len(total) else 0, _PIXELS_AT_ONCE))
    for lines in np.split(np.arange(len(rows)), cuts):
        columns, owner = _ranges(first[lines], last[lines])
        line = lines[owner]
        pixel, along = rows[line] * width + columns, columns - left[line, 0]
        own = left[line, 2] + along * slopes[line, 2]
        np.maximum.at(depth, pixel, own)
        wins = own == depth[pixel]
        pixel, line = pixel[wins], line[wins]
        nearest[pixel], value[pixel] = triangles[line], left[line, 3] + along[wins] * slopes[line, 3]
    return Pixels(nearest.reshape(height, width), depth.reshape(height, width), value.reshape(height, width))
