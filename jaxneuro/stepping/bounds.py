"""Keeping one member's variables within the model's `bounds`."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..core.dynamics import Dynamics
from ..numerics.cubic import Course, Cubic

Moving = Float[Array, " moving"]


def bounded(dynamics: Dynamics, moving: Moving) -> Moving:
    for name, (lower, upper) in dynamics.bounds.items():
        start, stop = dynamics.layout[name].start, dynamics.layout[name].stop
        if stop <= len(moving):
            part = moving[start:stop]
            clipped = jnp.clip(part, lower, upper)
            # An infinity stays, or clipping would hide that the member has diverged. So does a
            # value on the bound, whose derivative `clip` would halve at every step.
            part = jnp.where(jnp.isinf(part) | (clipped == part), part, clipped)
            moving = jnp.concatenate([moving[:start], part, moving[stop:]], dtype=moving.dtype)
    return moving


def within_bounds(dynamics: Dynamics, moving: Moving, change: Moving) -> Moving:
    """The change, or zero for a variable that it only presses against a bound."""
    if not dynamics.bounds:
        return change
    moved = moving + change
    return jnp.where((bounded(dynamics, moved) == moving) & (moved != moving), 0, change)


def overshoot(dynamics: Dynamics, path: Cubic) -> Moving:
    """At least how far a step's path passes the bounds."""
    start = path.first.value
    held_back = Cubic(*(Course(y, within_bounds(dynamics, start, slope)) for y, slope in path))
    early, late, last = (
        jnp.abs(point - bounded(dynamics, point)) for point in held_back.bezier_points()[1:]
    )
    return early + late + last
