"""The batch script. Of the user's text, only the set-up lines become shell code."""

import math
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from parrel.errors import InputError
from parrel.slurm.launcher import choose_launcher
from parrel.slurm.settings import SlurmSettings, default_margin

# -P keeps a folder named parrel in the job's working folder from standing in for the package.
PARREL = (sys.executable, "-P", "-m", "parrel")


@dataclass(frozen=True)
class Submission:
    study: Path
    out: Path
    settings: SlurmSettings
    cores: int
    run_options: Sequence[str] = ()


def batch_script(submission: Submission) -> str:
    settings = submission.settings
    if not str(submission.out).isprintable() or "\\" in str(submission.out):
        raise InputError(
            f"{str(submission.out)!r}: SLURM cannot write a log to a path with a backslash or a control character; "
            "use another --out"
        )
    margin = round(settings.margin or default_margin(settings.time))
    launcher, remark = _launcher(settings, submission.cores)
    command = [
        [*PARREL, "batch", str(submission.study)],
        [f"--out={submission.out}"],
        [f"--cores={submission.cores}", f"--margin={margin}s", f"--max-requeues={settings.max_requeues}"],
        submission.run_options,
        ["--", *launcher] if launcher else [],
    ]
    lines = [
        "#!/bin/bash",
        "# Written by `parrel submit`.",
        *(f"#SBATCH {option}" for option in _options(submission, margin, one_node=launcher == ("none",))),
        "",
        "set -e",
        *settings.setup,
        "",
        "# With exec, SLURM's warning reaches parrel, which stops the study and requeues the job.",
        *remark,
        "exec " + " \\\n    ".join(shlex.join(words) for words in command if words),
    ]
    return "\n".join(lines) + "\n"


def _launcher(settings: SlurmSettings, cores: int) -> tuple[tuple[str, ...], list[str]]:
    if settings.launcher != ("auto",):
        return settings.launcher, []
    if settings.setup and settings.ranks > 1:
        return (), [
            "# The set-up lines may load another MPI, so the job picks its launcher after them:",
            "# srun --mpi=pmi2 for MPICH, srun --mpi=pmix for Open MPI, or else that MPI's own mpiexec.",
        ]
    if launcher := choose_launcher(settings.ranks, cores):
        return launcher, []
    if (settings.nodes or 1) > 1 or (settings.tasks_per_node or settings.ranks) < settings.ranks:
        raise InputError(
            "several nodes need MPI, but mpi4py finds no MPI library; load your site's module (also in 'setup' "
            "in [slurm]), or install parrel's [mpich] extra"
        )
    return ("none",), ["# mpi4py finds no MPI library, so local workers share one node."] * (settings.ranks > 1)


def _options(submission: Submission, margin: int, one_node: bool) -> Iterator[str]:
    settings = submission.settings
    minutes = settings.time and math.ceil(settings.time / 60)
    values = {
        "job-name": settings.name or re.sub(r"[^\w.+-]", "_", f"parrel-{submission.study.stem}"),
        "ntasks": settings.ranks,
        "cpus-per-task": submission.cores,
        "nodes": 1 if one_node else settings.nodes,
        "ntasks-per-node": settings.tasks_per_node,
        "time": minutes and f"{int(minutes // 60):02d}:{int(minutes % 60):02d}:00",
        "partition": settings.partition,
        "account": settings.account,
        "qos": settings.qos,
        "constraint": settings.constraint,
        "reservation": settings.reservation,
        "licenses": settings.licenses,
        "mem": settings.memory,
        "mem-per-cpu": settings.memory_per_core,
        "mail-user": settings.mail,
        "mail-type": settings.mail and "END,FAIL",
        "output": str(submission.out).replace("%", "%%") + "/slurm-%j.log",
        "open-mode": "append",
        "signal": f"B:USR1@{margin}",
    }
    yield from (f"--{name}={_quoted(str(value))}" for name, value in values.items() if value is not None)
    yield "--requeue"
    for option in settings.options:
        name, equals, value = option.partition("=")
        yield name + equals + _quoted(value)


def _quoted(text: str) -> str:
    """By sbatch's rules, which are not the shell's: a backslash escapes inside any quotes."""
    return text if re.fullmatch(r"[\w@%+=:,./-]*", text, re.ASCII) else '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'
