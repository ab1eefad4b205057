"""A value's course inside one step. Adaptive steps are too long for a straight line."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

_NEWTON_STEPS = 3


class Course(NamedTuple):
    """Values, and their changes over a whole step at their present rates."""

    value: Array
    slope: Array


class Cubic(NamedTuple):
    """Hermite's polynomial on [0, 1], from the values and the slopes at both ends."""

    first: Course
    last: Course

    def _derivatives(self, s: Array | float) -> tuple[Array, Array, Array]:
        (start, leaving), (end, arriving) = self
        rise = end - start
        square = 3 * rise - 2 * leaving - arriving
        cube = leaving + arriving - 2 * rise
        return (
            start + s * (leaving + s * (square + s * cube)),
            leaving + s * (2 * square + 3 * s * cube),
            2 * square + 6 * s * cube,
        )

    def at(self, s: Array | float) -> Course:
        return Course(*self._derivatives(s)[:2])

    def bezier_points(self) -> tuple[Array, Array, Array, Array]:
        """It lies between these, and changes sign no more often than they do."""
        first, last = self
        return first.value, first.value + first.slope / 3, last.value - last.slope / 3, last.value

    def crossing(self, level: Array | float) -> Array:
        """Where it rises through a level that lies between its ends."""
        start, end = self.first.value, self.last.value
        s = jnp.clip(safe_ratio(level - start, end - start), 0, 1)
        for _ in range(_NEWTON_STEPS):
            # To the rising root of the parabola at `s`. Near a peak, a tangent would miss it.
            value, slope, bend = self._derivatives(s)
            square = slope * slope - 2 * (value - level) * bend
            root = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
            s = jnp.clip(s - safe_ratio(2 * (value - level), slope + root), 0, 1)
        return s

    def turning_value(self) -> Array:
        """Its value where it turns, if its ends slope opposite ways; else any of its values."""
        leaving, arriving = self.first.slope, self.last.slope
        s = jnp.clip(safe_ratio(leaving, leaving - arriving), 0, 1)
        for _ in range(_NEWTON_STEPS):
            s = jnp.clip(s - safe_ratio(*self._derivatives(s)[1:]), 0, 1)
        return self.at(s).value


def safe_ratio(numerator: Array, denominator: Array) -> Array:
    """Finite, with finite derivatives, where the denominator is zero."""
    return numerator / jnp.where(denominator == 0, 1, denominator)
