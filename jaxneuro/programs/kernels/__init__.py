"""Compiles one member's traced program, loops and all, into one kernel."""
