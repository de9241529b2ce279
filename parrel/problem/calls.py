"""What an analysis has cost, and which of its runs crashed."""

from collections.abc import Callable

import numpy as np

from parrel.arrays import Array
from parrel.problem.runs import Batch

_CRASHES_KEPT = 1000  # of each batch; enough to tell where they lie


class CallCount:
    def __init__(self, reason: Callable[[int], str]) -> None:
        self._reason = reason
        self._needed: set[int] = set()
        self._crashed: set[int] = set()
        # Calls of an array model that were not stored. A method that makes its own adds them here.
        self.unstored = 0
        self.rounds = 0  # batches that held a point new to this analysis
        self.crashed_points: list[Array] = []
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

    def crash_summary(self) -> str:
        return f"{self.crashes} of {len(self._needed)} runs failed (the first: {self._reason(min(self._crashed))})"
