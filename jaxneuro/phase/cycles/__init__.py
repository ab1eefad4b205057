"""Finding a limit cycle, and its stability."""
