"""Hands points to workers as they fall free, and retries what fails."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from parrel.arrays import Array
from parrel.errors import ParrelError, Stopped
from parrel.farm.pool import Pool
from parrel.farm.slot import Event, Task
from parrel.solvers.model import FarmedModel, Outcome

# Quick runs are handed out several at a time; their outcomes still come back one by one.
_QUICK_SECONDS, _TASK_SECONDS = 0.02, 0.3
_MOST_POINTS = 4096
_WIND_DOWN_SECONDS = 8.0


class Finished(NamedTuple):
    point: int
    outcome: Outcome
    seconds: float


# Called with the runs that have just finished (often none) and the number still running.
Report = Callable[[list[Finished], int], None]


class Master:
    def __init__(self, pool: Pool, model: FarmedModel, out: Path) -> None:
        self._pool, self._model = pool, model
        self.workers = min(pool.size, model.max_parallel or pool.size)
        self._seconds_per_run = 2 * _QUICK_SECONDS
        self._timed_runs = 1  # the first guess counts as one
        self._pending: deque[int] = deque()
        self._assigned: dict[int, deque[int]] = {}
        self._attempts: Counter[int] = Counter()
        self._trouble: BaseException | None = None
        # Rank 0 comes last, so that it solves only when all the others do.
        self._idle = list(range(pool.size))[-self.workers :]
        pool.start(model, out)

    def solve(self, points: Array, report: Report) -> None:
        """Solve all points. On a stop or an error, whatever had finished is still reported."""
        self._pending, self._attempts = deque(range(len(points))), Counter()
        quiet_since = time.monotonic()
        try:
            while self._pending or self._assigned:
                self._pool.stop.check()
                self._dispatch(points)
                waited = time.monotonic() - quiet_since
                events = self._pool.receive(max(waited, self._seconds_per_run * self._task_size()) / 30)
                finished = self._absorb(events)
                if events:
                    quiet_since = time.monotonic()
                    if not self._trouble and not self._pool.stop.requested:
                        self._dispatch(points)
                report(finished, len(self._assigned))
                if self._trouble:
                    raise self._trouble
        except BaseException as error:
            self._wind_down(str(error) if isinstance(error, Stopped) else "the job is ending", report)
            raise

    def _task_size(self) -> int:
        if self._model.runs_per_launch > 1:
            return min(
                self._model.runs_per_launch,
                math.ceil(len(self._pending) / max(len(self._idle), self.workers // 2, 1)),
            )
        if self._seconds_per_run > _QUICK_SECONDS:
            return 1
        fair_share = math.ceil(len(self._pending) / (2 * self.workers))
        return max(1, min(int(_TASK_SECONDS / self._seconds_per_run), fair_share, _MOST_POINTS))

    def _dispatch(self, points: Array) -> None:
        while self._idle and self._pending:
            indices = [self._pending.popleft() for _ in range(self._task_size())]
            worker = self._idle.pop()
            self._assigned[worker] = deque(indices)
            seconds = math.inf if self._model.runs_per_launch > 1 else 2 * _TASK_SECONDS
            self._pool.send(worker, Task(points[indices], seconds))

    def _absorb(self, events: list[Event]) -> list[Finished]:
        finished = []
        for worker, kind, detail in events:
            if kind == "outcome":
                outcome, seconds = detail
                point = self._assigned[worker].popleft()
                self._timed_runs += 1
                self._seconds_per_run += (max(seconds, 1e-6) - self._seconds_per_run) / min(self._timed_runs, 10)
                if outcome.reason and self._attempts[point] < self._model.retries:
                    self._attempts[point] += 1
                    self._pending.appendleft(point)
                else:
                    finished.append(Finished(point, outcome, seconds))
            elif kind == "idle":
                self._pending.extendleft(reversed(self._assigned.pop(worker)))
                self._idle.append(worker)
            else:
                self._trouble = self._trouble or detail
        return finished

    def _wind_down(self, reason: str, report: Report) -> None:
        self._pool.cancel(reason)
        end = time.monotonic() + _WIND_DOWN_SECONDS
        while self._assigned and time.monotonic() < end:
            good = [run for run in self._absorb(self._pool.receive(0.002)) if not run.outcome.reason]
            # A full disk would say so again, and hide why the job is ending.
            with suppress(ParrelError):
                report(good, len(self._assigned))
