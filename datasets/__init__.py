"""Schema, Zarr store and readers of lab files. Private: use the names in `phaseless`."""
