"""Whole `parrel run` commands: two cores against one, peak memory against samples, and start-up."""

import harness  # isort: skip

import compileall
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

CONFIGS = Path(__file__).absolute().parent.parent / "configs"
PARREL = [sys.executable, "-m", "parrel"]
MPIEXEC = [str(Path(sys.executable).with_name("mpiexec.gforker")), "-n", "2"]
LIBRARIES = "numba, dask, h5py, pydantic, jinja2, scipy.linalg, scipy.special"


class Measured(NamedTuple):
    sampling: float  # seconds from the first task of the estimate to the last
    whole: float
    megabytes: float
    pf: float


def portal(samples: int, workers: int | None) -> Measured:
    """The portal frame's chaos, on this many threads or else on two ranks."""
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        study.write_text(
            f'extends = "{CONFIGS}/portal_frame/study.toml"\n[analyses.it]\nmethod = "srsm"\nsamples = {samples}'
        )
        command = (
            [*PARREL, "run", str(study), "--workers", str(workers)]
            if workers
            else [*MPIEXEC, *PARREL, "run", str(study)]
        )
        started = time.perf_counter()
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        usage = os.wait4(process.pid, 0)[2]
        whole, out = time.perf_counter() - started, study.with_suffix(".out")
        sampling = re.findall(rf"{samples} samples in ([\d.]+) s", (out / "parrel.log").read_text())[0]
        pf = json.loads((out / "results.json").read_text())["analyses"]["it"]["limit_states"]["drift"]["pf"]
    return Measured(float(sampling), whole, usage.ru_maxrss / 1024, pf)


def apart(samples: int) -> Measured:
    """The most that two cores give on this machine: two unrelated jobs at once, with half the samples each."""
    with ThreadPoolExecutor(2) as pool:
        halves = list(pool.map(portal, [samples // 2] * 2, [1, 1]))
    return halves[0]._replace(sampling=statistics.harmonic_mean(half.sampling for half in halves))


def _command(*arguments: str) -> float:
    return harness.timed(lambda: subprocess.run(arguments, check=True, capture_output=True))


def measure() -> list[harness.Row]:
    # As after an install and a first run: bytecode and kernels are compiled.
    compileall.compile_dir(CONFIGS.parent / "parrel", quiet=1)
    portal(10**7, 1)
    small, middle = portal(10**7, 1), portal(10**8, 1)
    rounds = [[*(portal(10**9, workers) for workers in (1, 2, None)), apart(10**9)] for _ in range(5)]
    one, threads, ranks, limit = (statistics.median_low(runs) for runs in zip(*rounds, strict=True))
    if not one.pf == threads.pf == ranks.pf:
        raise AssertionError(f"Pf differs: {one.pf}, {threads.pf}, {ranks.pf}")
    rows = [
        harness.Row(
            f"1e9 samples of the portal frame's chaos on two {how}",
            f"{two.sampling:.1f} s (whole command {two.whole:.1f} s)",
            f"one core: {one.sampling:.1f} s ({one.whole:.1f} s)",
            one.sampling / two.sampling,
            1.8,
        )
        for how, two in (("threads", threads), ("MPI ranks", ranks))
    ]
    work = "The machine's own limit for these: two unrelated jobs, with half the samples each"
    peer = f"one core: {one.sampling:.1f} s"
    rows.append(harness.Row(work, f"{limit.sampling:.1f} s", peer, one.sampling / limit.sampling, 1.8))
    for size, run in (("1e8", middle), ("1e9", one)):
        peer = f"at 1e7: {small.megabytes:.0f} MB"
        rows.append(
            harness.Row(
                f"Peak memory at {size} samples",
                f"{run.megabytes:.0f} MB",
                peer,
                run.megabytes / small.megabytes,
                1.05,
                True,
            )
        )
    with tempfile.TemporaryDirectory() as folder:
        outs = (f"{folder}/{index}" for index in range(9))
        study = str(CONFIGS / "short_column/study.toml")
        warm, status, usage, libraries = harness.in_turns(
            lambda: _command(*PARREL, "run", study, "--out", next(outs)),
            lambda: _command(*PARREL, "status", f"{folder}/0"),
            lambda: _command(*PARREL, "--help"),
            lambda: _command(sys.executable, "-c", f"import {LIBRARIES}"),
            rounds=5,
        )
    peer = f"importing its libraries: {libraries:.2f} s"
    for work, seconds, target in (
        ("The warm `short_column` study", warm, 2.5),
        ("`parrel status`", status, 0.5),
        ("`parrel --help`", usage, 0.25),
    ):
        rows.append(harness.Row(work, f"{seconds:.2f} s", peer, seconds / libraries, target, True))
    return rows


if __name__ == "__main__":
    harness.print_rows(measure())
