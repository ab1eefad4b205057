"""Cells connected along a graph."""
