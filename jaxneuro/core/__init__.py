"""Internal: the model interface, parameters, grids, statuses and errors."""
