"""Telling the scatter of a solver from the shape of its response.

Remeshing, contact and loose tolerances make a response jitter. Over three close points on a line, a smooth response
has next to no second difference, and a kink or a jump has one only where the line happens to cross it. Noise has one
everywhere (Moré and Wild 2011).
"""

import math

import numpy as np

from parrel.arrays import Array

LINES = 3
# In u: long enough for a mesh to change, and so short that a curvature of 1 leaves 0.001 of a standard deviation.
_STEP = 0.05
# Scatter below this share of the model's typical error is not worth modelling. Noise that is the whole error
# stays below it on one line in twenty.
_NOTICEABLE = 0.1


def lines_through(centres: Array, random: np.random.Generator) -> Array:
    """(lines, axes) -> (2 lines, axes): the two ends of a short line through each centre."""
    steps = random.standard_normal(centres.shape)
    steps *= _STEP / np.linalg.norm(steps, axis=1, keepdims=True)
    return np.stack([centres - steps, centres + steps], axis=1).reshape(-1, centres.shape[1])


def _deviations(triples: Array) -> Array:
    """(lines, 3) -> (lines,): second differences, scaled to the standard deviation of one value."""
    return np.abs(triples @ [1.0, -2.0, 1.0]) / math.sqrt(6)


def scatter_of(triples: Array) -> float:
    """The standard deviation of the noise."""
    return math.sqrt(np.mean(_deviations(triples) ** 2))


def shows_noise(triples: Array, predicted: Array, typical_error: float) -> bool:
    """Whether most lines bend more than the model explains. The rounding of a solver's sixth digit is no noise."""
    least = max(_NOTICEABLE * typical_error, 1e-5 * float(np.abs(triples).mean()))
    return bool(np.mean(np.minimum(_deviations(triples), _deviations(triples - predicted)) > least) > 0.5)
