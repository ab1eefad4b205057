"""Sensitivities, fits, and the parameter that meets a target."""
