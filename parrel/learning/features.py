"""The quantities on whose thresholds a model may switch or a solver crash."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parrel.arrays import Array
from parrel.learning.response_model import ResponseSurrogate
from parrel.problem.problem import Problem

_SCALING_POINTS = 200


@dataclass(frozen=True, eq=False)
class Features:
    """Each variable's own normal coordinate, and some responses, standardised."""

    mixing: Array  # (variables, dimension)
    responses: list[tuple[ResponseSurrogate, float, float]]  # with the mean and the standard deviation

    @classmethod
    def of(cls, problem: Problem, responses: Iterable[ResponseSurrogate] = ()) -> "Features":
        mixing = np.eye(problem.dimension) if problem.inputs.mixing is None else problem.inputs.mixing
        values = [(one, one.predict(problem.random.draws().points(0, _SCALING_POINTS))) for one in responses]
        scaled = [(one, float(y.mean()), float(y.std())) for one, y in values if y.std() > 1e-9 * abs(y.mean())]
        columns, axes = problem.setup.columns, problem.setup.axes
        # A truncated field has more values than modes, and then the modes stand in for them.
        return cls(mixing[columns] if len(columns) <= len(axes) else np.eye(problem.dimension)[axes], scaled)

    def __call__(self, u: Array) -> Array:
        scaled = [(response.predict(u) - mean) / std for response, mean, std in self.responses]
        return np.column_stack([u @ self.mixing.T, *scaled])
