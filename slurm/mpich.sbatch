#!/bin/bash
# A parrel study on a site with MPICH or one of its kin, or with parrel's [mpich] extra.
#
#     sbatch slurm/mpich.sbatch study.toml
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
study=${1:?name the study file: sbatch mpich.sbatch study.toml}
cores=${SLURM_CPUS_PER_TASK:-1}

# Whatever makes parrel, the solver and the MPI library available:
# module load mpich calculix
# source ~/parrel/.venv/bin/activate

# `parrel batch` starts `parrel run` under the launcher that follows `--`. At the warning it stops the study
# and requeues the job, unless the job made no progress. Without exec the warning would kill this shell.
#
# Plain srun would start separate processes, each rank 0, so --mpi=pmi2 is needed. If `srun --mpi=list`
# does not show pmi2, or with Intel MPI, end the command with `-- mpiexec` instead.
exec parrel batch "$study" --cores "$cores" --margin 300s --max-requeues 20 \
    -- srun --mpi=pmi2 --kill-on-bad-exit=1 --export=ALL --cpus-per-task="$cores"
