"""Parameter grids on local processes or a Dask cluster, with checkpoints."""
