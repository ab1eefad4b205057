"""Cycles of models too large for dense collocation: shooting, with NumPy and SciPy in charge."""
