"""The cheapest design on given margins: SLSQP (Kraft 1988) from several starts, and branch and bound for stock sizes.

The constraints are elastic: a shortfall of beta is allowed at a steep price. So an unsafe start is no obstacle, and
where no design is safe, the answer is the one that falls shortest by the least.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parrel.arrays import Array
from parrel.design.goal import Goal, Predict
from parrel.design.quantile import Quantile, Tail, quantile, slope
from parrel.design.views import MarginAtDesign, space_of
from parrel.reliability.margins import Margin

# Tuned on benchmarks/design.py.
ROUGH = 1024  # samples for each limit state while the model is still being learnt; they give beta to 0.03
_NEAR = 0.7  # in beta: a limit state with more to spare needs no more samples than that
_STEP = 1e-4  # of a range, for gradients
_PRICES = (20.0, 3000.0)  # of a shortfall of 1 in beta, in changes of the cost across the bounds
_PLAIN_WEIGHT = 100.0  # a plain constraint gives way this much less than a limit state
_TOLERATED = 2e-3  # in beta
_MOST_ITERATIONS, _MOST_NODES, _MOST_CYCLES = 40, 150, 3
_SMALL_MOVE = 0.03  # of a range; within it, the samples still lie where they should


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
class Optimiser:
    goal: Goal
    margins: Sequence[Margin]  # of the wide coordinates that are used, for each limit state
    predict: Predict
    random: np.random.Generator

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

    def from_start(self, shares: Array) -> Candidate:
        """A local optimum, on which stock sizes are still free."""
        dimension = len(space_of(self.goal.problem).axes)
        tails = {
            column: Tail.find(self.margin_at(column, shares), dimension, beta, ROUGH, self.random)
            for column, beta in self.goal.targets.items()
        }
        return self.improved(_Programme(self, tails, shares).solve(shares, *self._box(shares, False)), keep_stock=False)

    def _box(self, shares: Array, keep_stock: bool) -> tuple[Array, Array]:
        is_kept = np.array([keep_stock and bool(one.values) for one in space_of(self.goal.problem).variables])
        return np.where(is_kept, shares, 0.0), np.where(is_kept, shares, 1.0)

    def _followed(self, start: Candidate, size: int) -> dict[int, Tail]:
        return {
            column: replace(tail, beta=self.goal.targets[column]).followed(
                self.margin_at(column, start.shares), size if start.spare[column] < _NEAR else ROUGH, self.random
            )
            for column, tail in start.tails.items()
        }

    def improved(self, start: Candidate, size: int = ROUGH, keep_stock: bool = True) -> Candidate:
        """The local optimum near `start`, which may stem from other margins."""
        for _ in range(_MOST_CYCLES):
            before, programme = start.shares, _Programme(self, self._followed(start, size), start.shares)
            start = programme.solve(before, *self._box(before, keep_stock))
            if np.abs(start.shares - before).max() < _SMALL_MOVE:
                break
        return start

    def best(self, starts: Sequence[Array], known: Candidate | None = None, size: int = ROUGH) -> Candidate:
        """Of the optima from these starts and from the `known` one, in stock sizes."""
        found = [self.from_start(shares) for shares in starts]
        found += [self.improved(known, keep_stock=False)] if known else []
        return self.in_stock(min(found, key=lambda one: one.rank), size)

    def in_stock(self, relaxed: Candidate, size: int) -> Candidate:
        """Depth-first branch and bound (Dakin 1965), the nearer size first."""
        variables = space_of(self.goal.problem).variables
        if not any(variable.values for variable in variables):
            return self.improved(relaxed, size) if size > ROUGH else relaxed
        sizes = [np.array([variable.share(value) for value in variable.values]) for variable in variables]
        everywhere = replace(relaxed, spare={column: spare / 2 for column, spare in relaxed.spare.items()})
        programme = _Programme(self, self._followed(everywhere, size), relaxed.shares)
        nodes, best, solved = [(relaxed.shares, *self._box(relaxed.shares, False))], None, 0
        while nodes and (solved < _MOST_NODES or best is None):
            start, lower, upper = nodes.pop()
            node, solved = programme.solve(start.clip(lower, upper), lower, upper), solved + 1
            if best and node.rank >= best.rank:
                continue
            gaps = [np.abs(own - share).min() if len(own) else 0 for own, share in zip(sizes, node.shares, strict=True)]
            if max(gaps) < 1e-9:
                best = node
                continue
            axis = int(np.argmax(gaps))
            own, share, is_axis = sizes[axis], node.shares[axis], np.arange(len(sizes)) == axis
            below, above = own[own < share].max(), own[own > share].min()
            down = node.shares, lower, np.where(is_axis, below, upper)
            up = node.shares, np.where(is_axis, above, lower), upper
            nodes += [down, up] if above - share < share - below else [up, down]
        assert best is not None
        return best


class _Programme:
    """The nonlinear programme on fixed samples. Its rows are the cost, the plain constraints and the limit states."""

    def __init__(self, optimiser: Optimiser, tails: Mapping[int, Tail], shares: Array) -> None:
        self._optimiser, self._tails = optimiser, tails
        self._latest: tuple[bytes, Array, list[Quantile]] | None = None
        self._plain = len(optimiser.goal.formulas)
        stencil = self._stencil(shares, np.arange(len(shares)))[0]
        values = self._formulas([shares, *stencil])
        changes = np.linalg.norm(values[1:] - values[0], axis=0) / _STEP
        slopes = [
            slope(optimiser.margin_at(column, shares)(tail.population.u), tail.population.weights, tail.beta)
            for column, tail in tails.items()
        ]
        self._scales = np.append(np.fmax(changes, 1e-3 * np.abs(values[0])), slopes)
        self._scales[~(self._scales > 0)] = 1.0

    @staticmethod
    def _stencil(shares: Array, free: Array) -> tuple[Array, Array]:
        steps = np.where(shares[free] > 0.5, -_STEP, _STEP)
        return shares + np.eye(len(shares))[free] * steps[:, None], steps

    def _formulas(self, shares: Sequence[Array]) -> Array:
        optimiser = self._optimiser
        return optimiser.goal.evaluate(np.array([optimiser.design_at(one) for one in shares]), optimiser.predict)

    def _rows(self, shares: Array) -> tuple[Array, list[Quantile]]:
        if self._latest is None or self._latest[0] != shares.tobytes():
            optimiser, problem = self._optimiser, self._optimiser.goal.problem
            place, axes = space_of(problem).at(optimiser.design_at(shares)), problem.setup.used_axes
            found = [
                quantile(
                    optimiser.margins[column](place(tail.population.u)[:, axes]), tail.population.weights, tail.beta
                )
                for column, tail in self._tails.items()
            ]
            rows = np.append(self._formulas([shares])[0], [one.value for one in found]) / self._scales
            # A formula without a value rules the design out.
            rows = np.where(np.isfinite(rows), rows, np.where(np.arange(len(rows)), -1e3, 1e9))
            self._latest = shares.tobytes(), rows, found
        return self._latest[1:]

    def _jacobian(self, shares: Array, free: Array) -> Array:
        """(rows, free). A quantile's gradient needs only the few samples that it averages."""
        optimiser, problem = self._optimiser, self._optimiser.goal.problem
        stencil, steps = self._stencil(shares, free)
        places = [space_of(problem).at(optimiser.design_at(one)) for one in (shares, *stencil)]
        values = self._formulas([shares, *stencil])
        changes = list((values[1:] - values[0]).T)
        for (column, tail), found in zip(self._tails.items(), self._rows(shares)[1], strict=True):
            points = np.vstack([place(tail.population.u[found.rows]) for place in places])
            g = optimiser.margins[column](points[:, problem.setup.used_axes]).reshape(len(places), -1)
            changes.append(np.nan_to_num(g[1:] - g[0], posinf=0, neginf=0) @ found.shares)
        return np.asarray(np.nan_to_num(changes, posinf=0, neginf=0) / steps / self._scales[:, None])

    def _candidate(self, shares: Array) -> Candidate:
        rows = self._rows(shares)[0]
        spare = dict(zip(self._tails, rows[self._plain :].tolist(), strict=True))
        design, cost = self._optimiser.design_at(shares), float(rows[0] * self._scales[0])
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

        ended = minimize(
            lambda x: worth * self._rows(shares_of(x))[0][0] + _PRICES[0] * x[-1],
            np.append(start.shares[free], start.shortfall),
            jac=lambda x: np.append(worth * jacobian(x)[0], _PRICES[0]),
            method="SLSQP",
            bounds=[*zip(lower[free], upper[free], strict=True), (0, None)],
            constraints={
                "type": "ineq",
                "fun": lambda x: weights * self._rows(shares_of(x))[0][1:] + x[-1],
                "jac": lambda x: np.column_stack([weights[:, None] * jacobian(x)[1:], np.ones(len(weights))]),
            },
            options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-4},
        )
        shares = shares_of(np.nan_to_num(ended.x))
        return self._candidate(np.where(shares < lower + 1e-7, lower, np.where(shares > upper - 1e-7, upper, shares)))
