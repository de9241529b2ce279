"""Variables of the user's shell, or of an outer job, that would override what the study asks of SLURM."""

import os
import re

# sbatch reads SBATCH_NAME for --name, and these.
_OTHER_NAMES = {
    "time": ("TIMELIMIT",),
    "requeue": ("NO_REQUEUE",),
    "output": ("ERROR",),
    "bb": ("BURST_BUFFER",),
    "switches": ("REQ_SWITCH",),
    **dict.fromkeys(("mem", "mem-per-cpu", "mem-per-gpu"), ("MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU")),
}
# An array would run one study many times at once, and --wait would keep `parrel submit` from returning.
_NEVER = ("ARRAY_INX", "WAIT")
_OF_A_JOB = ("SLURM_", "SRUN_", "PMI_", "PMIX_")
_OF_THE_SITE = ("SLURM_CONF", "SLURM_JWT", "SLURM_CLUSTERS", "SLURM_TIME_FORMAT")


def for_sbatch(script: str) -> dict[str, str]:
    """A site's SBATCH_ACCOUNT, say, stays unless the script names an account."""
    options = re.findall(r"^#SBATCH --([\w-]+)", script, re.MULTILINE)
    names = [name for option in options for name in (option.upper().replace("-", "_"), *_OTHER_NAMES.get(option, ()))]
    overriding = {f"SBATCH_{name}" for name in (*names, *_NEVER)}
    outer = _OF_A_JOB if "SLURM_JOB_ID" in os.environ else ()
    return {
        name: value
        for name, value in os.environ.items()
        if name not in overriding and (not name.startswith(outer) or name.startswith(_OF_THE_SITE))
    }


def for_the_launcher() -> dict[str, str]:
    """Also for a script of the user's own, and for an mpiexec that calls srun."""
    # An outer job's mask names cores that this job may not have. A plain choice, such as "cores", stays.
    is_masked = bool(re.search("mask_cpu|map_cpu", os.environ.get("SLURM_CPU_BIND", "")))
    kept = {name: value for name, value in os.environ.items() if not (is_masked and name.startswith("SLURM_CPU_BIND"))}
    return {name: value for name, value in kept.items() if not name.startswith("SLURM_PTY_")} | {
        "SLURM_EXPORT_ENV": "ALL"
    }
