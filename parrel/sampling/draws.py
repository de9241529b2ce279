"""Seeded points in standard normal space, by index."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from parrel.arrays import Array
from parrel.sampling.sobol import BITS, direction_numbers

DESIGNS = ("random", "lhs", "sobol")
SOBOL_SAMPLES = 2**BITS


@dataclass(frozen=True)
class Draws:
    """A sequence of points. Different streams of one seed are independent."""

    seed: int
    dimension: int
    design: str = "random"
    total: int = 0  # a Latin hypercube depends on its size
    stream: int = 0

    @property
    def key(self) -> np.uint64:
        return np.uint64(self.seed % 2**64)

    def points(self, start: int, stop: int) -> Array:
        """(stop - start, dimension), with contiguous columns."""
        out = np.empty((self.dimension, stop - start))
        if self.design == "random":
            from parrel.sampling.random_kernel import fill_normals, inverse_table

            fill_normals(out, self.key, self.stream, np.arange(self.dimension), start, inverse_table())
            return out.T
        from parrel.sampling.design_kernel import fill_latin, fill_sobol

        for axis, row in enumerate(out):
            if self.design == "lhs":
                fill_latin(row, self.key, self.stream, axis, start, self.total)
            else:
                fill_sobol(row, self.key, self.stream, axis, start, direction_numbers(self.dimension)[axis])
        return np.copysign(ndtri(np.abs(out)), out).T
