"""The nonlinear programme on fixed samples, solved by SLSQP (Kraft 1988), or by COBYLA where g has no slope.

The constraints are elastic: a shortfall of beta is allowed at a steep price. So an unsafe start is no obstacle, and
where no design is safe, the answer is the one that misses by the least.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parrel.arrays import Array
from parrel.design.goal import Goal, Predict
from parrel.design.quantile import Quantile, Tail, counted_spare, quantile, slope
from parrel.design.views import MarginAtDesign, space_of
from parrel.reliability.margins import Margin

# Tuned on benchmarks/design.py.
_STEP = 1e-4  # of a range, for gradients
_PRICES = (20.0, 3000.0)  # of a shortfall of 1 in beta, in changes of the cost across the bounds
_PLAIN_WEIGHT = 100.0  # a plain constraint gives way this much less than a limit state
_TOLERATED = 2e-3  # in beta
_MOST_ITERATIONS = 40
_FEW_VALUES = 9
_NO_SCATTER = 1e-3  # of the change of g across the bounds
_CLEARANCE = 0.05  # in hundredths of that change


@dataclass(frozen=True, eq=False)
class Candidate:
    shares: Array  # (variables,), each from 0 to 1 between its bounds
    design: Array
    cost: float
    spare: Mapping[int, float]  # roughly beta less its target, by limit state
    plain: Array  # the plain constraints, in their changes across the bounds
    tails: Mapping[int, Tail]

    @property
    def shortfall(self) -> float:
        worst = -min(*self.spare.values(), *(_PLAIN_WEIGHT * self.plain), 0.0)
        return worst if worst > _TOLERATED else 0.0

    @property
    def rank(self) -> tuple[float, float]:
        """The lesser is better."""
        return round(self.shortfall, 2) or self.shortfall, self.cost


@dataclass(frozen=True, eq=False)
class Landscape:
    """The goal, and the models that say how near a design comes to it."""

    goal: Goal
    margins: Sequence[Margin]  # of the wide coordinates that are used, for each limit state
    predict: Predict

    def design_at(self, shares: Array) -> Array:
        variables = space_of(self.goal.problem).variables
        design = [variable.at(share) for variable, share in zip(variables, shares, strict=True)]
        stock = [variable.in_stock(value) for variable, value in zip(variables, design, strict=True)]
        return np.where(np.isclose(design, stock, 1e-7, 1e-12), stock, design)

    def margin_at(self, column: int, shares: Array) -> Margin:
        problem = self.goal.problem
        return MarginAtDesign(
            self.margins[column], problem.setup.used_axes, space_of(problem).at(self.design_at(shares))
        )


class Programme:
    """The nonlinear programme on fixed samples. Its rows are the cost, the plain constraints and the limit states."""

    def __init__(self, landscape: Landscape, tails: Mapping[int, Tail], shares: Array) -> None:
        self._landscape, self._tails = landscape, tails
        self._latest: tuple[bytes, Array, list[Quantile]] | None = None
        self._plain = len(landscape.goal.formulas)
        stencil = self._stencil(shares, np.arange(len(shares)))[0]
        values = self._formulas([shares, *stencil])
        changes = np.linalg.norm(values[1:] - values[0], axis=0) / _STEP
        slopes = []
        self._stepped: set[int] = set()  # limit states that only say "safe" or "failed", and so have no slope
        self._clearances = np.zeros(self._plain + len(tails))
        for row, (column, tail) in enumerate(tails.items(), self._plain):
            g = landscape.margin_at(column, shares)(tail.population.u)
            moved = np.array([landscape.margin_at(column, one)(tail.population.u[:_FEW_VALUES]) for one in stencil])
            change = float(np.linalg.norm(np.median(moved - g[:_FEW_VALUES], axis=1))) / _STEP
            slopes.append(slope(g, tail.population.weights, tail.beta))
            if not change > 0 and len(np.unique(g)) <= _FEW_VALUES:
                self._stepped.add(column)
                slopes[-1] = 1.0
            elif np.ptp(g) < _NO_SCATTER * change:
                # It depends on the design alone, so exactly at zero it would fail for certain.
                slopes[-1], self._clearances[row] = change / _PLAIN_WEIGHT, _CLEARANCE
        self._scales = np.append(np.fmax(changes, 1e-3 * np.abs(values[0])), slopes)
        self._scales[~(self._scales > 0)] = 1.0

    @staticmethod
    def _stencil(shares: Array, free: Array) -> tuple[Array, Array]:
        steps = np.where(shares[free] > 0.5, -_STEP, _STEP)
        return shares + np.eye(len(shares))[free] * steps[:, None], steps

    def _formulas(self, shares: Sequence[Array]) -> Array:
        landscape = self._landscape
        return landscape.goal.evaluate(np.array([landscape.design_at(one) for one in shares]), landscape.predict)

    def _rows(self, shares: Array) -> tuple[Array, list[Quantile]]:
        if self._latest is None or self._latest[0] != shares.tobytes():
            landscape, problem = self._landscape, self._landscape.goal.problem
            place, axes = space_of(problem).at(landscape.design_at(shares)), problem.setup.used_axes
            found = [
                (counted_spare if column in self._stepped else quantile)(
                    landscape.margins[column](place(tail.population.u)[:, axes]), tail.population.weights, tail.beta
                )
                for column, tail in self._tails.items()
            ]
            rows = (
                np.append(self._formulas([shares])[0], [one.value for one in found]) / self._scales - self._clearances
            )
            # A formula without a value rules the design out.
            rows = np.where(np.isfinite(rows), rows, np.where(np.arange(len(rows)), -1e3, 1e9))
            self._latest = shares.tobytes(), rows, found
        return self._latest[1:]

    def _jacobian(self, shares: Array, free: Array) -> Array:
        """(rows, free). A quantile's gradient needs only the few samples that it averages."""
        landscape, problem = self._landscape, self._landscape.goal.problem
        stencil, steps = self._stencil(shares, free)
        places = [space_of(problem).at(landscape.design_at(one)) for one in (shares, *stencil)]
        values = self._formulas([shares, *stencil])
        changes = list((values[1:] - values[0]).T)
        for (column, tail), found in zip(self._tails.items(), self._rows(shares)[1], strict=True):
            points = np.vstack([place(tail.population.u[found.rows]) for place in places])
            g = landscape.margins[column](points[:, problem.setup.used_axes]).reshape(len(places), -1)
            changes.append(np.nan_to_num(g[1:] - g[0], posinf=0, neginf=0) @ found.shares)
        return np.asarray(np.nan_to_num(changes, posinf=0, neginf=0) / steps / self._scales[:, None])

    def _candidate(self, shares: Array) -> Candidate:
        rows = self._rows(shares)[0]
        spare = dict(zip(self._tails, rows[self._plain :].tolist(), strict=True))
        design, cost = self._landscape.design_at(shares), float(rows[0] * self._scales[0])
        return Candidate(shares, design, cost, spare, rows[1 : self._plain], self._tails)

    def solve(self, start: Array, lower: Array, upper: Array) -> Candidate:
        found, free = self._candidate(start), np.flatnonzero(lower < upper)
        for price in _PRICES if len(free) else ():
            ended = self._descend(found, free, lower, upper, price)
            # A start that is safe and cheaper may be a hair better than where the iterations stopped.
            found = min(ended, found, key=lambda one: one.rank)
            if not ended.shortfall:
                break
        return found

    def _descend(self, start: Candidate, free: Array, lower: Array, upper: Array, price: float) -> Candidate:
        """Over the free shares, and the shortfall as a last unknown."""
        from scipy.optimize import minimize

        weights = np.where(np.arange(1, len(self._scales)) < self._plain, _PLAIN_WEIGHT, 1.0)
        # Dividing the objective by a high price keeps the programme well scaled.
        worth, jacobians = _PRICES[0] / price, {}

        def shares_of(x: Array) -> Array:
            shares = start.shares.copy()
            shares[free] = x[:-1]
            return shares.clip(lower, upper)

        def jacobian(x: Array) -> Array:
            if (key := x[:-1].tobytes()) not in jacobians:
                jacobians[key] = self._jacobian(shares_of(x), free)
            return jacobians[key]

        constraints: dict[str, Any] = {
            "type": "ineq",
            "fun": lambda x: weights * self._rows(shares_of(x))[0][1:] + x[-1],
        }
        how: dict[str, Any] = {
            "method": "COBYLA",
            "options": {"rhobeg": 0.2, "tol": 1e-4, "maxiter": 50 * (len(free) + 1)},
        }
        if not self._stepped:
            constraints["jac"] = lambda x: np.column_stack([weights[:, None] * jacobian(x)[1:], np.ones(len(weights))])
            how = {"method": "SLSQP", "options": {"maxiter": _MOST_ITERATIONS, "ftol": 1e-4}}
            how["jac"] = lambda x: np.append(worth * jacobian(x)[0], _PRICES[0])
        ended = minimize(
            lambda x: worth * self._rows(shares_of(x))[0][0] + _PRICES[0] * x[-1],
            np.append(start.shares[free], start.shortfall),
            bounds=[*zip(lower[free], upper[free], strict=True), (0, None)],
            constraints=constraints,
            **how,
        )
        shares = shares_of(np.nan_to_num(ended.x))
        return self._candidate(np.where(shares < lower + 1e-7, lower, np.where(shares > upper - 1e-7, upper, shares)))
