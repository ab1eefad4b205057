"""Keeping one member's variables within the model's `bounds`."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..core.model import Model

Moving = Float[Array, " moving"]


def has_bounds(model: Model) -> bool:
    return bool(getattr(model, "bounds", None))


def bounded(model: Model, moving: Moving) -> Moving:
    for name, (lower, upper) in getattr(model, "bounds", {}).items():
        start, stop = model._layout()[name].start, model._layout()[name].stop
        if stop <= len(moving):
            part = moving[start:stop]
            clipped = jnp.clip(part, lower, upper)
            # An infinity stays, or clipping would hide that the member has diverged. So does a
            # value on the bound, whose derivative `clip` would halve at every step.
            part = jnp.where(jnp.isinf(part) | (clipped == part), part, clipped)
            moving = jnp.concatenate([moving[:start], part, moving[stop:]], dtype=moving.dtype)
    return moving


def within_bounds(model: Model, moving: Moving, change: Moving) -> Moving:
    """The change, or zero for a variable that it only presses against a bound."""
    if not has_bounds(model):
        return change
    moved = moving + change
    return jnp.where((bounded(model, moved) == moving) & (moved != moving), 0, change)


def overshoot(
    model: Model, start: Moving, end: Moving, leaving: Moving, arriving: Moving
) -> Moving:
    """At least how far a step's cubic passes the bounds: it lies between its Bézier points."""
    leaving, arriving = (within_bounds(model, start, change) for change in (leaving, arriving))
    early, late, last = (
        jnp.abs(point - bounded(model, point))
        for point in (start + leaving / 3, end - arriving / 3, end)
    )
    return early + late + last
