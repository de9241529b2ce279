"""Learning without rounds against `batch` = workers, on a solver that sleeps for lognormal times (log-sd 0.8).

python benchmarks/asynchronous.py [WORKERS ...]
"""

import harness  # isort: skip

import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from auto import black_box
from engineering import STRUCTURES
from harness import Row

import parrel
from parrel.store.store import load

MEAN_SECONDS = 2.0
PROBLEMS = [one for one in STRUCTURES if one.name in ("Warren truss", "steel column", "tuned equipment")]
_SLEEP = """
import os, random, time
answer = model
def model(**x):
    seconds = {mean} * random.Random(repr(x)).lognormvariate(-0.32, 0.8)
    with open({ledger!r}, "a") as ledger:
        ledger.write("x")
    time.sleep(20 * {mean} if os.path.getsize({ledger!r}) == {straggler} else seconds)
    return answer(**x)
"""


class Cost(NamedTuple):
    seconds: float
    runs: float  # started, whether they finished or were cut off
    use: float
    error: float


def cost(workers: int, in_rounds: bool, straggler: int = 0) -> Cost:
    """The mean over the problems. Run number `straggler` takes twenty times as long."""
    found = []
    for problem in PROBLEMS:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            study = black_box(problem, folder) | {
                "analyses": {"it": {"method": "auto"} | ({"batch": workers} if in_rounds else {})}
            }
            with (folder / "model.py").open("a") as model:
                model.write(_SLEEP.format(mean=MEAN_SECONDS, ledger=str(folder / "ledger"), straggler=straggler))
            started = time.time()
            results = parrel.run(study, out=folder / "out", workers=workers)
            seconds, (table,) = time.time() - started, load(folder / "out").models.values()
            error = abs(results.analyses["it"].limit_states["g"].pf / problem.pf - 1)
            found.append(
                (seconds, (folder / "ledger").stat().st_size, table.times[:, 0].sum() / workers / seconds, error)
            )
            print(problem.name, Cost(*found[-1]), file=sys.stderr)
    return Cost(*map(statistics.mean, zip(*found, strict=True)))


def rows(workers: int, straggler: int = 0) -> list[Row]:
    ours, rounds = cost(workers, False, straggler), cost(workers, True, straggler)
    what = f"{workers} workers" + ", one run twenty times as long" * bool(straggler)
    texts = [
        f"{one.seconds:.0f} s, {one.runs:.0f} runs, {one.use:.0%} in use, off by {one.error:.1%}"
        for one in (ours, rounds)
    ]
    is_judged = workers == 8 and not straggler
    return [
        Row(
            f"Learning on {what}: wall time",
            texts[0],
            f"in rounds: {texts[1]}",
            ours.seconds / rounds.seconds,
            0.6 if is_judged else 1,
            True,
        ),
        *[Row(f"Learning on {what}: runs", "", "", ours.runs / rounds.runs, 1.3, True)] * is_judged,
    ]


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or (8, 32, 64)):
        harness.print_rows(rows(count))
    if not sys.argv[1:]:
        harness.print_rows(rows(8, straggler=30))
