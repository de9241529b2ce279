"""Adding a block of values to running counts, power sums, extremes and a histogram."""

import math

import numpy as np

from parrel.arrays import Array, Integers
from parrel.jit.compiled import kernel
from parrel.jit.lanes_kernel import LANES, bits_of, lane_sum, load_at, splat
from parrel.sampling.resolution import BIN_BITS, HALF_BINS

_ONE = 1023 << BIN_BITS  # These are the leading bits of the double 1.0.
_LARGEST = 1e60  # Scaled values are cut off here, so that their fourth powers can be summed.
_LARGEST_SUM = _LARGEST**4

# scales (outputs, 2): centre and 1 / spread. counts (outputs, 2): values <= 0, and NaN.
# sums (outputs, 6): four power sums, the least and the greatest value. histogram (outputs, bins).
Tally = tuple[Array, Integers, Array, Integers]


@kernel(inline=True)
def _bin(scaled: float) -> int:
    outward = min((bits_of(abs(scaled) + 1.0) >> 52 - BIN_BITS) - _ONE, HALF_BINS - 1)
    return HALF_BINS + (outward ^ bits_of(scaled) >> 63)


@kernel()
def _add_with_care(values: Array, output: int, tally: Tally) -> None:
    scales, counts, sums, histogram = tally
    for value in values:
        counts[output, 0] += value <= 0
        counts[output, 1] += math.isnan(value)
        if math.isfinite(value):
            scaled = min(max((value - scales[output, 0]) * scales[output, 1], -_LARGEST), _LARGEST)
            term = 1.0
            for power in range(4):
                term *= scaled
                sums[output, power] += term
            sums[output, 4], sums[output, 5] = min(sums[output, 4], value), max(sums[output, 5], value)
            histogram[output, _bin(scaled)] += 1


@kernel(inline=True, borrows=True)
def add_failures(values: Array, output: int, tally: Tally) -> None:
    failures = 0
    for i in range(len(values)):
        failures += values[i] <= 0
    tally[1][output, 0] += failures


@kernel(inline=True, borrows=True)
def _power_sums(values: Array, centre: float, inverse: float) -> tuple[float, float, float, float]:
    """Of the scaled values, in an order that is written out here.

    A compiler that may reorder sums picks one order for a fresh kernel and another for the one that it caches, and a
    resumed estimate would then differ from an undisturbed one in its last digits.
    """
    whole = len(values) - len(values) % LANES
    firsts = seconds = thirds = fourths = splat(0.0)
    for i in range(0, whole, LANES):
        lanes = (load_at(values, i) - splat(centre)) * splat(inverse)
        squares = lanes * lanes
        firsts, seconds = firsts + lanes, seconds + squares
        thirds, fourths = thirds + squares * lanes, fourths + squares * squares
    first, second, third, fourth = lane_sum(firsts), lane_sum(seconds), lane_sum(thirds), lane_sum(fourths)
    for i in range(whole, len(values)):
        scaled = (values[i] - centre) * inverse
        square = scaled * scaled
        first, second, third, fourth = (
            first + scaled,
            second + square,
            third + square * scaled,
            fourth + square * square,
        )
    return first, second, third, fourth


@kernel(borrows=True)
def add_values(values: Array, output: int, tally: Tally, bins: np.ndarray) -> None:
    """`values` (samples,) are contiguous, and `bins` is scratch space of at least their length."""
    scales, counts, sums, histogram = tally
    centre, inverse, least, greatest = scales[output, 0], scales[output, 1], sums[output, 4], sums[output, 5]
    first, second, third, fourth = _power_sums(values, centre, inverse)
    failures = records = 0
    if not fourth < _LARGEST_SUM:
        _add_with_care(values, output, tally)
        return
    for i in range(len(values)):
        value = values[i]
        failures += value <= 0
        records += (value < least) | (value > greatest)
        bins[i] = _bin((value - centre) * inverse)
    row = histogram[output]
    for i in range(len(values)):
        row[bins[i]] += 1
    counts[output, 0] += failures
    for power, total in enumerate((first, second, third, fourth)):
        sums[output, power] += total
    if records:
        for value in values:
            sums[output, 4], sums[output, 5] = min(sums[output, 4], value), max(sums[output, 5], value)


@kernel()
def add_columns(columns: Array, tally: Tally) -> None:
    """columns: (outputs, samples)."""
    bins = np.empty(1024, np.uint64)
    for output in range(len(columns)):
        for start in range(0, columns.shape[1], len(bins)):
            add_values(columns[output, start : start + len(bins)], output, tally, bins)
