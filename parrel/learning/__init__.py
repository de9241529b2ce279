"""Active learning: Kriging models of the responses, and the choice of the runs that settle Pf."""
