"""From many points to solvers: the MPI master and workers, and the local pool."""
