"""A Zarr store that survives interruption and notices damage. Private."""
