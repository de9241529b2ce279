"""Evaluating a law's table of cubics."""

import math

import numpy as np

from parrel.arrays import Array
from parrel.jit.compiled import kernel
from parrel.jit.lanes_kernel import LANES, load_at, store_at, table_cubic
from parrel.sampling.resolution import PIECES, REACH

_BLOCK = 16 * LANES  # The scratch arrays then stay in the first cache. A choice, not tuned.


@kernel()
def look_up(z: Array, table: Array, out: Array) -> int:
    """Returns how many values are NaN, for lying outside the table or in a marked piece."""
    within, starts, values = np.zeros(_BLOCK), np.zeros(_BLOCK, np.uint32), np.empty(_BLOCK)
    missed = 0
    for first in range(0, len(z), _BLOCK):
        source, target = z[first : first + _BLOCK], out[first : first + _BLOCK]
        for i in range(len(source)):
            place = (source[i] + REACH) * (PIECES / (2 * REACH))
            is_inside = (place >= 0) & (place < PIECES)
            piece = np.int32(place if is_inside else 0.0)
            starts[i], within[i] = 4 * piece, place - piece if is_inside else math.nan
        for i in range(0, _BLOCK, LANES):
            store_at(values, i, table_cubic(table, starts, i, load_at(within, i)))
        for i in range(len(target)):
            target[i] = values[i]
            missed += values[i] != values[i]
    return missed
