"""From a field to a number: a component or an invariant, then over places, then over states."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from parrel.arrays import Array, Mask

VECTOR = ("x", "y", "z")
TENSOR = ("xx", "yy", "zz", "xy", "xz", "yz")
# The peak of a principal value is sought among these phases, which miss it by less than 1e-4.
_PHASES = np.linspace(0, 2 * math.pi, 240, endpoint=False)


def _magnitude(v: Array) -> Array:
    return np.hypot(np.hypot(v[..., 0], v[..., 1]), v[..., 2])


def _mises(s: Array) -> Array:
    xx, yy, zz, xy, xz, yz = (s[..., column] for column in range(6))
    return np.sqrt(0.5 * ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) + 3 * (xy**2 + xz**2 + yz**2))


def _principal(s: Array) -> Array:
    """(..., 6) -> (..., 3), from the smallest to the largest."""
    is_finite = np.isfinite(s).all(axis=-1, keepdims=True)
    matrices = np.where(is_finite, s, 0.0)[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    return np.where(is_finite, np.linalg.eigvalsh(matrices), np.nan)


# These do not depend on the axes. Each takes components in the order of VECTOR or TENSOR.
INVARIANTS: Mapping[str, Callable[[Array], Array]] = {
    "magnitude": _magnitude,
    "mises": _mises,
    "tresca": lambda s: np.ptp(_principal(s), axis=-1),
    "max_principal": lambda s: _principal(s)[..., 2],
    "mid_principal": lambda s: _principal(s)[..., 1],
    "min_principal": lambda s: _principal(s)[..., 0],
}


@dataclass(frozen=True, kw_only=True)
class Reduction:
    """Works on arrays (..., states, places, components), with any leading axes, such as samples."""

    component: int | str  # a column, or a name of INVARIANTS
    # "max", "min", "absmax", "sum", "mean", or a percentile from 0 to 100 by the count of places.
    over_places: str | float = "max"
    over_states: str = "max"  # "max", "min" or "absmax"
    # The components are the real parts and then the imaginary ones, and a place's value is its peak in a cycle.
    is_harmonic: bool = False

    def __call__(self, values: Array, written: Mask | None = None) -> Array:
        """(..., states, places, components) -> (...). `written` (states, places) marks the places that count."""
        with np.errstate(all="ignore"):
            if self.over_places == "sum":  # before the component, so that a magnitude is the resultant's
                by_state = self.at_places(values.sum(axis=-2))
            elif written is None:
                by_state = reduce_last(self.over_places, self.at_places(values))
            else:
                local = self.at_places(values)
                each = [reduce_last(self.over_places, local[..., state, mask]) for state, mask in enumerate(written)]
                by_state = np.stack(each, axis=-1)
            return reduce_last(self.over_states, by_state)

    def at_places(self, values: Array) -> Array:
        """(..., components) -> (...): the component or the invariant."""
        if self.is_harmonic:
            return self._peak(*np.split(values, 2, axis=-1))
        return self._of(values)

    def _of(self, values: Array) -> Array:
        return values[..., self.component] if isinstance(self.component, int) else INVARIANTS[self.component](values)

    def _peak(self, real: Array, imaginary: Array) -> Array:
        if isinstance(self.component, int):
            return np.hypot(self._of(real), self._of(imaginary))
        if self.component in ("magnitude", "mises"):
            # Their square is a quadratic form, which over a cycle traces an ellipse.
            a, c = self._of(real) ** 2, self._of(imaginary) ** 2
            b = (self._of(real + imaginary) ** 2 - a - c) / 2
            return np.sqrt((a + c) / 2 + np.hypot((a - c) / 2, b))
        extreme = np.minimum if self.component == "min_principal" else np.maximum
        peak = self._of(real)
        for phase in _PHASES[1:]:
            peak = extreme(peak, self._of(real * math.cos(phase) - imaginary * math.sin(phase)))
        return peak


def reduce_last(how: str | float, values: Array) -> Array:
    """Along the last axis; 0 if it is empty. A value that is not finite gives NaN, so that no minimum hides it."""
    if values.shape[-1] == 0:
        return np.zeros(values.shape[:-1])
    if values.shape[-1] == 1:
        return np.abs(values[..., 0]) if how == "absmax" else values[..., 0]
    if how == "absmax":
        found = np.abs(values).max(axis=-1)
    elif isinstance(how, str):
        found = getattr(values, how)(axis=-1)
    else:
        found = np.percentile(values, how, axis=-1)
    return np.where(np.isfinite(values).all(axis=-1), found, np.nan)
