"""What an analysis has cost, and which of its runs crashed."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from parrel.arrays import Array
from parrel.problem.runs import Batch
from parrel.sampling.draws import Draws

_CRASHES_KEPT = 1000  # of each batch; enough to tell where they lie
_VALUES_KEPT = 4_000_000  # coordinates of the latest runs, for sensitivities; they take 32 MB


class CallCount:
    def __init__(self, reason: Callable[[int], str]) -> None:
        self._reason = reason
        self._needed: set[int] = set()
        self._crashed: set[int] = set()
        # Calls of an array model that were not stored. A method that makes its own adds them here.
        self.unstored = 0
        self.rounds = 0  # batches that held a point new to this analysis
        self.crashed_points: list[Array] = []
        self._latest: deque[tuple[Array, Array]] = deque()  # u and g of each batch
        self._kept = 0
        # Of unstored samples: their sequence, and for each limit state the indices of the first that failed.
        self.sampled_failures: tuple[Draws, Sequence[Sequence[int]]] | None = None
        self.least_g: Array = np.array(np.inf)  # of each limit state, over the runs that gave an answer

    @property
    def total(self) -> int:
        """Distinct points at which this analysis has needed the true model."""
        return len(self._needed) + self.unstored

    @property
    def crashes(self) -> int:
        return len(self._crashed)

    def add(self, batch: Batch) -> None:
        before, ids = len(self._needed), batch.ids
        self._needed.update(ids.tolist())
        self._crashed.update(ids[np.isnan(batch.responses).any(axis=1)].tolist())
        self.rounds += len(self._needed) > before
        self.crashed_points.extend(batch.u[~batch.ok][:_CRASHES_KEPT])
        self.least_g = np.fmin(self.least_g, np.fmin.reduce(batch.g[batch.ok], axis=0, initial=np.inf))
        rows = _VALUES_KEPT // batch.u.shape[1]
        self._latest.append((batch.u[-rows:].copy(), batch.g[-rows:].copy()))
        self._kept += len(self._latest[-1][0])
        while self._kept > rows:
            self._kept -= len(self._latest.popleft()[0])

    def runs_on_one_side(self, column: int, failing: bool) -> Array:
        """(runs, dimension): the latest runs at which this limit state failed, or at which it held."""
        sides = [u[(g[:, column] > 0) != failing] for u, g in self._latest]
        return np.vstack(sides) if sides else np.empty((0, 0))

    def crash_summary(self) -> str:
        return f"{self.crashes} of {len(self._needed)} runs failed (the first: {self._reason(min(self._crashed))})"
