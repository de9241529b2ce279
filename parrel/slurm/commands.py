"""SLURM's own commands."""

import re
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from parrel.errors import InputError, ParrelError
from parrel.slurm.environment import for_sbatch

_ANSWER_SECONDS = 30
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 8.0
_START_SECONDS = 15.0


def output_of(*command: str) -> str | None:
    """Standard output and error together; None if the command is missing, fails or hangs."""
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
            check=True,
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None


def _ask_controller(*command: str, seconds: float, unless: Callable[[], object] = bool) -> str | None:
    """A busy controller may fail to answer for a while. It is asked for `seconds`, at ever longer pauses."""
    end, pause = time.monotonic() + seconds, _FIRST_PAUSE
    while not unless():
        if (answer := output_of(*command)) is not None or time.monotonic() >= end or not shutil.which(command[0]):
            return answer
        time.sleep(max(0.0, min(pause, end - time.monotonic())))
        pause = min(2 * pause, _LONGEST_PAUSE)
    return None


def _job_field(job: str, code: str, seconds: float) -> str:
    # Warnings may come before it.
    return ((_ask_controller("squeue", "-h", "-j", job, "-o", code, seconds=seconds) or "").split() or [""])[-1]


def job_state(job: str, seconds: float) -> str:
    """Such as RUNNING; empty if SLURM does not say."""
    return _job_field(job, "%T", seconds)


def is_preempted(job: str, seconds: float) -> bool:
    """Whether SLURM has chosen the job to make way for another, and it is in its grace time."""
    return bool(
        re.search(r"\sPreemptTime=(?!None)", _ask_controller("scontrol", "show", "job", job, seconds=seconds) or "")
    )


def seconds_left(job: str) -> float | None:
    """None for a job without a limit."""
    found = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", _job_field(job, "%L", _START_SECONDS))
    if not found:
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def requeue(job: str, seconds: float, unless: Callable[[], object]) -> bool:
    return _ask_controller("scontrol", "requeue", job, seconds=seconds, unless=unless) is not None


def sbatch(script: Path) -> str:
    """Submit, and return the job's id."""
    try:
        done = subprocess.run(
            ["sbatch", "--parsable", script],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=for_sbatch(script.read_text(errors="replace")),
        )
    except OSError as error:
        raise InputError(
            f"sbatch cannot be run here ({error.strerror}). Submit on a login node, or use `parrel run` without SLURM"
        ) from None
    if done.returncode:
        raise InputError(f"SLURM refuses the job; mend [slurm] or the flags:\n{done.stderr.strip()}")
    if not (found := re.search(r"^(?:Submitted batch job )?(\d+)", done.stdout, re.MULTILINE)):
        raise ParrelError(f"sbatch named no job; see `squeue` before you submit again. It said: {done.stdout.strip()}")
    return found[1]
