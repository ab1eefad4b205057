"""Single cells and oscillators."""
