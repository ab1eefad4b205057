"""Keeping adaptive steps short enough that no level passes through zero and back inside one.

The solver's error says nothing about a threshold that moves, and is zero for a simple field. So
each level is followed by Hermite's cubic, whose Bézier points change sign at least as often as it
does. A probe inside the step tells how far the cubic can be trusted.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..numerics.cubic import Course, Cubic

TOO_LONG = 0.5
_SAFETY = 4


def doubt_at(cubic: Cubic, share: Array | float, probe: Course) -> Float[Array, " values"]:
    """How far the cubic may be off, to judge by the true course at that share of the step."""
    expected = cubic.at(share)
    doubt = _SAFETY * jnp.abs(probe.value - expected.value)
    return doubt + _SAFETY / 4 * jnp.abs(probe.slope - expected.slope)


def allowed_growth(
    cubic: Cubic, doubt: Array, level_count: int, atol: Array, rtol: Array | float = 1.0
) -> Float[Array, ""]:
    """By how much the next step may be longer; under 1 if this one is too long.

    The first values are levels. The others are curves, which must keep close to their cubics.
    """
    points, count = cubic.bezier_points(), level_count
    size = sum(map(jnp.abs, points[1:]), jnp.abs(points[0])) / 2
    allowed = atol + jnp.concatenate([size[:count], jnp.sqrt(rtol) * size[count:]])
    too_long = _may_turn_back(points, doubt - atol)[:count].any() | (doubt > allowed)[count:].any()
    strain = (jnp.where(doubt < jnp.inf, doubt, 0) / allowed).max().astype(jnp.float32)
    growth = 0.8 / jnp.sqrt(jnp.sqrt(strain))
    return jnp.where(too_long, TOO_LONG, jnp.where(growth > 1, growth, 1))


def _may_turn_back(points: tuple[Array, ...], doubt: Array) -> Bool[Array, " values"]:
    """Whether four Bézier points may change sign twice, if the inner ones are off by `doubt`."""
    start, early, late, end = points
    starts_below, ends_below = start < 0, end < 0
    leaves_early = jnp.where(starts_below, -early, early) < doubt
    comes_late = jnp.where(ends_below, -late, late) < doubt
    return jnp.where(
        starts_below == ends_below, leaves_early | comes_late, leaves_early & comes_late
    )
