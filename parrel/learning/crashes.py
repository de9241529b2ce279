"""Where the solver fails, as far as the nearest runs tell."""

from dataclasses import dataclass

import numpy as np

from parrel.arrays import Array


def nearest_distance(u: Array, others: Array) -> Array:
    squares = np.sum(others**2, axis=1) - 2 * u @ others.T
    return np.asarray(np.sqrt(np.maximum(squares.min(axis=1) + np.einsum("ij,ij->i", u, u), 0)))


@dataclass(frozen=True, eq=False)
class CrashRegion:
    failed: Array
    solved: Array

    def margin(self, u: Array) -> tuple[Array, Array]:
        """Negative nearer a failed run than a good one, and its doubt, which is wide where runs are far apart."""
        to_failed, to_solved = nearest_distance(u, self.failed), nearest_distance(u, self.solved)
        return to_failed - to_solved, 0.35 * np.minimum(to_failed, to_solved) + 1e-9
