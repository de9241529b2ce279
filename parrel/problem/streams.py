"""An analysis's only sources of randomness."""

from dataclasses import dataclass

import numpy as np

from parrel.sampling.draws import Draws


@dataclass(frozen=True)
class RandomStreams:
    seed: int
    dimension: int

    def draws(self, design: str = "random", total: int = 0, stream: int = 0) -> Draws:
        """Points in u by index. `total` is the size of a Latin hypercube."""
        return Draws(self.seed, self.dimension, design, total if design == "lhs" else 0, stream)

    def generator(self, *purpose: int) -> np.random.Generator:
        """For a method's own small random choices."""
        return np.random.default_rng([self.seed, *purpose])
