"""Fault injection: SIGKILL single ranks and whole jobs at random moments, resume, and count what is lost.

    python benchmarks/kills.py --kills 200

Half the kills hit MPI jobs and half local ones, each started with a new number of ranks or workers. A study
that finishes is compared with an undisturbed one, and a fresh study takes its place. Needs Linux.
"""

import argparse
import ctypes
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import psutil

from parrel.errors import ParrelError
from parrel.store.files import JOURNAL, RESULTS, SNAPSHOT
from parrel.store.live import read_live
from parrel.store.lock import holder
from parrel.store.store import load

# The mpich wheel's launcher for one node, which listens on loopback alone.
MPIEXEC = shutil.which("mpiexec.gforker", path=Path(sys.executable).parent) or "mpiexec"
PR_SET_CHILD_SUBREAPER = 36
PATIENCE_SECONDS = 30

# A wrapper script with a child that would stay for ten minutes if nobody ended it.
SOLVER = """
echo "$1 $2" >> "$LEDGER"
sleep 600 &
sleep 0.04
kill $!
awk "BEGIN { printf \\"%.15e\\", $1 + 0.1 * ($2) ^ 2 }" > y
"""
STUDY = """
seed = 1
variables = {{ a = {{ dist = "normal", mean = 0, std = 1 }}, b = {{ dist = "gumbel", mean = 0, std = 1 }} }}
responses.y = {{ file = "y" }}
limit_states.g = "1.2 - y"
[model]
solver = "command"
command = ["sh", "solver.sh", "{{{{ a }}}}", "{{{{ b }}}}"]
digits = 15
[analyses]
counted = {{ method = "monte_carlo", samples = {runs} }}
adaptive = {{ method = "form" }}
"""
CHAOS = 'chaos = { method = "srsm", order = 3, samples = 1e7 }\n'


@dataclass
class Tally:
    kills: Counter[str] = field(default_factory=Counter)
    lost_runs: int = 0  # stored before a kill, and missing or solved again after it
    unreadable_checkpoints: int = 0
    orphans: int = 0
    hung_or_failed_jobs: int = 0
    runs_stored_by_killed_jobs: int = 0
    repeated_runs: int = 0  # in flight at a kill
    most_repeats_per_worker: float = 0.0  # after one kill
    studies: int = 0
    different_results: int = 0
    pf: dict[str, float] = field(default_factory=dict)

    @property
    def faults(self) -> int:
        counts = (self.unreadable_checkpoints, self.orphans, self.hung_or_failed_jobs, self.different_results)
        return self.lost_runs + sum(counts)


class Victim:
    """One study's output folder, and what is known to be in it."""

    def __init__(self, study: Path, name: str, tally: Tally) -> None:
        self._study, self._tally = study, tally
        self.out, self._ledger = study.with_name(name), study.with_name(f"{name}.ledger")
        self._log = study.with_name(f"{name}.log")
        self._stored: set[str] = set()

    def start(self, mpi: bool, size: int) -> psutil.Popen:
        self._ledger.write_text("")
        run = [sys.executable, "-P", "-m", "parrel", "run", str(self._study), f"--out={self.out}"]
        command = [MPIEXEC, "-n", str(size), *run] if mpi else [*run, f"--workers={size}"]
        with self._log.open("w") as log:
            environment = os.environ | {"LEDGER": str(self._ledger)}
            return psutil.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def is_at_work(self) -> bool:
        sampling = holder(self.out) and read_live(self.out).get("unit") == "samples"
        return bool(self._ledger.stat().st_size or sampling)

    def stored(self) -> set[str]:
        if not (self.out / SNAPSHOT).exists() and not (self.out / JOURNAL).exists():
            return set()
        try:
            if (self.out / SNAPSHOT).exists():
                with h5py.File(self.out / SNAPSHOT, "r", locking=False) as file:
                    file.visititems(lambda _, item: _read_whole(item))
            return {_name(point) for table in load(self.out).models.values() for point in table.x}
        except (OSError, ParrelError):
            self._tally.unreadable_checkpoints += 1
            return set()

    def audit(self, seen: set[str], size: int, killed: bool) -> None:
        """After a job has ended. `seen` was in the store while it ran."""
        tally, stored = self._tally, self.stored()
        started = {_name(line.split()) for line in self._ledger.read_text().splitlines()}
        tally.lost_runs += len((self._stored | seen) - stored) + len(started & self._stored)
        tally.repeated_runs += len(started - stored)
        tally.most_repeats_per_worker = max(tally.most_repeats_per_worker, len(started - stored) / size)
        tally.runs_stored_by_killed_jobs += len(stored - self._stored) if killed else 0
        self._stored = stored

    def answers(self, job: psutil.Popen) -> dict[str, Any] | None:
        if job.wait():
            self._tally.hung_or_failed_jobs += 1
            print(self._log.read_text(), file=sys.stderr)
            return None
        analyses: dict[str, Any] = json.loads((self.out / RESULTS).read_text())["analyses"]
        return analyses


def _read_whole(item: Any) -> None:
    if isinstance(item, h5py.Dataset):
        item[()]


def _name(point: Any) -> str:
    return " ".join(f"{float(value):.10e}" for value in point)


def count_orphans() -> int:
    """Whatever a job leaves becomes a child of this process."""
    alive = psutil.wait_procs(psutil.Process().children(recursive=True), PATIENCE_SECONDS)[1]
    for process in alive:
        with suppress(psutil.Error):
            process.kill()
    return len(alive)


def wait_for_a_moment(job: psutil.Popen, victim: Victim, chance: random.Random, window: float) -> None:
    """A random time after the launch, after the job has its lock, or, mostly, after its work has begun."""
    marks = [lambda: True, lambda: holder(victim.out) is not None, victim.is_at_work]
    reached, delay = chance.choices(marks, [1, 1, 6])[0], chance.uniform(0, window)
    while job.poll() is None and not reached():
        time.sleep(0.03)
    with suppress(psutil.TimeoutExpired):
        job.wait(delay)


def kill(job: psutil.Popen, mpi: bool, chance: random.Random) -> str | None:
    """What was killed; None if it had already ended."""
    whole, pick = chance.random() < 0.5, chance.random()
    try:
        ranks = job.children() if mpi else []
        if not mpi:
            kind, targets = "local job", [job]
        elif whole or not ranks:
            kind, targets = "whole MPI job", [job, *ranks]
        else:
            index = int(pick * len(ranks))
            kind, targets = "another rank" if index else "rank 0", [sorted(ranks, key=lambda rank: rank.pid)[index]]
        if job.poll() is not None:
            return None
    except psutil.NoSuchProcess:
        return None
    for target in targets:
        with suppress(psutil.NoSuchProcess):
            target.kill()
    return kind


def inject(folder: Path, kills: int, seed: int, runs: int, window: float, chaos: bool) -> Tally:
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    study, tally, chance = folder / "study.toml", Tally(), random.Random(seed)
    study.write_text(STUDY.format(runs=runs) + CHAOS * chaos)
    (folder / "solver.sh").write_text(SOLVER)
    undisturbed = Victim(study, "undisturbed", tally)
    expected = undisturbed.answers(undisturbed.start(False, 4)) or {}
    tally.pf = {name: entry["limit_states"]["g"]["pf"] for name, entry in expected.items()}
    victim: Victim | None = None
    while (victim or tally.kills.total() < kills) and not tally.hung_or_failed_jobs:
        victim = victim or Victim(study, f"study-{tally.studies}", tally)
        mpi, size = tally.kills.total() % 2 == 1, chance.randint(1, 3)
        job, seen, kind = victim.start(mpi, size), set(), None
        if tally.kills.total() < kills:
            wait_for_a_moment(job, victim, chance, window)
            seen = victim.stored()
            kind = kill(job, mpi, chance)
        if kind:
            tally.kills[kind] += 1
            tally.hung_or_failed_jobs += len(psutil.wait_procs([job], PATIENCE_SECONDS)[1])
        else:
            tally.different_results += victim.answers(job) != expected
            tally.studies += 1
        tally.orphans += count_orphans()
        victim.audit(seen, size, bool(kind))
        victim = victim if kind else None
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=400, help="Monte Carlo runs in each study")
    parser.add_argument("--window", type=float, default=1.0, help="seconds within which each kill falls")
    parser.add_argument("--no-chaos", action="store_true", help="leave out the analysis that needs dask")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="parrel-kills-") as folder:
        tally = inject(Path(folder), options.kills, options.seed, options.runs, options.window, not options.no_chaos)
    print(json.dumps(vars(tally), indent=1))
    sys.exit(bool(tally.faults))


if __name__ == "__main__":
    main()
