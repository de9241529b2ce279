"""A model that switches to another branch in a part of the space."""

from dataclasses import dataclass

import numpy as np

from parrel.arrays import Array
from parrel.sampling.output_function import Surrogate


@dataclass(frozen=True, eq=False)
class Switched:
    """`inside` holds where u @ normals.T is below every one of the `levels`."""

    outside: Surrogate
    inside: Surrogate
    normals: Array  # (faces, dimension)
    levels: Array

    def predict(self, u: Array) -> Array:
        responses, within = self.outside.predict(u), np.all(u @ self.normals.T < self.levels, axis=1)
        if within.any():
            responses[within] = self.inside.predict(u[within])
        return responses
