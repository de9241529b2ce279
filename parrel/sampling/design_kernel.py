"""Latin hypercube and Sobol points by index, so that no design is ever held whole."""

import numpy as np
from numpy import uint64

from parrel.arrays import Array
from parrel.jit.compiled import kernel
from parrel.sampling.random_kernel import philox

_LOW = uint64(0xFFFFFFFF)
_ONE = uint64(1)


@kernel(inline=True)
def _mix(value: uint64) -> uint64:
    """The finaliser of SplitMix64."""
    value = (value ^ value >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    value = (value ^ value >> uint64(27)) * uint64(0x94D049BB133111EB)
    return value ^ value >> uint64(31)


@kernel(inline=True)
def _axis_key(seed: uint64, stream: int, axis: int) -> uint64:
    words = philox(_LOW, _LOW, uint64(axis), uint64(2 * stream + 1), seed)
    return words[0] << uint64(32) | words[1]


@kernel(inline=True)
def _signed_tail(cell: uint64, cells: uint64, key: uint64, index: uint64) -> float:
    """A random place in a cell of (0, 1), as its distance from the nearer end; negative for 0."""
    jitter = (float(_mix(_mix(key ^ _LOW) + index) >> uint64(12)) + 0.5) * 2.0**-52
    below, above = float(cell) + jitter, float(cells - _ONE - cell) + (1 - jitter)
    return (-below if below < above else above) / float(cells)


@kernel()
def fill_latin(out: Array, seed: uint64, stream: int, axis: int, start: int, total: int) -> None:
    """One axis (points,) of a Latin hypercube (McKay, Beckman and Conover 1979), as signed tail probabilities.

    The cells are shuffled by a Feistel network, walked until it lands inside the design (Black and Rogaway 2002).
    """
    key, half = _axis_key(seed, stream, axis), uint64(2)
    while _ONE << half + half < uint64(total):
        half += _ONE
    mask = (_ONE << half) - _ONE
    for i in range(len(out)):
        cell = uint64(start + i)
        while True:
            left, right = cell >> half, cell & mask
            for step in range(6):
                left, right = right, left ^ _mix(key + (right << uint64(3)) + uint64(step)) & mask
            cell = left << half | right
            if cell < uint64(total):
                break
        out[i] = _signed_tail(cell, uint64(total), key, uint64(start + i))


@kernel()
def fill_sobol(out: Array, seed: uint64, stream: int, axis: int, start: int, directions: np.ndarray) -> None:
    """One axis (points,) of Sobol points, scrambled after Owen (1995): a hash of earlier digits flips each digit."""
    key = _axis_key(seed, stream, axis)
    for i in range(len(out)):
        index = uint64(start + i)
        gray, point, flips = index ^ index >> _ONE, uint64(0), uint64(0)
        for bit in range(32):
            point ^= directions[bit] * (gray >> uint64(bit) & _ONE)
        marked = point | _ONE << uint64(32)
        # One hash holds the flips of a subtree four digits deep.
        for top in range(32, 0, -4):
            tree = _mix(key ^ _mix(marked >> uint64(top)))
            path = (marked >> uint64(top - 4) & uint64(15)) | uint64(16)
            for level in range(4):
                flips |= (tree >> (path >> uint64(4 - level)) & _ONE) << uint64(top - 1 - level)
        out[i] = _signed_tail(point ^ flips, _ONE << uint64(32), key, index)
