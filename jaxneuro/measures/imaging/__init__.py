"""Synchrony in imaging movies."""
