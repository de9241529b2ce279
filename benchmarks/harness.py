"""Timing that gives ratios within one run, which is all that carries over between machines."""

import os
import time
from collections.abc import Callable
from typing import NamedTuple

# Every benchmark compares one core with one core, unless it says otherwise. Import this module first.
for _name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[_name] = "1"


class Row(NamedTuple):
    work: str
    ours: str  # parrel's figure, with its unit
    peer: str  # the peer's name and figure
    ratio: float
    target: float
    at_most: bool = False  # the ratio must stay below the target

    @property
    def met(self) -> bool:
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target


def best_time(work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter) -> float:
    """The shortest of a few timings. Warm up first if the work compiles anything."""
    times = []
    for _ in range(repeats):
        started = clock()
        work()
        times.append(clock() - started)
    return min(times)


def print_rows(rows: list[Row]) -> None:
    """Each benchmark module has `measure() -> list[Row]`, and prints that when run alone."""
    for row in rows:
        target = f"{'at most ' * row.at_most}{row.target:g}{'' if row.met else ' (missed)'}"
        print(f"| {row.work} | {row.ours} | {row.peer} | {row.ratio:.3g} | {target} |", flush=True)
