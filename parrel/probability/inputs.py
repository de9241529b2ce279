"""The joint law of the inputs: independent normals u -> correlated normals z -> physical values x."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from parrel.arrays import Array, Integers
from parrel.probability.marginals import Lognormal, Marginal


@dataclass(frozen=True)
class Variable:
    name: str
    dist: str
    law: Marginal
    unit: str = ""
    description: str = ""
    characteristic: float | None = None  # the value that partial safety factors refer to


@dataclass(frozen=True, eq=False)
class Inputs:
    variables: tuple[Variable, ...]
    # (variables, dimension), with z = u @ mixing.T. None if all variables are independent.
    # A truncated field makes it narrower than tall.
    mixing: Array | None = None
    # One label per coordinate of u: a variable's name, or a field's mode.
    axes: tuple[str, ...] = ()
    # The Pearson correlations that the user gave.
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def axis_names(self) -> tuple[str, ...]:
        return self.axes or self.names

    @property
    def dimension(self) -> int:
        return len(self.axis_names)

    @cached_property
    def means(self) -> Array:
        """The means; the median stands in for a law that has none."""
        means = np.array([variable.law.moments.mean for variable in self.variables])
        return np.where(np.isfinite(means), means, self.to_physical(np.zeros((1, self.dimension)))[0])

    @cached_property
    def stds(self) -> Array:
        return np.array([variable.law.moments.std for variable in self.variables])

    @cached_property
    def correlation(self) -> Array:
        """The Pearson correlations of the physical variables. A truncated field's diagonal is below 1."""
        if self.mixing is None:
            return np.eye(len(self.variables))
        matrix = self.mixing @ self.mixing.T
        for law, rows in self._runs_of_one_law(np.arange(len(matrix))):
            if isinstance(law, Lognormal):
                matrix[rows, rows] = np.expm1(law.log_std**2 * matrix[rows, rows]) / np.expm1(law.log_std**2)
        for pair, rho in self.correlations.items():
            i, j = self.columns(pair)
            matrix[i, j] = matrix[j, i] = rho
        return matrix

    def columns(self, names: Sequence[str]) -> Integers:
        position = {name: index for index, name in enumerate(self.names)}
        return np.array([position[name] for name in names], dtype=np.int64)

    def axes_of(self, columns: Integers) -> Integers:
        """The coordinates of u that the given variables depend on."""
        if self.mixing is None:
            return np.sort(columns)
        return np.flatnonzero(np.any(self.mixing[columns] != 0, axis=0))

    def to_physical(
        self, u: Array, columns: Integers | None = None, transform: Callable[[Marginal, Array], Array] | None = None
    ) -> Array:
        """(points, dimension) -> (points, variables), or only the given columns of that."""
        columns = np.arange(len(self.variables)) if columns is None else columns
        z = u.T[columns] if self.mixing is None else self.mixing[columns] @ u.T
        x = np.asarray(z, dtype=float)
        for law, rows in self._runs_of_one_law(columns):
            x[rows] = transform(law, x[rows]) if transform else law.from_normal(x[rows])
        return x.T

    def to_standard(self, x: Array, columns: Integers | None = None) -> Array:
        """The shortest u that gives x, or that comes nearest if a truncated field cannot."""
        columns = np.arange(len(self.variables)) if columns is None else columns
        z = np.array(x.T, dtype=float)
        for law, rows in self._runs_of_one_law(columns):
            z[rows] = law.to_normal(z[rows])
        if self.mixing is not None:
            with np.errstate(invalid="ignore"):
                return z.T @ np.linalg.pinv(self.mixing[columns]).T
        u = np.zeros((len(x), self.dimension))
        u[:, columns] = z.T
        return u

    def _runs_of_one_law(self, columns: Integers) -> list[tuple[Marginal, slice]]:
        """Neighbours that share a law, as a field's values do, are transformed in one call."""
        laws = [self.variables[column].law for column in columns.tolist()]
        starts = [index for index, law in enumerate(laws) if index == 0 or law is not laws[index - 1]]
        ends = [*starts[1:], len(laws)]
        return [(laws[start], slice(start, end)) for start, end in zip(starts, ends, strict=False)]
