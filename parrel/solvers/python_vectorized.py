"""A user's Python function that takes arrays, and so can run inside sampling tasks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parrel.arrays import Array
from parrel.errors import InputError
from parrel.solvers.model import CheapModel
from parrel.solvers.python_child import describe_error
from parrel.solvers.user_function import UserFunction
from parrel.study.table import Table


@dataclass(frozen=True, kw_only=True, eq=False)
class VectorizedModel(CheapModel):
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

    def named(self, x: Array) -> CheapModel:
        if self.responses:
            return self
        returned = self._call(np.tile(x, (3, 1)))
        return replace(self, responses=tuple(str(name) for name, value in returned.items() if np.ndim(value) == 1))


def vectorized_model(model: Table, common: dict[str, Any]) -> VectorizedModel:
    return VectorizedModel(**common, where=model.where("function"))
