"""A reduction as the greatest of a convex function of each row, where it is one. Bounds can then skip most rows.

A row is one place in one state. Its components are changed linearly, so that the function never moves by more than
their Euclidean norm does: von Mises stress, for one, is the norm of five deviatoric components.
"""

import math
from dataclasses import dataclass

import numpy as np

from parrel.arrays import Array
from parrel.formulas.reductions import INVARIANTS, Reduction, reduce_last

# Their order is how the kernel knows them, and their names are stored.
KINDS = ("signed", "norm", "principal", "tresca")
_ROOT_2, _ROOT_3 = math.sqrt(2), math.sqrt(3)
_FROBENIUS = np.diag([1, 1, 1, _ROOT_2, _ROOT_2, _ROOT_2])
_DEVIATORIC = np.zeros((6, 5))
_DEVIATORIC[:3, :2] = np.array([[2, 0], [-1, _ROOT_3], [-1, -_ROOT_3]]) / 2
_DEVIATORIC[3:, 2:] = _ROOT_3 * np.eye(3)


@dataclass(frozen=True, eq=False)
class Measure:
    reduction: Reduction
    states: int
    kind: str | None  # of KINDS; None if the reduction is no such peak, and the components stay as they are
    sense: int  # -1 if the response is minus the peak, as a minimum is
    change: Array  # (components, changed components)

    @classmethod
    def of(cls, reduction: Reduction, shape: tuple[int, ...]) -> "Measure":
        """For fields of the shape (states, places, components)."""
        states, places, size = shape
        steps = [(reduction.over_places, places), (reduction.over_states, states)]
        ways = [way for way, count in steps if count > 1 or way == "absmax"]
        name, unit = reduction.component, np.eye(size)
        if not reduction.is_harmonic:
            is_size = set(ways) <= {"max", "absmax"}
            sense = 1 if set(ways) <= {"max"} else -1 if set(ways) == {"min"} else 0
            if isinstance(name, int) and sense:
                return cls(reduction, states, "signed", sense, sense * unit[:, [name]])
            if isinstance(name, int) and is_size and ways[0] == "absmax":
                return cls(reduction, states, "norm", 1, unit[:, [name]])
            if name in ("magnitude", "mises") and is_size:
                return cls(reduction, states, "norm", 1, _DEVIATORIC if name == "mises" else unit[:, :3])
            if name == "tresca" and is_size:
                return cls(reduction, states, "tresca", 1, _ROOT_2 * _FROBENIUS)
            if (name, sense) in (("max_principal", 1), ("min_principal", -1)):
                return cls(reduction, states, "principal", sense, sense * _FROBENIUS)
        return cls(reduction, states, None, 1, unit)

    def at_rows(self, changed: Array) -> Array:
        """(..., changed components) -> (...): the component or the invariant, times `sense`."""
        if self.kind == "signed":
            return changed[..., 0]
        if self.kind == "norm":
            return np.sqrt(np.einsum("...c,...c->...", changed, changed))
        if self.kind == "principal":
            return INVARIANTS["max_principal"](changed / np.diag(_FROBENIUS))
        return self.reduction.at_places(changed / np.diag(self.change))

    def at_places(self, changed: Array) -> Array:
        """(..., rows, changed components) -> (..., places): taken over the states as the response is."""
        by_state = self.at_rows(changed).reshape(*changed.shape[:-2], self.states, -1)
        if self.kind:
            return self.sense * by_state.max(axis=-2)
        return reduce_last(self.reduction.over_states, np.swapaxes(by_state, -1, -2))

    def response(self, changed: Array) -> Array:
        """(..., rows, changed components) -> (...)."""
        if self.kind:
            return self.sense * self.at_rows(changed).max(axis=-1)
        return self.reduction(changed.reshape(*changed.shape[:-2], self.states, -1, changed.shape[-1]))
