"""Derivatives that stay right where an intermediate value overflows or underflows."""
