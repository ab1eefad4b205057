"""A variable's course inside one step. Adaptive steps are too long for a straight line."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...core import dynamics
from ...stepping.bounds import within_bounds
from .base import Snapshot, Step

_NEWTON_STEPS = 3


class Cubic(NamedTuple):
    """Hermite's polynomial on [0, 1], from the values and the slopes at both ends."""

    first: Array
    last: Array
    leaving: Array
    arriving: Array

    @classmethod
    def of(cls, step: Step, name: str) -> "Cubic":
        def value_and_slope(now: Snapshot) -> tuple[Array, Array]:
            velocity = dynamics.drift(now.model, now.t, now.y)
            if step.adaptive:
                velocity = within_bounds(now.model, step.before.y, velocity)
            tangents = step.dt, velocity * step.dt.astype(velocity.dtype)
            return jax.jvp(lambda t, y: Snapshot(now.model, t, y)[name], (now.t, now.y), tangents)

        (first, leaving), (last, arriving) = map(value_and_slope, (step.before, step.after))
        return cls(first, last, leaving, arriving)

    def _derivatives(self, s: Array) -> tuple[Array, Array, Array]:
        rise = self.last - self.first
        square = 3 * rise - 2 * self.leaving - self.arriving
        cube = self.leaving + self.arriving - 2 * rise
        return (
            self.first + s * (self.leaving + s * (square + s * cube)),
            self.leaving + s * (2 * square + 3 * s * cube),
            2 * square + 6 * s * cube,
        )

    def crossing(self, level: Array | float) -> Array:
        """Where it rises through a level that lies between its ends."""
        s = jnp.clip(safe_ratio(level - self.first, self.last - self.first), 0, 1)
        for _ in range(_NEWTON_STEPS):
            # To the rising root of the parabola at `s`. Near a peak, a tangent would miss it.
            value, slope, bend = self._derivatives(s)
            square = slope * slope - 2 * (value - level) * bend
            root = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
            s = jnp.clip(s - safe_ratio(2 * (value - level), slope + root), 0, 1)
        return s

    def turning_value(self) -> Array:
        """Its value where it turns, if its ends slope opposite ways; else any of its values."""
        s = jnp.clip(safe_ratio(self.leaving, self.leaving - self.arriving), 0, 1)
        for _ in range(_NEWTON_STEPS):
            s = jnp.clip(s - safe_ratio(*self._derivatives(s)[1:]), 0, 1)
        return self._derivatives(s)[0]


def safe_ratio(numerator: Array, denominator: Array) -> Array:
    """Finite, with finite derivatives, where the denominator is zero."""
    return numerator / jnp.where(denominator == 0, 1, denominator)
