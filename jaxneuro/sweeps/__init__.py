"""Internal: running a job over a grid, on cores, devices and clusters, and fitting."""
