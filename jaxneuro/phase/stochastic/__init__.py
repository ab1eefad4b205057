"""A cycle with weak noise, and first passages."""
