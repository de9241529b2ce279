#!/bin/bash
# A parrel study on a site with Open MPI.
#
#     sbatch slurm/openmpi.sbatch study.toml
#
# `parrel submit study.toml --dry-run` prints a script like this one for your study.
#SBATCH --job-name=parrel
# One solver runs in each task, with this many cores.
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
# The limit of one job, not of the study. It must leave room for at least one solver run.
#SBATCH --time=04:00:00
##SBATCH --partition=compute
##SBATCH --account=my-project
# SLURM warns this script (B:) 300 s before the limit. Keep --margin below the same.
#SBATCH --signal=B:USR1@300
# The job may requeue itself, and then adds to its log.
#SBATCH --requeue
#SBATCH --open-mode=append

set -e
study=${1:?name the study file: sbatch openmpi.sbatch study.toml}
cores=${SLURM_CPUS_PER_TASK:-1}

# Whatever makes parrel, the solver and the MPI library available:
# module load openmpi calculix
# source ~/parrel/.venv/bin/activate

# mpi4py would prefer the mpich wheel, if that is installed, to the site's library.
export MPI4PY_MPIABI=openmpi

# `parrel batch` starts `parrel run` under the launcher that follows `--`. At the warning it stops the study
# and requeues the job, unless the job made no progress. Without exec the warning would kill this shell.
#
# If `srun --mpi=list` does not show pmix, end the command with `-- mpiexec --bind-to none` instead. It must
# be Open MPI's own mpiexec, and without --bind-to it would pin all of a solver's threads to one core.
exec parrel batch "$study" --cores "$cores" --margin 300s --max-requeues 20 \
    -- srun --mpi=pmix --kill-on-bad-exit=1 --export=ALL --cpus-per-task="$cores"
