"""SLURM: the batch script, and the job that stops ahead of its limit and requeues itself."""
