"""The farm, with checkpointing on: quick CalculiX runs, uneven runs, no-op runs, and 32 ranks.

parrel runs whole Monte Carlo studies. Its time is read from the store, from the start of the first run to the
record of the last, so that neither side is charged for starting Python.
"""

import harness  # isort: skip

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

CONFIGS = Path(__file__).absolute().parent.parent / "configs"
# The mpich wheel's launcher for one node, which listens on loopback alone.
MPIEXEC = shutil.which("mpiexec.gforker", path=Path(sys.executable).parent) or "mpiexec"
CALCULIX_RUNS, NO_OP_RUNS, PEER_NO_OP_RUNS = 600, 200_000, 10_000

MODELS = """
import time

def nothing(x):
    return {"y": x}

def uneven(x):
    time.sleep(0.256 * 10**x)  # 1 s on average
    return {"y": x}

def short(x):
    time.sleep(0.05)
    return {"y": x}
"""
FUTURES = """
import sys, time
from mpi4py.futures import MPIPoolExecutor

if __name__ == "__main__":
    with MPIPoolExecutor() as pool:
        list(pool.map(abs, range(100)))
        started = time.perf_counter()
        list(pool.map(abs, range(int(sys.argv[1]))))
        print(time.perf_counter() - started)
"""


class Farmed(NamedTuple):
    seconds: float
    points: list[list[float]]
    master_seconds_per_run: float | None  # CPU time of the thread that dispatches and stores


def python_study(folder: Path, function: str, runs: int) -> dict[str, Any]:
    (folder / "models.py").write_text(MODELS)
    return {
        "variables": {"x": {"dist": "uniform", "lower": 0, "upper": 1}},
        "model": {"solver": "python", "function": f"{folder / 'models.py'}:{function}"},
        "limit_states": {"g": "0.9 - y"},
        "analyses": {"it": {"method": "monte_carlo", "samples": runs}},
    }


def farm(study: dict[str, Any], workers: int, mpi: bool) -> Farmed:
    from parrel.store.store import load

    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, __file__, json.dumps(study), out, str(0 if mpi else workers)]
        printed = subprocess.check_output([MPIEXEC, "-n", str(workers), *command] if mpi else command)
        contents = load(Path(out))
    table = contents.models[contents.current]
    # With one variable, a few of very many samples coincide.
    if table.crashes or len(table) < 0.9999 * study["analyses"]["it"]["samples"]:
        raise AssertionError(f"{len(table)} runs are stored, and {len(table.crashes)} of them failed")
    seconds, finished = table.times.T
    return Farmed(finished.max() - (finished - seconds).min(), table.x.tolist(), json.loads(printed))


def be_a_rank(study: str, out: str, workers: str) -> None:
    import parrel
    from parrel.farm.launch import launched_rank
    from parrel.job.options import Options
    from parrel.job.session import run_job
    from parrel.progress import Progress
    from parrel.stopping import Stop

    marks: list[tuple[int, float]] = []

    def mark(progress: Progress) -> None:
        # Once every rank has started its solver.
        if progress.total and progress.total / 2 <= progress.done < progress.total:
            marks.append((progress.done, time.thread_time()))

    options = Options(Path(out), int(workers) or None)
    run_job(lambda: parrel.load_study(json.loads(study)), options, Stop(), Progress([mark]))
    if not launched_rank():
        runs = marks[-1][0] - marks[0][0] if marks else 0
        print(json.dumps((marks[-1][1] - marks[0][1]) / runs if runs else None))


def xargs_seconds(folder: Path) -> float:
    """ccx alone, on folders that are ready before the clock starts and are not read or removed."""
    import parrel

    model = {"solver": "calculix", "deck": str(CONFIGS / "portal_frame" / "portal.inp"), "keep": "all"}
    parrel.run(portal_study(20) | {"model": model}, out=folder / "decks")
    decks = sorted((folder / "decks").glob("runs/ok-*/job.inp"))
    with tempfile.TemporaryDirectory(dir=folder) as ready:
        for run in range(CALCULIX_RUNS):
            Path(ready, str(run)).mkdir()
            shutil.copy(decks[run % len(decks)], Path(ready, str(run)))
        jobs = "".join(f"{run}/job\n" for run in range(CALCULIX_RUNS)).encode()
        started = time.perf_counter()
        subprocess.run(
            ["xargs", "-P2", "-n1", "ccx", "-i"], input=jobs, cwd=ready, stdout=subprocess.DEVNULL, check=True
        )
        return time.perf_counter() - started


def portal_study(runs: int) -> dict[str, Any]:
    analyses = {"it": {"method": "monte_carlo", "samples": runs}}
    return {"extends": str(CONFIGS / "portal_frame" / "calculix.toml"), "analyses": analyses}


def calculix_rows(folder: Path) -> list[harness.Row]:
    def farmed(mpi: bool) -> float:
        return farm(portal_study(CALCULIX_RUNS), 2, mpi).seconds

    times = harness.in_turns(lambda: xargs_seconds(folder), lambda: farmed(False), lambda: farmed(True), rounds=7)
    peer, *ours = (CALCULIX_RUNS / seconds for seconds in times)
    return [
        harness.Row(
            f"Farm with 5 ms CalculiX runs, {how}",
            f"{rate:.0f} runs/s",
            f"`xargs -P2`: {peer:.0f} runs/s",
            rate / peer,
            0.75,
        )
        for how, rate in zip(("2 local workers", "2 ranks"), ours, strict=True)
    ]


def uneven_row(folder: Path) -> harness.Row:
    ranks = 4
    farmed = farm(python_study(folder, "uneven", 160), ranks, mpi=True)
    ideal = sum(0.256 * 10**x for (x,) in farmed.points) / ranks
    work = f"Farm with 160 runs of 0.26 to 2.6 s, {ranks} ranks"
    return harness.Row(
        work, f"{farmed.seconds:.1f} s", f"no rank ever idle: {ideal:.1f} s", ideal / farmed.seconds, 0.97
    )


def no_op_row(folder: Path) -> harness.Row:
    (folder / "peer.py").write_text(FUTURES)
    shared_memory = os.environ | {"UCX_TLS": "self,sm"}  # as parrel sets it on one host
    # Its master solves nothing, so it takes three ranks to have two workers.
    futures = [
        MPIEXEC,
        "-n",
        "3",
        sys.executable,
        "-m",
        "mpi4py.futures",
        str(folder / "peer.py"),
        str(PEER_NO_OP_RUNS),
    ]
    peer, ours = harness.in_turns(
        lambda: PEER_NO_OP_RUNS / float(subprocess.check_output(futures, env=shared_memory)),
        lambda: NO_OP_RUNS / farm(python_study(folder, "nothing", NO_OP_RUNS), 2, mpi=True).seconds,
    )
    against = f"mpi4py.futures, storing nothing: {peer:,.0f} runs/s"
    return harness.Row("Dispatch and store no-op runs, 2 MPI workers", f"{ours:,.0f} runs/s", against, ours / peer, 5)


def many_ranks_row(folder: Path) -> harness.Row:
    """Each run is dispatched and stored by itself, and the master's idle polling is charged to the runs."""
    ranks = 32
    cost = farm(python_study(folder, "short", 12_000), ranks, mpi=True).master_seconds_per_run
    assert cost is not None
    ours = f"{1e6 * cost:.0f} µs per run: enough for {1 / cost:,.0f} ranks with 1 s runs, {60 / cost:,.0f} with 60 s"
    work = f"The master's CPU time, {ranks} ranks with a solver that sleeps 50 ms"
    return harness.Row(work, ours, f"what these ranks allow: {1e6 * 0.05 / ranks:.0f} µs", cost * ranks / 0.05, 1, True)


def measure() -> list[harness.Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        calculix = calculix_rows(folder) if shutil.which("ccx") else []
        return [*calculix, uneven_row(folder), no_op_row(folder), many_ranks_row(folder)]


if __name__ == "__main__":
    if sys.argv[1:]:
        be_a_rank(*sys.argv[1:])
    else:
        harness.print_rows(measure())
