"""A linear system that depends on the variables: K(x) d = F(x), with outputs R(x) d + r(x).

All four parts are held as one sparse matrix, so they are differentiated and multiplied together:

    [ K  -F ] [ d ]   [    0    ]
    [ R   r ] [ 1 ] = [ outputs ]
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from parrel.arrays import Array, Integers
from parrel.fe.jets import Switch

Sparse = Any  # a scipy.sparse array; that module is imported late


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the entries stand. Entries in the same place add up."""

    unknowns: int
    outputs: int
    rows: Integers
    columns: Integers

    @property
    def height(self) -> int:
        return self.unknowns + self.outputs

    def matrix(self, values: Array) -> Sparse:
        from scipy import sparse

        return sparse.csr_array((values, (self.rows, self.columns)), shape=(self.height, self.unknowns + 1))

    def spread(self, d: Array, last: float = 1.0) -> Sparse:
        """The matrix S for which S @ values is matrix(values) @ [d, last]."""
        from scipy import sparse

        entries = np.arange(len(self.rows) + 1)
        return sparse.csc_array(
            (np.append(d, last)[self.columns], self.rows, entries), shape=(self.height, len(self.rows))
        )


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Of the matrix's entries, at one point."""

    pattern: Pattern
    first: Sparse  # (entries, variables)
    second: Sparse  # (entries, pairs)
    pairs: Integers  # (pairs, 2): the variables of each second derivative, listed in both orders
    switches: tuple[Switch, ...] = ()


class LinearSystem(ABC):
    """It is pickled to other ranks, and called from several threads."""

    outputs: tuple[str, ...]  # the model's responses come first
    unknown_names: tuple[str, ...] = ()  # empty if the unknowns are only numbered
    indefinite: bool = False  # whether a K that is not positive definite still has a meaning

    @abstractmethod
    def entries(self, x: Array) -> tuple[Pattern, Array]:
        """(points, variables) -> the entries (entries, points), NaN at a point that has no meaning."""

    @abstractmethod
    def derivatives(self, x: Array, scales: Array, order: int) -> Derivatives:
        """At x (variables,). `scales` are the variables' standard deviations, for finite differences."""

    @abstractmethod
    def solve(self, x: Array, unknowns: int = 0) -> Array:
        """(points, variables) -> (unknowns + outputs, points), with one factorisation for each point.

        `unknowns` is their number if d is wanted too. A point without an answer gives NaN.
        """

    def matrix(self, x: Array) -> Sparse:
        pattern, values = self.entries(x[None])
        return pattern.matrix(values[:, 0])
