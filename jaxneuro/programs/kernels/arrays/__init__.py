"""JAX's operations on arrays, as operations on single numbers inside loops."""
