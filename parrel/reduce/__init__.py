"""Dask reductions over seeded chunks, and their compiled kernels."""
