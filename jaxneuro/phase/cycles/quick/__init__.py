"""Cycles without events in a plain call: by the kernel and NumPy, so that XLA compiles nothing."""
