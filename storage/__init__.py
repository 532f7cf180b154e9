"""The store, which keeps records and results in the array format Zarr, safe from crashes."""
