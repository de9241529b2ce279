"""A user's Python function that takes arrays, and so can run inside sampling tasks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parrel.arrays import Array
from parrel.errors import InputError
from parrel.solvers.model import ArrayModel
from parrel.solvers.python.child import describe_error
from parrel.solvers.python.user_function import UserFunction
from parrel.study.table import Table


@dataclass(frozen=True, kw_only=True, eq=False)
class VectorizedModel(ArrayModel):
    function: UserFunction
    where: str

    def _call(self, x: Array) -> Mapping[str, Any]:
        try:
            with np.errstate(all="ignore"):
                returned = self.function(x)
        except (Exception, SystemExit) as error:
            reason, lines = describe_error(error)
            raise InputError(
                f"{self.where}: {self.function.name}() failed on arrays of {len(x)} points: {reason}\n{lines}"
                "Return NaN for the points that have no answer, or set vectorized = false"
            ) from None
        if not isinstance(returned, Mapping):
            raise InputError(f'{self.where}: the function must return a dict such as {{"stress": array}}')
        return returned

    def evaluate(self, x: Array) -> Array:
        returned = self._call(x)
        responses = np.empty((len(self.responses), len(x)))
        for row, name in zip(responses, self.responses, strict=True):
            if name not in returned:
                raise InputError(f"{self.where}: it returns no '{name}', only {', '.join(map(str, returned))}")
            value = np.asarray(returned[name])
            if value.shape != (len(x),) or value.dtype.kind not in "biuf":
                raise InputError(
                    f"{self.where}: '{name}' must be one real number per point, shape ({len(x)},), not {value.dtype} "
                    f"of shape {value.shape}; work element by element, or set vectorized = false"
                )
            row[:] = value
        return responses.T

    def named(self, x: Array) -> ArrayModel:
        if self.responses:
            return self
        returned = self._call(np.tile(x, (3, 1)))
        # With no array at all, `evaluate` will say what is wrong with the rest.
        arrays = [name for name, value in returned.items() if np.ndim(value) == 1] or list(returned)
        if not arrays:
            raise InputError(f"{self.where}: the function returns an empty dict; return its responses")
        return replace(self, responses=tuple(map(str, arrays)))

    def check(self, x: Array) -> None:
        points = x + 0.01 * (np.abs(x) + (x == 0)) * np.sin(np.outer(np.arange(1, 6), np.arange(1, len(x) + 1) ** 1.5))
        together, apart = self.evaluate(points), np.vstack([self.evaluate(points[:2]), self.evaluate(points[2:])])
        if not np.allclose(together, apart, 1e-7, 1e-9 * np.nanmax(np.abs(together), initial=0), equal_nan=True):
            raise InputError(
                f"{self.where}: a point's responses change with the other points in the array; work element by "
                "element (np.maximum, not np.max), or set vectorized = false"
            )


def vectorized_model(model: Table, common: dict[str, Any]) -> VectorizedModel:
    return VectorizedModel(**common, where=model.where("function"))
