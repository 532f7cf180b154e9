"""Getting jobs done: as plain calls, or as Prefect tasks on Dask."""
