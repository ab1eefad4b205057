"""Response curves and coupling functions, estimated from recordings."""
