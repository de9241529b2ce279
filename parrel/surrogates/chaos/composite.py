"""Central composite designs on a two-level fraction of resolution V.

The design is Box and Wilson's (1951), and the fraction is built as by Sanchez and Sanchez (2005).
"""

from functools import cache

import numpy as np

from parrel.arrays import Array, Integers


@cache
def _walsh_indices(factors: int) -> Integers:
    """Columns of a Hadamard matrix of which no four or fewer multiply to a constant, chosen greedily."""
    chosen: list[int] = []
    singles, doubles, triples = {0}, {0}, {0}
    candidate = 0
    while len(chosen) < factors:
        candidate += 1
        if candidate not in triples:
            chosen.append(candidate)
            triples |= {candidate ^ other for other in doubles}
            doubles |= {candidate ^ other for other in singles}
            singles.add(candidate)
    return np.array(chosen)


def composite_size(factors: int) -> int:
    return 1 + 2 * factors + (2 ** int(_walsh_indices(factors)[-1]).bit_length() if factors > 1 else 0)


def composite_points(factors: int) -> Array:
    """(points, factors): the centre, then the axial points and the corners, all at distance 1."""
    corners = np.arange(composite_size(factors) - 1 - 2 * factors)
    signs = 1.0 - 2 * (np.bitwise_count(corners[:, None] & _walsh_indices(factors)) % 2)
    return np.vstack([np.zeros(factors), np.eye(factors), -np.eye(factors), signs / np.sqrt(factors)])
