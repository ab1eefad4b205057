"""Phases of signals, and how they lock."""
