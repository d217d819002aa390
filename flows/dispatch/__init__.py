"""Run a plan's steps, on a Dask cluster or in the calling process."""
