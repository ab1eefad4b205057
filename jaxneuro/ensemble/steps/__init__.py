"""One step of a tile: its motion, its resets and its records."""
