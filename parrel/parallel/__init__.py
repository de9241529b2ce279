"""Where dask tasks run. Only this imports dask."""
