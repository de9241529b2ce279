"""Active learning: what a Kriging model believes of the limit states, and where to run next."""
