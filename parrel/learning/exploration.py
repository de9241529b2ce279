"""Runs that do not trust the model: the first design, and probes for failure regions it has not heard of."""

import math

import numpy as np
from scipy.special import ndtr

from parrel.arrays import Array
from parrel.learning.crashes import nearest_distance
from parrel.reliability.margins import Margin
from parrel.sampling.draws import Draws

_STREAM = 3
_AXES_ONE_BY_ONE = 16


def first_size(dimension: int) -> int:
    return max(10, min(2 * dimension + 3, dimension + 12))


def first_design(dimension: int, count: int, seed: int) -> Array:
    """The medians, and the best spread of a few Latin hypercubes in a box that reaches about four sigma."""
    half_width = float(np.clip(7 / math.sqrt(dimension), 2, 4))
    designs = [
        np.vstack([np.zeros(dimension), half_width * (2 * ndtr(draws.points(0, count - 1)) - 1)])
        for draws in (
            Draws(seed, dimension, "lhs", count - 1, _STREAM + trial) for trial in range(12 if count > 1 else 0)
        )
    ]

    def crowding(design: Array) -> float:
        squares = np.sum((design[:, None] - design) ** 2, axis=2)
        return float(np.sum(squares[np.triu_indices(count, 1)] ** -2.0))

    return (min(designs, key=crowding) if count < 100 else designs[0]) if designs else np.zeros((1, dimension))


def probes(margin: Margin, known: Array, radius: float, random: np.random.Generator) -> Array:
    """Points out to `radius` that the model calls safe and that no run is near."""
    dimension = known.shape[1]
    # A failure mode often hangs on one variable, so both ends of every axis are tried; many, several at a time.
    groups = np.array_split(random.permutation(dimension), min(dimension, _AXES_ONE_BY_ONE))
    ends = np.zeros((len(groups), dimension))
    for row, group in zip(ends, groups, strict=True):
        row[group] = radius * random.choice([-1.0, 1.0], len(group))
    ends = np.vstack([ends, -ends])
    chosen = list(ends[(margin(ends) > 0) & (nearest_distance(ends, known) > 0.2 * radius)])
    others = random.standard_normal((600, dimension))
    others *= (radius * random.random(600) ** (1 / (dimension + 1)) / np.linalg.norm(others, axis=1))[:, None]
    others = others[margin(others) > 0]
    if len(others):
        distances = nearest_distance(others, np.vstack([known, *chosen]))
        for _ in range(8):
            if distances.max() < 0.2 * radius:
                break
            chosen.append(others[np.argmax(distances)])
            distances = np.minimum(distances, np.linalg.norm(others - chosen[-1], axis=1))
    return np.array(chosen).reshape(-1, dimension)
