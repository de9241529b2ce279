"""From standard normal points to outputs, through a surrogate or a cheap model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from parrel.arrays import Array, Integers
from parrel.formulas.outputs import Outputs
from parrel.probability.inputs import Inputs
from parrel.sampling.draws import Draws
from parrel.sampling.mirrors import Line, mirrors_among, straight_lines, with_mirrors
from parrel.sampling.summary import Summary, new_tally
from parrel.sampling.tabulated import quick_physical


class Surface(Protocol):
    """Anything picklable and fast that gives a model's responses.

    It may also have `block` (points per call) and `horner` (a polynomial that can be fused).
    """

    def predict(self, u: Array) -> Array:
        """(points, dimension) -> (points, responses)."""


@dataclass(frozen=True, eq=False)
class Simulator:
    surface: Surface
    inputs: Inputs
    outputs: Outputs

    @cached_property
    def _columns(self) -> Integers:
        return self.inputs.columns(self.outputs.scope.variables)

    @cached_property
    def _formulas(self) -> Any:
        if not hasattr(self.surface, "horner"):
            return None
        from parrel.sampling.formula_kernel import compile_formulas

        return compile_formulas(self.outputs)

    @cached_property
    def _lines(self) -> dict[int, Line]:
        return straight_lines(self.outputs)

    @property
    def block(self) -> int:
        """Points that are evaluated together: as many as keep their arrays in the cache."""
        widest = max(self.inputs.dimension, len(self.inputs.variables))
        return min(getattr(self.surface, "block", 8192), 256 * max(1, 1024 // widest))

    @property
    def chunk(self) -> int:
        """Points per dask task: enough to hide its overhead, few enough to share and to stop."""
        if self._formulas is None:
            return self.block * (32 if self.block >= 256 else 1)
        return 2**21 if self.inputs.dimension <= 20 else 2**17

    def evaluate(self, u: Array) -> Array:
        """(points, dimension) -> (points, outputs.keys)."""
        return self.outputs.evaluate(quick_physical(self.inputs, u, self._columns), self.surface.predict(u))

    def margins(self, u: Array) -> Array:
        """(points, dimension) -> (points, limit states), block by block."""
        blocks = [self.evaluate(u[start : start + self.block]) for start in range(0, len(u), self.block)]
        return np.concatenate(blocks)[:, len(self.outputs.reported) :]

    def summarise(self, draws: Draws, scales: Array, start: int, stop: int) -> Summary:
        from parrel.sampling.summary_kernel import add_columns

        if self._formulas is not None and draws.design == "random":
            return self._summarise_fused(draws, scales, start, stop)
        tally = new_tally(scales)
        for first in range(start, stop, self.block):
            values = self.evaluate(draws.points(first, min(first + self.block, stop)))
            add_columns(np.ascontiguousarray(values.T), tally)
        return Summary.from_tally(stop - start, tally)

    def _summarise_fused(self, draws: Draws, scales: Array, start: int, stop: int) -> Summary:
        from parrel.sampling.random_kernel import inverse_table
        from parrel.surrogates.chaos.kernel import sample_chaos

        chaos: Any = self.surface
        tally, mirrors = new_tally(scales), mirrors_among(self._lines, scales)
        mirrored = np.array([output in mirrors for output in range(len(scales))])
        generator = (draws.key, draws.stream, chaos.axes, start, stop, inverse_table())
        sample_chaos(*generator, chaos.horner, tuple(self._formulas), mirrored, tally)
        return with_mirrors(Summary.from_tally(stop - start, tally), mirrors)


@dataclass(frozen=True, eq=False)
class LimitMargin:
    """One limit state as a function of the coordinates `axes` of u; the others cannot matter."""

    simulator: Simulator
    column: int
    axes: Integers

    def __call__(self, points: Array) -> Array:
        return self.simulator.margins(embed(points, self.axes, self.simulator.inputs.dimension))[:, self.column]


def embed(points: Array, axes: Integers, dimension: int) -> Array:
    """(points, axes) -> (points, dimension), with the other coordinates at their medians."""
    if len(axes) == dimension:
        return points
    u = np.zeros((len(points), dimension))
    u[:, axes] = points
    return u
