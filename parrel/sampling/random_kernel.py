"""Standard normals that depend on (seed, stream, axis, sample index) alone.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). One 32-bit word gives a
normal by inversion. Beyond 4.17 sigma, where 32 bits would be coarse, 52 more are drawn, which
carries the tails past 10 sigma. The inverse is a table of cubics, right to 1e-10.
"""

import math
from functools import cache

import numpy as np
from numpy import uint32, uint64
from scipy.special import ndtri

from parrel.arrays import Array, Integers
from parrel.jit.compiled import kernel
from parrel.jit.lanes_kernel import (
    LANES,
    absolute,
    bits_of,
    copysign,
    load_integers,
    single_bits_of,
    splat,
    store_at,
    table_cubic,
)

BLOCK = 256  # samples that 64 counters give
TAIL = 2.0**16  # magnitudes below this get more bits
_COUNTERS = BLOCK // 4
_PIECE_BITS = 6  # With 64 cubics to an octave the inverse is right to 1e-10.
_LOWEST_OCTAVE = -54  # The 52 further bits of a tail reach down to 2^-53.
_FIRST_PIECE = (1023 + _LOWEST_OCTAVE) << _PIECE_BITS
_FIRST_SINGLE = (127 + _LOWEST_OCTAVE) << _PIECE_BITS
_LOW = uint64(0xFFFFFFFF)
_HALF = uint64(32)


@cache
def inverse_table() -> Array:
    """Cubics in m for -ndtri(m / 2^32): 64 pieces per octave, so a float's top bits pick the piece."""
    pieces = np.arange((31 - _LOWEST_OCTAVE << _PIECE_BITS) + 2) + _FIRST_PIECE
    edges = (pieces << 52 - _PIECE_BITS).view(np.float64)
    middle, half = (edges[1:] + edges[:-1]) / 2, (edges[1:] - edges[:-1]) / 2
    nodes = np.cos(np.pi * (np.arange(4) + 0.5) / 4)
    values = -ndtri((middle + half * nodes[:, None]) / 2.0**32)
    local = np.linalg.solve(np.vander(nodes, increasing=True), values) / half ** np.arange(4)[:, None]
    expanded = [sum(math.comb(k, j) * local[k] * (-middle) ** (k - j) for k in range(j, 4)) for j in range(4)]
    return np.column_stack(expanded).ravel()


@kernel(inline=True)
def philox(c0: uint64, c1: uint64, c2: uint64, c3: uint64, seed: uint64) -> tuple[uint64, uint64, uint64, uint64]:
    """Four 32-bit words from four, each held in 64 bits."""
    k0, k1 = seed & _LOW, seed >> _HALF
    for _ in range(10):
        first, second = uint64(0xD2511F53) * (c0 & _LOW), uint64(0xCD9E8D57) * (c2 & _LOW)
        c0, c1, c2, c3 = (second >> _HALF) ^ c1 ^ k0, second, (first >> _HALF) ^ c3 ^ k1, first
        k0, k1 = k0 + uint64(0x9E3779B9), k1 + uint64(0xBB67AE85)
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


@kernel(inline=True)
def _piece(magnitude: float) -> int:
    return 4 * ((bits_of(magnitude) >> 52 - _PIECE_BITS) - _FIRST_PIECE)


@kernel(borrows=True)
def _tail_normal(seed: uint64, stream: int, axis: int, sample: int, signed: float, table: Array) -> float:
    words = philox(uint64(sample) & _LOW, uint64(sample) >> _HALF, uint64(axis), uint64(2 * stream + 1), seed)
    fraction = (float(words[0] << uint64(20) | words[1] >> uint64(12)) + 0.5) * 2.0**-52
    m = abs(signed) - 0.5 + fraction
    at = _piece(m)
    return math.copysign(table[at] + m * (table[at + 1] + m * (table[at + 2] + m * table[at + 3])), signed)


@kernel(borrows=True)
def fill_block(
    out: Array, seed: uint64, stream: int, axes: Integers, block: int, table: Array, work: tuple[Array, ...]
) -> None:
    """out[j, i] = the normal of axes[j] and sample BLOCK * block + i."""
    words, starts = work
    first = uint64(block * _COUNTERS)
    for row in range(len(axes)):
        axis = uint64(axes[row])
        for lane in range(_COUNTERS):
            a, b, c, d = philox(first + uint64(lane), first >> _HALF, axis, uint64(2 * stream), seed)
            words[lane], words[lane + _COUNTERS] = uint32(a), uint32(b)
            words[lane + 2 * _COUNTERS], words[lane + 3 * _COUNTERS] = uint32(c), uint32(d)
        # In 32 bits, eight at a time. Rounding may pick the next piece at its very edge, where both hold.
        smallest = np.int32(2**31 - 1)
        for i in range(BLOCK):
            word = np.int32(words[i])
            size = np.int32(word ^ np.int32(word >> 31))
            starts[i] = 4 * np.int32(
                (single_bits_of(np.float32(np.int32(size | 1))) >> 23 - _PIECE_BITS) - _FIRST_SINGLE
            )
            smallest = min(smallest, size)
        for i in range(0, BLOCK, LANES):
            lanes = load_integers(words, i) + splat(0.5)
            store_at(out, row * BLOCK + i, copysign(table_cubic(table, starts, i, absolute(lanes)), lanes))
        if smallest < TAIL:
            for i in range(BLOCK):
                signed = float(np.int32(words[i])) + 0.5
                if abs(signed) < TAIL:
                    out[row, i] = _tail_normal(seed, stream, axes[row], block * BLOCK + i, signed, table)


@kernel(inline=True)
def workspace() -> tuple[np.ndarray, ...]:
    return np.empty(BLOCK, np.uint32), np.empty(BLOCK, np.uint32)


@kernel()
def fill_normals(out: Array, seed: uint64, stream: int, axes: Integers, start: int, table: Array) -> None:
    """out[j, i] = the normal of axes[j] and sample start + i."""
    work, tile, stop = workspace(), np.empty((len(axes), BLOCK)), start + out.shape[1]
    for block in range(start // BLOCK, (stop + BLOCK - 1) // BLOCK):
        fill_block(tile, seed, stream, axes, block, table, work)
        base = block * BLOCK
        low, high = max(start, base), min(stop, base + BLOCK)
        for row in range(len(axes)):
            source, target = tile[row, low - base : high - base], out[row, low - start : high - start]
            for i in range(high - low):
                target[i] = source[i]
