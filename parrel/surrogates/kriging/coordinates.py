"""The coordinates that a Kriging model is smooth in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parrel.arrays import Array, Integers
from parrel.probability.inputs import Inputs
from parrel.sampling.tabulated import tabulated_physical


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Some axes of u; or, with `inputs`, some physical variables, centred and scaled.

    A sum of skewed loads is linear in the latter, and a product of lognormals is simple in the former.
    """

    picks: Integers
    inputs: Inputs | None = None

    @cached_property
    def _scaling(self) -> tuple[Array, Array]:
        assert self.inputs is not None
        laws = [self.inputs.variables[column].law for column in self.picks]
        low, middle, high = np.array([law.from_normal(np.array([-1.0, 0.0, 1.0])) for law in laws]).T
        return middle, 2 / (high - low)

    def __call__(self, u: Array) -> Array:
        """(points, dimension) -> (points, picks)."""
        if self.inputs is None:
            return u.T[self.picks].T
        return (tabulated_physical(self.inputs, u, self.picks) - self._scaling[0]) * self._scaling[1]
