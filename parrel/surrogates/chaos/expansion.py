"""Polynomial chaos: responses as sums of Hermite products of u.

The expansion is that of Ghanem and Spanos (1991). Its Sobol indices follow from the coefficients (Sudret 2008).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parrel.arrays import Array, Integers, Mask
from parrel.parallel.compute import Compute
from parrel.parallel.least_squares import least_squares
from parrel.probability.mesh_field import field_of
from parrel.records import Statistics
from parrel.sampling.draws import Draws
from parrel.surrogates.chaos.hermite import HermiteBasis


@dataclass(frozen=True, eq=False)
class Chaos:
    axes: Integers  # the coordinates of u that it depends on
    indices: Integers  # (terms, axes): degrees
    coefficients: Array  # (terms, responses), of the plain He products

    @cached_property
    def basis(self) -> HermiteBasis:
        return HermiteBasis(self.indices)

    @cached_property
    def _tree(self) -> Any:
        from parrel.surrogates.chaos.horner import horner

        return horner(self.indices, self.coefficients)

    @cached_property
    def _sampling_tree(self) -> Any:
        """For sampling, where the time to expand it pays."""
        from parrel.surrogates.chaos.horner import in_plain_powers

        return in_plain_powers(self.indices, self.coefficients) or self._tree

    def fused_pass(self, draws: Draws, start: int, stop: int, formulas: Any, mirrored: Mask, tally: Any) -> None:
        from parrel.sampling.random_kernel import inverse_table
        from parrel.surrogates.chaos.kernel import sample_chaos

        generator = (draws.key, draws.stream, self.axes, start, stop, inverse_table())
        sample_chaos(*generator, self._sampling_tree, formulas, mirrored, tally)

    def predict(self, u: Array) -> Array:
        from parrel.jit.lanes_kernel import padded
        from parrel.surrogates.chaos.kernel import predict

        return predict(padded(u.T[self.axes]), self._tree)[:, : len(u)].T

    @cached_property
    def _orthonormal(self) -> Array:
        return self.coefficients * self.basis.norms[:, None]

    @property
    def means(self) -> Array:
        return np.asarray(self.coefficients[~self.indices.any(axis=1)].sum(axis=0))

    @property
    def variances(self) -> Array:
        return np.asarray(np.sum(self._orthonormal[self.indices.any(axis=1)] ** 2, axis=0))

    def sobol_indices(self, groups: Array | None = None) -> tuple[Array, Array]:
        """First-order and total indices, each (axes, responses); NaN for a constant response.

        With `groups`, which is (axes, groups) and 1 for each member, they are those of the groups.
        """
        involved = (self.indices if groups is None else self.indices @ groups) > 0
        alone = involved & (involved.sum(axis=1) == 1)[:, None]
        moving = self.variances > (1e-13 * self.means) ** 2
        shares = self._orthonormal**2 / np.where(moving, self.variances, np.nan)
        return alone.T @ shares, involved.T @ shares

    def describe(self, response: int, axis_names: Sequence[str]) -> Statistics:
        """One response's moments, Sobol indices and terms, as they stand in the results."""
        names = [axis_names[axis] for axis in self.axes]
        # The modes of a mesh field count as one input.
        owners = [field_of(name) or name for name in names]
        inputs = list(dict.fromkeys(owners))
        first, total = self.sobol_indices(None if owners == names else np.equal.outer(owners, inputs).astype(float))
        return {
            "mean": self.means[response],
            "std": np.sqrt(self.variances[response]),
            "sobol_first": dict(zip(inputs, first[:, response], strict=True)),
            "sobol_total": dict(zip(inputs, total[:, response], strict=True)),
            "coefficients": [
                {"degrees": {names[axis]: row[axis] for axis in np.flatnonzero(row)}, "value": value}
                for row, value in zip(self.indices, self.coefficients[:, response], strict=True)
            ],
        }


def fit_chaos(axes: Integers, indices: Integers, u: Array, y: Array, compute: Compute) -> tuple[Chaos, Array]:
    """The chaos through u (points, dimension) and y (points, responses), and its leave-one-out errors, shaped as y.

    It raises RankDeficient if the points do not decide every term.
    """
    basis = HermiteBasis(indices)
    fit = least_squares(basis, u[:, axes], y, compute)
    return Chaos(axes, indices, fit.coefficients / basis.norms[:, None]), fit.leave_one_out
