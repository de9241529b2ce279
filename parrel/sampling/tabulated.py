"""The map from u to physical values for many points at once, through a table of cubics per law.

Quantile functions cost up to microseconds a value, and a table a few nanoseconds. A piece that is
not right to 1e-9 in u, such as one with a kink, is marked and its points are computed exactly.
"""

from functools import lru_cache

import numpy as np

from parrel.arrays import Array, Integers
from parrel.probability.inputs import Inputs
from parrel.probability.marginals import Marginal, Normal
from parrel.sampling.resolution import PIECES, REACH

_TOLERANCE = 1e-9  # This error in u is far below what any count of samples can show.
_WORTH_IT = 256  # Fewer points are computed exactly, and need no table. A choice, not tuned.


@lru_cache(maxsize=256)
def _table(law: Marginal) -> Array:
    """(PIECES, 4): coefficients in the place within the piece, from 0 to 1."""
    nodes, checks = (1 + np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2, np.array([0.0, 0.5, 1.0])
    with np.errstate(all="ignore"):
        z = (np.arange(PIECES) + np.concatenate([nodes, checks])[:, None]) * (2 * REACH / PIECES) - REACH
        x = law.from_normal(z)
        cubics = np.linalg.inv(np.vander(nodes, increasing=True)) @ x[:4]
        errors = np.abs(np.vander(checks, 4, increasing=True) @ cubics - x[4:]).max(axis=0)
        spread = np.abs(x[6] - x[4]) * PIECES / (2 * REACH)
        cubics[:, ~(errors <= _TOLERANCE * spread + 1e-14 * np.abs(x[5]))] = np.nan
    return np.ascontiguousarray(cubics.T)


def _from_normal(law: Marginal, z: Array) -> Array:
    if isinstance(law, Normal):
        return law.from_normal(z)
    from parrel.sampling.tabulated_kernel import look_up

    x = np.empty(z.shape)
    if look_up(np.ascontiguousarray(z).ravel(), _table(law), x.ravel()):
        missed = np.isnan(x)
        x[missed] = law.from_normal(z[missed])
    return x


def tabulated_physical(inputs: Inputs, u: Array, columns: Integers) -> Array:
    return inputs.to_physical(u, columns, _from_normal if len(u) >= _WORTH_IT else None)
