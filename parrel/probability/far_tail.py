"""A law cut out of a tail so remote that its probability underflows, tabulated from the logarithm of its density."""

from collections.abc import Callable

import numpy as np
from scipy import special

from parrel.arrays import Array

_NODES = 20_000  # With these, linear interpolation is right to about 1e-6 of a probability.
_DEPTH = 60.0  # The table ends where the mass is e^-60 of its greatest, which is past z = 10.


def far_tail_table(log_density: Callable[[Array], Array], near: float, far: float) -> tuple[Array, Array]:
    """Rising values x (nodes,) between the bounds, and their standard normal z (nodes,). Empty if there is no mass.

    `near` is the bound toward the law's middle, and is finite. Between nodes the density is taken as exponential.
    """
    outward = np.sign(far - near)
    with np.errstate(all="ignore"):
        parts = [np.array([near]), _nodes(log_density, near, far, outward)]
        if np.isfinite(far):
            parts += [np.array([far]), _nodes(log_density, far, near, -outward)]
        x = np.unique(np.concatenate(parts))
        logs = log_density(x)
        x, logs = x[np.isfinite(logs)], logs[np.isfinite(logs)]
        if len(x) < 3:
            return x[:0], x[:0]
        masses = np.log(np.diff(x) * special.exprel(-np.abs(np.diff(logs)))) + np.maximum(logs[1:], logs[:-1])
        masses = np.exp(masses - special.logsumexp(masses))
        below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[::-1][1:]
        z = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    z, first = np.unique(z, return_index=True)
    return x[1:-1][first][np.isfinite(z)], z[np.isfinite(z)]


def _nodes(log_density: Callable[[Array], Array], start: float, end: float, way: float) -> Array:
    """Values at geometrically growing distances from `start`, over all the scales that hold mass."""
    distances = 2.0 ** np.arange(-1022, 1023)
    distances = distances[distances < abs(end - start)]
    weights = log_density(start + way * distances) + np.log(distances)
    weights[~np.isfinite(weights)] = -np.inf
    held = distances[weights > weights.max(initial=-np.inf) - _DEPTH]
    if not len(held):
        return held
    return np.asarray(start + way * np.geomspace(held[0], min(2 * held[-1], abs(end - start)), _NODES))
