"""The environment in which a solver starts."""

import os
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from types import MappingProxyType

# A solver that uses MPI itself hangs or aborts if it takes these for its own launcher's.
_LAUNCHER_PREFIXES = (
    *("PMI_", "PMIX_", "OMPI_", "ORTE_", "OPAL_", "PRTE_"),
    *("HYDRA_", "HYDI_", "MPIR_CVAR_", "I_MPI_", "MPI_LOCAL", "PALS_", "ALPS_"),
    # And from these it learns of the whole allocation, and may spread over it: SLURM, PBS, LSF, Grid Engine and Flux.
    *("SLURM_", "SRUN_", "PBS_", "LSB_", "PE_", "SGE_", "NSLOTS", "NHOSTS", "FLUX_JOB_", "FLUX_TASK_", "FLUX_URI"),
)
# Permissions and addresses of the site, which say nothing about this job.
_ALWAYS_KEPT = ("OMPI_ALLOW_RUN_AS_ROOT*", "I_MPI_HYDRA_IFACE", "I_MPI_ROOT", "PBS_O_WORKDIR")
_THREAD_COUNTS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS"),
    *("CCX_NPROC_STIFFNESS", "CCX_NPROC_EQUATION_SOLVER", "CCX_NPROC_RESULTS"),
)


def solver_environment(
    cores: int, extra: Mapping[str, str] = MappingProxyType({}), keep: Sequence[str] = ()
) -> dict[str, str]:
    """This process's environment without the launcher's variables, and with `cores` threads.

    `keep` holds patterns such as "SLURM_*" of launcher variables that stay. `extra` wins over all.
    """
    patterns = (*_ALWAYS_KEPT, *keep)
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_LAUNCHER_PREFIXES) or any(fnmatchcase(name, kept) for kept in patterns)
    }
    return {**inherited, **dict.fromkeys(_THREAD_COUNTS, str(cores)), **extra}
