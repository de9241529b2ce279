"""What the models say of one limit state: its value anywhere, and how far that can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parrel.arrays import Array, Integers
from parrel.formulas.outputs import Outputs
from parrel.learning.crashes import CrashRegion
from parrel.probability.inputs import Inputs
from parrel.sampling.output_function import embed
from parrel.surrogates.kriging.model import Kriging

_REACH = 2.0  # standard deviations by which each response is moved to see what it does to g


@dataclass(frozen=True, eq=False)
class LimitStateSurrogate:
    """Points are the coordinates `axes` of u. The smooth responses are modelled, and g is computed from them."""

    inputs: Inputs
    outputs: Outputs
    axes: Integers
    column: int  # among the limit states
    models: Mapping[int, tuple[Kriging, float]]  # response -> its model and its inflation
    crashes: CrashRegion | None
    crashes_fail: bool
    scale: float  # a typical size of g, per unit of u

    @cached_property
    def _columns(self) -> Integers:
        return self.inputs.columns(self.outputs.scope.variables)

    def _g(self, x: Array, responses: Array) -> Array:
        return self.outputs.margins(self.outputs.evaluate(x, responses))[:, self.column]

    def _prepare(self, points: Array) -> tuple[Array, Array, Array]:
        u = embed(points, self.axes, self.inputs.dimension)
        return u, self.inputs.to_physical(u, self._columns), np.zeros((len(u), len(self.outputs.responses)))

    def __call__(self, points: Array) -> Array:
        """The best guess of g; NaN where the solver is expected to fail and that is no declared collapse."""
        u, x, responses = self._prepare(points)
        for response, (model, _) in self.models.items():
            responses[:, response] = model.mean.predict(u)
        g = self._g(x, responses)
        if self.crashes is None:
            return g
        clearance = self.scale * self.crashes.margin(points)[0]
        return np.where((clearance <= 0) & (not self.crashes_fail), np.nan, np.minimum(g, clearance))

    def mean_and_std(self, points: Array) -> tuple[Array, Array, dict[int, Array]]:
        """g, its standard deviation toward zero, and each response's part in that (-1: the crash region)."""
        u, x, responses = self._prepare(points)
        moments = {response: model.warped_moments(u) for response, (model, _) in self.models.items()}
        for response, (mean, _) in moments.items():
            responses[:, response] = self.models[response][0].mean.warp.back(mean)
        g, parts = self._g(x, responses), {}
        for response, (mean, std) in moments.items():
            (model, inflation), moved, drop = self.models[response], responses.copy(), np.zeros(len(u))
            for reach in (-_REACH, _REACH):
                moved[:, response] = model.mean.warp.back(mean + reach * inflation * std)
                drop = np.fmax(drop, np.where(g > 0, 1, -1) * (g - self._g(x, moved)))
            parts[response] = drop / _REACH
        std = np.sqrt(sum((part**2 for part in parts.values()), np.zeros(len(u)))) + 1e-12 * self.scale
        g = np.nan_to_num(g, nan=-self.scale)
        if self.crashes is not None:
            clearance, doubt = (self.scale * part for part in self.crashes.margin(points))
            rules = clearance / doubt < g / std
            parts = {response: np.where(rules, 0, part) for response, part in parts.items()} | {
                -1: np.where(rules, doubt, 0)
            }
            g, std = np.where(rules, clearance, g), np.where(rules, doubt, std)
        return g, std, parts

    def covariance(self, points: Array, part: int) -> Array:
        """Between the errors of one part at these points, up to a factor for each point."""
        if part >= 0:
            return self.models[part][0].covariance(embed(points, self.axes, self.inputs.dimension))
        squares = np.sum(points**2, axis=1)
        return np.asarray(np.exp(-np.maximum(squares + squares[:, None] - 2 * points @ points.T, 0) / points.shape[1]))
