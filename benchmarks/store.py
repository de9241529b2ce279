"""How the farm and the store grow from 1e4 to 1e6 runs, and how long a finished study takes to resume.

Each figure is a whole `parrel run` of a no-op Python model in a process of its own, start-up and report included.
"""

import harness  # isort: skip

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

SIZES = (10**4, 10**5, 10**6)
# Linear growth gives 1; the rest allows for caches, which a larger table fits less well.
NEARLY_LINEAR = 1.5

STUDY = """
model = {{ solver = "python", function = "model.py:solve" }}
limit_states.g = "3 - y"
analyses.it = {{ method = "monte_carlo", samples = {runs} }}
[variables]
a = {{ dist = "normal", mean = 0, std = 1 }}
b = {{ dist = "normal", mean = 0, std = 1 }}
c = {{ dist = "normal", mean = 0, std = 1 }}
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float  # at the peak


def run(folder: Path, runs: int, new: int) -> Cost:
    study = folder / f"runs-{runs}.toml"
    study.write_text(STUDY.format(runs=runs))
    started = time.perf_counter()
    command = [sys.executable, "-P", "-m", "parrel", "run", str(study), "--workers=2"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    if status or json.loads((study.with_suffix(".out") / "results.json").read_text())["runs"]["new"] != new:
        raise AssertionError(f"{study} did not finish with {new} new runs")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def growth_row(work: str, figures: list[float], unit: str) -> harness.Row:
    """What a run adds in the second decade, against what it adds in the first."""
    small, middle, large = figures
    first, second = (middle - small) / (SIZES[1] - SIZES[0]), (large - middle) / (SIZES[2] - SIZES[1])
    ours = f"{small:.3g}, {middle:.3g}, {large:.3g} {unit}"
    linear = middle + first * (SIZES[2] - SIZES[1])
    against = f"the line through the first two: {linear:.3g} {unit}"
    return harness.Row(
        f"{work} at 1e4, 1e5 and 1e6 runs", ours, against, second / max(first, 1e-12), NEARLY_LINEAR, True
    )


def measure() -> list[harness.Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text("def solve(a, b, c):\n    return {'y': a + b + c}\n")
        run(folder, 1000, 1000)  # fills the compile cache
        fresh = [run(folder, runs, runs) for runs in SIZES]
        middle, large = (min(run(folder, runs, 0) for _ in range(2)) for runs in SIZES[1:])
    resume, ours = "Resume a finished study of 1e6 runs", f"{large.seconds:.1f} s ({large.cpu_seconds:.1f} s of CPU)"
    return [
        harness.Row(resume, ours, f"the same at 1e5: {middle.seconds:.1f} s", large.seconds / middle.seconds, 10, True),
        harness.Row(resume, ours, "the limit: 10 s", large.seconds / 10, 1, at_most=True),
        growth_row("CPU time of farm and store", [cost.cpu_seconds for cost in fresh], "s"),
        growth_row("Peak memory", [cost.megabytes for cost in fresh], "MB"),
    ]


if __name__ == "__main__":
    harness.print_rows(measure())
