"""Locking to another oscillator or to a forcing."""
