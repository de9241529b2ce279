"""Timing that gives ratios within one run, which is all that carries over between machines."""

import os
import statistics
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


def timed(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    started = clock()
    work()
    return clock() - started


def in_turns(*sides: Callable[[], float], rounds: int = 3) -> list[float]:
    """The median of each side's figures. They take turns, so that a drift in the machine's speed meets all alike."""
    figures = [[side() for side in sides] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*figures, strict=True)]


def print_rows(rows: list[Row]) -> None:
    """Each benchmark module has `measure() -> list[Row]`, and prints that when run alone."""
    for row in rows:
        target = f"{'at most ' * row.at_most}{row.target:g}{'' if row.met else ' (missed)'}"
        print(f"| {row.work} | {row.ours} | {row.peer} | {row.ratio:.3g} | {target} |", flush=True)
