"""Lyapunov exponents: how fast neighbouring trajectories part."""
