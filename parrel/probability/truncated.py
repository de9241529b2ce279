"""Any law between bounds, computed through the parent's own standard normal z."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from parrel.arrays import Array
from parrel.probability.far_tail import far_tail_table
from parrel.probability.marginals import Marginal, ScipyLaw, TwoTailed

_LEAST_MASS = 1e-100  # A truncated law with more of its parent's probability stays well clear of underflow.
_LEAST_SCIPY_MASS = 1e-10  # Many of SciPy's laws take one tail as 1 minus the other, which leaves six digits here.


@dataclass(frozen=True)
class Truncated(TwoTailed):
    parent: Marginal
    lower: float = -math.inf
    upper: float = math.inf

    @cached_property
    def _cuts(self) -> tuple[float, float]:
        low, high = self.parent.to_normal(np.array([self.lower, self.upper]))
        return float(low), float(high)

    @cached_property
    def mass(self) -> float:
        """The parent's probability between the bounds."""
        return float(_normal_mass(*self._cuts))

    @cached_property
    def far_table(self) -> tuple[Array, Array] | None:
        """Values and their z, if the mass is too small to compute with. They are empty if there is none at all."""
        if self.mass > (_LEAST_SCIPY_MASS if isinstance(self.parent, ScipyLaw) else _LEAST_MASS):
            return None
        with np.errstate(all="ignore"):
            start, median, end = self.parent.from_normal(np.array([-np.inf, 0.0, np.inf]))
        lower, upper = max(self.lower, start), min(self.upper, end)
        if not lower < upper:
            return np.empty(0), np.empty(0)
        return far_tail_table(self.parent.log_density, *((lower, upper) if lower > median else (upper, lower)))

    def from_normal(self, z: Array) -> Array:
        if self.far_table is None:
            return super().from_normal(z)
        return np.asarray(np.interp(z, self.far_table[1], self.far_table[0]))

    def to_normal(self, x: Array) -> Array:
        if self.far_table is None:
            return super().to_normal(x)
        return np.where(x <= self.lower, -np.inf, np.where(x >= self.upper, np.inf, np.interp(x, *self.far_table)))

    def quantile(self, p: Array, upper: bool) -> Array:
        sign = -1.0 if upper else 1.0
        cut = sign * self._cuts[upper]
        if cut < 0:
            z = special.ndtri(special.ndtr(cut) + p * self.mass)
        else:
            z = -special.ndtri(special.ndtr(-cut) - p * self.mass)
        return np.clip(self.parent.from_normal(sign * z), self.lower, self.upper)

    def tails(self, x: Array) -> tuple[Array, Array]:
        low, high = self._cuts
        z = np.clip(self.parent.to_normal(x), low, high)
        return _normal_mass(low, z) / self.mass, _normal_mass(z, high) / self.mass


def _normal_mass(low: Any, high: Any) -> Array:
    return np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
