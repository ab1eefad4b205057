"""Spike times, their spectra, and random trains."""
