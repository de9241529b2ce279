"""Many samples of a linear system solved with the factorisation at one point.

The series is that of Yamazaki, Shinozuka and Dasgupta (1988). Samples are (points, variables).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from parrel.arrays import Array, Integers
from parrel.fe.factor import Factor, Unsolvable
from parrel.fe.system import LinearSystem
from parrel.fe.triangles import Triangles, triangles_of

_BATCH_BYTES = 4_000_000  # A batch's entries then stay in the cache. A choice, not tuned.


class Solutions(NamedTuple):
    values: Array  # (unknowns + outputs, points), NaN where there is no answer
    terms: Integers  # (points,): 0 where the sample was solved directly


@dataclass(frozen=True, eq=False)
class NeumannSeries:
    system: LinearSystem
    factor: Triangles
    responses: int  # each of this many leading outputs must settle, beside the displacements as a whole
    tolerance: float
    most_terms: int
    batch: int  # the samples whose matrices are held at once

    @classmethod
    def on(cls, system: LinearSystem, factor: Factor, responses: int, tolerance: float, most_terms: int) -> Self:
        from parrel.jit.lanes_kernel import LANES

        batch = LANES * max(1, _BATCH_BYTES // (8 * LANES * max(factor.entries, 1)))
        return cls(system, triangles_of(factor), responses, tolerance, most_terms, batch)

    @classmethod
    def about(cls, system: LinearSystem, x: Array, responses: int, tolerance: float, most_terms: int) -> Self:
        return cls.on(system, Factor(system.matrix(x), system.indefinite), responses, tolerance, most_terms)

    @property
    def unknowns(self) -> int:
        return len(self.factor.scale)

    def solve(self, x: Array) -> Solutions:
        """A sample whose series diverges, or is not done in `most_terms`, is solved directly."""
        parts = [self._sum(x[first : first + self.batch]) for first in range(0, len(x), self.batch)]
        values, terms = np.hstack([part.values for part in parts]), np.hstack([part.terms for part in parts])
        if len(direct := np.flatnonzero(terms == 0)):
            values[:, direct] = self.system.solve(x[direct], self.unknowns)
        return Solutions(values, terms)

    def _sum(self, x: Array) -> Solutions:
        from parrel.fe.series_kernel import sum_series

        values = np.full((self.unknowns + len(self.system.outputs), len(x)), np.nan)
        terms = np.zeros(len(x), dtype=np.int64)
        try:
            pattern, entries = self.system.entries(x)
        except Unsolvable:
            return Solutions(values, terms)
        if pattern.unknowns == self.unknowns:
            limits = (self.responses, self.tolerance, self.most_terms)
            sum_series(self.factor, pattern.rows, pattern.columns, entries, *limits, values, terms)
        return Solutions(values, np.where(np.isfinite(values).all(axis=0), np.maximum(terms, 0), 0))
