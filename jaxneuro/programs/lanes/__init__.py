"""Rewriting one member's traced program so that the members are the SIMD lanes."""
