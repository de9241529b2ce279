"""The polynomial part of a Kriging model."""

import numpy as np

from parrel.arrays import Array, Integers

TRENDS = ("constant", "linear", "quadratic")
# Linear terms, squares and their two sums, each group shrunk by as much as the data ask.
# It needs no least number of points, so it serves in a hundred variables.
SHRUNK = "shrunk"


def trend_terms(trend: str, dimension: int) -> int:
    """How many points a trend needs."""
    return {"linear": dimension + 1, "quadratic": (dimension + 1) * (dimension + 2) // 2}.get(trend, 1)


def features(trend: str, c: Array) -> Array:
    """(points, coordinates) -> (points, terms)."""
    columns = [np.ones((len(c), 1))] + ([] if trend == "constant" else [c])
    if trend == "quadratic":
        first, second = np.triu_indices(c.shape[1])
        columns.append(c[:, first] * c[:, second])
    elif trend == SHRUNK:
        squares = (c * c - 1) / 4
        columns += [squares, c.sum(axis=1, keepdims=True), squares.sum(axis=1, keepdims=True)]
    return np.hstack(columns)


def groups(trend: str, dimension: int) -> Integers:
    """For each term, the group that it is shrunk with, or -1 if it is free."""
    if trend != SHRUNK:
        return np.full(trend_terms(trend, dimension), -1)
    return np.repeat([-1, 0, 1, 2, 3], [1, dimension, dimension, 1, 1])


def as_quadratic(trend: str, dimension: int, coefficients: Array) -> tuple[float, Array, Array]:
    """(a, b, Q) of a + b.c + c.Q.c. Q is a vector if it is diagonal, and empty if it is zero."""
    constant, linear, rest = (
        float(coefficients[0]),
        coefficients[1 : dimension + 1],
        coefficients[dimension + 1 :],
    )
    if trend == "quadratic":
        upper = np.zeros((dimension, dimension))
        upper[np.triu_indices(dimension)] = rest
        return constant, linear, (upper + upper.T) / 2
    if trend == SHRUNK:
        squares = (rest[:dimension] + rest[-1]) / 4
        return constant - float(squares.sum()), linear + rest[-2], squares
    return constant, linear if len(linear) else np.zeros(dimension), np.empty(0)
