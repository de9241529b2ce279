"""How this process was started: alone, or as a rank of an MPI job. Imports no MPI library."""

import os
from contextlib import suppress

_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")


def _first(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)


def launched_size() -> int | None:
    """How many processes the launcher says it started. SLURM_NTASKS would mislead."""
    # `srun --pty bash` starts one shell, whatever number of tasks it states.
    return _first(_SIZES[:2] if "SLURM_PTY_PORT" in os.environ else _SIZES)


def launched_rank() -> int:
    return (_first(_RANKS) or 0) if is_launched() else 0


def is_launched() -> bool:
    size = launched_size()
    return "PMIX_RANK" in os.environ if size is None else size > 1 or "SLURM_STEP_NUM_TASKS" not in os.environ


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
