"""Runs that go on while the method that asked for them does other work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from parrel.arrays import Array
from parrel.farm.assignment import Finished
from parrel.farm.master import Master
from parrel.problem.result import NoAnswer
from parrel.store.run_table import point_keys

# Stores runs: all points so far, those that have just finished by their rows in them, and how many still run.
Record = Callable[[Array, list[Finished], int], None]


class InFlight:
    def __init__(self, master: Master, record: Record) -> None:
        self._master, self._record = master, record
        self._points: Array | None = None
        self._rows: dict[int, int] = {}  # by ticket
        self.keys: set[bytes] = set()  # of the points that have been started and have not finished

    def start(self, x: Array) -> None:
        if len(x):
            known = 0 if self._points is None else len(self._points)
            self._points = x.copy() if self._points is None else np.vstack([self._points, x])
            self.keys.update(point_keys(x))
            self._rows.update(zip(self._master.submit(x), range(known, len(self._points)), strict=True))

    def collect(self) -> None:
        """Store what has finished, after waiting a moment if nothing has."""
        self._report(self._master.collect(), self._master.running)

    def _report(self, finished: list[Finished], running: int) -> None:
        if self._points is not None:
            by_row = [Finished(self._rows.pop(run[0]), *run[1:]) for run in finished if run[0] in self._rows]
            self._record(self._points, by_row, running)
            self.keys.difference_update(point_keys(self._points[[row for row, *_ in by_row]]))

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """At the end the unfinished runs are cut off. On a stop, those that had finished are still stored."""
        no_answer = None
        with self._master.winding_down(self._report):
            try:
                yield
            except NoAnswer as reason:
                # That ends one analysis, and the farm is needed for the next.
                no_answer = reason
            self._master.cut_off()
            self._report([], 0)
            self._points, self._rows, self.keys = None, {}, set()
        if no_answer:
            raise no_answer
