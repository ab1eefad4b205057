"""The same work in other programs. Each function returns its seconds and a result to compare."""
