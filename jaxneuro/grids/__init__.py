"""Parameters by name, grids of their values, jobs over a grid, and labelled results."""
