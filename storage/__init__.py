"""Records in Zarr: keys, commits and the format version."""
