"""Evaluating a law's table of cubics."""

import math

from numpy import uint64

from parrel.arrays import Array
from parrel.compiled import kernel
from parrel.reduce.tabulated import PIECES, REACH


@kernel()
def look_up(z: Array, table: Array, out: Array) -> int:
    """Returns how many values are NaN, for lying outside the table or in a marked piece."""
    missed = 0
    for i in range(len(z)):
        place, value = (z[i] + REACH) * (PIECES / (2 * REACH)), math.nan
        if 0 <= place < PIECES:
            whole = int(place)
            piece, t = uint64(whole), place - whole
            value = table[piece, 0] + t * (table[piece, 1] + t * (table[piece, 2] + t * table[piece, 3]))
        out[i] = value
        missed += value != value
    return missed
