"""Which command starts the ranks. The wrong one aborts, or starts many jobs of one rank each."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from parrel.errors import InputError
from parrel.farm.world import library_version
from parrel.slurm.commands import output_of

# Without --kill-on-bad-exit, the ranks of a job that has lost one would wait for it.
# A job that was submitted with --export=NONE would pass that on, and its ranks would lose what 'setup' has loaded.
_SRUN = ("srun", "--kill-on-bad-exit=1", "--export=ALL")


def choose_launcher(ranks: int, cores: int) -> tuple[str, ...]:
    """The command that suits the MPI that mpi4py loads; empty if none is needed or there is no MPI."""
    library = library_version() if ranks > 1 else None
    if library is None:
        return ()
    # Since SLURM 22.05, srun does not inherit the job's cores per task.
    srun = (*_SRUN, f"--cpus-per-task={cores}")
    if "CRAY" in library.upper():
        return srun
    open_mpi = "Open MPI" in library
    plugin = "pmix" if open_mpi else "pmi2"
    offered = output_of("srun", "--mpi=list")
    # Intel MPI works under srun only once it is told where SLURM's PMI library is.
    takes_srun = "Intel" not in library or "I_MPI_PMI_LIBRARY" in os.environ
    if takes_srun and (offered is None or re.search(rf"\b{plugin}\b", offered)):
        return (*srun, f"--mpi={plugin}")
    for program in _mpiexecs():
        if re.search("Open MPI|OpenRTE" if open_mpi else "HYDRA|Intel", output_of(program, "--version") or ""):
            # Open MPI would pin each rank, and so its solver's threads, to one core.
            return (program, "-n", str(ranks), *(("--bind-to", "none") if open_mpi else ()))
    name = " ".join(library.splitlines()[0].split(",")[0].split())
    raise InputError(
        f"no launcher suits the MPI that mpi4py loads ({name}): srun cannot use {plugin}, and its mpiexec is not "
        "on the PATH. Load the MPI's module in 'setup', or set 'launcher' in [slurm]"
    )


def _mpiexecs() -> Iterator[str]:
    for folder in (Path(sys.executable).parent, *map(Path, os.get_exec_path())):
        for name in ("mpiexec", "mpiexec.hydra", "mpiexec.openmpi"):
            if os.access(folder / name, os.X_OK):
                yield str((folder / name).absolute())
