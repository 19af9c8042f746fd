"""Spreads runs over Dask workers: on this machine, on a running cluster, or in SLURM jobs."""
