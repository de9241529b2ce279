"""Inside a batch job: run the study, stop it ahead of the limit, and requeue the job if that is of use."""

import os
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from parrel.errors import InputError, Stopped
from parrel.slurm import commands
from parrel.slurm.environment import for_the_launcher
from parrel.slurm.launcher import choose_launcher
from parrel.slurm.script import PARREL
from parrel.slurm.settings import default_margin
from parrel.stopping import SIGNALS, Stop
from parrel.store.live import read_live
from parrel.store.status import work_done

# Of the margin, the study gets this share to stop by itself. The rest is for killing it and requeueing.
_PATIENCE = 0.6
# SLURM gets this share of the margin to answer a question, and all that is left to accept the requeue.
_ASKING_SHARE, _LONGEST_ASKING = 0.2, 30.0
_KILL_SECONDS = 3.0
_TICK_SECONDS = 0.1


@dataclass(frozen=True)
class Batch:
    study: Path
    out: Path
    cores: int | None
    margin: float | None
    max_requeues: int
    launcher: Sequence[str]  # empty: choose one; ["none"]: local workers
    run_options: Sequence[str]


def _say(text: str) -> None:
    with suppress(OSError):
        print(f"parrel: {text}", file=sys.stderr, flush=True)


def _count(variable: str, default: int) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdigit() else default


def run_batch(batch: Batch, early: Stop) -> int:
    """The job's exit status. `early` has caught the signals that came before this call."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        raise InputError("`parrel batch` belongs in a SLURM batch script; use `parrel submit` or `parrel run`")
    received: set[int] = set()
    for number in SIGNALS:
        signal.signal(number, lambda caught, _frame: received.add(caught))
    early.check()
    left = commands.seconds_left(job)
    margin = batch.margin or default_margin(left)
    if left is not None:
        margin = min(margin, left / 2)  # the partition's default limit may be short
    deadline = float("inf") if left is None else time.monotonic() + left - margin
    before, command = work_done(batch.out), _command(batch)
    if left is not None:
        command.append(f"--time-limit={max(1, deadline - time.monotonic()):.1f}")
    restarts = _count("SLURM_RESTART_COUNT", 0)
    _say(f"job {job}, start {restarts + 1} of at most {batch.max_requeues + 1}: {shlex.join(command)}")
    status, forced = _supervise(command, received, deadline, margin)

    # Launchers differ in the status that they pass on, so the study's own word counts too.
    if status == 0 or (not forced and read_live(batch.out).get("state") in ("finished", "failed")):
        return status
    out_of_time = signal.SIGUSR1 in received or time.monotonic() >= deadline - 1
    patience = min(margin * _ASKING_SHARE, _LONGEST_ASKING)
    # With a GraceTime, SLURM ends the ranks first. If the script then ends too, SLURM does not requeue the job.
    is_preempted = commands.is_preempted(job, patience)
    if not out_of_time and not is_preempted:
        return status

    def is_cancelled() -> bool:
        return bool(received - {signal.SIGUSR1}) and not is_preempted

    if not is_preempted and work_done(batch.out) == before:
        refusal = "this job finished no run and no chunk of samples, so the next would not either; raise 'time'"
    elif restarts >= batch.max_requeues:
        refusal = f"it has been requeued {restarts} times, which is the most (max_requeues)"
    # scontrol would revive even a cancelled job, and scancel's signal may reach this process last.
    elif commands.job_state(job, patience) not in ("RUNNING", "") or is_cancelled():
        refusal = "it was cancelled, or SLURM no longer shows it as running"
    else:
        _say(
            f"the {'job is preempted, so it' if is_preempted else 'study is not finished, so the job'} requeues itself"
        )
        if commands.requeue(job, margin, unless=is_cancelled):
            return Stopped.exit_code
        refusal = "`scontrol requeue` failed"
    raise Stopped(f"the job is not requeued: {refusal}. Submit it again to resume")


def _command(batch: Batch) -> list[str]:
    ranks, cores = _count("SLURM_NTASKS", 1), batch.cores or _count("SLURM_CPUS_PER_TASK", 1)
    launcher = tuple(batch.launcher) or choose_launcher(ranks, cores)
    run = [*PARREL, "run", str(batch.study), f"--out={batch.out}", *batch.run_options]
    run += [f"--cores={batch.cores}"] if batch.cores else []
    if launcher and launcher != ("none",):
        return [*launcher, *run]
    if _count("SLURM_JOB_NUM_NODES", 1) > 1:
        raise InputError("a job on several nodes needs a launcher and an MPI library; load your site's MPI module")
    return [*run, f"--workers={ranks}"]


def _supervise(command: list[str], received: set[int], deadline: float, margin: float) -> tuple[int, bool]:
    """The command's exit status, and whether it had to be ended."""
    try:
        launcher = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=for_the_launcher())
    except OSError as error:
        raise InputError(f"the launcher '{command[0]}' cannot be started ({error.strerror}); mend 'launcher'") from None
    passed_on: set[int] = set()
    endings = [signal.SIGTERM, signal.SIGKILL]
    give_up = deadline + _PATIENCE * margin
    while launcher.poll() is None:
        for number in received - passed_on:
            passed_on.add(number)
            launcher.send_signal(number)
            give_up = min(give_up, time.monotonic() + _PATIENCE * margin)
        if endings and time.monotonic() > give_up:
            # A kill loses only the runs in flight, but running into the limit would lose the requeue.
            _say(f"the study has not stopped in time, and is sent {endings[0].name}")
            launcher.send_signal(endings.pop(0))
            give_up = time.monotonic() + _KILL_SECONDS
        time.sleep(_TICK_SECONDS)
    status = launcher.returncode
    return status if status >= 0 else 128 - status, len(endings) < 2
