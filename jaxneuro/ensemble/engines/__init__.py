"""The two ways to run a tile: as one kernel, or by XLA."""
