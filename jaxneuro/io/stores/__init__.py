"""The Zarr folders that a run writes chunk by chunk, and resumes from."""
