"""The direction numbers of Sobol's sequence (Joe and Kuo 2008), recovered from SciPy's points.

SciPy's sampler skips ahead one point at a time, so it would take 2^32 steps to show the last number. It is asked
only for the first few of each axis, and Sobol's recurrence gives the rest.
"""

from functools import cache

import numpy as np

BITS = 32
# How many primitive polynomials over GF(2) have degree 1, 2, ...: phi(2^s - 1) / s. The axes take them in that order.
_POLYNOMIALS = (1, 1, 2, 2, 6, 6, 18, 16, 48, 60, 176, 144, 630, 756, 1800, 2048, 7710, 7776)


@cache
def direction_numbers(dimension: int) -> np.ndarray:
    """(dimension, BITS), as multiples of 2^-BITS."""
    degrees = np.repeat(np.arange(1, len(_POLYNOMIALS) + 1), _POLYNOMIALS)[: dimension - 1].tolist()
    first = _first_numbers(dimension, max(degrees, default=0) + 1).tolist()
    # The first axis is van der Corput's sequence, which has no polynomial.
    halves = [1 << BITS - 1 - bit for bit in range(BITS)]
    others = [_continued(numbers[: degree + 1]) for numbers, degree in zip(first[1:], degrees, strict=True)]
    return np.array([halves, *others], dtype=np.uint64)


def _first_numbers(dimension: int, count: int) -> np.ndarray:
    """(dimension, count). In Gray code order, point 2^(k + 1) - 1 is direction number k by itself."""
    from scipy.stats import qmc

    sampler = qmc.Sobol(dimension, scramble=False, bits=BITS)
    sampler.random(1)
    points = [sampler.fast_forward(2**k - 1).random(1)[0] for k in range(count)]
    return (np.transpose(points) * 2.0**BITS).astype(np.uint64)


def _continued(numbers: list[int]) -> list[int]:
    """All of an axis's numbers from its first s + 1, where s is the degree of its polynomial.

    The recurrence is v[k] = (v[k - s] >> s) xor some of v[k - s], ..., v[k - 1]. Each v[k] ends in a lower bit than
    those before it, so v[s] tells which of them take part.
    """
    degree = len(numbers) - 1
    rest, lags = numbers[degree] ^ numbers[0] >> degree, []
    for k in reversed(range(degree)):
        if rest >> BITS - 1 - k & 1:
            rest ^= numbers[k]
            lags.append(degree - k)
    while len(numbers) < BITS:
        following = numbers[-degree] >> degree
        for lag in lags:
            following ^= numbers[-lag]
        numbers.append(following)
    return numbers
