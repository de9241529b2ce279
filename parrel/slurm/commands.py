"""SLURM's own commands."""

import re
import subprocess
import time
from pathlib import Path

from parrel.errors import InputError, ParrelError

_ANSWER_SECONDS = 30
_TRIES = 3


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


def _ask_controller(*command: str) -> str | None:
    """A busy controller often fails to answer once."""
    for attempt in range(_TRIES):
        time.sleep(attempt / 2)
        if (answer := output_of(*command)) is not None:
            return answer
    return None


def _job_field(job: str, code: str) -> str:
    # Warnings may come before it.
    return ((_ask_controller("squeue", "-h", "-j", job, "-o", code) or "").split() or [""])[-1]


def job_state(job: str) -> str:
    """Such as RUNNING; empty if SLURM does not say."""
    return _job_field(job, "%T")


def seconds_left(job: str) -> float | None:
    """None for a job without a limit."""
    found = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", _job_field(job, "%L"))
    if not found:
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def requeue(job: str) -> bool:
    return _ask_controller("scontrol", "requeue", job) is not None


def sbatch(script: Path) -> str:
    """Submit, and return the job's id."""
    try:
        done = subprocess.run(
            ["sbatch", "--parsable", script], stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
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
