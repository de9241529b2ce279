"""How this process was started: alone, or as a rank of an MPI job. Imports no MPI library."""

import os
from contextlib import suppress

_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")


def _first(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)


def _is_in_interactive_shell() -> bool:
    """Whether SLURM's variables are those of a shell from `srun --pty`, whose children are no ranks."""
    task = os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_PTY_PORT" not in os.environ or task == str(os.getpid()):
        return False
    # An srun that is typed in that shell passes the port on, but gives its tasks no terminal.
    with suppress(OSError):
        return os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
    return True


def launched_size() -> int | None:
    """How many processes the launcher says it started. SLURM_NTASKS would mislead."""
    if not _is_in_interactive_shell():
        return _first(_SIZES)
    # Only an mpiexec counts there. srun's own PMI comes with a job id, and hydra's with the ranks on this host.
    is_sruns = "PMI_JOBID" in os.environ and "MPI_LOCALNRANKS" not in os.environ
    return _first(_SIZES[1:2] if is_sruns else _SIZES[:2])


def launched_rank() -> int:
    return (_first(_RANKS) or 0) if is_launched() else 0


def is_launched() -> bool:
    size = launched_size()
    if size is None:
        return "PMIX_RANK" in os.environ and not _is_in_interactive_shell()
    return size > 1 or "SLURM_STEP_NUM_TASKS" not in os.environ


def is_on_one_host() -> bool:
    """Whether the launcher says that all ranks share this host."""
    if (local := _first(("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"))) is not None:
        return local == launched_size()
    import psutil

    # MPICH's gforker cannot leave its host, and sets no variable of its own.
    with suppress(psutil.Error):
        if any(parent.name() == "mpiexec.gforker" for parent in psutil.Process().parents()):
            return True
    return _first(("SLURM_STEP_NUM_NODES",)) == 1 and _first(("SLURM_STEP_NUM_TASKS",)) == launched_size()


def launcher_advice() -> str:
    if any(name in os.environ for name in _SIZES[:2]) and "PMI_JOBID" not in os.environ:
        return "This mpiexec belongs to another MPI than the one mpi4py loaded; use the matching one"
    return "Use `srun --mpi=pmi2` with MPICH, `srun --mpi=pmix` with Open MPI, or that MPI's own mpiexec"
