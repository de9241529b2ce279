"""The coordinates that a Kriging model is smooth in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parrel.arrays import Array, Integers, Mask
from parrel.probability.inputs import Inputs
from parrel.sampling.tabulated import tabulated_physical

# A variable counts as positive if it is so this many standard deviations below its median.
_POSITIVE_AT = 3.0
# Below this share of the median a power is continued by its tangent, since a normal variable can pass zero.
_LEAST_RATIO = 0.15


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Some axes of u; or, with `inputs`, some physical variables, centred and scaled.

    A sum of skewed loads is linear in the physical values, and a product of lognormals is simple in u. With `powers`,
    each positive variable is taken to its own power of 1, 0 (the logarithm) or -1 (Box and Cox 1964): a deflection
    is nearly linear in its loads and in the reciprocals of its stiffnesses.
    """

    picks: Integers
    inputs: Inputs | None = None
    powers: Array | None = None

    @cached_property
    def _quantiles(self) -> Array:
        """(4, picks): far below the median, one standard deviation below it, at it, and one above."""
        assert self.inputs is not None
        levels = np.array([-_POSITIVE_AT, -1.0, 0.0, 1.0])
        return np.array([self.inputs.variables[column].law.from_normal(levels) for column in self.picks]).T

    @property
    def positive(self) -> Mask:
        return np.asarray(self._quantiles[0] > 0)

    @cached_property
    def _scaling(self) -> tuple[Array, Array]:
        low, middle, high = self._raised(self._quantiles[1:].copy())
        return middle, 2 / (high - low)

    def _raised(self, x: Array) -> Array:
        for power in () if self.powers is None else (0.0, -1.0):
            chosen = (self.powers == power) & self.positive
            ratio = x[:, chosen] / self._quantiles[2, chosen]
            kept = np.maximum(ratio, _LEAST_RATIO)
            x[:, chosen] = (-1 / kept if power else np.log(kept)) + (ratio - kept) * _LEAST_RATIO ** (power - 1)
        return x

    def __call__(self, u: Array) -> Array:
        """(points, dimension) -> (points, picks)."""
        if self.inputs is None:
            return u.T[self.picks].T
        return (self._raised(tabulated_physical(self.inputs, u, self.picks)) - self._scaling[0]) * self._scaling[1]
