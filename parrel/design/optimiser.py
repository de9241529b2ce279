"""The cheapest design on given margins: local optima from several starts, and branch and bound for stock sizes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parrel.arrays import Array
from parrel.design.programme import Candidate, Landscape, Programme
from parrel.design.quantile import Tail
from parrel.design.views import space_of

# Tuned on benchmarks/design.py.
ROUGH = 1024  # samples for each limit state while the model is still being learnt; they give beta to 0.03
_NEAR = 0.7  # in beta: a limit state with more to spare needs no more samples than that
_MOST_NODES, _MOST_CYCLES = 150, 3
_SMALL_MOVE = 0.03  # of a range; within it, the samples still lie where they should


@dataclass(frozen=True, eq=False)
class Optimiser(Landscape):
    random: np.random.Generator

    def from_start(self, shares: Array) -> Candidate:
        """A local optimum, on which stock sizes are still free."""
        dimension = len(space_of(self.goal.problem).axes)
        tails = {
            column: Tail.find(self.margin_at(column, shares), dimension, beta, ROUGH, self.random)
            for column, beta in self.goal.targets.items()
        }
        return self.improved(Programme(self, tails, shares).solve(shares, *self._box(shares, False)), keep_stock=False)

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
            before, programme = start.shares, Programme(self, self._followed(start, size), start.shares)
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
        programme = Programme(self, self._followed(everywhere, size), relaxed.shares)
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
