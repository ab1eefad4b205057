"""A program as a graph of operations on single numbers."""
