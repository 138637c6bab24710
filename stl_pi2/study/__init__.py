"""Grids of learning runs, on local processes or a Dask cluster, with their tables and plots."""
