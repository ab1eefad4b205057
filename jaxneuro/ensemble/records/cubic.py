"""A variable's course inside one step. Adaptive steps are too long for a straight line."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...core import dynamics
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

    def _solve(self, order: int, level: Array | float, s: Array) -> Array:
        for _ in range(_NEWTON_STEPS):
            value, slope = self._derivatives(s)[order : order + 2]
            s = jnp.clip(s - safe_ratio(value - level, slope), 0, 1)
        return s

    def crossing(self, level: Array | float) -> Array:
        """Where it passes a level that lies between its ends."""
        return self._solve(0, level, safe_ratio(level - self.first, self.last - self.first))

    def turning_value(self) -> Array:
        """Its value where it turns, if its ends slope opposite ways; else any of its values."""
        guess = jnp.clip(safe_ratio(self.leaving, self.leaving - self.arriving), 0, 1)
        return self._derivatives(self._solve(1, 0.0, guess))[0]


def safe_ratio(numerator: Array, denominator: Array) -> Array:
    """Finite, with finite derivatives, where the denominator is zero."""
    return numerator / jnp.where(denominator == 0, 1, denominator)
